"""The `genac` command. Each subcommand imports what it needs, so that help is instant."""

import argparse
import io
import logging
import os
import sys
from pathlib import Path
from typing import NoReturn

from genac import __version__
from genac.errors import FitError, InputError
from genac.logs import logged_warnings, logging_to

EXAMPLES = """\
examples:
  genac train copula=clayton loss=mle
  genac train data.path=returns.csv model=hac
  genac train -m dim=2,10,20
  genac sample outputs/RUN -n 1000 --given DAX=-0.05
"""
REPRODUCE = """\
Run the paper's experiments into one folder, and write its report.md. Takes the overrides of
`genac train`. experiment=tables (the default), figures, all or a list of names chooses what to
run. hydra.run.dir=DIR names the folder, and resumes the reproduction in it.
"""
READ_OPTIONS = {
    "separator": (str, "tab, semicolon, pipe, comma, space or any one character"),
    "decimal": (str, "point or comma"),
    "encoding": (str, "such as utf-8 or cp1252"),
    "header_rows": (int, "rows of column names, 0 for none"),
    "skip_rows": (int, "rows to ignore at the top"),
    "sheet": (str, "of a workbook"),
    "missing": (str, "one more spelling of a missing cell"),
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: list[str] | None = None) -> int:
    """The exit status: 0 for success, 1 for a fit or a job that failed, 2 for a mistake."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A summary holds names and a ±, which not every terminal can show.
        sys.stdout.reconfigure(errors="replace")
    try:
        with logging_to(logging.StreamHandler()), logged_warnings():
            return _dispatch(sys.argv[1:] if argv is None else argv)
    except (InputError, FitError) as error:
        print(f"genac: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("genac: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _dispatch(argv: list[str]) -> int:
    if argv[:1] == ["train"]:
        from genac.train import launch

        sweep = launch(argv[1:])
        return 0 if sweep is None else _report(sweep, missing_data_fails=True)
    if argv[:1] == ["reproduce"] and not {"-h", "--help"} & {*argv}:
        from genac.commands.reproduce import reproduce
        from genac.train import launch

        return _report(reproduce(argv[1:], launch), missing_data_fails=False)
    args = _parser().parse_args(argv)
    if args.command == "report":
        _report(args.folder, missing_data_fails=False)
        return 0
    from genac.commands import scenarios
    from genac.reading.options import ReadOptions

    if args.command == "sample":
        scenarios.sample(args.run, args.n, args.seed, args.given, args.scale, args.output)
    else:
        options = ReadOptions.parse({key: getattr(args, key) for key in READ_OPTIONS}, "--")
        scenarios.score(args.run, args.file, options, args.transform, args.output)
    return 0


def _report(folder: Path, missing_data_fails: bool) -> int:
    from genac.commands.report import report

    return report(folder, missing_data_fails)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _parser() -> Parser:
    parser = Parser(
        prog="genac",
        description="Generative Archimedean copulas: learn, judge and sample dependence.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"genac {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("train", help="learn a copula, or sweep with -m")
    sample = commands.add_parser("sample", help="draw rows from a model, as CSV")
    score = commands.add_parser("score", help="say how unusual each row of a table is, as CSV")
    commands.add_parser("reproduce", help="run the paper's experiments", description=REPRODUCE)
    report = commands.add_parser("report", help="rebuild the tables and plots of a sweep")
    report.add_argument("folder", type=_path, help="of a sweep or a reproduction")
    for command in (sample, score):
        command.add_argument("run", type=_path, help="a run's folder, or a model.json")
        command.add_argument("-o", "--output", type=_path, metavar="FILE", help="default: stdout")

    sample.add_argument("-n", type=int, default=1000, help="rows (default: %(default)s)")
    sample.add_argument("--seed", type=int, help="default: different rows each time")
    sample.add_argument(
        "--given", action="extend", nargs="+", default=[], metavar="NAME=VALUE",
        help="fix these columns, and draw the others given them",
    )  # fmt: skip
    sample.add_argument(
        "--scale", choices=["data", "copula"], default="data",
        help="of the rows and the given values: the table's units (the default), or (0, 1)",
    )  # fmt: skip

    score.add_argument("file", type=_path, help="a table with the model's columns, by name")
    score.add_argument(
        "--transform",
        choices=["none", "log_returns", "differences"],
        help="default: as in training",
    )
    reading = score.add_argument_group("reading the table (default: detect)")
    for key, (kind, meaning) in READ_OPTIONS.items():
        reading.add_argument(f"--{key.replace('_', '-')}", type=kind, help=meaning)
    return parser
