"""Adversarial training (equation 14), and the vanilla GAN that the paper compares with."""

import torch
from torch import Tensor, nn

from genac.archimedean import equations
from genac.archimedean.density import Points, log_partial
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.sampling import marshall_olkin
from genac.archimedean.training.networks import TreeNetwork
from genac.numerics.interpolation import Precision
from genac.numerics.logspace import HIGHEST, LOWEST, real
from genac.numerics.variates import Rng
from genac.optimise.network import Perceptron
from genac.optimise.protocol import Protocol
from genac.optimise.sgd import batches, run_epochs, take_step
from genac.optimise.stages import Stage

# Gaps between logits are not told apart below this, where ranks show their lattice.
FINEST_GAP = 0.02
# To show its progress, a stage checks the NLL at most this many times.
MOST_CHECKS = 50
# Two checks are at least this many epochs apart.
LEAST_EPOCHS_BETWEEN_CHECKS = 30
# A check uses at most this many rows.
CHECKED_ROWS = 2000
# A check is only plotted, so coarse tables will do.
CHECKING = Precision(newton=1e-6, table=1e-3, knots_per_point=1)


class Discriminator(nn.Module):
    """The paper's D, which gives the logit of the probability that a row is real.

    An Archimedean copula is exchangeable, so sorting a row loses nothing that it could learn,
    and the gaps between sorted logits show the tails, which raw u crowds into the corners.
    """

    def __init__(self, dim: int, sizes: list[int], slope: float, sorts: bool, rng: Rng) -> None:
        super().__init__()
        self.sorts = sorts
        self.perceptron = Perceptron([2 * dim - 1 if sorts else dim, *sizes, 1], slope, rng)

    def forward(self, u: Tensor) -> Tensor:
        """Return logits (rows,) for pseudo-observations (rows, dim)."""
        if self.sorts:
            z = u.logit(eps=1e-12).sort(dim=1).values
            u = torch.cat([z / 2, (z.diff(dim=1) + FINEST_GAP).log() + 1], dim=1)
        return self.perceptron(u)[:, 0]


class VanillaNetwork(nn.Module):
    """The baseline GAN: a perceptron from noise to rows, whose margins need not be uniform."""

    def __init__(self, dim: int, sizes: list[int], slope: float, rng: Rng) -> None:
        super().__init__()
        self.dim, self.perceptron = dim, Perceptron([dim, *sizes, dim], slope, rng)

    def draw(self, count: int, rng: Rng) -> Tensor:
        """Return differentiable samples in the unit cube, of shape (count, dim)."""
        return self.perceptron(real(rng.random((count, self.dim)))).sigmoid()


def play(
    stage: Stage, network: TreeNetwork | VanillaNetwork, rows: Tensor, sample_size: int
) -> None:
    """Train `network` in place on `rows` (n, dim), by Adam steps that alternate with D's.

    The losses are `equations.discriminator_loss` and `equations.adversarial_loss`, and the stage
    records the latter. That says little of the fit, so it also records a copula's NLL now and then.
    The prior is weighted by 1 / `sample_size`.
    """
    protocol, settings = stage.training.protocol, stage.training.protocol.gan
    sizes, sorts = [settings.width] * settings.layers, settings.features == "sorted"
    discriminator = Discriminator(
        rows.shape[1], sizes, protocol.network.slope, sorts, stage.rng("discriminator")
    )
    betas = (settings.betas[0], settings.betas[1])
    network_optimizer = torch.optim.Adam(
        network.parameters(), settings.learning_rate, betas, fused=True
    )
    discriminator_optimizer = torch.optim.Adam(
        discriminator.parameters(), settings.discriminator_rate, betas, fused=True
    )

    check_every = max(protocol.epochs // MOST_CHECKS, LEAST_EPOCHS_BETWEEN_CHECKS)

    def step(real: Tensor, rng: Rng) -> float:
        fake, log_density = _draw_fake(network, real.shape, protocol, rng)
        of_real, of_fake = discriminator(torch.cat([real, fake.detach()])).chunk(2)
        take_step(discriminator_optimizer, equations.discriminator_loss(of_real, of_fake))
        losses = equations.adversarial_loss(discriminator(fake))
        loss = losses.mean()
        if log_density is not None:
            # The score-function estimator, with the mean loss as its baseline.
            loss = ((losses - loss).detach() * log_density).mean()
        if isinstance(network, TreeNetwork):
            loss = loss + settings.penalty / sample_size * network.roughness()
        take_step(network_optimizer, loss)
        return losses.mean().item()

    def epoch(number: int, rng: Rng) -> float:
        if settings.decay:
            network_optimizer.param_groups[0]["lr"] = settings.learning_rate * (
                1 - number / protocol.epochs
            )
        chosen = batches(len(rows), settings.batch_size, settings.steps_per_epoch, rng)
        loss = sum(step(rows[batch], rng) for batch in chosen) / len(chosen)
        epochs_left = protocol.epochs - 1 - number
        if epochs_left % check_every == 0 and isinstance(network, TreeNetwork):
            stage.nlls[number + 1] = _nll(network, rows[:CHECKED_ROWS])
        return loss

    run_epochs(
        stage,
        epoch,
        nn.ModuleList([network, discriminator]),
        [network_optimizer, discriminator_optimizer],
    )


@torch.no_grad()
def _nll(network: TreeNetwork, rows: Tensor) -> float:
    """Return the rows' mean NLL under the model that training would end with if it stopped now."""
    return -log_partial(network.freeze(CHECKING), Points.of(rows, True)).mean().item()


def _draw_fake(
    network: TreeNetwork | VanillaNetwork, shape: torch.Size, protocol: Protocol, rng: Rng
) -> tuple[Tensor, Tensor | None]:
    """Return fake rows, and their log density if the gradient has to come through that.

    A frailty network's draw is a smooth function of its parameters, so its rows carry the gradient.
    A count of jumps, or an atom picked by trainable weights, is not, and needs the score-function
    estimator.
    """
    if isinstance(network, VanillaNetwork):
        return network.draw(shape[0], rng), None
    if paper_network := network.paper_network(protocol):
        samples = equations.draw(paper_network.frailty, paper_network.train_draws, rng)
        return equations.sample(shape[0], shape[1], paper_network.frailty, samples, rng), None
    precision = protocol.precision(protocol.gan)
    root, none_given = network.make(precision, rng), torch.full(shape[1:], torch.nan)
    if isinstance(root.generator, Atoms) and not root.generator.log_weights.requires_grad:
        return marshall_olkin(root, shape[0], rng, none_given), None
    with torch.no_grad():
        fake = marshall_olkin(network.make(precision, None), shape[0], rng, none_given)
    fake = fake.clamp(LOWEST, HIGHEST)
    return fake, log_partial(root, Points.of(fake, True))
