"""Dependent competing risks: survival margins and a hierarchical copula, trained together.

Of each subject's four times only the first is seen, with its cause. The frail meet every cause
sooner, so taking the four as independent overstates survival. The times alone cannot tell the
dependence from the margins (Tsiatis, 1975). Here covariates and Weibull margins can.
"""

import torch
from torch import Tensor, nn

import genac

TREE = [[0, 1], [2, 3]]
GROUPS = [{"family": "clayton", "theta": 3, "children": [0, 1]}]
GROUPS += [{"family": "clayton", "theta": 8, "children": [2, 3]}]
TRUTH = genac.Nested("clayton", 1, GROUPS)  # joins the four survival functions
SHAPES = torch.tensor([1.5, 1.2, 1.8, 1.4])
SLOPES = 0.5 * torch.tensor([[1.0, -1, 0.5, 0], [0, 0.5, -1, 1], [-0.5, 0, 1, -1]])


def observe(rows: int, seed: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the covariates, the first time, and a mask (rows, 4) of its cause."""
    x, survival = 2 * torch.rand(rows, 3) - 1, torch.tensor(TRUTH.sample(rows, seed))
    times = (x @ SLOPES).exp() * (-survival.log()).float() ** (1 / SHAPES)
    first = times.amin(1, keepdim=True)
    return x, first, times == first


class CompetingRisks(nn.Module):
    """Weibull margins whose scales a perceptron computes, and a copula of their survival."""

    def __init__(self, copula: nn.Module | None) -> None:
        super().__init__()
        self.log_scales = nn.Sequential(nn.Linear(3, 16), nn.Tanh(), nn.Linear(16, 4))
        self.log_shapes, self.copula = nn.Parameter(torch.zeros(4)), copula

    def log_hazards(self, x: Tensor, time: Tensor) -> Tensor:
        return self.log_shapes.exp() * (time.log() - self.log_scales(x)).double()  # cumulative

    def forward(self, x: Tensor, time: Tensor, seen: Tensor) -> Tensor:
        """Return the mean log-likelihood of one time being seen, and the others yet to come."""
        log_hazards = self.log_hazards(x, time)
        survival = (-log_hazards.exp()).exp().clamp(1e-30, 1 - 1e-12)
        log_density = self.log_shapes + log_hazards - time.log() - log_hazards.exp()
        copula = self.copula() if self.copula else genac.Gumbel(1, dim=4)  # or independence
        # The seen time is exact. The others lie later, so their survival is in (0, survival].
        joint = copula.log_interval_prob(torch.where(seen, survival, 0.0), survival)
        return (log_density[seen] + joint).mean()


def curve_error(copula: nn.Module | None, rows: int, steps: int, seed: int) -> float:
    """Train by Adam, and return the mean absolute error of the four survival curves."""
    torch.manual_seed(seed)
    data, model = observe(rows, seed), CompetingRisks(copula)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.015)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for batch in torch.randint(rows, (steps, 512)):
        optimiser.zero_grad()
        prior = copula.penalty() / rows if copula else 0
        (prior - model(*(part[batch] for part in data))).backward()
        optimiser.step()
        schedule.step()
    x, time = data[0][:1000], torch.linspace(0.05, 2, 40)[:, None, None]
    true = (-((time / (x @ SLOPES).exp()) ** SHAPES)).exp()
    return ((-model.log_hazards(x, time).exp()).exp() - true).abs().mean().item()


def main(rows: int = 5000, steps: int = 500, seed: int = 0) -> dict[str, float]:
    copulas = {"independence": None, "learned hierarchy": genac.CopulaNetwork(TREE)}
    errors = {name: curve_error(copula, rows, steps, seed) for name, copula in copulas.items()}
    for name, error in errors.items():
        print(f"{name}: the survival curves are off by {error:.3f}")
    return errors


if __name__ == "__main__":
    main()
