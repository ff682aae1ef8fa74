"""The columns of a run that 0.1.0 started, which fitted some that now count as labels."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path

from genac.errors import InputError
from genac.reading.formats import open_table
from genac.reading.labels import DATES, IDS, ROW_NUMBERS
from genac.reading.sizes import Request
from genac.reading.table import Name
from genac.runs.dataset import load_dataset
from genac.runs.settings import Settings

# Every choice among them is read and compared.
MOST_LABELS = 5


def older_columns(settings: Settings, digest: str | None) -> list[Name] | None:
    """Those that give the rows of `digest`, if that takes labels."""
    data = settings.data
    if data.path is None or data.columns is not None:
        return None
    with _quiet(), suppress(InputError):
        columns = open_table(Path(data.path).expanduser(), Request(None, data)).columns
        labels = [
            c for c in columns if c.values is not None and c.aside in (DATES, IDS, ROW_NUMBERS)
        ]
        for count in range(1, MOST_LABELS + 1):
            for back in combinations(labels[:MOST_LABELS], count):
                names = [column.name for column in columns if not column.aside or column in back]
                trial = settings.model_copy(
                    update={"data": data.model_copy(update={"columns": names})}
                )
                with suppress(InputError):
                    if load_dataset(trial).digest() == digest:
                        return names
    return None


@contextmanager
def _quiet() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.INFO)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
