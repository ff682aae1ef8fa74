"""The fast searches and draws, against plain ones."""

import numpy as np
import pytest
import torch

from genac.archimedean.generators.compound_poisson import JumpSums
from genac.numerics.variates import GuidedSearch


@pytest.mark.parametrize("spread", [0.0, 1e-9, 1.0, 200.0])
def test_a_guided_search_equals_a_binary_one(spread):
    rng = np.random.default_rng(0)
    edges = np.sort(np.exp(spread * rng.uniform(-1, 1, 300)))
    x = np.r_[np.exp(spread * rng.uniform(-2, 2, 5000)), edges, 0.0, np.inf]
    assert (GuidedSearch(edges)(x) == edges.searchsorted(x)).all()


def test_jumps_are_drawn_alike_with_and_without_logs():
    sizes, rates, times = (
        torch.linspace(a, b, 50).double() for a, b in ((-9, 4), (6, -7), (-3, 3))
    )
    plain, logged = (
        JumpSums(sizes + shift, rates).draw(times, np.random.default_rng(0)) - shift
        for shift in (0, 900)
    )
    assert torch.allclose(plain.clamp(min=-50), logged.clamp(min=-50))
