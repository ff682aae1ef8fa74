"""Working through long arrays in pieces, so that memory stays bounded."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

BLOCK_SIZE = 2**17


def block_slices(count: int, cost: int, budget: int = BLOCK_SIZE) -> Iterator[slice]:
    """Yield even slices over `count` items of `cost` numbers each, about `budget` in a slice."""
    pieces = max(1, -(-count // max(1, budget // cost)))
    for piece in range(pieces):
        yield slice(count * piece // pieces, count * (piece + 1) // pieces)


def map_blocks(function: Callable[[Tensor], Tensor], items: Tensor, cost: int) -> Tensor:
    """Apply `function` to blocks of the first axis and join its results on their last axis."""
    results = [function(items[block]) for block in block_slices(len(items), cost)]
    return results[0] if len(results) == 1 else torch.cat(results, dim=-1)
