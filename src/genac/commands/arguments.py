"""The arguments of each command, and its help. `train` and `reproduce` take Hydra's overrides."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from genac import __version__
from genac.errors import InputError

EXAMPLES = """\
examples:
  genac train copula=clayton loss=mle
  genac inspect returns.csv
  genac fit floods.csv "data.distributions={rain:genextreme}"
  genac train -m dim=2,10,20
  genac report outputs/SWEEP --x dim --lines loss --log --format pdf
  genac sample outputs/RUN -n 1000 --given "DAX<=-0.03"
  genac predict outputs/RUN houses.csv price
  genac probability outputs/RUN "wave>9" "surge>0.5"
  genac contour outputs/RUN wave surge --period 100 --plot contour.png
  genac risk outputs/RUN --weights DAX=0.4 SMI=0.6 --level 0.99
  genac backtest outputs/RUN prices.csv --plot backtest.png
"""
REPRODUCE = """\
Run the paper's experiments into one folder, and write its report.md. Takes the overrides of
`genac train`. experiment=tables (the default), figures, all or a list of names chooses what to
run. hydra.run.dir=DIR names the folder, and resumes the reproduction in it.
"""
REPORT = """\
Write the tables and the figure of a sweep, or of several runs and sweeps. Each KEY is one that was
swept. With --x and --lines, pivot.tex holds the figure's gaps as a table for a paper. Only seed and
data.split are averaged: any other key that is not named gets its own lines and rows.
"""
FIT = """\
Choose a model for a table, judge it on held-out rows, refit it to all rows, and store resamples,
which give each answer an interval. It is `genac train data.path=FILE` with model=auto
data.tails=pareto data.refit=true resamples=auto, and any key overrides that.
"""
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
# An option that takes several values, and may be repeated.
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
    fit = commands.add_parser("fit", help="fit a model to a table, with its error", description=FIT)
    fit.add_argument("file", help="a table")
    fit.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help='such as "data.columns=[a,b]"'
    )
    commands.add_parser("train", help="learn a copula, or sweep with -m")
    for name, question in QUESTIONS.items():
        command = commands.add_parser(name, help=question.purpose, description=question.purpose)
        command.add_argument("run", type=_path, help="a run's folder, or a model.json")
        question.add_arguments(command)
        command.add_argument(
            "--after", type=_path, metavar="FILE",
            help="for a model with dynamics: newer rows, which it sees before it answers",
        )  # fmt: skip
        _reading(command)
    commands.add_parser("reproduce", help="run the paper's experiments", description=REPRODUCE)
    purpose = "rebuild a sweep's report, or compare folders"
    _report(commands.add_parser("report", help=purpose, description=REPORT))
    return top


def _report(command: Parser) -> None:
    command.add_argument(
        "folders", nargs="+", type=_path, metavar="FOLDER",
        help="of a sweep or a reproduction; or several, of runs and sweeps, to compare",
    )  # fmt: skip
    command.add_argument(
        "-o", "--output", type=_path,
        help="the comparison's folder (default: a new one in outputs/)",
    )  # fmt: skip
    command.add_argument("--x", metavar="KEY", help="along the x axis (default: a numeric key)")
    command.add_argument("--y", metavar="KEY", help="a number in metrics.json (default: the gap)")
    command.add_argument("--lines", metavar="KEY", help="a line for each of its values")
    command.add_argument("--panels", metavar="KEY", help="a panel for each of its values")
    command.add_argument("--log", action="store_true", help="log scales on both axes")
    command.add_argument(
        "--format", choices=["png", "pdf", "svg"], default="png",
        help="of the figure, summary.FORMAT (default: %(default)s)",
    )  # fmt: skip


def _sample(command: Parser) -> None:
    command.add_argument("-n", type=int, default=1000, help="rows (default: %(default)s)")
    command.add_argument("--seed", type=int, help="default: different rows each time")
    command.add_argument("--given", **MANY, metavar="CONDITION", help=CONDITION)
    command.add_argument(
        "--scale", choices=["data", "copula"], default="data",
        help="of the rows and the conditions: the table's units (the default), or (0, 1)",
    )  # fmt: skip
    _output(command)


def _score(command: Parser) -> None:
    command.add_argument("file", type=_path, help="a table with the model's columns, by name")
    _output(command)
    command.add_argument(
        "--no-joint-probabilities", action="store_true",
        help="skip p_all_below and p_all_above, which take most of the time on many columns",
    )  # fmt: skip


def _predict(command: Parser) -> None:
    command.add_argument("file", type=_path, help="a table with the model's other columns")
    command.add_argument(
        "columns", nargs="+", metavar="COLUMN", help="to predict; their own cells are not used"
    )
    command.add_argument("--level", type=float, default=0.9, help="of the interval (default: 0.9)")
    _output(command)


def _impute(command: Parser) -> None:
    command.add_argument("file", type=_path, help="a table with the model's columns, by name")
    command.add_argument(
        "--draws", type=int, metavar="N",
        help="write N drawn tables below each other, numbered in a first column `draw`",
    )  # fmt: skip
    command.add_argument("--seed", type=int, help="fill by a joint draw (default: by medians)")
    _output(command)


def _probability(command: Parser) -> None:
    command.add_argument(
        "event", nargs="+", metavar="CONDITION", help=f"all must hold: {CONDITION}"
    )
    command.add_argument("--given", **MANY, metavar="CONDITION", help="what is known to hold")
    command.add_argument(
        "--data", dest="file", type=_path, help="a table whose own count to set beside the model's"
    )
    _return_periods(command)
    command.add_argument("--json", action="store_true", help="print JSON in place of words")


def _contour(command: Parser) -> None:
    command.add_argument("columns", nargs=2, metavar="COLUMN", help="the pair to draw it for")
    command.add_argument(
        "--period", type=float, default=100.0,
        help="in years if the rows per year are known, and else in rows (default: 100)",
    )  # fmt: skip
    _return_periods(command)
    _output(command)
    command.add_argument("--plot", type=_path, metavar="FILE", help="a .png, .pdf or .svg")


def _output(command: Parser) -> None:
    command.add_argument("-o", "--output", type=_path, metavar="FILE", help="default: stdout")


def _return_periods(command: Parser) -> None:
    command.add_argument("--any", action="store_true", help="either will do, in place of both")
    command.add_argument(
        "--per-year", type=float, metavar="N",
        help="the table's rows in a year (default: from its dates, if they are regular)",
    )  # fmt: skip


def _portfolio(command: Parser) -> None:
    command.add_argument(
        "--weights", **MANY, metavar="NAME=WEIGHT",
        help="default: 1 for every column, or equal shares for log returns",
    )  # fmt: skip
    command.add_argument(
        "--level", type=float, default=0.99, help="of the value at risk (default: %(default)s)"
    )
    command.add_argument(
        "--tail", choices=["lower", "upper"],
        help="whether a low or a high total is a loss (default: lower for returns and changes)",
    )  # fmt: skip
    command.add_argument("--json", action="store_true", help="print JSON in place of words")


def _backtest(command: Parser) -> None:
    command.add_argument("file", type=_path, help="the days to test on, like the fitted file")
    _portfolio(command)
    command.add_argument("--plot", type=_path, metavar="FILE", help="a .png, .pdf or .svg")


def _risk(command: Parser) -> None:
    _portfolio(command)
    command.add_argument("--horizon", type=int, default=1, help="rows to total (default: 1)")
    command.add_argument("--given", **MANY, metavar="CONDITION", help=CONDITION)
    command.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")
    command.add_argument(
        "--data",
        dest="file",
        type=_path,
        help="a table whose own figures to set beside the model's",
    )


def _reading(command: Parser) -> None:
    """Add the options that say how to read a table."""
    group = command.add_argument_group("reading a table (default: detect)")
    group.add_argument(
        "--transform", choices=["none", "log_returns", "differences"],
        help="default: as in training",
    )  # fmt: skip
    group.add_argument(
        "--censored", action="append", default=[], metavar="NAME=FLAG",
        help="FLAG is a column that is 1 where the truth lies above NAME; may be repeated",
    )  # fmt: skip
    group.add_argument(
        "--rows-are", choices=["events", "series"],
        help="for a model of events, where the file's rows may be either",
    )  # fmt: skip
    for key, settings in READ_OPTIONS.items():
        group.add_argument(f"--{key.replace('_', '-')}", **settings)


def _path(text: str) -> Path:
    return Path(text).expanduser()


class Question(NamedTuple):
    """A command that uses a saved model. Its function has its name, and takes the arguments."""

    purpose: str
    module: str  # in `commands`; imported only when it is needed
    add_arguments: Callable[[Parser], None]


QUESTIONS = {
    "sample": Question("draw rows from a model, as CSV", "rows", _sample),
    "score": Question("say how unusual each row of a table is, as CSV", "rows", _score),
    "predict": Question(
        "give columns' medians and intervals in each row, as CSV", "rows", _predict
    ),
    "impute": Question("fill the gaps of a table, as CSV", "rows", _impute),
    "probability": Question(
        "give the probability of a joint event, and its return period", "probability", _probability
    ),
    "contour": Question(
        "give the pairs of values with a joint return period, as CSV", "contour", _contour
    ),
    "risk": Question(
        "give the value at risk and expected shortfall of a weighted total", "risk", _risk
    ),
    "backtest": Question("test each day's value at risk against its loss", "backtest", _backtest),
}
