"""`genac inspect`: what is read of a table, without a fit and without importing torch."""

from pathlib import Path

from genac.commands.output import plain
from genac.errors import InputError, check_choice
from genac.reading import preparing
from genac.reading.formats import Request, open_table
from genac.reading.options import ReadOptions
from genac.table.summary import ColumnSummary, summary_table
from genac.table.transforms import TRANSFORMS, TransformName


class InspectOptions(ReadOptions):
    """The keys `data.*` that decide what is read of a file."""

    columns: list[str | int] | None = None
    censored: dict[str | int, str | int] | None = None
    transform: TransformName = "none"


def inspect(path: Path, overrides: list[str]) -> None:
    """Print a line for each of a file's columns, and log the notes and warnings of reading it.

    If `genac train` would refuse the table, its `InputError` is raised after the lines.
    """
    options = _options(overrides)
    try:
        parsed = open_table(path, Request(options.columns, options))
        try:
            observed = parsed.choose(options.columns, options.censored)
        except InputError:
            _print(parsed.summary())
            raise
        _print(observed.summary)
        observed = preparing.transformed(observed, TRANSFORMS[options.transform])
        preparing.check_size(*preparing.without_empty_rows(observed).values.shape)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _options(overrides: list[str]) -> InspectOptions:
    if not overrides:
        return InspectOptions()
    # Hydra is slow to import.
    from genac.commands.overrides import override_values

    values = override_values(overrides)
    for key in values:
        check_choice("key", key, [f"data.{name}" for name in InspectOptions.model_fields])
    return InspectOptions.parse({k.removeprefix("data."): v for k, v in values.items()}, "data.")


def _print(columns: list[ColumnSummary]) -> None:
    table = summary_table(columns)
    rows = [list(table.columns), *([plain(name), *rest] for name, *rest in table.to_numpy())]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        words = map(str.ljust, row[:2], widths[:2])
        figures = map(str.rjust, row[2:], widths[2:])
        print("  ".join([*words, *figures]).rstrip(), flush=True)
