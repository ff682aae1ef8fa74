"""Working through long arrays in pieces, so that memory stays bounded and cores can share."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

# The numbers in one block, unless the caller has another budget: 1 MB of float64.
BLOCK_SIZE = 2**17

Item = TypeVar("Item")
Result = TypeVar("Result")
# A worker thread does not inherit the pool, so a nested `map_in_threads` runs serially in it.
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def block_slices(count: int, cost: int, budget: int = BLOCK_SIZE) -> Iterator[slice]:
    """Yield even slices over `count` items of `cost` numbers each, about `budget` in a slice."""
    pieces = max(1, -(-count // max(1, budget // cost)))
    for piece in range(pieces):
        yield slice(count * piece // pieces, count * (piece + 1) // pieces)


def map_blocks(function: Callable[[Tensor], Tensor], items: Tensor, cost: int) -> Tensor:
    """Apply `function` to blocks of the first axis and join its results on their last axis."""
    results = [function(items[block]) for block in block_slices(len(items), cost)]
    return results[0] if len(results) == 1 else torch.cat(results, dim=-1)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let `map_in_threads` use `count` threads during the block."""
    pool = ThreadPoolExecutor(count) if count > 1 else None
    token = _POOL.set(pool)
    try:
        yield
    finally:
        _POOL.reset(token)
        if pool:
            pool.shutdown(cancel_futures=True)


@contextmanager
def one_thread_each(count: int) -> Iterator[None]:
    """Share whole blocks among `count` threads, and give torch and BLAS no threads of their own.

    Their threads would change the last digits of a sum, and spin while they wait for a busy core.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1), threads(count):
            yield
    finally:
        torch.set_num_threads(before)


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def map_in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `function` of each item in order, from the threads that `threads` has provided.

    Threads gain only where the work is on large arrays, during which Python's lock is free.
    """
    items, pool, has_gradient = list(items), _POOL.get(), torch.is_grad_enabled()
    if pool is None or len(items) < 2:
        return map(function, items)
    return pool.map(torch.set_grad_enabled(has_gradient)(function), items)
