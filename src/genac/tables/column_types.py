"""Columns that are fitted as numbers without being floats: True/False, labels and durations."""

import datetime
import math
import unicodedata
from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import Field, model_validator

from genac.errors import InputError, listing
from genac.schema import Record

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
DESCRIPTIONS = {
    "boolean": "True/False",
    "ordered": "ordered categories",
    "category": "categories",
    "duration": "durations",
}


class ColumnType(Record):
    """How a column maps to numbers: False and True to 0 and 1, labels to 0, 1, …, or to seconds."""

    kind: Literal["boolean", "ordered", "category", "duration"]
    labels: list[str] = Field(default_factory=list)  # the lowest first, or in the order of the fit
    unit: Literal["s", "ms", "us", "ns"] | None = None  # the resolution of durations

    @property
    def description(self) -> str:
        """What such a column holds, in words for a message."""
        return DESCRIPTIONS[self.kind]

    def number(self, value: Any) -> float:
        """Return the number of one value, or of its text. A plain number stands for itself.

        A category takes only its labels. Raises an `InputError` that says what is allowed.
        """
        text = unicodedata.normalize("NFC", str(value).strip())
        # genac writes an apostrophe before text that a spreadsheet would take for a formula.
        for spelling in (str(value), text, text.removeprefix("'")):
            if spelling in self.labels:
                return float(self.labels.index(spelling))
        if self.kind == "category":
            raise InputError(
                f"{value!r} is none of the levels seen: {listing(sorted(self.labels))}."
            )
        if self.kind == "boolean" and text.lower() in ("false", "true"):
            return float(text.lower() == "true")
        with suppress(ValueError, OverflowError):
            if not math.isnan(plain := float(text)):
                return plain
        if self.kind == "duration" and isinstance(value, str | datetime.timedelta | np.timedelta64):
            with suppress(ValueError, OverflowError):
                duration = pd.Timedelta(text.removeprefix("'") if isinstance(value, str) else value)
                if duration is not pd.NaT:
                    return float(duration.to_timedelta64() / np.timedelta64(1, "s"))
        allowed = {
            "boolean": "True or False",
            "ordered": f"one of {listing(self.labels)}",
            "duration": "a duration, such as '90min' or '2 days', or a number of seconds",
        }
        raise InputError(f"{value!r} is not {allowed[self.kind]}.")

    def numbers(self, restored: pd.Series) -> np.ndarray:
        """Return the numbers of values that `restore` gave."""
        if self.labels:
            return pd.Index(self.labels).get_indexer(restored.astype(str)).astype(float)
        if self.kind == "duration":
            restored = restored.dt.total_seconds()
        return restored.to_numpy(float)

    def restore(self, numbers: np.ndarray) -> Any:
        """Return numbers of shape (n,) as the nearest booleans, labels or timedeltas."""
        if self.kind == "boolean":
            return numbers > 0.5
        if self.labels:
            codes = np.rint(numbers).clip(0, len(self.labels) - 1).astype(int)
            cells = pd.Categorical.from_codes(codes, self.labels, ordered=self.kind == "ordered")
            return cells if cells.ordered else cells.reorder_categories(sorted(self.labels))
        unit = self.unit or "ns"
        # NumPy counts the ticks in an int64, which ends at 9.22e18.
        ticks = np.rint(numbers * float(TICKS_PER_SECOND[unit])).clip(-9.2e18, 9.2e18)
        return ticks.astype(f"timedelta64[{unit}]")

    @model_validator(mode="after")
    def _has_its_labels(self) -> Self:
        needs_labels = self.kind in ("ordered", "category")
        if needs_labels != bool(self.labels) or len({*self.labels}) < len(self.labels):
            raise ValueError("Categories, and only they, need labels, which must differ.")
        return self


def decimal_floats(values: np.ndarray) -> np.ndarray:
    """Return the values as float64. A narrower float becomes what its shortest decimal text gives.

    A plain cast would turn the float32 0.1 into 0.10000000149, which lies above a threshold of 0.1.
    """
    if values.dtype == np.float32:
        written = pa.array(values.ravel()).cast(pa.large_string())
        return np.array(written.cast(pa.float64())).reshape(values.shape)
    if values.dtype == np.float16:
        distinct, which = np.unique(values.ravel().view(np.uint16), return_inverse=True)
        return distinct.view(np.float16).astype(str).astype(float)[which].reshape(values.shape)
    return values.astype(float, copy=False)
