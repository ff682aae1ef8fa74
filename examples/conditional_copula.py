"""A conditional copula: a network M = G(ε, x) learns dependence that changes with a covariate x.

Run it as `python conditional_copula.py`. The rows come from a Clayton copula whose θ rises and
falls with x. The network knows neither the family nor the curve. It gives each row its own atoms,
and `genac.Generative` turns those into the row's log density.
"""

import numpy as np
import torch
from torch import Tensor, nn

import genac

DIM = 4  # columns
ATOMS = 80  # values of the frailty M, for each row
BATCH = 256  # rows in a training step
# log M has this many straight pieces. With a slope for each atom, the network would fit noise.
SLOPES = 8


def true_theta(x: Tensor) -> Tensor:
    return (0.7 + 1.2 * (2.5 * x).sin()).exp()


def draw(rows: int, seed: int) -> tuple[Tensor, Tensor]:
    """Return covariates (rows,) and rows (rows, DIM), by Marshall and Olkin's gamma frailty."""
    rng = np.random.default_rng(seed)
    x = torch.from_numpy(rng.uniform(-1, 1, rows))
    theta = true_theta(x).numpy()[:, None]
    u = (1 + rng.standard_exponential((rows, DIM)) / rng.gamma(1 / theta)) ** (-1 / theta)
    return x, torch.from_numpy(u)


class ConditionalCopula(nn.Module):
    """log M rises over fixed nodes of logit ε, at slopes that a perceptron computes from x."""

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.slopes = nn.Sequential(
            nn.Linear(1, width), nn.Tanh(), nn.Linear(width, SLOPES), nn.Softplus()
        ).double()
        # Nodes lie densest in the bulk. Each weighs as much as its stretch of the uniform ε.
        edges = 2 * torch.linspace(-2.2, 2.2, ATOMS + 1, dtype=torch.float64).sinh()
        self.widths, self.log_weights = edges.diff(), edges.sigmoid().diff().log()

    def forward(self, x: Tensor) -> genac.Generative:
        slopes = self.slopes(3 * x[:, None]).repeat_interleave(ATOMS // SLOPES, dim=1)
        log_atoms = (self.widths * slopes).cumsum(1)  # (rows, ATOMS)
        return genac.Generative(log_atoms, DIM, self.log_weights)


def train(x: Tensor, u: Tensor, steps: int) -> ConditionalCopula:
    """Return a network trained by maximum likelihood, with Adam on random minibatches."""
    network = ConditionalCopula()
    optimiser = torch.optim.Adam(network.parameters(), lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        batch = torch.randint(len(u), (BATCH,))
        optimiser.zero_grad()
        (-network(x[batch]).log_prob(u[batch]).mean()).backward()
        optimiser.step()
        schedule.step()
    return network


def main(rows: int = 3000, steps: int = 600, seed: int = 0) -> dict[str, float]:
    """Return the nats a row by which a fit with x, and one without, trail the truth on new rows."""
    torch.manual_seed(seed)
    (x, u), (fresh_x, fresh_u) = draw(rows, 2 * seed), draw(5 * rows, 2 * seed + 1)
    network = train(x, u, steps)
    shared = genac.fit(u.numpy(), margins="uniform", flips="none").copula
    truth = genac.Clayton(true_theta(fresh_x), DIM).log_prob(fresh_u)
    gaps = {}
    with torch.no_grad():
        for name, copula in {"With x": network(fresh_x), "Without x": shared}.items():
            gaps[name] = (truth - copula.log_prob(fresh_u)).mean().item()
            print(f"{name}: {gaps[name]:.4f} nats a row behind the truth")
    return gaps


if __name__ == "__main__":
    main()
