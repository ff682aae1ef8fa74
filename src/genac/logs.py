"""Where notes and warnings go on the command line."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from genac.errors import GenacWarning

log = logging.getLogger("genac")


@contextmanager
def logging_to(handler: logging.Handler, layout: str = "%(message)s") -> Iterator[None]:
    handler.setFormatter(logging.Formatter(layout))
    # On a full disk, logging would print a traceback for each note. The next file says so once.
    handler.handleError = lambda record: None  # type: ignore[method-assign]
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
def logged_warnings() -> Iterator[list[str]]:
    """Logs each of genac's warnings once, as it is raised, and gathers them."""
    seen: list[str] = []
    with warnings.catch_warnings(action="always", category=GenacWarning):
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            if category is not GenacWarning:
                usual(message, category, *rest, **named)
            elif str(message) not in seen:
                seen.append(str(message))
                log.warning(f"Warning: {message}")

        warnings.showwarning = show
        yield seen
