"""Training against a discriminator."""

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from genac.copulas.base import HIGHEST, LOWEST
from genac.copulas.nodes import Cells, log_partial
from genac.copulas.sampling import draw_rows
from genac.generators.atoms import Atoms
from genac.generators.base import Rng
from genac.generators.tables import Precision
from genac.networks.adversaries import Discriminator, VanillaNetwork
from genac.networks.tree import TreeNetwork
from genac.training.stage import Stage
from genac.training.stochastic import batches, run_epochs, take_step


def play(
    stage: Stage, network: TreeNetwork | VanillaNetwork, rows: Tensor, sample_size: int
) -> None:
    """Alternate steps of the discriminator and the network. The recorded loss is the network's."""
    protocol, settings = stage.training.protocol, stage.training.protocol.gan
    sizes, sorts = [settings.width] * settings.layers, settings.features == "sorted"
    judge = Discriminator(
        rows.shape[1], sizes, protocol.network.slope, sorts, stage.rng("discriminator")
    )
    betas = (settings.betas[0], settings.betas[1])
    forging = torch.optim.Adam(network.parameters(), settings.learning_rate, betas, fused=True)
    judging = torch.optim.Adam(judge.parameters(), settings.discriminator_rate, betas, fused=True)

    def step(real: Tensor, rng: Rng) -> float:
        fake, log_density = _forge(network, real.shape, protocol.precision(settings), rng)
        of_real, of_fake = judge(torch.cat([real, fake.detach()])).chunk(2)
        take_step(judging, softplus(-of_real).mean() + softplus(of_fake).mean())
        losses = softplus(-judge(fake))
        loss = losses.mean()
        if log_density is not None:
            loss = ((losses - loss).detach() * log_density).mean()
        if isinstance(network, TreeNetwork):
            loss = loss + settings.penalty / sample_size * network.roughness()
        take_step(forging, loss)
        return losses.mean().item()

    def epoch(number: int, rng: Rng) -> float:
        if settings.decay:
            forging.param_groups[0]["lr"] = settings.learning_rate * (1 - number / protocol.epochs)
        chosen = batches(len(rows), settings.batch_size, settings.steps_per_epoch, rng)
        return sum(step(rows[batch], rng) for batch in chosen) / len(chosen)

    run_epochs(stage, epoch, nn.ModuleList([network, judge]), [forging, judging])


def _forge(
    network: TreeNetwork | VanillaNetwork, shape: torch.Size, precision: Precision, rng: Rng
) -> tuple[Tensor, Tensor | None]:
    """Rows that carry a gradient, or else rows and their log density, which carries it.

    A frailty network's draw is a smooth function of its parameters. A count of jumps, or an atom
    picked by trainable weights, is not, and takes the score-function estimate.
    """
    if isinstance(network, VanillaNetwork):
        return network.draw(shape[0], rng), None
    root, nothing = network.make(precision, rng), torch.full(shape[1:], torch.nan)
    if isinstance(root.generator, Atoms) and not root.generator.log_weights.requires_grad:
        return draw_rows(root, shape[0], rng, nothing), None
    with torch.no_grad():
        fake = draw_rows(network.make(precision, None), shape[0], rng, nothing)
    fake = fake.clamp(LOWEST, HIGHEST)
    return fake, log_partial(root, Cells.of(fake, True))
