"""Subordinator networks: a frailty network gives the jumps, beside a drift and an intensity."""

import torch

from genac.generators.atoms import Atoms
from genac.generators.base import Generator, Rng
from genac.generators.logspace import log_sum
from genac.generators.poisson import CompoundPoisson
from genac.generators.tables import Precision
from genac.networks.base import Network, parameter
from genac.networks.frailty import QuadratureNetwork, RandomNetwork


class RandomSubordinator(Network[CompoundPoisson]):
    """The paper's: μ and β are the exponentials of two parameters."""

    def __init__(self, jumps: RandomNetwork) -> None:
        super().__init__()
        self.jumps, self.log_drift, self.log_intensity = jumps, parameter(0.0), parameter(0.0)

    def make(self, precision: Precision, rng: Rng | None) -> CompoundPoisson:
        jumps = self.jumps.make(precision, rng)
        return CompoundPoisson(self.log_drift.clone(), self.log_intensity.clone(), jumps)


class QuadratureSubordinator(Network[CompoundPoisson]):
    """Nodes weighted so that the network is the quantile function of the largest jump.

    Under a parent φ, no jump exceeds x with chance φ(rate of jumps above x). So the rate above
    the node ε is φ⁻¹(ε), and the network has the job it has in a flat copula, whatever φ is.
    """

    def __init__(self, jumps: QuadratureNetwork, parent: Generator) -> None:
        super().__init__()
        self.jumps, self.drift_change, self.intensity_change = jumps, parameter(0.0), parameter(0.0)
        with torch.no_grad():
            _, slope = parent.inverse_and_slope(jumps.nodes)
        log_rates = jumps.log_weights - slope
        self.log_total_rate, self.log_weights = log_sum(log_rates), log_rates.log_softmax(0)

    def make(self, precision: Precision, rng: Rng | None) -> CompoundPoisson:
        log_jumps = self.jumps.log_atoms()
        log_intensity = self.log_total_rate + self.intensity_change
        # The drift stands for the jumps below the lowest node.
        log_drift = log_intensity + log_jumps[0] + self.drift_change
        jumps = Atoms(log_jumps, self.log_weights, precision)
        return CompoundPoisson(log_drift, log_intensity, jumps)

    def roughness(self) -> torch.Tensor:
        changes = self.drift_change.square() + self.intensity_change.square()
        return super().roughness() + 0.05 * changes
