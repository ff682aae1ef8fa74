"""Elementary functions that keep their precision, and finite gradients, at both ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.numerics.fused import Array, Fused, exponentiate, first_order_only, with_plain_twin

# Stands in for log 0: unlike -inf, it leaves no NaN in a difference or a gradient.
LOG_ZERO = -1e200
# Below this, exp(x) vanishes beside 1 in float64.
NEGLIGIBLE = -40.0
# A term this far below the largest is raised to that, since an underflow is many times as slow.
FAINT = -200.0
# The points nearest to the edges at which a density is evaluated or a row is drawn.
LOWEST, HIGHEST = 1e-100, 1 - 2**-53
# A factor of exactly 0 is replaced by this, so that its log is finite and passes on a gradient.
NEARLY_ZERO = 1e-40


def real(value: object) -> Tensor:
    """Return `value` as a float64 tensor on the CPU, without a copy if it is one already."""
    return torch.as_tensor(value, dtype=torch.float64, device="cpu")


@dataclass(frozen=True)
class _LogSum(Fused):
    dim: int

    def direct(self, *inputs: Tensor) -> Tensor:
        return inputs[0].logsumexp(self.dim)

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        largest = inputs[0].max(self.dim, keepdims=True, initial=LOG_ZERO)
        terms = inputs[0] - largest
        total = exponentiate(terms.clip(FAINT, 0.0, out=terms)).sum(self.dim, keepdims=True)
        return (np.log(total) + largest).squeeze(self.dim), (terms, total)

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array]:
        terms, total = kept
        # A term that was raised to FAINT gets no gradient, since a vast slope may multiply it.
        result = terms * (terms > 2 * np.exp(FAINT))
        result *= gradient.reshape(total.shape) / total
        return (result,)


def log_sum(terms: Tensor, dim: int = 0) -> Tensor:
    """Return `torch.logsumexp`, several times as fast, and never below about `LOG_ZERO`."""
    return _LogSum(dim)(terms)


def log_add(first: Tensor, second: Tensor) -> Tensor:
    """Return `torch.logaddexp`, but with a second derivative that is finite for distant terms."""

    def plain(*terms: Tensor) -> Tensor:
        return torch.stack(torch.broadcast_tensors(*terms)).logsumexp(0)

    return with_plain_twin(torch.logaddexp(first, second), plain, first, second)


def off_zero(factor: Tensor, among: Tensor | bool = True) -> Tensor:
    """Return `factor` with NEARLY_ZERO in place of each 0 that `among` marks, if it has a gradient.

    A factor such as 1 - 1/θ vanishes on the bound of θ. Its term then adds nothing to a sum, but
    it does add to the sum's slope, which log 0 would lose. A second derivative there is refused.
    """
    if not (factor.requires_grad and (is_zero := (factor == 0) & among).any()):
        return factor
    return first_order_only(
        factor + NEARLY_ZERO * is_zero.double(),
        "There is no second derivative in a theta that lies on the bound of its family, or of the "
        "nesting condition. Move theta inside, by 1e-6 or more.",
    )


def softplus(x: Tensor) -> Tensor:
    """Return log(1 + e^x)."""
    return torch.nn.functional.softplus(x, threshold=-NEGLIGIBLE)


def log_softplus(x: Tensor) -> Tensor:
    """Return log log(1 + e^x)."""
    inside = x.clamp(min=NEGLIGIBLE)
    return softplus(inside).log() + (x - inside)


def log_exponential_cdf(s: Tensor) -> Tensor:
    """Return log(1 - exp(-t)) at t = e^s."""
    inside = s.clamp(min=NEGLIGIBLE)
    return (-(-inside.clamp(max=5.0).exp()).expm1()).log() + (s - inside)


def log_expm1_exp(s: Tensor) -> Tensor:
    """Return log(exp(t) - 1) at t = e^s: the inverse of `log_softplus`."""
    return log_exponential_cdf(s) + bounded_exp(s)


def bounded_exp(x: Tensor) -> Tensor:
    """Return exp(x), clipped so that it neither underflows nor comes near the size of LOG_ZERO."""
    return x.clamp(-600.0, 400.0).exp()


def logit_of_log(log_p: Tensor) -> Tensor:
    """Return log(p / (1 - p)) from log p."""
    return log_p - (-log_p.expm1()).log()


def log_convolve(first: Tensor, second: Tensor) -> Tensor:
    """Return the product of two polynomials whose log coefficients run down the first axis."""
    short, long = sorted((first, second), key=len)
    if len(short) == 1:
        return short + long
    shifted = [
        torch.nn.functional.pad(long + term, (0, 0, i, len(short) - 1 - i), value=LOG_ZERO)
        for i, term in enumerate(short)
    ]
    return log_sum(torch.stack(shifted))


def log_triangle(orders: range, a: float, b: Tensor | float) -> Tensor:
    """Return log c[n, k] for n in `orders`, where c[n+1, k] = (a n + b k) c[n, k] + c[n, k-1].

    c[0, 0] is 1. (a, b) = (1, 0) and (0, 1) give the Stirling numbers of the first and second kind.
    The shape is (orders, k), and then that of `b`, which may be a vector.
    """
    shape = real(b).shape
    k = torch.arange(orders.stop, dtype=torch.float64).reshape(-1, *[1] * len(shape))
    row = torch.where(k == 0, k, LOG_ZERO).expand(-1, *shape)
    nothing = row.new_full((1, *shape), LOG_ZERO)
    rows = []
    for n in range(orders.stop):
        if n in orders:
            rows.append(row)
        factor = a * n + b * k
        if n and factor.requires_grad:
            factor = off_zero(factor, among=k == n)
        stay = torch.where(factor > 0, row + factor.clamp(min=1e-300).log(), LOG_ZERO)
        row = log_add(stay, torch.cat([nothing, row[:-1]]))
    return torch.stack(rows)
