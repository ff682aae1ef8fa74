"""L-BFGS converges, and resumes exactly."""

import numpy as np
import pytest

from genac.numerics.interpolation import EXACT
from genac.numerics.logspace import real
from genac.optimise import lbfgs as quasi_newton
from genac.optimise.network import Network, parameter
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Checkpoint, Stage, Training


class Valley(Network):
    """Least squares with a known answer: both the network and its objective."""

    prior_weight = 0.0

    def __init__(self, evaluations=np.inf):
        super().__init__()
        self.x, self.points = parameter(np.zeros(30)), real(np.geomspace(1, 300, 30))
        self.left = evaluations

    def make(self, precision, rng):
        return self

    def row_cost(self, made):
        return 1

    def total(self, made, rows):
        self.left -= 1
        if self.left < 0:
            raise KeyboardInterrupt
        return (self.points * (made.x - 1) ** 2)[rows].sum()

    def energy(self, mean):
        return mean


def test_a_search_that_forgets_its_evaluations_converges_and_resumes_exactly(monkeypatch):
    monkeypatch.setattr(quasi_newton, "STORED_NUMBERS", 0)
    monkeypatch.setattr(quasi_newton, "FEWEST_STORED_EVALUATIONS", 12)

    def descend(network, checkpoint):
        stage = Stage("valley", Training(load_protocol("tuned"), 0, checkpoint=checkpoint), "mle")
        quasi_newton.descend(stage, network, network, EXACT, quasi_newton.Stop(1e-9))
        return network.x.detach(), stage.losses

    unbroken, losses = descend(Valley(), Checkpoint())
    assert (unbroken - 1).abs().max() < 1e-3
    checkpoint = Checkpoint()
    with pytest.raises(KeyboardInterrupt):
        descend(Valley(evaluations=45), checkpoint)
    assert len(checkpoint.stages["valley"]["evaluations"]) < 20
    resumed, resumed_losses = descend(Valley(), checkpoint)
    assert resumed.equal(unbroken)
    assert resumed_losses == losses
