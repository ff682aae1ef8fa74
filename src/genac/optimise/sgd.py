"""Epochs of minibatch steps: the paper's SGD, and the loop that the GAN shares with it."""

import copy
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from genac.errors import FitError
from genac.numerics.variates import Rng
from genac.optimise.network import Network, Objective
from genac.optimise.protocol import DescentSettings
from genac.optimise.stages import Stage, State

# Takes an epoch's number and random numbers, trains, and returns the epoch's mean loss.
Epoch = Callable[[int, Rng], float]


def run_epochs(
    stage: Stage, epoch: Epoch, module: nn.Module, optimizers: list[torch.optim.Optimizer]
) -> None:
    """Run the protocol's epochs, resuming from the checkpoint and writing to it.

    Raises `FitError` if the loss or a parameter stops being finite.
    """

    def state() -> State:
        states = [optimizer.state_dict() for optimizer in optimizers]
        history = {"losses": stage.losses, "nlls": stage.nlls}
        return {"module": module.state_dict(), "optimizers": states, **history}

    if stored := stage.recall():
        module.load_state_dict(stored["module"])
        for optimizer, optimizer_state in zip(optimizers, stored["optimizers"], strict=True):
            optimizer.load_state_dict(optimizer_state)
        stage.losses, stage.nlls = stored["losses"], stored.get("nlls", {})
    epochs = stage.training.protocol.epochs
    stage.training.watch(len(stage.losses), module)
    with stage.bar(epochs, " epochs") as bar:
        for number in range(len(stage.losses), epochs):
            try:
                loss = epoch(number, stage.rng(number))
            except ArithmeticError:
                loss = math.nan
            if not (math.isfinite(loss) and all(p.isfinite().all() for p in module.parameters())):
                raise FitError(
                    f"Training diverged in epoch {number + 1} of {stage.name!r}. "
                    "Try a smaller learning rate."
                )
            stage.losses.append(loss)
            stage.keep(state())
            stage.training.watch(number + 1, module)
            bar.set_postfix(loss=f"{loss:.5g}", refresh=False)
            bar.update()
    # A state shares its tensors with the module, which a later stage may train further.
    stage.keep(copy.deepcopy(state()))


def batches(count: int, size: int, steps: int | None, rng: Rng) -> list[Tensor]:
    """Return the row numbers of each step of an epoch: one pass over all if `steps` is None."""
    if steps is None:
        return list(torch.from_numpy(rng.permutation(count)).split(size))
    return list(torch.from_numpy(rng.integers(count, size=(steps, size))))


def take_step(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    """Take one gradient step on `loss`, in this optimiser's parameters only."""
    optimizer.zero_grad()
    loss.backward(inputs=optimizer.param_groups[0]["params"])
    optimizer.step()


def descend(
    stage: Stage, network: Network[Any], objective: Objective, settings: DescentSettings
) -> None:
    """Train `network` in place by SGD with momentum, on the sum of each minibatch's losses."""
    precision, count = stage.training.protocol.precision(settings), len(objective.points)
    optimizer = torch.optim.SGD(network.parameters(), settings.learning_rate, settings.momentum)

    def epoch(number: int, rng: Rng) -> float:
        total = 0.0
        for rows in batches(count, settings.batch_size, None, rng):
            loss = objective.total(network.make(precision, rng), rows)
            take_step(optimizer, loss)
            total += loss.item()
        return total / count

    run_epochs(stage, epoch, network, [optimizer])
