"""How well a learned generator recovers the joint tails of known copulas.

The tail error is the root mean square of log(model / truth) for `tail_concentration`, over both
tails. None of these truths was used to set a default.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, ndtri

import genac
from benchmarks.measuring import TRAIN_ROWS, Row, fit_drawn, in_parallel

TAILS = ("lower", "upper")
LEVELS = {"0.1%": 1e-3, "0.01%": 1e-4}
# A coefficient of tail dependence counts as found if it is this close to the truth's.
CLOSE = 0.15
# Fewer for the GAN, which takes twenty times as long.
SEEDS = {"mle": 10, "cvm": 10, "gan": 4}


def _lognormal(sigma: float) -> genac.Copula:
    """Return the copula of a lognormal frailty, from 1,000 atoms that reach 1e-12 at each end."""
    z = np.linspace(-28, 28, 1000)
    scores = -np.sign(z) * ndtri(expit(-np.abs(z)))
    return genac.Generative(sigma * scores, 2, log_expit(z) + log_expit(-z))


def _nested(family: str, root: float, first: float, second: float) -> genac.Copula:
    groups = ((first, [0, 1]), (second, [2, 3]))
    return genac.Nested(
        family, root, [{"family": family, "theta": t, "children": c} for t, c in groups]
    )


FLAT = {
    "Clayton 2": genac.Clayton(2),
    "Clayton 0.5": genac.Clayton(0.5),
    "Gumbel 2": genac.Gumbel(2),
    "Frank 5.7": genac.Frank(5.7),
    "Joe 2.9": genac.Joe(2.9),
    "Nelsen 12": genac.Nelsen12(1.5),
    "AMH 0.9": genac.AMH(0.9),
    "lognormal": _lognormal(1.8),
}
NESTED = {
    "nested Clayton": _nested("clayton", 1, 3, 8),
    "nested Gumbel": _nested("gumbel", 1.5, 2, 4),
}


def _errors(name: str, loss: str, seed: int, rows: int = TRAIN_ROWS) -> list[Row]:
    """Return a row for each tail of each node, with the errors of one fit."""
    truth, is_flat = (FLAT | NESTED)[name], name in FLAT
    u = truth.sample(rows, seed)
    model = fit_drawn(u, model="ac" if is_flat else "hac", loss=loss, seed=seed).copula
    found = []
    for tail, pair in product(TAILS, [(0, 1)] if is_flat else [(0, 1), (2, 3), (0, 2)]):
        row: Row = {"truths": "flat" if is_flat else "nested", "loss": loss, "tail": tail}
        for label, level in LEVELS.items():
            ours, true = (c.tail_concentration(level, tail)[pair] for c in (model, truth))
            row |= {label: np.log(ours / true), f"difference at {label}": ours - true}
        # All moments of a lognormal and of its inverse are finite, so both its tails are light.
        true = 0.0 if name == "lognormal" else truth.tail_dependence(tail)[pair]
        found.append(row | {"is_close": abs(model.tail_dependence(tail)[pair] - true) <= CLOSE})
    return found


def _root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def tail_recovery() -> list[Row]:
    """The tail error from 2,000 rows, and the share of coefficients within 0.15 of the truth"""
    cases = [(name, loss, s) for loss in SEEDS for name in FLAT for s in range(SEEDS[loss])]
    cases += [(name, "mle", seed) for name in NESTED for seed in range(SEEDS["mle"])]
    errors = pd.DataFrame([row for rows in in_parallel(_errors, cases) for row in rows])
    columns = {f"tail error at {label}": (label, _root_mean_square) for label in LEVELS}
    table = errors.groupby(["truths", "loss"], sort=False).agg(
        **columns, **{"coefficients found": ("is_close", "mean")}
    )
    return table.reset_index().to_dict("records")


def tails_by_rows() -> list[Row]:
    """The root mean square error of a dependent tail's concentration at 0.01%, over 20 seeds"""
    table = []
    for name, tail in ("Gumbel 2", "upper"), ("Clayton 2", "lower"):
        table.append({"truth": f"{name}, {tail} tail"})
        for count in 500, 5000, 20_000:
            fits = in_parallel(_errors, [(name, "mle", seed, count) for seed in range(20)])
            errors = pd.DataFrame([row for rows in fits for row in rows if row["tail"] == tail])
            table[-1][f"{count:,} rows"] = _root_mean_square(errors["difference at 0.01%"])
    return table
