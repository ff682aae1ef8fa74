"""Drawing rows in a table's units."""

from collections.abc import Iterator

import numpy as np

from genac.copulas.base import Condition, Copula, sample_blocks
from genac.errors import check_choice
from genac.model.conditions import Conditions, by_position, given_box
from genac.model.parts import Parts


def drawn_columns(
    copula: Copula, parts: Parts, n: int, seed: int | None, given: Conditions | None, scale: str
) -> Iterator[list[np.ndarray]]:
    """`n` rows in blocks of bounded size, each a list of columns."""
    check_choice("scale", scale, ["data", "copula"])
    margins, conditions = (
        parts.margins if scale == "data" else None,
        by_position(given, parts, "given"),
    )
    box = given_box(conditions, parts, scale == "data")[0]
    levels: dict[int, Condition] = {
        j: (box.lower[j], box.upper[j]) if box.wide[j] else box.lower[j] for j in conditions
    }
    for block in sample_blocks(copula, n, seed, levels):
        columns = list(np.ascontiguousarray(block.numpy().T))
        if margins is None:
            yield columns
            continue
        columns = [margin.from_uniform(u) for margin, u in zip(margins, columns, strict=True)]
        for j, value in conditions.items():
            if not isinstance(value, tuple):
                is_whole = value % 1 == 0 and abs(value) < 2**53
                columns[j] = np.full(len(block), value, columns[j].dtype if is_whole else float)
        yield columns
