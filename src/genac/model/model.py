"""A fitted model: a copula, with the names and margins of the table that it was learned from."""

import math
import numbers
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genac import limits
from genac.copulas.base import Copula
from genac.copulas.flipped import Flipped
from genac.data.preparing import check_finite, check_uniform
from genac.errors import InputError, check_choice, check_count, warn
from genac.model import modelfile
from genac.model.parts import Parts
from genac.reading.table import Name, as_table, positions
from genac.trees import named


class Model:
    """What `genac.fit` and `genac.load` return."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        copula = parts.copula
        self.copula: Copula = Flipped(copula, parts.flips) if parts.flips.any() else copula

    def __repr__(self) -> str:
        return f"<genac.Model of {self.copula.dim} columns>"

    @property
    def columns(self) -> list[Name]:
        return list(self._parts.columns)

    @property
    def tree(self) -> list:
        """Nested lists of column names. A flat model's is its list of columns."""
        return named(self._parts.tree, self._parts.columns)

    @property
    def flips(self) -> list[Name]:
        """The columns that were reversed for the fit. Every output has that undone."""
        return [self._parts.columns[j] for j in np.flatnonzero(self._parts.flips)]

    def sample(
        self,
        n: int,
        seed: int | None = None,
        given: Mapping[Any, float] | None = None,
        scale: str = "data",
    ) -> pd.DataFrame:
        """`n` rows, drawn given the values of any columns.

        Rows and given values are in the table's units, or in (0, 1) with `scale="copula"`.
        """
        check_count("n", n, 0)
        limits.check_limit(
            "cells", n * self.copula.dim, limits.CELLS, "`genac sample` streams them."
        )
        return pd.concat(self._sample_blocks(n, seed, given or {}, scale), ignore_index=True)

    def to_uniform(self, table: Any) -> pd.DataFrame:
        """The model's columns of a table, on the copula scale. An array's go by position."""
        is_bare = not isinstance(table, pd.DataFrame) and np.shape(table)[1:] == (self.copula.dim,)
        frame = as_table(table).choose(range(self.copula.dim) if is_bare else self.columns)
        frame = frame.values.set_axis(self.columns, axis=1)
        check_finite(frame)
        if (margins := self._parts.margins) is None:
            check_uniform(frame)
            return frame
        pairs = list(zip(margins, frame.to_numpy().T, strict=True))
        if outside := sum(int(margin.is_outside(x).sum()) for margin, x in pairs):
            warn(
                f"{outside:,} of {frame.size:,} cells lie outside the range that the model was "
                "fitted on. Each counts as just beyond the most extreme value seen."
            )
        u = np.column_stack([margin.to_uniform(x) for margin, x in pairs])
        return pd.DataFrame(u, frame.index, frame.columns)

    def score(self, table: Any) -> pd.DataFrame:
        """For each row of a table, in the units that `sample` gives:

        `log_density` of the copula; `p_all_below` and `p_all_above`, the chances that all columns
        are this low, or this high; and `p_given_others:NAME`, the chance that the column is this
        low given the others, which is NaN where the cell is missing.
        """
        frame = self.to_uniform(table)
        u = frame.to_numpy()
        joint = [self.copula.log_prob(u), self.copula.cdf(u), self.copula.survival(u)]
        names = ["log_density", "p_all_below", "p_all_above"]
        names += [f"p_given_others:{name}" for name in self.columns]
        scores = np.column_stack([*joint, self.copula.conditional_cdf(u)])
        return pd.DataFrame(scores, frame.index, names)

    def save(self, path: str | os.PathLike) -> None:
        """Write the model as JSON. An interrupted save leaves an earlier file as it was."""
        modelfile.write(self._parts, Path(path).expanduser())

    def _sample_blocks(
        self, n: int, seed: int | None, given: Mapping[Any, float], scale: str
    ) -> Iterator[pd.DataFrame]:
        check_choice("scale", scale, ["data", "copula"])
        margins = self._parts.margins if scale == "data" else None
        values = dict(zip(positions(given, self.columns, "given"), given.values(), strict=True))
        levels = {j: self._level(j, value, margins is not None) for j, value in values.items()}
        for block in self.copula._sample_blocks(n, seed, levels):
            u = block.numpy()
            if margins is None:
                yield pd.DataFrame(u, columns=self.columns)
                continue
            columns = {j: margin.from_uniform(u[:, j]) for j, margin in enumerate(margins)}
            for j, value in values.items():
                columns[j] = np.full(len(u), value, columns[j].dtype if value % 1 == 0 else float)
            yield pd.DataFrame(columns).set_axis(self.columns, axis=1)

    def _level(self, column: int, value: float, in_own_units: bool) -> float:
        name = self.columns[column]
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"The given {name!r} must be a finite number, got {value!r}.")
        if not in_own_units or self._parts.margins is None:
            return float(value)
        margin, x = self._parts.margins[column], np.array([value], float)
        if margin.is_outside(x)[0]:
            warn(
                f"The given {name!r} of {value:g} lies outside the range that the model was fitted "
                f"on, {margin.values[0]:g} to {margin.values[-1]:g}. It counts as just beyond that."
            )
        return float(margin.to_uniform(x)[0])


def load(path: str | os.PathLike) -> Model:
    """The model in a file that `Model.save` wrote, or in a run's folder."""
    place = Path(path).expanduser()
    return Model(modelfile.read(place / "model.json" if place.is_dir() else place))


def parts_of(model: Model) -> Parts:
    """A model's insides, for genac's own modules."""
    return model._parts
