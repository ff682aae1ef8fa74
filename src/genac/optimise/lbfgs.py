"""Full-batch L-BFGS (SciPy's) for a loss without noise, resumable from a checkpoint.

The "energy" that it minimises is the mean loss, or a function of it, plus the prior's penalty.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from genac.errors import FitError
from genac.numerics.blocks import block_slices, map_in_threads
from genac.numerics.interpolation import Precision
from genac.numerics.logspace import real
from genac.optimise.network import Network, Objective
from genac.optimise.stages import Stage

# The least and the greatest number of past steps from which L-BFGS estimates the curvature.
SHORTEST_MEMORY, LONGEST_MEMORY = 15, 60
# Between those, it remembers as many steps as hold this many numbers.
MEMORY_NUMBERS = 2**19
# Once the gradients stored for a replay hold this many numbers (64 MB with their points), a search
# forgets them, and starts afresh from its best point.
STORED_NUMBERS = 2**22
# However large the network, a search stores this many evaluations before it forgets them.
FEWEST_STORED_EVALUATIONS = 100
# The cells in one block of rows. A block's graph is freed before the next is built, so this
# bounds the memory.
BLOCK_CELLS = 2**22
# Energies more than this above the first are flattened, so that a wild trial step is survived.
HEADROOM = 10.0


@dataclass(frozen=True)
class Stop:
    """A search is done when `patience` steps gain less than `tolerance`, or after `most_steps`.

    It gives up after the protocol's evaluations, or after `budget` if that is fewer.
    """

    tolerance: float
    patience: int = 10
    most_steps: float = math.inf
    budget: float = math.inf

    def is_reached(self, energies: list[float]) -> bool:
        """Return whether to stop, given the energy after each step so far."""
        recent = energies[-self.patience - 1 :]
        has_stalled = len(recent) > self.patience and recent[0] - recent[-1] < self.tolerance
        return has_stalled or len(energies) >= self.most_steps


class OutOfEvaluations(Exception):
    """Raised to leave SciPy's loop when the budget of evaluations is spent."""


def descend(
    stage: Stage,
    network: Network[Any],
    objective: Objective,
    precision: Precision,
    stop: Stop,
) -> None:
    """Train `network` in place by L-BFGS, and record the losses and convergence in `stage`."""
    stored = stage.recall()
    if "parameters" not in stored:
        search = _Search(stage, network, objective, precision, stop)
        converged = search.run()
        stored = {"parameters": search.best, "losses": stage.losses, "converged": converged}
        stage.keep(stored)
    vector_to_parameters(stored["parameters"].clone(), network.parameters())
    stage.losses, stage.converged = stored["losses"], stored["converged"]


def first_stored_loss(stage: Stage) -> float | None:
    """Return the loss at which the checkpoint's search began, or None if it holds none."""
    stored = stage.recall()
    if losses := stored.get("losses") or stored.get("origin", {}).get("losses"):
        return losses[0]
    evaluations = stored.get("evaluations")
    return evaluations[0]["loss"] if evaluations else None


class _Search:
    """One minimisation, which resumes by replaying its stored evaluations to SciPy."""

    def __init__(
        self,
        stage: Stage,
        network: Network[Any],
        objective: Objective,
        precision: Precision,
        stop: Stop,
    ) -> None:
        self.stage, self.network, self.objective = stage, network, objective
        self.precision, self.stop = precision, stop
        with torch.no_grad():
            self.row_cost = objective.row_cost(network.make(precision, None))
        # SciPy's state cannot be stored, but the same answers lead it down the same path.
        self.evaluations: list[dict] = list(stage.recall().get("evaluations", []))
        self.parameters: list[Tensor] = list(network.parameters())
        start = parameters_to_vector(self.parameters).detach()
        # Where the search stood before the first of those evaluations.
        self.origin = stage.recall().get("origin") or {
            "best": start, "least": math.inf, "ceiling": math.inf, "losses": [], "steps": []
        }  # fmt: skip
        self.best, self.least = self.origin["best"], self.origin["least"]
        self.ceiling, self.steps = self.origin["ceiling"], list(self.origin["steps"])
        stage.losses = list(self.origin["losses"])
        self.capacity = max(FEWEST_STORED_EVALUATIONS, STORED_NUMBERS // len(start))
        self.bar = stage.bar(None, " evaluations")

    @property
    def position(self) -> int:
        """The index of the next evaluation among the stored ones."""
        return len(self.stage.losses) - len(self.origin["losses"])

    def run(self) -> bool:
        """Minimise, and return whether the stopping rule was met within the budget."""
        from scipy.optimize import minimize

        memory = min(LONGEST_MEMORY, max(SHORTEST_MEMORY, MEMORY_NUMBERS // len(self.best)))
        options = {"maxcor": memory, "maxls": 8, "ftol": 0.0, "gtol": 0.0}
        with self.bar:
            try:
                # A line search that fails ends SciPy's run; a fresh one may still gain.
                while True:
                    before = self.least
                    minimize(
                        self.evaluate, self.best.numpy(), jac=True, method="L-BFGS-B",
                        callback=self.after_step, options=options,
                    )  # fmt: skip
                    if (
                        self.stop.is_reached(self.steps)
                        or before - self.least < self.stop.tolerance
                    ):
                        return True
                    if self.position >= self.capacity:
                        self.forget()
            except OutOfEvaluations:
                return False

    def forget(self) -> None:
        """Drop the stored evaluations, and make the best point the origin of a replay."""
        self.evaluations = []
        self.origin = {
            "best": self.best, "least": self.least, "ceiling": self.ceiling,
            "losses": list(self.stage.losses), "steps": list(self.steps),
        }  # fmt: skip

    def after_step(self, intermediate_result: Any) -> None:
        self.steps.append(intermediate_result.fun)
        if self.stop.is_reached(self.steps) or self.position >= self.capacity:
            raise StopIteration

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy and its gradient at x for SciPy: replayed if stored, else measured."""
        losses, point, done = self.stage.losses, torch.tensor(x), self.position
        if len(losses) >= min(self.stage.training.protocol.epochs, self.stop.budget):
            raise OutOfEvaluations
        if done == len(self.evaluations) or not self.evaluations[done]["point"].equal(point):
            self.evaluations[done:] = [self.measure(point)]
            self.stage.keep({"evaluations": self.evaluations, "origin": self.origin})
        energy, gradient = self.evaluations[done]["energy"], self.evaluations[done]["gradient"]
        if not (math.isfinite(energy) and gradient.isfinite().all()):
            if not losses:
                raise FitError(
                    f"Training diverged: the first loss of {self.stage.name!r} is not finite."
                )
            energy, gradient = 1e300, torch.zeros_like(point)
        if not losses:
            self.ceiling = energy + HEADROOM
        if energy < self.least:
            self.best, self.least = point, energy
            losses.append(self.evaluations[done]["loss"])
        else:
            losses.append(losses[-1])
        self.bar.set_postfix(loss=f"{losses[-1]:.5g}", refresh=False)
        self.bar.update()
        excess = max(0.0, energy - self.ceiling)
        return min(energy, self.ceiling) + math.log1p(excess), gradient.numpy() / (1 + excess)

    def measure(self, point: Tensor) -> dict:
        """Return the record of one evaluation, which holds NaN if the arithmetic fails there."""
        vector_to_parameters(point.clone(), self.parameters)
        try:
            mean, energy, gradient = self.energy_and_gradient()
        except ArithmeticError:
            mean, energy, gradient = math.nan, math.nan, torch.zeros_like(point)
        return {"point": point, "loss": mean, "energy": energy, "gradient": gradient}

    def energy_and_gradient(self) -> tuple[float, float, Tensor]:
        """Return the mean loss, the energy with the prior, and the energy's gradient."""
        count = len(self.objective.points)

        def part(rows: slice) -> Tensor:
            return self.objective.total(self.network.make(self.precision, None), rows) / count

        def gradient_of(value: Tensor, inputs: list[Tensor]) -> Tensor:
            parts = torch.autograd.grad(value, inputs, materialize_grads=True)
            return torch.cat([part.reshape(-1) for part in parts])

        def part_and_gradient(rows: slice) -> tuple[Tensor, Tensor | float]:
            share = part(rows)
            gradient = gradient_of(share, self.parameters) if share.requires_grad else 0.0
            return share.detach(), gradient

        cost = self.row_cost
        *blocks, last = [slice(None)] if cost is None else block_slices(count, cost, BLOCK_CELLS)
        earlier, earlier_gradient = real(0.0), torch.zeros_like(self.best)
        for share, gradient in map_in_threads(part_and_gradient, blocks):
            earlier, earlier_gradient = earlier + share, earlier_gradient + gradient
        # The last block, mostly the only one, is differentiated in one pass with the prior. The sum
        # of the earlier blocks enters as a leaf, and the chain rule then adds their gradient.
        mean = earlier.requires_grad_() + part(last)
        prior = self.objective.prior_weight * self.network.roughness()
        energy = self.objective.energy(mean) + prior
        gradient = gradient_of(energy, [*self.parameters, earlier])
        return mean.item(), energy.item(), gradient[:-1] + gradient[-1] * earlier_gradient
