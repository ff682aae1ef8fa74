"""Survival times with dependent censoring: margins and a copula, trained together.

Each subject either dies or drops out, and the frail do both sooner. Only the earlier time is seen.
Taking the two as independent then overstates how long subjects live. The times alone cannot tell
dependence from the margins (Tsiatis, 1975). Here a covariate and Weibull margins can.
"""

import torch
from torch import Tensor, nn

import genac

# For death and for dropping out: the log of the Weibull shape, the log scale, and its slope in x.
TRUE_MARGINS = torch.tensor([[0.4, 0.4], [0.0, -0.1], [0.8, -0.6]], dtype=torch.float64)
ATOMS = 40


def observe(rows: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the covariate, the earlier time, and a mask (rows, 2) of which of the two it is."""
    x = torch.linspace(-1, 1, rows, dtype=torch.float64)[:, None]
    survival = torch.tensor(genac.Clayton(3).sample(rows, seed=0))
    log_shape, log_scale, slope = TRUE_MARGINS
    times = (log_scale + slope * x + (-survival.log()).log() / log_shape.exp()).exp()
    first = times.amin(1, keepdim=True)
    return x, first, times == first


class Survival(nn.Module):
    def __init__(self, dependent: bool) -> None:
        super().__init__()
        self.margins = nn.Parameter(torch.zeros(3, 2, dtype=torch.float64))
        # The steps between evenly weighted atoms of log M. One atom alone is independence.
        self.log_steps = nn.Parameter(torch.full((ATOMS if dependent else 1,), -2.5).double())

    def copula(self) -> genac.Generative:
        return genac.Generative(self.log_steps.exp().cumsum(0), dim=2)

    def forward(self, x: Tensor, time: Tensor, seen: Tensor) -> Tensor:
        """Return the mean log-likelihood of one time being seen, and the other yet to come."""
        log_shape, log_scale, slope = self.margins
        log_hazard = log_shape.exp() * (time.log() - log_scale - slope * x)
        survival = (-log_hazard.exp()).exp().clamp(1e-30, 1 - 1e-12)
        log_density = log_shape + log_hazard - time.log() - log_hazard.exp()
        # The seen time is exact. The other lies later, so its survival is in (0, survival].
        joint = self.copula().log_interval_prob(torch.where(seen, survival, 0.0), survival)
        return (log_density[seen] + joint).mean()


def trained(data: tuple[Tensor, Tensor, Tensor], dependent: bool, steps: int) -> Survival:
    model = Survival(dependent)
    optimizer = torch.optim.LBFGS(model.parameters(), max_iter=steps, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        roughness = model.log_steps.diff().square().sum() / len(data[0])
        (value := 5 * roughness - model(*data)).backward()
        return value

    optimizer.step(loss)
    return model


def median_life(margins: Tensor) -> float:
    """Return the median of the Weibull time of death at x = 0."""
    log_shape, log_scale, _ = margins[:, 0].detach()
    return float(log_scale.exp() * torch.tensor(2.0).log() ** (1 / log_shape.exp()))


def main(rows: int = 5000, steps: int = 100) -> dict[str, float]:
    data, medians = observe(rows), {"truth": median_life(TRUE_MARGINS)}
    print(f"truth: median life {medians['truth']:.3f}, Kendall's tau 0.60")
    for name, dependent in (("independence", False), ("learned copula", True)):
        model = trained(data, dependent, steps)
        medians[name], tau = median_life(model.margins), abs(model.copula().kendall_tau())
        bias = medians[name] / medians["truth"] - 1
        print(f"{name}: median life {medians[name]:.3f} ({bias:+.1%}), Kendall's tau {tau:.2f}")
    return medians


if __name__ == "__main__":
    main()
