"""Conditional distributions of any copula, from the probabilities of boxes alone.

A conditional cdf is the ratio of two such probabilities, and Newton's method inverts it. Rows have
shape (rows, dim), and NaN marks a coordinate that is marginalised.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from genac.numerics.logspace import HIGHEST, LOWEST
from genac.numerics.roots import solve

# Maps the lower and upper ends of boxes to their log probabilities, as `Copula._log_box` does.
LogBox = Callable[[Tensor, Tensor], Tensor]
# Maps values of one column, (rows, n), to their cdf given something of each row.
ColumnCdf = Callable[[Tensor], Tensor]

# The logits between which an inverse is sought: those of the lowest and the highest u.
BRACKET = (-230.0, 36.0)


def conditional_cdf(log_box: LogBox, u: Tensor, column: int) -> Tensor:
    """Return P(U_j <= u_j given the row's other columns) for j = `column`, of shape (rows,)."""
    is_column, level = torch.arange(u.shape[1]) == column, u[:, column]
    others, is_inside = u.masked_fill(is_column, torch.nan), (level > 0) & (level < 1)
    upper = u.masked_fill(is_column & ~is_inside[:, None], 0.5)
    log_ratio = log_box(u.masked_fill(is_column, 0.0), upper) - log_box(others, others)
    return torch.where(is_inside, log_ratio.clamp(max=0).exp(), level)


def cdf_given_rest(log_box: LogBox, lower: Tensor, upper: Tensor, column: int) -> ColumnCdf:
    """Return the cdf of a column, which the boxes leave free, given each row's box."""
    is_column, evidence = torch.arange(upper.shape[1]) == column, log_box(lower, upper)

    def cdf(u: Tensor) -> Tensor:
        start = lower.masked_fill(is_column, 0.0)
        logs = [log_box(start, torch.where(is_column, top[:, None], upper)) for top in u.T]
        return (torch.stack(logs, 1) - evidence[:, None]).clamp(max=0).exp()

    return cdf


def rosenblatt(log_box: LogBox, u: Tensor) -> Tensor:
    """Return each column's cdf given the columns before it, of shape (dim, rows)."""
    columns = torch.arange(u.shape[1])
    earlier = (u.masked_fill(columns > j, torch.nan) for j in columns)
    return torch.stack([conditional_cdf(log_box, known, j) for j, known in enumerate(earlier)])


def inverse_rosenblatt(log_box: LogBox, levels: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """Return a row in each box, whose values are the conditional quantiles `levels`, in turn.

    With uniform levels this is the conditional sampling method. Exact values stay as they are.
    """
    for column in range(levels.shape[1]):
        is_open = (torch.arange(levels.shape[1]) == column) & (lower != upper)
        if is_open.any():
            level = levels[:, column]
            found = _quantile(log_box, lower, upper, column, level.nan_to_num(0.5))
            value = torch.where((level > 0) & (level < 1), found, level)[:, None]
            lower, upper = torch.where(is_open, value, lower), torch.where(is_open, value, upper)
    return upper


def _quantile(log_box: LogBox, lower: Tensor, upper: Tensor, column: int, level: Tensor) -> Tensor:
    """Return the quantile of one column within its interval, given the rest of the box."""
    if upper.isnan().all():
        return level
    is_column = torch.arange(upper.shape[1]) == column
    is_fixed = is_column & (lower == upper)
    lower, upper = (ends.masked_fill(is_fixed, torch.nan) for ends in (lower, upper))
    low, high = lower[:, column].nan_to_num(0.0), upper[:, column].nan_to_num(1.0)
    evidence = log_box(lower, upper)

    def log_cdf_and_slope(rows: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        width = high[rows] - low[rows]
        x = (low[rows] + width * z.sigmoid())[:, None]
        top = torch.where(is_column, x, upper[rows])
        below = log_box(torch.where(is_column, low[rows, None], lower[rows]), top)
        density = log_box(torch.where(is_column, x, lower[rows]), top)
        slope = (density - below).exp() * width * z.sigmoid() * (-z).sigmoid()
        return below - evidence[rows], slope

    least, most = (torch.full_like(level, end) for end in BRACKET)
    start = upper.detach().clamp(LOWEST, HIGHEST).logit().nanmean(1).nan_to_num().clamp(*BRACKET)
    target = level.clamp(LOWEST, HIGHEST).log()
    z = solve(lambda rows: partial(log_cdf_and_slope, rows), target, (least, most), start, 1e-5)
    return low + (high - low) * z.sigmoid()
