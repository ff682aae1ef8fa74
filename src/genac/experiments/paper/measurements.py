"""The extra measurements that `study=` adds to a run.

`study=progress` draws the supplement's last figure: our GAN and a vanilla one during training.

`study=timing` times the density and sampler of ACNet (Ling, Fang and Kolter, 2020) by its authors'
method: autograd through a Newton inverse, and bisection. Those two root searches are what is being
timed, so they deliberately do not use the faster `numerics.roots`. The method is theirs and the
code is ours, so the seconds are not those of their program.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from genac.archimedean.copula import Archimedean
from genac.archimedean.training.adversarial import VanillaNetwork, play
from genac.archimedean.training.networks import ACNet, TreeNetwork
from genac.archimedean.training.schedule import complete_rows
from genac.copula.boxes import draw_inside
from genac.copula.recipe import CopulaFit, Recipe
from genac.copula.reflections import reflect
from genac.experiments.evaluation.metrics import timed
from genac.experiments.report.figures import DATA, MODEL, RIVAL, SHOWN_ROWS, figure, scatter
from genac.experiments.runs.dataset import Dataset
from genac.experiments.runs.settings import Settings
from genac.model.fitting import train_copula
from genac.model.preparing.rows import Rows
from genac.numerics.logspace import real
from genac.optimise.stages import Stage, Training

# The paper shows epochs 0, 500, 5,000 and 10,000.
SHARES_OF_EPOCHS = (0.0, 0.05, 0.5, 1.0)
# The hidden units in each layer of the vanilla GAN's network.
VANILLA_LAYERS = [32, 32]

# ACNet's density is stopped after this many seconds.
BUDGET_SECONDS = 8.0
# It is also stopped once autograd holds this many bytes.
BUDGET_BYTES = 2 * 1024**3
# The steps of ACNet's sampler, as in its authors' code. A double stops changing after 53.
BISECTIONS = 100


def measure(
    folder: Path, settings: Settings, dataset: Dataset, training: Training, fit: CopulaFit
) -> dict[str, float | None]:
    """Take the measurement that `study=` names, if any, and return its timings in seconds."""
    plan = dataset.plan
    if settings.study == "progress":
        plot_progress(folder / "progress.png", plan.train, fit.flips, plan.recipe, training)
    acnet = fit.network.network if isinstance(fit.network, TreeNetwork) else None
    if settings.study == "timing" and isinstance(acnet, ACNet):
        return time_as_published(acnet, (plan.test or plan.train.cells).middle)
    return {}


def plot_progress(path: Path, rows: Rows, flips: np.ndarray, recipe: Recipe, run: Training) -> None:
    """Train our GAN and a vanilla one, and plot their samples at four epochs beside the data.

    Both are trained from the start, since a resumed run has lost its early epochs.
    """
    protocol, gan = run.protocol, run.protocol.gan
    epochs = sorted({round(share * protocol.epochs) for share in SHARES_OF_EPOCHS})
    ours: list[np.ndarray] = []
    vanilla: list[np.ndarray] = []

    @torch.no_grad()
    def watch(epochs_done: int, players: nn.Module) -> None:
        network = next(players.children())
        if epochs_done not in epochs:
            return
        if isinstance(network, VanillaNetwork):
            vanilla.append(network.draw(SHOWN_ROWS, np.random.default_rng(0)).numpy())
        elif isinstance(network, TreeNetwork):
            ours.append(reflect(Archimedean(network.freeze()).sample(SHOWN_ROWS, seed=0), flips))

    fitted = train_copula(
        rows, replace(recipe, flips=flips), Training(protocol, run.seed, run.progress, watch=watch)
    )
    # A vanilla GAN is not exchangeable, so its discriminator must see the columns in order.
    gan = gan.model_copy(update={"features": "raw", "learning_rate": gan.discriminator_rate})
    training = Training(
        protocol.model_copy(update={"gan": gan}), run.seed, run.progress, watch=watch
    )
    stage, cells = Stage("vanilla", training, "gan"), complete_rows(rows.cells, "loss=gan")
    data = torch.tensor(draw_inside(fitted.state.joint.copula, cells, stage.rng("ties")))
    rival = VanillaNetwork(len(flips), VANILLA_LAYERS, protocol.network.slope, stage.rng("weights"))
    play(stage, rival, data, len(data))

    with figure(path, 1.75 * (len(epochs) + 1), 3.8) as made:
        grid = made.subplots(2, len(epochs) + 1, sharex=True, sharey=True)
        lines = (ours, MODEL, "our GAN"), (vanilla, RIVAL, "vanilla GAN")
        for line, (snapshots, colour, label) in zip(grid, lines, strict=True):
            for axes, epoch, u in zip(line, epochs, snapshots, strict=False):
                scatter(axes, u[:, :2], colour, size=2)
                axes.set_title(f"epoch {epoch:,}")
            scatter(line[-1], data.numpy()[:, :2], DATA, size=2)
            line[-1].set_title("data")
            line[0].set_ylabel(label)


class OverBudget(Exception):
    """ACNet's computation ran out of time, memory or Newton steps."""


def time_as_published(network: ACNet, u: np.ndarray) -> dict[str, float | None]:
    """Return ACNet's seconds for the density at `u`, of shape (rows, columns), by name.

    They are None if over budget. With two columns, sampling as many rows is timed too.
    """
    seconds = {"published_density": _within_budget(lambda: autograd_density(network, real(u)))}
    if u.shape[1] == 2:
        # Its time and memory are bounded, so it needs no budget.
        with suppress(OverBudget):
            seconds["published_sample"] = timed(lambda: bisection_sample(network, len(u)))[1]
    return seconds


def autograd_density(network: ACNet, u: Tensor) -> Tensor:
    """Return the density ∂ᵈC / ∂u₁…∂u_d of C(u) = φ(Σ φ⁻¹(u_j)) by autograd. Shape (rows,)."""
    return _cdf_derivative(network, u, u.shape[1])


def bisection_sample(network: ACNet, count: int) -> Tensor:
    """Return a sample of shape (count, 2) by conditional inversion, as ACNet's authors do.

    For uniform u₁ and level, a fixed number of bisections solves ∂C/∂u₁ = level for u₂.
    """
    first, level = real(np.random.default_rng(0).random((2, count)))
    low, high = torch.zeros_like(first), torch.ones_like(first)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_below = _cdf_derivative(network, torch.stack([first, middle], dim=1), 1) < level
        low, high = torch.where(is_below, middle, low), torch.where(is_below, high, middle)
    return torch.stack([first, (low + high) / 2], dim=1)


def _cdf_derivative(network: ACNet, u: Tensor, columns: int) -> Tensor:
    """Differentiate the cdf once in each of the first `columns` columns. Shape (rows,)."""
    roots = _inverse(network, u)
    u = u.clone().requires_grad_()
    value = network(_Inverse.apply(u, roots, network).sum(1))
    for column in range(columns):
        value = torch.autograd.grad(value.sum(), u, create_graph=True)[0][:, column]
    return value.detach()


class _Inverse(torch.autograd.Function):
    """Roots t of φ(t) = u that are known already, with dt/du = 1 / φ'(t) to every order."""

    @staticmethod
    def forward(ctx: Any, u: Tensor, roots: Tensor, network: ACNet) -> Tensor:
        t, ctx.network = roots.clone(), network
        ctx.save_for_backward(t)
        return t

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        (t,) = ctx.saved_tensors
        (slope,) = torch.autograd.grad(ctx.network(t).sum(), t, create_graph=True)
        return grad / slope, None, None


def _inverse(network: ACNet, u: Tensor) -> Tensor:
    """Return φ⁻¹(u) as ACNet does: by Newton's method from 0, which convexity keeps monotone."""
    t = torch.zeros_like(u)
    for _ in range(1000):
        value = network(t.requires_grad_())
        miss = value.detach() - u
        if miss.abs().max() < 1e-10:
            return t.detach()
        t = t.detach() - miss / torch.autograd.grad(value.sum(), t)[0]
    raise OverBudget


def _within_budget(action: Callable[[], Tensor]) -> float | None:
    """Return the seconds that `action` takes, or None if it exceeds the time or memory budget."""
    deadline, held = time.perf_counter() + BUDGET_SECONDS, 0

    class Saved:
        """A tensor that autograd keeps, counted for as long as it is kept."""

        def __init__(self, tensor: Tensor) -> None:
            nonlocal held
            self.tensor = tensor.detach()
            held += tensor.nbytes
            if held > BUDGET_BYTES or time.perf_counter() > deadline:
                raise OverBudget

        def __del__(self) -> None:
            nonlocal held
            held -= self.tensor.nbytes

    try:
        with torch.autograd.graph.saved_tensors_hooks(Saved, lambda saved: saved.tensor):
            action()
    except OverBudget:
        return None
    # Once more without the counting, which would be charged to ACNet.
    return timed(action)[1]
