"""What the tests of the fast paths share: a frailty, and the check against a direct formula."""

import numpy as np
import torch

from genac.numerics.logspace import real


def measure(spread, count=60):
    """log M and log w of a logistic log M, whose Kendall's tau is about 0.98 at a spread of 40."""
    z = real(np.linspace(-14, 14, count) + np.random.default_rng(0).normal(0, 0.05, count))
    return spread * z, (-z.abs()).log_softmax(0)


def assert_follows_its_formula(fused, *inputs):
    inputs = [tensor.clone().requires_grad_() for tensor in inputs]
    fast, direct = fused(*inputs), fused.direct(*inputs)
    torch.testing.assert_close(fast, direct, rtol=1e-10, atol=1e-10)
    pull = real(np.random.default_rng(1).normal(size=fast.shape))
    gradients = (torch.autograd.grad(result, inputs, pull) for result in (fast, direct))
    torch.testing.assert_close(*gradients, rtol=1e-7, atol=1e-7)
