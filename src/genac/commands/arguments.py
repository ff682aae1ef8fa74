"""The arguments of each command, and its help. `train` and `reproduce` take Hydra's overrides."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from genac import __version__
from genac.errors import InputError

EXAMPLES = """\
examples:
  genac train copula=clayton loss=mle
  genac inspect returns.csv
  genac train data.path=returns.csv model=auto
  genac train -m dim=2,10,20
  genac sample outputs/RUN -n 1000 --given "DAX<=-0.03"
  genac probability outputs/RUN "wave>9" "surge>0.5"
  genac risk outputs/RUN --weights DAX=0.4 SMI=0.6 --level 0.99
"""
REPRODUCE = """\
Run the paper's experiments into one folder, and write its report.md. Takes the overrides of
`genac train`. experiment=tables (the default), figures, all or a list of names chooses what to
run. hydra.run.dir=DIR names the folder, and resumes the reproduction in it.
"""
# The commands that use a saved model.
QUESTIONS = {
    "sample": "draw rows from a model, as CSV",
    "score": "say how unusual each row of a table is, as CSV",
    "probability": "give the chance of a joint event, and its return period",
    "risk": "give the value at risk and expected shortfall of a weighted total",
}
READ_OPTIONS: dict[str, dict[str, Any]] = {
    "separator": {"help": "tab, semicolon, pipe, comma, space or any one character"},
    "decimal": {"help": "point or comma"},
    "encoding": {"help": "such as utf-8 or cp1252"},
    "header_rows": {"type": int, "help": "rows of column names, 0 for none"},
    "skip_rows": {"type": int, "help": "rows to ignore at the top"},
    "sheet": {"help": "of a workbook"},
    "missing": {"action": "append", "help": "one more spelling of a missing cell; may be repeated"},
    "pivot": {
        "nargs": 2,
        "metavar": ("NAME", "VALUE"),
        "help": "for a long table: the column that names each series, and the one of its values",
    },
    "transpose": {"action": "store_true", "help": "for a table with a series in each row"},
}
CONDITION = 'NAME=NUMBER, or a range in quotes, as in "NAME>1"; a name twice makes a band'
MANY: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}


class Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        """Raise InputError with argparse's message and a pointer to the help."""
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parser() -> Parser:
    """Return the parser of `genac` and its subcommands."""
    top = Parser(
        prog="genac",
        description="Generative Archimedean copulas: learn, judge and sample dependence.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"genac {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    inspect = commands.add_parser("inspect", help="show what is read of a table, column by column")
    inspect.add_argument("file", type=_path, help="a table")
    inspect.add_argument(
        "overrides", nargs="*", default=[], metavar="KEY=VALUE",
        help="as for train: data.columns, data.censored, data.transform, data.missing, ...",
    )  # fmt: skip
    commands.add_parser("train", help="learn a copula, or sweep with -m")
    adders = _sample, _score, _probability, _risk
    for (name, purpose), add_arguments in zip(QUESTIONS.items(), adders, strict=True):
        command = commands.add_parser(name, help=purpose)
        command.add_argument("run", type=_path, help="a run's folder, or a model.json")
        add_arguments(command)
    commands.add_parser("reproduce", help="run the paper's experiments", description=REPRODUCE)
    report = commands.add_parser("report", help="rebuild the tables and plots of a sweep")
    report.add_argument("folder", type=_path, help="of a sweep or a reproduction")
    return top


def _sample(command: Parser) -> None:
    command.add_argument("-n", type=int, default=1000, help="rows (default: %(default)s)")
    command.add_argument("--seed", type=int, help="default: different rows each time")
    command.add_argument("--given", **MANY, metavar="CONDITION", help=CONDITION)
    command.add_argument(
        "--scale", choices=["data", "copula"], default="data",
        help="of the rows and the conditions: the table's units (the default), or (0, 1)",
    )  # fmt: skip
    command.add_argument("-o", "--output", type=_path, metavar="FILE", help="default: stdout")


def _score(command: Parser) -> None:
    command.add_argument("file", type=_path, help="a table with the model's columns, by name")
    command.add_argument("-o", "--output", type=_path, metavar="FILE", help="default: stdout")
    _reading(command)


def _probability(command: Parser) -> None:
    command.add_argument(
        "event", nargs="+", metavar="CONDITION", help=f"all must hold: {CONDITION}"
    )
    command.add_argument("--given", **MANY, metavar="CONDITION", help="what is known to hold")
    command.add_argument("--json", action="store_true", help="print JSON in place of words")


def _risk(command: Parser) -> None:
    command.add_argument(
        "--weights", **MANY, metavar="NAME=WEIGHT",
        help="default: 1 for every column, or equal shares for log returns",
    )  # fmt: skip
    command.add_argument("--level", type=float, default=0.99, help="default: %(default)s")
    command.add_argument(
        "--tail", choices=["lower", "upper"],
        help="whether a low or a high total is a loss (default: lower for returns and changes)",
    )  # fmt: skip
    command.add_argument("--given", **MANY, metavar="CONDITION", help=CONDITION)
    command.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")
    command.add_argument(
        "--data",
        dest="file",
        type=_path,
        help="a table whose own figures to set beside the model's",
    )
    command.add_argument("--json", action="store_true", help="print JSON in place of words")
    _reading(command)


def _reading(command: Parser) -> None:
    """Add the options that say how to read a table."""
    group = command.add_argument_group("reading the table (default: detect)")
    group.add_argument(
        "--transform", choices=["none", "log_returns", "differences"],
        help="default: as in training",
    )  # fmt: skip
    group.add_argument(
        "--censored", action="append", default=[], metavar="NAME=FLAG",
        help="FLAG is a column that is 1 where the truth lies above NAME; may be repeated",
    )  # fmt: skip
    for key, settings in READ_OPTIONS.items():
        group.add_argument(f"--{key.replace('_', '-')}", **settings)


def _path(text: str) -> Path:
    return Path(text).expanduser()
