"""The `genac` command. Each subcommand imports what it needs, so that help is instant."""

import gc
import importlib
import io
import logging
import os
import sys
from pathlib import Path
from typing import Any, NoReturn

from genac.commands.arguments import QUESTIONS, parser
from genac.commands.fit import fit_arguments
from genac.errors import FitError, InputError, logged_warnings, logging_to

# Garbage is collected after this many new objects, in place of 700.
YOUNG_OBJECTS = 200_000
# The flags of `genac report` that lay out its tables and figure.
LAYOUT = ("x", "y", "lines", "panels", "log", "format")


def run() -> NoReturn:
    """Run `genac` as a process, and exit with its status. To call it from Python, use `main`.

    Most commands are over in seconds. Python would add half as much again by collecting garbage
    while torch is imported, and by freeing objects at exit, so both are cut short.
    """
    gc.set_threshold(YOUNG_OBJECTS)
    # A library that is loaded later reads this. Its threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main()
    if set(sys.argv[1:2]) & {*QUESTIONS, "inspect"}:
        os._exit(status)
    gc.freeze()
    sys.exit(status)


def main(argv: list[str] | None = None) -> int:
    """Run a command, and return its status: 0, 1 for a failed fit or job, or 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A summary holds names and a ±, which not every terminal can show.
        sys.stdout.reconfigure(errors="replace")
    try:
        with logging_to(logging.StreamHandler()), logged_warnings():
            status = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except (InputError, FitError) as error:
        print(f"genac: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("genac: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has had enough, as `head` does.
        _drop_output()
        return 0
    except OSError as error:
        what = error.filename or "the output"
        print(f"genac: error: Cannot use {what}: {error.strerror or error}.", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return 2


def _drop_output() -> None:
    """Point stdout at the null device, or Python would retry the write on exit and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(argv: list[str]) -> int:
    if argv[:1] == ["-sc"]:
        # Hydra's tab completion calls the program by its bare name.
        argv = ["train", *argv]
    if argv[:1] == ["fit"] and not {"-h", "--help"} & {*argv}:
        argv = ["train", *fit_arguments(argv[1:])]
    if argv[:1] == ["train"]:
        from genac.train import launch

        sweep = launch(argv[1:])
        return 0 if sweep is None else _report([sweep], missing_data_fails=True)
    if argv[:1] == ["reproduce"] and not {"-h", "--help"} & {*argv}:
        from genac.commands.reproduce import reproduce
        from genac.train import launch

        return _report([reproduce(argv[1:], launch)], missing_data_fails=False)
    args = parser().parse_args(argv)
    if args.command == "report":
        layout = {name: getattr(args, name) for name in LAYOUT}
        _report(args.folders, args.output, missing_data_fails=False, **layout)
    elif args.command == "inspect":
        from genac.commands.inspect import inspect

        inspect(args.file, args.overrides)
    else:
        from genac.numerics.blocks import one_thread_each, usable_cores

        module = importlib.import_module(f"genac.commands.{QUESTIONS[args.command].module}")
        with one_thread_each(usable_cores()):
            getattr(module, args.command)(args)
    return 0


def _report(
    folders: list[Path], output: Path | None = None, *, missing_data_fails: bool, **layout: Any
) -> int:
    from genac.commands.report import report

    return report(folders, output, missing_data_fails, **layout)
