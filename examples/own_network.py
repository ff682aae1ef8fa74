"""A frailty network of your own: any torch module from noise of shape (L, 1) to log M.

Run it as `python own_network.py`. From this folder, the command line takes the same module:

    genac train copula=gumbel dim=4 model.network._target_=own_network.Perceptron
"""

import torch
from torch import nn

import genac


class Perceptron(nn.Sequential):
    def __init__(self, width: int = 16) -> None:
        super().__init__(nn.Linear(1, width), nn.ReLU(), nn.Linear(width, 1))


def main(rows: int = 2000) -> dict[str, float]:
    """Return, for each true copula, the nats a row by which the fit trails it on new rows."""
    torch.manual_seed(0)
    gaps = {}
    for truth in (genac.Clayton(2, dim=4), genac.Gumbel(2, dim=4)):
        train, fresh = truth.sample(rows, seed=0), truth.sample(10 * rows, seed=1)
        model = genac.fit(train, margins="uniform", flips="none", network=Perceptron())
        gap = gaps[repr(truth)] = (truth.log_prob(fresh) - model.copula.log_prob(fresh)).mean()
        print(f"{truth}: {gap:.4f} nats a row behind the truth")
    return gaps


if __name__ == "__main__":
    main()
