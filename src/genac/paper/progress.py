"""The supplement's last figure: our GAN and a vanilla one, as training goes on."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import nn

from genac.copulas.archimedean import Archimedean
from genac.copulas.boxes import filled
from genac.copulas.flipped import flip
from genac.data.rows import Rows
from genac.model.fitting import fit_rows
from genac.networks.adversaries import VanillaNetwork
from genac.networks.tree import TreeNetwork
from genac.report.figures import DATA, MODEL, RIVAL, SHOWN_ROWS, figure, scatter
from genac.training.adversarial import play
from genac.training.recipe import Recipe
from genac.training.schedule import complete_rows
from genac.training.stage import Stage, Training

# The paper shows epochs 0, 500, 5,000 and 10,000.
SHARES_OF_EPOCHS = (0.0, 0.05, 0.5, 1.0)
VANILLA_LAYERS = [32, 32]


def plot_progress(path: Path, rows: Rows, flips: np.ndarray, plan: Recipe, run: Training) -> None:
    """Trains both from the start, since a resumed run has lost its early epochs."""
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
            ours.append(flip(Archimedean(network.freeze()).sample(SHOWN_ROWS, seed=0), flips))

    model, _ = fit_rows(
        rows, replace(plan, flips=flips), Training(protocol, run.seed, run.progress, watch=watch)
    )
    # A vanilla GAN is not exchangeable, so its discriminator must see the columns in order.
    gan = gan.model_copy(update={"features": "raw", "learning_rate": gan.discriminator_rate})
    training = Training(
        protocol.model_copy(update={"gan": gan}), run.seed, run.progress, watch=watch
    )
    stage, cells = Stage("vanilla", training, "gan"), complete_rows(rows.cells, "loss=gan")
    real = torch.tensor(filled(model.copula, cells, stage.rng("ties")))
    rival = VanillaNetwork(len(flips), VANILLA_LAYERS, protocol.network.slope, stage.rng("weights"))
    play(stage, rival, real, len(real))

    with figure(path, 1.75 * (len(epochs) + 1), 3.8) as made:
        grid = made.subplots(2, len(epochs) + 1, sharex=True, sharey=True)
        lines = (ours, MODEL, "our GAN"), (vanilla, RIVAL, "vanilla GAN")
        for line, (snapshots, colour, label) in zip(grid, lines, strict=True):
            for axes, epoch, u in zip(line, epochs, snapshots, strict=False):
                scatter(axes, u[:, :2], colour, size=2)
                axes.set_title(f"epoch {epoch:,}")
            scatter(line[-1], real.numpy()[:, :2], DATA, size=2)
            line[-1].set_title("data")
            line[0].set_ylabel(label)
