"""Unordered categories as ordered ones: their levels get the order that explains the most.

That is their order along the first principal direction of the other columns' mean normal scores
in each level. A mixture's components take up what one order cannot.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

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
        members = table.values[name].to_numpy()[:, None] == np.arange(len(labels))
        counts = members.sum(0).clip(min=1)[:, None]
        others = np.hstack([scores for other, scores in features.items() if other != name])
        means = members.T @ others / counts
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


def _features(table: Table, name: Name) -> np.ndarray:
    """Return a column's normal scores, (rows, 1), or a category's standardised indicators."""
    from scipy.special import ndtri

    x = table.values[[name]].to_numpy()
    if name in table.categories:
        x = np.where(np.isnan(x), np.nan, x == np.arange(len(table.types[name].labels)))
    else:
        x = ndtri(ranks(x))
    frame = pd.DataFrame(x)
    centred = frame - frame.mean()
    # Every column has the same weight, however many its levels.
    return np.nan_to_num(centred.to_numpy()) / max(centred.var().sum() ** 0.5, 1e-12)
