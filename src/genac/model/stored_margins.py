"""A column's margin, as model.json holds it."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from genac.data.margins import Margin
from genac.schema import Record, require

Ranks = list[Annotated[int, Field(ge=1, le=2**53)]]


class StoredMargin(Record):
    values: Annotated[list[float], Field(min_length=1)]
    first_ranks: Ranks
    last_ranks: Ranks
    whole: bool


def stored_margin(margin: Margin) -> dict[str, Any]:
    return {key: np.asarray(getattr(margin, key)).tolist() for key in StoredMargin.model_fields}


def read_margin(stored: StoredMargin) -> Margin:
    values, first, last = map(np.array, (stored.values, stored.first_ranks, stored.last_ranks))
    require(len(values) == len(first) == len(last), "A margin needs ranks for each value")
    rises = (values[1:] > values[:-1]).all() and (first[1:] > last[:-1]).all()
    require(bool(rises and (first <= last).all()), "A margin does not rise")
    return Margin(values, first, last, stored.whole)
