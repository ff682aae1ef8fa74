"""Samples of a joint distribution in the table's own units, given any conditions."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from genac.copula.base import Condition, sample_blocks
from genac.model.joint.conditions import Conditions, by_position, given_box
from genac.model.joint.distribution import Joint


def draw_columns(
    joint: Joint, n: int, seed: int | None, given: Conditions | None = None
) -> Iterator[list[np.ndarray]]:
    """Yield `n` conditional samples in blocks of bounded size, each a list of column arrays."""
    conditions = by_position(given, joint, "given")
    box = given_box(conditions, joint)[0]
    levels: dict[int, Condition] = {
        j: (box.lower[j], box.upper[j]) if box.wide[j] else box.lower[j] for j in conditions
    }
    for block in sample_blocks(joint.copula, n, seed, levels):
        pairs = zip(joint.margins, np.ascontiguousarray(block.numpy().T), strict=True)
        columns = [margin.from_uniform(u) for margin, u in pairs]
        for j, value in conditions.items():
            if not isinstance(value, tuple):
                is_whole = value % 1 == 0 and abs(value) < 2**53
                columns[j] = np.full(len(block), value, columns[j].dtype if is_whole else float)
        yield columns


def draw_rows(joint: Joint, n: int, seed: int) -> np.ndarray:
    """Return `n` samples as numbers, of shape (n, dim)."""
    return np.vstack([np.column_stack(columns) for columns in draw_columns(joint, n, seed)])


def as_frame(joint: Joint, columns: Iterable[np.ndarray]) -> pd.DataFrame:
    """Return drawn columns under their names, with labels and durations as the table had them."""
    restored = {joint.columns[j]: joint.restored(j, x) for j, x in enumerate(columns)}
    return pd.DataFrame(restored, copy=False)
