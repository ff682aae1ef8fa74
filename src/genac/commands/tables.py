"""The table that a command reads for a saved model."""

import logging
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from genac.commands.conditions import parse_flags
from genac.data.preparing import Transform, transformed
from genac.errors import InputError
from genac.model.parts import Parts
from genac.model.scores import checked
from genac.reading.formats import read_table
from genac.reading.observed import Observed
from genac.reading.options import ReadOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TableFile:
    path: Path
    options: ReadOptions
    transform: Transform | None  # None: as in training
    censored: list[str]  # each NAME=FLAG

    def read(self, parts: Parts) -> Observed:
        """The model's columns, in the units that its samples have."""
        flags = parse_flags(self.censored, parts.columns)
        observed = read_table(self.path, parts.columns, self.options, flags)
        observed = transformed(observed, self.transform or _transform_for(observed.values, parts))
        if observed.values.empty:
            raise InputError(f"{self.path} leaves no row: a change takes two rows.")
        return checked(observed, parts)


def _transform_for(frame: pd.DataFrame, parts: Parts) -> Transform:
    """The model's own, unless the file plainly holds changes already, as `genac sample` writes."""
    if parts.transform == "none" or parts.margins is None:
        return parts.transform
    pairs = zip(parts.margins, frame.median(), strict=True)
    if not any(middle < margin.values[0] or middle > margin.values[-1] for margin, middle in pairs):
        if parts.transform == "log_returns":
            log.info(
                "The file looks like log returns already, and is taken as it is. "
                "If it holds prices, add --transform log_returns."
            )
            return "none"
        raise InputError(
            "The model was fitted to differences, and the file could hold either levels or "
            "differences. Add --transform differences for levels, or --transform none."
        )
    log.info(f"Took the {parts.transform.replace('_', ' ')} of the file, as in training.")
    return parts.transform
