"""A run's warnings and the reader's notes, which wait so that its verdict can come first."""

import io
import logging
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from genac.errors import (
    WARNING_PREFIX,
    GenacWarning,
    NoteKind,
    kind_of,
    log,
    logged_warnings,
    logging_to,
)


class Messages(logging.Handler):
    """All that one run has logged, and each of its warnings once."""

    def __init__(self) -> None:
        super().__init__()
        self._records: list[logging.LogRecord] = []
        self._raised: list[GenacWarning] = []
        self._raised_before_refit = 0

    def emit(self, record: logging.LogRecord) -> None:
        """Keep the record, as a handler of genac's log."""
        self._records.append(record)

    @contextmanager
    def held_back(self) -> Iterator[None]:
        """Collect the block's messages, and let only its notes of progress reach the terminal."""
        terminals = list(log.handlers)
        for handler in terminals:
            handler.addFilter(_is_progress)
        try:
            with logging_to(self), logged_warnings() as self._raised:
                yield
        finally:
            for handler in terminals:
                handler.removeFilter(_is_progress)

    @contextmanager
    def written_to(self, path: Path) -> Iterator[None]:
        """Append to a log file the messages so far, those of the block, and any error of it."""
        handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
        with logging_to(handler, "%(asctime)s %(message)s"):
            for record in self._records:
                handler.handle(record)
            try:
                yield
            except Exception as error:
                handler.handle(logging.makeLogRecord({"msg": f"Failed: {error}"}))
                raise

    def expect_refit(self) -> None:
        """Note that the model has been judged, so that a refit may now repeat its warnings."""
        self._raised_before_refit = len(self._raised)

    @property
    def warnings(self) -> list[str]:
        """The warnings so far. One that the refit repeats has the refit's figures alone."""
        count = self._raised_before_refit
        earlier, later = self._raised[:count], self._raised[count:]
        repeated = set(map(kind_of, later))
        kept = [warning for warning in earlier if kind_of(warning) not in repeated]
        return [str(warning) for warning in kept + later]

    @property
    def reading_notes(self) -> list[str]:
        """The notes so far on how the table was read, but for the columns that were set aside."""
        return [record.getMessage() for record in self._records if _note_kind(record) == "reading"]

    def show(self, label: str = "") -> None:
        """Print on stderr all that was held back, with `label` before each line."""
        notes = [record.getMessage() for record in self._records if _note_kind(record)]
        for line in [*notes, *(WARNING_PREFIX + text for text in self.warnings)]:
            print(label + line, file=sys.stderr)


def print_between(first: str, warnings: list[str], notes: list[str], last: str) -> None:
    """Print `first` and `last` on stdout, and between them the warnings and notes on stderr.

    A summary that is saved to a file must not look clean, so the file gets the warnings too. A pipe
    often ends at the same terminal as stderr, so it gets only their number.
    """
    lines = [WARNING_PREFIX + text for text in warnings]
    try:
        print(first, end="\n\n", flush=True)
    finally:
        # Also if stdout is closed or full.
        if lines or notes:
            print(*lines, *notes, sep="\n", end="\n\n", file=sys.stderr, flush=True)
    if lines and _stdout_kind() == "file":
        print(*lines, sep="\n", end="\n\n")
    elif lines and _stdout_kind() == "pipe":
        print(f"See stderr, or report.html, for {len(lines)} warning(s).", end="\n\n")
    print(last)


def _stdout_kind() -> str:
    """Return "stderr" if stdout goes where stderr does, and else "file" or "pipe"."""
    try:
        out, err = os.fstat(sys.stdout.fileno()), os.fstat(sys.stderr.fileno())
    except io.UnsupportedOperation:  # a caller in Python collects the text
        return "stderr" if sys.stdout is sys.stderr else "file"
    if os.path.samestat(out, err):
        return "stderr"
    return "file" if stat.S_ISREG(out.st_mode) else "pipe"


def _note_kind(record: logging.LogRecord) -> NoteKind | None:
    """Return the kind that `errors.note` gave a record; None for a warning, or for progress."""
    return getattr(record, "kind", None)


def _is_progress(record: logging.LogRecord) -> bool:
    return record.levelno < logging.WARNING and _note_kind(record) is None
