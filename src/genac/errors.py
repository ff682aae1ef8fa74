"""genac's exceptions and warning, the checks that raise them, and the log that shows warnings."""

import difflib
import logging
import numbers
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

log = logging.getLogger("genac")

WARNING_PREFIX = "Warning: "
# A run's summary and page list the columns that were set aside, and so leave that note out.
NoteKind = Literal["reading", "set aside"]


class InputError(ValueError):
    """A mistake in an argument, a setting or a file. The message names the cause."""


class FitError(RuntimeError):
    """Training diverged, so there is no model."""


class GenacWarning(UserWarning):
    """There is a result, but something about it needs a look."""

    _kind: Hashable = None


def warn(message: str, kind: Hashable = None) -> None:
    """Issue a `GenacWarning`, attributed to the caller of the function that warns.

    A warning that a refit may repeat with other figures needs a `kind`, by which a run shows only
    the later one. Any other is a kind of its own.
    """
    warning = GenacWarning(message)
    warning._kind = kind
    warnings.warn(warning, stacklevel=3)


def kind_of(warning: GenacWarning) -> Hashable:
    """Return what two warnings share if they tell of the same thing."""
    return warning._kind or str(warning)


def note(kind: NoteKind, message: str) -> None:
    """Log how a table was read. A run shows such notes after its verdict, and others at once."""
    log.info(message, extra={"kind": kind})


def check_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Raise an `InputError` unless `value` is among `choices`; it suggests the closest one."""
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {what} {value!r}; choose from {listing(choices)}.{hint}")


def check_count(what: str, value: object, least: int, most: int | None = None) -> None:
    """Raise an `InputError` unless `value` is an integer from `least` to `most`, inclusive."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, got {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{what} must be at most {most:,}, got {int(value):,}.")


def listing(names: Collection[object], most: int = 12) -> str:
    """Return the names quoted and joined for a message, cut short after the first `most`."""
    shown = ", ".join(repr(name) for name in list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


@contextmanager
def logging_to(handler: logging.Handler, layout: str = "%(message)s") -> Iterator[None]:
    """Send genac's log, from level INFO, to `handler` during the block, and then close it."""
    handler.setFormatter(logging.Formatter(layout))
    # On a full disk, logging would print a traceback for each note. The next file that genac writes
    # raises one clear error instead.
    handler.handleError = lambda record: None  # type: ignore[method-assign]
    previous = ""

    def differs_from_previous(record: logging.LogRecord) -> bool:
        nonlocal previous
        is_repeat, previous = record.getMessage() == previous, record.getMessage()
        return not is_repeat

    # Two steps in a row may take the same note of a table.
    handler.addFilter(differs_from_previous)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        with suppress(OSError):
            handler.close()


@contextmanager
def logged_warnings() -> Iterator[list[GenacWarning]]:
    """Log each distinct `GenacWarning` of the block once. Yields the list of those."""
    seen: list[GenacWarning] = []
    with warnings.catch_warnings(action="always", category=GenacWarning):
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            if category is not GenacWarning:
                usual(message, category, *rest, **named)
            elif str(message) not in map(str, seen):
                seen.append(message)
                log.warning(f"{WARNING_PREFIX}{message}")

        warnings.showwarning = show
        yield seen


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the notes and warnings of work that repeats, such as resamples or trial readings."""
    before = logging.root.manager.disable
    logging.disable(logging.INFO)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
