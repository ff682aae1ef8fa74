"""The trainable networks, which make generators, subordinators and trees of them.

A frailty network maps uniform noise ε to log M, and the Laplace transform of M is the generator φ.
`RandomNetwork` is the paper's G. `QuadratureNetwork` replaces its draws by fixed nodes, and
`TaperedNetwork`, the default, lets that one's tails be light. A subordinator adds a drift and an
intensity to such a network of jumps, and `TreeNetwork` arranges them as a hierarchy. `ACNet` is the
paper's neural baseline.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from genac.archimedean import equations
from genac.archimedean.density import Group, Node
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import (
    FAR_TAIL,
    STRAIGHT_RESOLUTION,
    Composed,
    Generator,
    Subordinator,
)
from genac.archimedean.generators.compound_poisson import CompoundPoisson
from genac.archimedean.generators.families import Family
from genac.numerics.interpolation import Precision
from genac.numerics.logspace import log_sum, real, softplus
from genac.numerics.variates import Rng
from genac.optimise.network import Network, Perceptron, parameter
from genac.optimise.protocol import Protocol

# Nodes spread out beyond about this logit, where few rows fall.
DENSE_REACH = 5.0
# The standard deviation of logit ε. Layers are initialised for inputs whose deviation is 1.
LOGISTIC_SPREAD = 1.8138
# The fewest rows that can set a tail's slope.
TAIL_ROWS = 20
# A network gets one hidden unit for each this many rows, up to the protocol's width.
ROWS_PER_UNIT = 40
# The prior's weight on the square of a step's log steepness, and on that of its shift.
SHAPE_WEIGHT = 0.5
# Its weight on the square of a log height.
HEIGHT_WEIGHT = 0.0025
# In a sharp network, the cost of a bend or a shape grows only as a logarithm beyond this square.
PRIOR_KNEE = 0.3
# Each taper starts here, halfway between a dependent tail and a light one.
START_TAPER = 0.16
# A taper a costs this many nats times a, which draws a small one to 0.
TAPER_WEIGHT = 0.2
# Past its knee, a ramp fades by this power, times the square of its taper.
FADING = 6.0
# In a tail that the rows hide, it costs HIDDEN_WEIGHT (a - HIDDEN_TAPER)² instead.
HIDDEN_WEIGHT, HIDDEN_TAPER = 4.0, 1.0
# The units in each of ACNet's two layers.
ACNET_WIDTH = 10


def unseen_gap(dim: int) -> float:
    """Return a gap in log M between two atoms that `dim` columns cannot tell from none."""
    return min(0.7, 1.7 / math.sqrt(dim))


def _tail_slope(pairs: Tensor) -> float:
    """Return the slope of log M in logit ε in the steeper tail, from pairs (rows, 2).

    The difference of a pair's logits is a logistic variable, of median size 1.1, over that slope.
    A tail is the most extreme 4% of the rows. If those are too few, the result is 0.
    """
    z = pairs[~pairs.isnan().any(1)].logit(eps=1e-12)
    gaps, count = z.diff().abs()[z.sum(1).argsort(), 0], len(z) // 25
    if count < TAIL_ROWS:
        return 0.0
    return (1.1 / min(gaps[:count].median(), gaps[-count:].median())).item()


class QuadratureNetwork(Network[Atoms]):
    """A rising network of z = logit ε, evaluated at fixed nodes in place of random draws.

    Its hidden layer is a row of tanh steps, with a softplus ramp at each end that carries the
    slope on into the tail. A steep step leaves a gap, as a frailty of whole numbers has.
    Only a `sharp` network can make one: CvM and the GAN would not penalise a misplaced gap.

    With D = DENSE_REACH, the nodes are z = D sinh(x / D) at even x, and weigh σ(z) σ(-z) dz/dx.
    With `width` steps, centred at c_i a gap g apart from -knee to knee, log M is, but for a shift,

        Σ_i h_i tanh(a_i ((z - c_i) / g - b_i)) + Σ_± ±h_± softplus(2 (±z - knee) / g),

    for heights h = exp(log_scale + log_heights), steepnesses a and shifts b. It starts straight.
    """

    reach = 14.0  # The nodes' logits span ± this.
    resolution = STRAIGHT_RESOLUTION  # The thinnest joint tail that lies well within them.
    bend_weight = 1.5  # The prior's, on the squared change in log height from step to step.

    def __init__(self, width: int, atoms: int, tau: float, rows: int, sharp: bool) -> None:
        super().__init__()
        self.arguments: dict[str, Any] = {
            "width": width, "atoms": atoms, "tau": tau, "rows": rows, "sharp": sharp
        }  # fmt: skip
        # With few rows, spare units would fit the gaps between them.
        width = min(width, 2 + rows // ROWS_PER_UNIT)
        span = self._span()
        even = torch.linspace(-span / 2, span / 2, atoms, dtype=torch.float64) / DENSE_REACH
        self.nodes = DENSE_REACH * even.sinh()
        log_density = -softplus(self.nodes) - softplus(-self.nodes)
        self.log_weights = (log_density + even.cosh().log()).log_softmax(0)
        knee = min(max(math.log(rows / self._tail_rows(rows)), 1.5), 8.0)
        gap = 2 * knee / width
        self.width, self.knee, self.gap, self.node_step = width, knee, gap, span / atoms / gap
        self.node_inputs = self._inputs(self.nodes)
        # A logistic log M of this scale has about the given tau.
        scale = 1.1 * tau**0.5 * (1 - 0.39 * tau) / (1 - tau)
        self.log_scale = parameter(math.log(scale * gap / 2))
        self.log_heights = parameter(np.zeros(width + 2))
        self.log_steepness, self.shifts = (
            parameter(np.zeros(width)) if sharp else real(np.zeros(width)) for _ in range(2)
        )
        self.sharp = sharp
        self.prior_weights = real([self.bend_weight] * (width + 1) + [SHAPE_WEIGHT] * (2 * width))

    @classmethod
    def atoms_needed(cls, tau: float, pairs: Tensor, dim: int, spacing: float) -> int:
        """Return enough atoms that `dim` columns, which resolve log M to about 1/√dim, see no gaps.

        Per unit of ε's logit, log M mostly rises no faster than under the Clayton copula of the
        same tau, where that slope is θ. The rows in `pairs` show if a tail is steeper still. The
        count is rounded up to a multiple of 32.
        """
        usual = 2 * tau / (1 - tau) + 1
        slope = min(max(usual, _tail_slope(pairs)), 4 * usual)
        return 32 * math.ceil(cls._span() * slope / (spacing * unseen_gap(dim)) / 32)

    @classmethod
    def _span(cls) -> float:
        """Return the length of x over which the nodes are evenly spaced."""
        return 2 * DENSE_REACH * math.asinh(cls.reach / DENSE_REACH)

    @staticmethod
    def _tail_rows(rows: int) -> float:
        """Return how many rows lie beyond each knee, and so set its ramp.

        Steps further out would end the frailty at the most extreme row seen.
        """
        return TAIL_ROWS

    def forward(self, noise: Tensor) -> Tensor:
        """Return log M, of shape (L, 1), for the noise that a network of the user's would get."""
        m = self._output(*self._inputs(LOGISTIC_SPREAD * noise.double().reshape(-1)))
        return (m - self._output(*self.node_inputs) @ self.log_weights.exp())[:, None]

    def log_atoms(self) -> Tensor:
        """Return log M at the nodes, of shape (atoms,), centred to a mean of zero."""
        m = self._output(*self.node_inputs)
        # The scale of M does not change the copula.
        return m - m @ self.log_weights.exp()

    def _inputs(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Return each z's offsets from the steps' centres, in gaps, and its two ramps."""
        offsets = (z[:, None] + self.knee) / self.gap - (torch.arange(self.width) + 0.5)
        below, above = (softplus(2 * (sign * z - self.knee) / self.gap) for sign in (-1, 1))
        return offsets, torch.stack([-below, above], dim=1)

    def _output(self, offsets: Tensor, ramps: Tensor) -> Tensor:
        # No unit may rise between two nodes, where its gradient would be lost.
        steepness = 1 / ((-self.log_steepness).exp() + self.node_step)
        steps = (steepness * (offsets - self.shifts)).tanh()
        hidden = torch.cat([ramps[:, :1], steps, ramps[:, 1:]], dim=1)
        return hidden @ self._heights()

    def _heights(self) -> Tensor:
        return (self.log_scale + self.log_heights).exp()

    def make(self, precision: Precision, rng: Rng | None) -> Atoms:
        return Atoms(self.log_atoms(), self.log_weights, precision, self.resolution)

    def roughness(self) -> Tensor:
        # A heavy-tailed prior, so that a sharp feature costs little once the rows insist on it.
        heights = self.log_heights
        squares = torch.cat([heights.diff(), self.log_steepness, self.shifts]).square()
        costs = PRIOR_KNEE * (squares / PRIOR_KNEE).log1p() if self.sharp else squares
        return costs @ self.prior_weights + HEIGHT_WEIGHT * (heights @ heights)


class TaperedNetwork(QuadratureNetwork):
    """A quadrature network whose slope can fade toward either end, so that a tail can be light.

    With the tapers a, b >= 0, the height at ε is multiplied by (2ε)^a (2 - 2ε)^b. At a distance x
    past the lower knee, the ramp's slope fades further by (1 + 2x)^(-6a²), and the upper ramp's
    likewise by b. So a small taper, which is mostly noise, leaves the power law that makes the
    copula's tail dependent, while from a = 0.4 on the frailty has a floor.

    `hidden` says of the lower and the upper tail whether ties or censoring hide it. The prior then
    takes it to be light.
    """

    reach, resolution, bend_weight = 23.0, FAR_TAIL, 3.0

    def __init__(
        self,
        width: int,
        atoms: int,
        tau: float,
        rows: int,
        sharp: bool,
        hidden: Sequence[bool] = (False, False),
    ) -> None:
        super().__init__(width, atoms, tau, rows, sharp)
        self.arguments["hidden"], self.hidden = list(hidden), torch.tensor(hidden)
        # A taper is a square, so that 0 is a point which the optimiser can reach.
        self.root_tapers = parameter(np.sqrt(np.where(hidden, HIDDEN_TAPER, START_TAPER)))
        places = (real(np.arange(-1, self.width + 1)) + 0.5).clamp(0, self.width)
        z = self.gap * places - self.knee
        self.log_tapering = math.log(2) - softplus(torch.stack([-z, z], dim=1))

    @staticmethod
    def _tail_rows(rows: int) -> float:
        # As in Hill's estimator, more rows must give both a farther tail and more rows in it.
        return rows ** (2 / 3)

    def _inputs(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Return each z's offsets from the steps' centres, and log(1 + 2x) for each ramp."""
        offsets, ramps = super()._inputs(z)
        return offsets, (ramps.abs() * self.gap).log1p()

    def _output(self, offsets: Tensor, ramps: Tensor) -> Tensor:
        # Each ramp is the integral of its fading slope.
        powers = 1 - FADING * self.root_tapers**4
        faded = (powers * ramps).expm1() / powers
        return super()._output(offsets, faded * real([-1 / self.gap, 1 / self.gap]))

    def _heights(self) -> Tensor:
        return super()._heights() * (self.log_tapering @ self.root_tapers.square()).exp()

    def roughness(self) -> Tensor:
        tapers = self.root_tapers.square()
        if_seen, if_hidden = TAPER_WEIGHT * tapers, HIDDEN_WEIGHT * (tapers - HIDDEN_TAPER) ** 2
        return super().roughness() + torch.where(self.hidden, if_hidden, if_seen).sum()


class RandomNetwork(Network[Atoms]):
    """The paper's network: a perceptron on L draws of ε, which weigh the same.

    All its samples come from `equations.draw`, so the final model has the noise that trained it.
    """

    def __init__(
        self, sizes: list[int], slope: float, train_draws: int, final_draws: int, rng: Rng
    ) -> None:
        super().__init__()
        self.perceptron: nn.Module = Perceptron([1, *sizes, 1], slope, rng)
        self.train_draws, self.final_draws = train_draws, final_draws
        self.final_rng = copy.deepcopy(rng)

    def forward(self, noise: Tensor) -> Tensor:
        """Return log M, of shape (L, 1), for noise of that shape."""
        return self.perceptron(noise)

    def frailty(self, noise: Tensor) -> Tensor:
        """Return the paper's M = G(ε), of shape (L,), for noise of shape (L, 1)."""
        return self(noise)[:, 0].exp()

    def make(self, precision: Precision, rng: Rng | None) -> Atoms:
        if rng is not None:
            return Estimate(equations.draw(self.frailty, self.train_draws, rng), precision, self)
        samples = equations.draw(self.frailty, self.final_draws, copy.deepcopy(self.final_rng))
        return Atoms(samples.log(), _equal_log_weights(samples), precision, 1 / len(samples))


class Estimate(Atoms):
    """A training step's estimate of φ from L samples of G.

    As in Algorithm 1, each drawn row gets a fresh frailty from G, and not one of these samples.
    """

    def __init__(self, samples: Tensor, precision: Precision, source: RandomNetwork) -> None:
        super().__init__(samples.log(), _equal_log_weights(samples), precision)
        self.samples, self.source = samples, source

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return equations.draw(self.source.frailty, count, rng).log()


def _equal_log_weights(samples: Tensor) -> Tensor:
    return torch.full_like(samples, -math.log(len(samples)))


class FamilyNetwork(Network[Family]):
    """A one-parameter family in a network's place."""

    def __init__(self, family: type[Family]) -> None:
        super().__init__()
        self.family, self.raw = family, parameter(0.0)

    def make(self, precision: Precision, rng: Rng | None) -> Family:
        return self.family.unconstrained(self.raw)


class RandomSubordinator(Network[CompoundPoisson]):
    """The paper's compound Poisson subordinator (equation 9), with log μ and log β trained."""

    def __init__(self, jumps: RandomNetwork) -> None:
        super().__init__()
        self.jumps, self.log_drift, self.log_intensity = jumps, parameter(0.0), parameter(0.0)

    def make(self, precision: Precision, rng: Rng | None) -> CompoundPoisson:
        jumps = self.jumps.make(precision, rng)
        return CompoundPoisson(self.log_drift.clone(), self.log_intensity.clone(), jumps)


class QuadratureSubordinator(Network[CompoundPoisson]):
    """Nodes weighted so that the network is the quantile function of the largest jump.

    Under a parent φ, no jump exceeds x with probability φ(rate of jumps above x). So the rate
    above the node ε is φ⁻¹(ε), and the network has the job it has in a flat copula, whatever φ is.
    """

    def __init__(self, jumps: QuadratureNetwork, parent: Generator) -> None:
        super().__init__()
        self.jumps, self.drift_change, self.intensity_change = jumps, parameter(0.0), parameter(0.0)
        with torch.no_grad():
            log_rates = jump_rates(parent, jumps.nodes, jumps.log_weights)
        self.log_total_rate, self.log_weights = log_sum(log_rates), log_rates.log_softmax(0)

    def make(self, precision: Precision, rng: Rng | None) -> CompoundPoisson:
        jumps = Atoms(self.jumps.log_atoms(), self.log_weights, precision, self.jumps.resolution)
        return self.process(jumps, self.log_total_rate)

    def process(self, jumps: Atoms, log_total_rate: Tensor) -> CompoundPoisson:
        """Return the process of these jumps, with the trained changes to its rate and drift."""
        log_intensity = log_total_rate + self.intensity_change
        # The drift stands for the jumps below the lowest node.
        log_drift = log_intensity + jumps.log_atoms[0] + self.drift_change
        return CompoundPoisson(log_drift, log_intensity, jumps)

    def roughness(self) -> torch.Tensor:
        changes = self.drift_change.square() + self.intensity_change.square()
        return super().roughness() + 0.05 * changes


def jump_rates(parent: Generator, nodes: Tensor, log_weights: Tensor) -> Tensor:
    """Return the log rate of each node's jump: its weight in ε, times the slope of φ⁻¹ there."""
    return log_weights - parent.inverse_and_slope(nodes)[1]


class TreeNetwork(Network[Node]):
    """One node's network, with its columns and groups, under a fixed `parent` if it has one."""

    def __init__(
        self,
        network: Network[Generator | Subordinator],
        columns: Sequence[int],
        groups: Sequence["TreeNetwork"] = (),
        parent: Generator | None = None,
    ) -> None:
        super().__init__()
        self.network, self.columns, self.parent = network, tuple(columns), parent
        self.groups, self._registered_groups = list(groups), nn.ModuleList(groups)

    def make(self, precision: Precision, rng: Rng | None) -> Node:
        return Node(*self._parts(self.parent, precision, rng))

    def roughness(self) -> Tensor:
        return sum((group.roughness() for group in self.groups), self.network.roughness())

    def paper_network(self, protocol: Protocol) -> RandomNetwork | None:
        """Return the paper's G, if the protocol trains this network through `equations.py`."""
        is_flat = not self.groups and self.parent is None
        if protocol.plain_equations and is_flat and isinstance(self.network, RandomNetwork):
            return self.network
        return None

    def _parts(self, parent: Generator | None, precision: Precision, rng: Rng | None) -> tuple:
        """Return the fields of this network's `Node` or `Group`, under the generator `parent`."""
        generator = self.network.make(precision, rng)
        if isinstance(generator, Subordinator):
            assert parent is not None
            generator = Composed(parent, generator)
        groups = tuple(Group(*group._parts(generator, precision, rng)) for group in self.groups)
        return generator, self.columns, groups


class ACNet(Network[Atoms]):
    """ACNet (Ling, Fang and Kolter, 2020), the paper's neural baseline.

    It has two layers, whose units are a weighted mean of the layer below, times exp(-b t).

    Each path through the layers is one exponential, so the whole is a mixture of 10 × 10 atoms,
    and trains through the same code as the frailty network.
    """

    def __init__(self, rng: Rng) -> None:
        super().__init__()
        self.log_rates = parameter(rng.uniform(0, 2, (2, ACNET_WIDTH)))
        self.hidden_weights = parameter(rng.uniform(0, 1, (ACNET_WIDTH, ACNET_WIDTH)))
        self.output_weights = parameter(rng.uniform(0, 1, ACNET_WIDTH))

    def make(self, precision: Precision, rng: Rng | None) -> Atoms:
        first, second = self.log_rates
        log_atoms = torch.logaddexp(second[:, None], first)
        log_weights = self.output_weights.log_softmax(0)[:, None]
        log_weights = log_weights + self.hidden_weights.log_softmax(1)
        return Atoms(log_atoms.reshape(-1), log_weights.reshape(-1), precision)

    def forward(self, t: Tensor) -> Tensor:
        """Return φ(t), layer by layer as published. ACNet takes no noise, and gives no log M."""
        first, second = (-t[..., None, None] * self.log_rates.exp()).exp().unbind(-2)
        return (first @ self.hidden_weights.softmax(1).T * second) @ self.output_weights.softmax(0)
