"""Every column's cdf given all the others, from one pass through the tree."""

from collections.abc import Callable, Iterator
from itertools import accumulate

import torch
from torch import Tensor

from genac.archimedean.density import Message, Node, Points, message
from genac.numerics.logspace import LOG_ZERO


def conditional_cdfs(root: Node, u: Tensor) -> Tensor:
    """Return P(U_j <= u_j | the row's other values that are not NaN), of shape (dim, rows).

    `u` has shape (rows, dim). Each is a ratio of two mixed derivatives of `equations.cdf`.
    """
    found = dict(_log_cdfs(root, Points.of(u, True), lambda top: top.log_mean(root.generator)))
    cdfs = torch.stack([found[column] for column in range(u.shape[1])]).clamp(max=0).exp()
    return torch.where((u.T > 0) & (u.T < 1), cdfs, u.T)


def _log_cdfs(
    node: Node, points: Points, finish: Callable[[Message], Tensor]
) -> Iterator[tuple[int, Tensor]]:
    """Yield each column at or below `node`, with its log conditional cdf of shape (rows,).

    `finish` carries the node's message up to the mean over the root's frailty. A column changes
    only the messages on its way up, so all others are computed once. Its cdf is the mean with one
    power of V less, over the same without the column's t. The factors φ' cancel.
    """
    parts = [message(group, points).through(group.generator.subordinator) for group in node.groups]
    if node.columns:
        s = node.generator.inverse(node.select(points.z))
        s = s if points.absent is None else s.masked_fill(node.select(points.absent), LOG_ZERO)
        count, log_one = (s > LOG_ZERO).sum(0), s.new_zeros(1, s.shape[1])
        # Running sums from both ends give each column's total without it, and subtract nothing.
        padded = torch.nn.functional.pad(s, (0, 0, 1, 1), value=LOG_ZERO)
        before, after = padded.logcumsumexp(0), padded.flip(0).logcumsumexp(0).flip(0)
        parts.append(Message(before[-1], count, log_one))
    others = _products_of_others(parts)

    def finish_part(index: int, part: Message) -> Tensor:
        return finish(part * others[index] if others else part)

    for index, group in enumerate(node.groups):

        def finish_group(below_group: Message, index: int = index) -> Tensor:
            return finish_part(
                index, below_group.through(node.groups[index].generator.subordinator)
            )

        yield from _log_cdfs(group, points, finish_group)
    if node.columns:
        shift = (count - 1).clamp(min=0)
        below = finish_part(-1, Message(before[-1], shift, log_one))
        for column, without in zip(node.columns, before[:-2].logaddexp(after[2:]), strict=True):
            yield column, below - finish_part(-1, Message(without, shift, log_one))


def _products_of_others(parts: list[Message]) -> list[Message]:
    """Return, for each part, the product of all the others; an empty list if there is one part."""
    before = list(accumulate(parts[:-1], Message.__mul__))
    after = list(accumulate(parts[:0:-1], Message.__mul__))[::-1]
    return [*after[:1], *map(Message.__mul__, before, after[1:]), *before[-1:]]
