"""Partial Bell polynomials of a subordinator's derivatives, by matrix products."""

import torch
from torch import Tensor

from genac.generators.logspace import LOG_ZERO

# After scaling, a coefficient this small adds nothing, and its square is still a normal float.
FLOOR = -300.0


def log_bell(log_derivatives: Tensor, orders: range) -> Tensor:
    """log B[n, k] from log |ψ^(j)|, j = 1 to the last order; of shape (orders, k, points).

    B[n, k] is n!/k! times the coefficient of x^n in (Σ_j |ψ^(j)| x^j / j!)^k. Scaling x so that
    the first and last coefficients are 1 keeps all powers in range up to order 200, because the
    derivatives are log-convex in j.
    """
    highest = orders.stop - 1
    j = torch.arange(highest + 1, dtype=torch.float64)
    log_factorials = (j + 1).lgamma()
    series = log_derivatives.T - log_factorials[1:]
    first = series[:, :1].detach()
    tilt = (series[:, -1:].detach() - first) / max(highest - 1, 1)
    scaled = (series - first - tilt * j[:-1]).clamp(min=FLOOR).exp()
    # powers[point, k - 1, n - k] is the scaled coefficient of x^n in the k-th power.
    powers = scaled[:, None]
    while (known := powers.shape[1]) < highest:
        padded = torch.nn.functional.pad(powers[:, -1], (highest - 1, 0))
        shifts = padded.unfold(1, highest, 1).flip(1)
        more = powers[:, : highest - known] @ shifts
        # Coefficients past the last order are never used, and could overflow.
        unused = j[:-1] + (known + 1 + j[: more.shape[1], None]) > highest
        powers = torch.cat([powers, more.masked_fill(unused, 0.0)], dim=1)

    n, k = torch.arange(orders.start, orders.stop)[:, None], torch.arange(highest + 1)
    exists = (k >= 1) & (k <= n)
    picked = powers.flatten(1).T[torch.where(exists, (k - 1) * highest + n - k, 0)]
    scales = k[:, None] * first.T + (n - k)[..., None] * tilt.T
    bell = picked.log() + scales + (log_factorials[n] - log_factorials[k])[..., None]
    constants = torch.where((n == 0) & (k == 0), 0 * j, LOG_ZERO)
    return torch.where(exists[..., None], bell, constants[..., None])
