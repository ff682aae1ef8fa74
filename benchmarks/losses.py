"""How close each loss brings the flat model to a known copula."""

from itertools import product

import pandas as pd

from benchmarks.measuring import THETAS, TRAIN_ROWS, Row, at_tau, fit_drawn, in_parallel, known

FRESH_ROWS = 20_000
# Each is a loss and a number of columns.
SETTINGS = [("mle", 2), ("mle", 10), ("mle", 20), ("cvm", 2), ("gan", 2), ("cvm", 10), ("gan", 10)]
# None stands for the family's parameter in the paper.
TAUS = (None, 0.2, 0.4, 0.6, 0.8)


def _gap(family: str, dim: int, tau: float | None, loss: str, seed: int) -> Row:
    truth = known(family, dim) if tau is None else at_tau(family, dim, tau)
    model = fit_drawn(truth.sample(TRAIN_ROWS, seed), loss=loss, seed=seed)
    fresh = truth.sample(FRESH_ROWS, seed=10**6 + seed)
    gap = (truth.log_prob(fresh) - model.copula.log_prob(fresh)).mean()
    return {"d": dim, "loss": loss, "gap": gap}


def loss_gaps() -> list[Row]:
    """Four families at the paper's θ and at tau 0.2, 0.4, 0.6 and 0.8, each with its own seed"""
    cases = enumerate(product(SETTINGS, THETAS, TAUS))
    fits = [(family, dim, tau, loss, seed) for seed, ((loss, dim), family, tau) in cases]
    gaps = pd.DataFrame(in_parallel(_gap, fits)).groupby(["d", "loss"])["gap"]
    return gaps.agg(**{"mean gap": "mean", "worst gap": "max"}).reset_index().to_dict("records")
