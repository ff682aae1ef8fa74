"""`genac inspect`: what is read of a table, without a fit and without importing torch."""

from pathlib import Path

from genac.commands.output import aligned, plain
from genac.errors import InputError, check_choice
from genac.tables import preparing
from genac.tables.events import EventOptions, Events, Peaks
from genac.tables.reading.formats import Request, errors_of, open_table
from genac.tables.reading.options import ReadOptions
from genac.tables.summary import ColumnSummary, summary_table
from genac.tables.transforms import TRANSFORMS, TransformName

# Only this many of the largest events are printed.
SHOWN_EVENTS = 10


class InspectOptions(ReadOptions):
    """The keys `data.*` that decide what is read of a file."""

    columns: list[str | int] | None = None
    categories: bool = False
    censored: dict[str | int, str | int] | None = None
    transform: TransformName = "none"
    events: EventOptions = EventOptions()


def inspect(path: Path, overrides: list[str]) -> None:
    """Print a line for each of a file's columns, and log the notes and warnings of reading it.

    If `genac train` would refuse the table, its `InputError` is raised after the lines.
    """
    options = _options(overrides)
    with errors_of(path):
        parsed = open_table(path, Request(options.columns, options))
        try:
            observed = parsed.choose(options.columns, options.censored, None, options.categories)
        except InputError:
            _print_columns(parsed.summary())
            raise
        _print_columns(observed.summary)
        rows, events = preparing.prepared(observed, TRANSFORMS[options.transform], options.events)
        if events:
            _print_events(events)
        preparing.check_size(*rows.values.shape)


def _options(overrides: list[str]) -> InspectOptions:
    if not overrides:
        return InspectOptions()
    # Hydra is slow to import.
    from genac.commands.overrides import override_values

    values = override_values(overrides)
    of_events = [f"data.events.{name}" for name in EventOptions.model_fields]
    others = [f"data.{name}" for name in InspectOptions.model_fields if name != "events"]
    for key in values:
        check_choice("key", key, [*others, *of_events])
    keys = {key.removeprefix("data."): values[key] for key in values if key in others}
    events = {key.removeprefix("data.events."): values[key] for key in values if key in of_events}
    return InspectOptions.parse(keys | {"events": events}, "data.")


def _print_events(events: Events) -> None:
    """Print what the events are, and the largest few by the first column that defines them."""
    frame, rule = events.table.values, events.rule
    leading = rule.columns[0] if isinstance(rule, Peaks) else frame.columns[0]
    rows = [["", *map(plain, frame.columns)]]
    for label, *values in frame.nlargest(SHOWN_EVENTS, leading).itertuples():
        name = " ".join(map(str, label)) if isinstance(label, tuple) else label
        rows.append([plain(name), *(f"{value:.10g}" for value in values)])
    print(f"\n{rule.description} The largest:\n\n{aligned(rows)}", flush=True)


def _print_columns(columns: list[ColumnSummary]) -> None:
    """Print a line for each column, with its name and role flush left and its figures right."""
    table = summary_table(columns)
    rows = [list(table.columns), *([plain(name), *rest] for name, *rest in table.to_numpy())]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        words = map(str.ljust, row[:2], widths[:2])
        figures = map(str.rjust, row[2:], widths[2:])
        print("  ".join([*words, *figures]).rstrip(), flush=True)
