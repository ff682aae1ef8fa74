"""Unordered categories as ordered ones: their levels get the order that explains the most.

That is their order along the first principal direction of the other columns' mean normal scores
in each level. A mixture's components take up what one order cannot.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from genac.copula.intervals import ranks
from genac.tables.column_types import ColumnType
from genac.tables.table import Name, Table


def level_orders(table: Table) -> dict[Name, ColumnType]:
    """Return the type of each category, with its labels in the order that these rows suggest."""
    if not table.categories:
        return {}
    features = {name: _features(table, name) for name in table.values}
    ordered = {}
    for name in table.categories:
        labels = table.types[name].labels
        members = _indicators(table, name)
        counts = members.sum(0).clip(min=1)[:, None]
        means = (
            np.hstack([sums(members) for other, sums in features.items() if other != name]) / counts
        )
        # The first principal direction of the levels' means, each weighted by its rows.
        direction = np.linalg.svd(np.sqrt(counts) * means, full_matrices=False).Vh[0]
        if direction.sum() < 0:  # Its sign is arbitrary.
            direction = -direction
        places = means @ direction
        # Rounding keeps the order of equal levels the same on every machine.
        order = np.argsort(places.round(9), kind="stable")
        ordered[name] = ColumnType(kind="category", labels=[labels[k] for k in order])
    return ordered


def recoded(table: Table, types: Mapping[Name, ColumnType]) -> Table:
    """Return the table with the levels of these categories numbered in their new order."""
    if not types:
        return table
    values = table.values.copy()
    for name, new in types.items():
        codes = {k: new.labels.index(label) for k, label in enumerate(table.types[name].labels)}
        values[name] = values[name].map(codes).astype(float)
    return replace(table, values=values, types={**table.types, **types})


def _indicators(table: Table, name: Name) -> Any:
    """Return a sparse array, (rows, levels), with a 1 at each row's level of a category."""
    from scipy.sparse import csr_array

    codes = table.values[name].to_numpy()
    rows, shape = np.flatnonzero(~np.isnan(codes)), (len(codes), len(table.types[name].labels))
    return csr_array((np.ones(len(rows)), (rows, codes[rows].astype(int))), shape)


def _features(table: Table, name: Name) -> Callable[[Any], np.ndarray]:
    """Return the function from a category's `_indicators` to each level's sums of this column.

    What is summed is its normal scores, or if it is a category too its own indicators. They are
    centred, and scaled so that every column has the same weight, however many its levels.
    """
    from scipy.sparse import csr_array
    from scipy.special import ndtri

    x = table.values[[name]].to_numpy()
    present = 1.0 * ~np.isnan(x)
    if name in table.categories:
        features = _indicators(table, name)
    else:
        features = csr_array(np.nan_to_num(ndtri(ranks(x))))
    count = max(present.sum(), 2)
    means = features.sum(0) / count
    variance = ((features * features).sum() - count * means @ means) / (count - 1)
    spread = max(max(variance, 0) ** 0.5, 1e-12)
    return lambda members: ((members.T @ features).toarray() - members.T @ present * means) / spread
