"""genac beside its peers, and beside itself at ten times the size."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyvinecopulib
import rcopula
from statsmodels.distributions.copula import api as statsmodels

import genac
from benchmarks.measuring import (
    HAC_CLAYTON,
    THETAS,
    TRAIN_ROWS,
    Row,
    each_alone,
    fit_drawn,
    known,
    median_seconds,
)
from genac.copulas.archimedean import flat
from genac.data.named import named_table
from genac.data.preparing import split, transformed
from genac.data.scaling import ranks
from genac.generators.atoms import Atoms
from genac.generators.tables import EXACT
from genac.report.metrics import timed
from genac.training.protocol import load_protocol

ROWS = 100_000
TIMED_EPOCHS = 100


def evaluation() -> list[Row]:
    """Log density and sampling of 100,000 rows, in ms"""
    return each_alone(_evaluation, [(family, dim) for dim in (2, 20) for family in THETAS])


def _evaluation(family: str, dim: int) -> Row:
    truth = known(family, dim)
    model, u = fit_drawn(truth.sample(TRAIN_ROWS, seed=0)), truth.sample(ROWS, seed=1)
    ours, peer = model.copula, getattr(rcopula, f"{family}Copula")(THETAS[family], dim=dim)
    tabulated, first = timed(lambda: ours.log_prob(u))
    density = median_seconds(lambda: ours.log_prob(u), lambda: peer.logpdf(u), repeats=9)
    sampling = median_seconds(lambda: ours.sample(ROWS, seed=0), lambda: peer.rvs(ROWS), repeats=9)
    atoms = model._parts.root.generator
    assert isinstance(atoms, Atoms)
    direct = flat(Atoms(atoms.log_atoms, atoms.log_weights, EXACT), dim).log_prob(u[:5000])
    return {
        "copula": f"{family}, d = {dim}",
        "density": 1e3 * density[0],
        "first call": 1e3 * first,
        "density ÷ rcopula": density[0] / density[1],
        "density ÷ statsmodels": density[0] / _statsmodels(family, dim, lambda c: c.logpdf(u)),
        "sampling": 1e3 * sampling[0],
        "sampling ÷ rcopula": sampling[0] / sampling[1],
        "sampling ÷ statsmodels": sampling[0] / _statsmodels(family, dim, lambda c: c.rvs(ROWS)),
        "table error a column": float(np.abs(tabulated[:5000] - direct).max() / dim),
    }


def _statsmodels(family: str, dim: int, use: Callable[[Any], Any]) -> float:
    """It has no Joe copula, and no density of Frank or Gumbel in many dimensions."""
    try:
        copula = getattr(statsmodels, f"{family}Copula")(THETAS[family], k_dim=dim)
        return median_seconds(lambda: use(copula), repeats=5)[0]
    except (AttributeError, NotImplementedError):
        return np.nan


def nested_sampling() -> list[Row]:
    """Nested sampling of 100,000 rows of 4 columns, in ms"""
    return each_alone(_nested_sampling, [()])


def _nested_sampling() -> Row:
    rows = genac.Nested(**HAC_CLAYTON).sample(TRAIN_ROWS, seed=0)
    ours, nest = fit_drawn(rows, model="hac").copula, rcopula.NestedArchimedean
    groups = [
        nest(rcopula.ClaytonCopula(g["theta"]), g["children"]) for g in HAC_CLAYTON["children"]
    ]
    peer = nest(rcopula.ClaytonCopula(HAC_CLAYTON["theta"]), children=groups)
    own, theirs = median_seconds(lambda: ours.sample(ROWS), lambda: peer.rvs(ROWS), repeats=9)
    return {"learned model": 1e3 * own, "rcopula": 1e3 * theirs, "ratio": own / theirs}


def against_the_paper() -> list[Row]:
    """MLE on 2,000 rows of Clayton 5, in seconds; the paper's 10,000 epochs scaled from 100"""
    return each_alone(_against_the_paper, [(2,), (20,)])


def _against_the_paper(dim: int) -> Row:
    u = known("Clayton", dim).sample(TRAIN_ROWS, seed=0)
    (tuned,) = median_seconds(lambda: fit_drawn(u), repeats=3)
    # The first fit pays for imports, and the second gives the cost that does not scale.
    _, one, many = (
        timed(partial(fit_drawn, u, protocol="paper", settings={"epochs": epochs}))[1]
        for epochs in (1, 1, 1 + TIMED_EPOCHS)
    )
    paper = (many - one) / TIMED_EPOCHS * load_protocol("paper").epochs
    peer = rcopula.ClaytonCopula(1.0, dim=dim), statsmodels.ClaytonCopula(k_dim=dim)
    family = median_seconds(
        lambda: genac.Clayton.fit(u),
        lambda: rcopula.fit(peer[0], u, method="mpl", estimate_variance=False),
        lambda: peer[1].fit_corr_param(u),
        repeats=3,
    )
    names = "one parameter: genac", "rcopula", "statsmodels (by tau)"
    row = {"d": dim, "tuned": tuned, "protocol=paper": paper, "speed-up": paper / tuned}
    return row | dict(zip(names, family, strict=True))


def against_vines() -> list[Row]:
    """Fit time and held-out NLL beside pyvinecopulib's default vine, on the same rows"""
    return each_alone(
        _against_vines, [(name,) for name in ("Clayton", "Frank", "boston", "eustocks")]
    )


def _against_vines(name: str) -> Row:
    if name in THETAS:
        train, test = (
            known(name, 20).sample(n, seed) for seed, n in enumerate((TRAIN_ROWS, 20_000))
        )
        fit, repeats = partial(fit_drawn, train), 1
    else:
        table = transformed(named_table(name), "log_returns" if name == "eustocks" else "none")
        train, test = (ranks(np.asarray(part)) for part in split(table, "random", 0.25, 142857))
        fit, repeats = partial(genac.fit, train, "hac"), 3
    vines: list[Any] = []
    (own,) = median_seconds(fit, repeats=3)
    (theirs,) = median_seconds(
        lambda: vines.append(pyvinecopulib.Vinecop.from_data(train)), repeats=repeats
    )
    with np.errstate(all="ignore"):
        scores = np.array([fit().copula.log_prob(test), np.log(vines[0].pdf(test))])
    # The vine's density is now and then no positive number. Both are judged on the other rows.
    usable = np.isfinite(scores[1])
    return {
        "data": f"{name}, d = {train.shape[1]}",
        "genac s": own,
        "vine s": theirs,
        "speed-up": theirs / own,
        "genac NLL": f"{-scores[0, usable].mean():.3f}",
        "vine NLL": f"{-scores[1, usable].mean():.3f}",
        "rows the vine fails on": int((~usable).sum()),
    }


def scaling() -> list[Row]:
    """Ten times the rows or the columns, on Clayton 5"""
    by_rows = [(loss, (ROWS, 20), (10 * ROWS, 20)) for loss in ("mle", "cvm", "gan")]
    return each_alone(_scaling, [*by_rows, ("mle", (TRAIN_ROWS, 100), (TRAIN_ROWS, 1000))])


def _scaling(loss: str, *shapes: tuple[int, int]) -> Row:
    fit_drawn(known("Clayton", 2).sample(100, seed=0), loss=loss)
    row: Row = {"loss": loss, "rows × columns": " to ".join(f"{n:,} × {d:,}" for n, d in shapes)}
    for size, (rows, dim) in zip(("small", "large"), shapes, strict=True):
        u = known("Clayton", dim).sample(rows, seed=0)
        row[f"{size} s"] = median_seconds(partial(fit_drawn, u, loss=loss), repeats=1)[0]
    return row | {"ratio": row["large s"] / row["small s"]}


def commands() -> list[Row]:
    """Whole commands, in seconds"""
    rows = []
    for arguments, repeats in ((["--help"], 9), (["train"], 3)):
        command = [sys.executable, "-m", "genac", *arguments]
        with tempfile.TemporaryDirectory() as folder:
            run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            seconds = median_seconds(run, repeats=repeats)[0]
        rows.append({"command": f"genac {arguments[0]}", "seconds": seconds})
    return rows


BENCHMARKS = [evaluation, nested_sampling, against_the_paper, against_vines, scaling, commands]
