"""Full-batch L-BFGS, for a loss without noise."""

import math

import numpy as np
import torch
from scipy.optimize import OptimizeResult, minimize
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from genac.blocks import block_slices
from genac.errors import FitError
from genac.generators.logspace import real
from genac.generators.tables import Precision
from genac.networks.tree import TreeNetwork
from genac.training.objectives import Objective
from genac.training.stage import Stage

PATIENCE = 10
MEMORY = 60
# A block's graph is freed before the next is built, so this bounds the memory.
BLOCK_CELLS = 2**22
# Energies more than this above the first are flattened, so that a wild trial step is survived.
HEADROOM = 10.0


class OutOfEvaluations(Exception):
    pass


def descend(
    stage: Stage, network: TreeNetwork, objective: Objective, precision: Precision, tolerance: float
) -> None:
    """Leave `network` at the least energy found, once PATIENCE steps gain less than `tolerance`."""
    stored = stage.recall()
    if "parameters" not in stored:
        search = _Search(stage, network, objective, precision, tolerance)
        converged = search.run()
        stored = {"parameters": search.best, "losses": stage.losses, "converged": converged}
        stage.keep(stored)
    vector_to_parameters(stored["parameters"].clone(), network.parameters())
    stage.losses, stage.converged = stored["losses"], stored["converged"]


class _Search:
    def __init__(
        self,
        stage: Stage,
        network: TreeNetwork,
        objective: Objective,
        precision: Precision,
        tolerance: float,
    ) -> None:
        self.stage, self.network, self.objective = stage, network, objective
        self.precision, self.tolerance = precision, tolerance
        self.row_cost = network.freeze().row_cost
        self.best, self.least = parameters_to_vector(network.parameters()).detach(), math.inf
        # SciPy's state cannot be stored, but the same answers lead it down the same path.
        self.evaluations: list[dict] = list(stage.recall().get("evaluations", []))
        self.steps: list[float] = []
        self.bar = stage.bar(None, " evaluations")

    def run(self) -> bool:
        options = {"maxcor": MEMORY, "maxls": 8, "ftol": 0.0, "gtol": 0.0}
        with self.bar:
            try:
                # A line search that fails ends SciPy's run; a fresh one may still gain.
                while True:
                    before = self.least
                    minimize(
                        self.evaluate, self.best.numpy(), jac=True, method="L-BFGS-B",
                        callback=self.after_step, options=options,
                    )  # fmt: skip
                    if self.has_stalled() or before - self.least < self.tolerance:
                        return True
            except OutOfEvaluations:
                return False

    def has_stalled(self) -> bool:
        recent = self.steps[-PATIENCE - 1 :]
        return len(recent) > PATIENCE and recent[0] - recent[-1] < self.tolerance

    def after_step(self, intermediate_result: OptimizeResult) -> None:
        self.steps.append(intermediate_result.fun)
        if self.has_stalled():
            raise StopIteration

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        losses, point = self.stage.losses, torch.tensor(x)
        done = len(losses)
        if done == self.stage.training.protocol.epochs:
            raise OutOfEvaluations
        if done == len(self.evaluations) or not self.evaluations[done]["point"].equal(point):
            self.evaluations[done:] = [self.measure(point)]
            self.stage.keep({"evaluations": self.evaluations})
        energy, gradient = self.evaluations[done]["energy"], self.evaluations[done]["gradient"]
        if not (math.isfinite(energy) and gradient.isfinite().all()):
            if not losses:
                raise FitError(
                    f"Training diverged: the first loss of {self.stage.name!r} is not finite."
                )
            energy, gradient = 1e300, torch.zeros_like(point)
        if energy < self.least:
            self.best, self.least = point, energy
            losses.append(self.evaluations[done]["loss"])
        else:
            losses.append(losses[-1])
        self.bar.set_postfix(loss=f"{losses[-1]:.5g}", refresh=False)
        self.bar.update()
        excess = max(0.0, energy - self.evaluations[0]["energy"] - HEADROOM)
        flattened = min(energy, self.evaluations[0]["energy"] + HEADROOM) + math.log1p(excess)
        return flattened, gradient.numpy() / (1 + excess)

    def measure(self, point: Tensor) -> dict:
        parameters, count = list(self.network.parameters()), len(self.objective.points)
        vector_to_parameters(point.clone(), parameters)

        def gradient_of(value: Tensor) -> Tensor:
            if not value.requires_grad:
                return torch.zeros_like(point)
            parts = torch.autograd.grad(value, parameters, materialize_grads=True)
            return torch.cat([part.reshape(-1) for part in parts])

        mean, gradient = real(0.0), torch.zeros_like(point)
        try:
            for rows in block_slices(count, self.row_cost, BLOCK_CELLS):
                part = self.objective.total(self.network.make(self.precision, None), rows) / count
                mean, gradient = mean + part.detach(), gradient + gradient_of(part)
        except ArithmeticError:
            mean = real(math.nan)
        energy = self.objective.energy(mean.requires_grad_())
        prior = self.objective.prior_weight * self.network.roughness()
        gradient = torch.autograd.grad(energy, mean)[0] * gradient + gradient_of(prior)
        total = (energy + prior).item()
        return {"point": point, "loss": mean.item(), "energy": total, "gradient": gradient}
