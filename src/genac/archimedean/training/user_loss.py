"""A user's function `loss(copula, u)` as the objective of a stage.

Its scale is unknown, so it is first measured in nats: small changes to the parameters move the
loss by some multiple of what they move the mean NLL. The likelihood's prior, step size and
stopping rule then apply, and neither a factor on the loss nor a constant beside it matters.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from genac.archimedean.copula import Differentiable, with_precision
from genac.archimedean.density import Node, Points, log_partial
from genac.archimedean.training.networks import TreeNetwork
from genac.copula.base import Copula
from genac.errors import FitError, InputError, warn
from genac.numerics.interpolation import Precision
from genac.optimise.network import Objective
from genac.optimise.stages import Stage

DEMAND = "loss(copula, u) must return a finite scalar tensor"
# The loss's scale is measured along this many random directions of the parameters, both ways.
DIRECTIONS = 3
# A step along a direction starts with this standard deviation in each parameter.
LONGEST_STEP = 0.3
# The step is halved until it changes the mean NLL by less than this per column, which is near
# enough for a loss to be about quadratic.
NEAR_NATS = 0.05
# The gradient is checked against a central difference over this share of a step.
SLOPE_SHARE = 0.02
# The gradient and the difference may disagree by this share of the larger of them.
SLOPE_ERROR = 0.2
# They may disagree by this many nats a step besides, from interpolation or a loss's corners.
SLOPE_NATS = 5e-3
# If the loss fails where the mean NLL per column is beyond ± this, the optimiser's trial step is
# to blame, and it backs off. If it fails nearer, the loss is to blame.
WILD_NATS = 1.0


@dataclass(frozen=True)
class UserLoss(Objective):
    """A user's loss of all the rows, or of a minibatch, which need not be a sum over them."""

    function: Callable[[Copula, Tensor], Tensor]
    precision: Precision
    unit: float = 1.0  # the change in the loss that is worth one nat a row

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        # A minibatch's row numbers seed torch, so that a resumed fit gets the same draws.
        seed = zlib.crc32(rows.numpy().tobytes()) if isinstance(rows, Tensor) else 0
        u = self.points[rows]
        try:
            return len(u) * self.value(root, u, seed)
        except InputError as error:
            if not abs(self.nll(root)) < WILD_NATS * u.shape[1]:
                raise ArithmeticError(error) from None
            raise

    def row_cost(self, root: Node) -> None:
        return None

    def energy(self, mean: Tensor) -> Tensor:
        return mean / self.unit

    def value(self, root: Node, u: Tensor, seed: int = 0) -> Tensor:
        """Return the user's loss of the rows, with torch's random numbers fixed by `seed`.

        Raises `InputError` unless it is a finite scalar with a gradient.
        """
        try:
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(seed)
                loss = self.function(Differentiable(root, self.precision), u.clone())
        except Exception as error:
            raise InputError(
                f"Your loss(copula, u) failed on {len(u):,} rows. {type(error).__name__}: {error}"
            ) from error
        if not isinstance(loss, Tensor):
            raise InputError(
                f"{DEMAND}, got {type(loss).__name__}. Compute it in torch, from the tensor u."
            )
        if loss.numel() != 1:
            raise InputError(f"{DEMAND}, got shape {tuple(loss.shape)}. Take its mean.")
        if loss.is_complex() or not loss.isfinite():
            raise InputError(f"{DEMAND}, got {loss.item()} on {len(u):,} rows.")
        if not loss.requires_grad:
            raise _no_gradient()
        return loss.double().reshape(())

    @torch.no_grad()
    def nll(self, root: Node) -> float:
        """Return the rows' mean NLL."""
        fresh = with_precision(root, self.precision)
        return -log_partial(fresh, Points.of(self.points, True)).mean().item()


def measured(objective: UserLoss, network: TreeNetwork, stage: Stage) -> UserLoss:
    """Return the objective with its unit, after checking it at the network's first parameters.

    Raises `InputError` if it has no gradient, is random under L-BFGS, or is not the loss with
    which the checkpoint's stage began.
    """
    loss, again = (
        objective.value(network.make(objective.precision, None), objective.points, seed)
        for seed in (0, 1)
    )
    gradient = _gradient(loss, network)
    steps, unit = _steps_and_unit(objective, network, loss.item(), stage)
    objective = replace(objective, unit=unit)
    # Rounding may differ between two calls, but by far less than this.
    if abs(loss.item() - again.item()) < 1e-9 * unit:
        _check_unchanged(stage, loss.item(), unit)
        _warn_of_wrong_gradient(objective, network, steps, gradient)
    elif stage.training.protocol.mle.optimizer == "lbfgs":
        raise InputError(
            f"Your loss is random: one copula gave {loss.item():.9g} and then {again.item():.9g}. "
            "L-BFGS needs a loss without noise. Seed its draws alike at every call, or set "
            "protocol.mle.optimizer=sgd."
        )
    return objective


def _no_gradient() -> InputError:
    return InputError(
        "Your loss has no gradient in the copula. Compute it in torch, from methods that are given "
        "a tensor, such as copula.cdf(u), or from rsample. Arrays and Kendall's tau carry none."
    )


def _gradient(loss: Tensor, network: TreeNetwork) -> Tensor:
    """Return the loss's gradient in all parameters. Raises `InputError` if 0 or not finite."""
    try:
        parts = torch.autograd.grad(loss, list(network.parameters()), materialize_grads=True)
    except RuntimeError as error:
        raise InputError(f"The gradient of your loss failed: {error}") from error
    gradient = torch.cat([part.reshape(-1) for part in parts])
    if not gradient.isfinite().all():
        raise InputError("The gradient of your loss is not finite. Look for a root or a log of 0.")
    if not gradient.any():
        raise _no_gradient()
    return gradient


@contextmanager
def _moved(network: TreeNetwork, step: Tensor, precision: Precision) -> Iterator[Node]:
    """Yield the tree that the network makes while `step` is added to its parameters."""
    start = parameters_to_vector(network.parameters()).detach()
    vector_to_parameters(start + step, network.parameters())
    try:
        yield network.make(precision, None)
    finally:
        vector_to_parameters(start, network.parameters())


def _steps_and_unit(
    objective: UserLoss, network: TreeNetwork, first_loss: float, stage: Stage
) -> tuple[list[Tensor], float]:
    """Return short random steps in the parameters, and the loss's unit.

    The unit is the sum of the loss's changes over the steps, divided by that of the mean NLL's.
    """
    u, precision = objective.points, objective.precision
    first_nll, rng = objective.nll(network.make(precision, None)), stage.rng("unit")
    if not math.isfinite(first_nll):
        raise FitError(f"Training diverged: the first NLL of {stage.name!r} is not finite.")

    def nll_change(step: Tensor) -> float:
        with _moved(network, step, precision) as root:
            return abs(objective.nll(root) - first_nll)

    def loss_change(step: Tensor) -> float:
        with _moved(network, step, precision) as root:
            return abs(objective.value(root, u).item() - first_loss)

    size = sum(parameter.numel() for parameter in network.parameters())
    steps, nats, changes = [], 0.0, 0.0
    for step in LONGEST_STEP * torch.from_numpy(rng.standard_normal((DIRECTIONS, size))):
        # Written with `not`, so that a step to a NaN is halved too.
        while not (both_ways := nll_change(step) + nll_change(-step)) < 2 * NEAR_NATS * u.shape[1]:
            step = step / 2
        steps.append(step)
        nats += both_ways
        changes += loss_change(step) + loss_change(-step)
    if not changes:
        raise InputError("Your loss does not change with the copula, so it cannot train one.")
    return steps, changes / nats


def _check_unchanged(stage: Stage, first_loss: float, unit: float) -> None:
    """Store the stage's first loss, or raise `InputError` if the checkpoint holds another."""
    start = Stage(f"{stage.name}, start", stage.training, stage.loss)
    stored = start.recall().get("loss", first_loss)
    if abs(stored - first_loss) > 1e-6 * unit:
        raise InputError(
            f"Your loss has changed since this run was interrupted: it began at {stored:.9g}, and "
            f"would now begin at {first_loss:.9g}. Restore it, or train in a new folder."
        )
    start.keep({"loss": stored})


def _warn_of_wrong_gradient(
    objective: UserLoss, network: TreeNetwork, steps: list[Tensor], gradient: Tensor
) -> None:
    """Warn if central differences contradict the gradient, as when one term is detached."""

    def loss_at(step: Tensor) -> float:
        with _moved(network, SLOPE_SHARE * step, objective.precision) as root:
            return objective.value(root, objective.points).item()

    found = np.array([loss_at(step) - loss_at(-step) for step in steps]) / (2 * SLOPE_SHARE)
    claimed = (torch.stack(steps) @ gradient).numpy()
    allowed = SLOPE_ERROR * np.abs([found, claimed]).max() + SLOPE_NATS * objective.unit
    if np.abs(found - claimed).max() > allowed:
        warn(
            "The gradient of your loss disagrees with its values, so training may not minimise "
            "it. A term that comes from arrays, samples or Kendall's tau carries no gradient."
        )
