"""A member's hand-written gradients, against autograd."""

import numpy as np
import pytest
import torch
from support import latent

from genac.mixture.distribution import LatentMixture
from genac.mixture.likelihood import total_log_density
from genac.mixture.network import ComponentPrior, ShrinkagePrior


@pytest.mark.parametrize(("classes", "strength"), [(1, 0.0), (3, 20.0)])
def test_a_members_hand_written_gradients_equal_autograds(classes, strength, monkeypatch):
    monkeypatch.setattr("genac.mixture.likelihood.SHARE_CELLS", 200)
    monkeypatch.setattr("genac.mixture.likelihood.PASS_NUMBERS", 200)
    start = latent(classes, 4, seed=0)
    knots = start.coarse_knots(2.5)  # Some rows lie past the last knot.
    z = torch.from_numpy(np.random.default_rng(0).normal(0, 1.3, (4, 150)))
    trained = [start.log_shares, start.centres, start.skews, start.factors, start.log_atoms]
    trained = [part.clone().requires_grad_() for part in trained]
    target = ShrinkagePrior(latent(classes, 4, seed=1).factors, strength)
    prior, own = ComponentPrior(2.0, 3.0, strength, target), (trained[0], *trained[2:4])
    made = LatentMixture(*trained, start.log_weights)
    counts = torch.linspace(0.5, 2, 150, dtype=torch.float64)
    fast = total_log_density(made, z, knots, counts) + prior(*own)
    plain = made.log_density(z, made.knots_at(knots)) @ counts + prior.direct(*own)
    assert fast.item() == pytest.approx(plain.item(), rel=1e-12)
    for ours, theirs in zip(*(torch.autograd.grad(x, trained) for x in (fast, plain)), strict=True):
        ours, theirs = (x.tril() if x.ndim == 3 else x for x in (ours, theirs))
        assert torch.allclose(ours, theirs, rtol=1e-8, atol=1e-8)
