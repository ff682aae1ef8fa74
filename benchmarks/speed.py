"""genac beside its peers, and beside itself at ten times the size."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import rcopula
from statsmodels.distributions.copula import api as statsmodels

import genac
from benchmarks.coarse import KINDS, coarsened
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
from benchmarks.mixtures import Elliptical
from benchmarks.real_tables import vine
from genac.archimedean.copula import Archimedean
from genac.archimedean.density import Node
from genac.archimedean.generators.atoms import Atoms
from genac.model.model import state_of
from genac.numerics.interpolation import EXACT
from genac.optimise.protocol import load_protocol
from genac.report.metrics import timed

ROWS = 100_000
TIMED_EPOCHS = 100


def evaluation() -> list[Row]:
    """Log density and sampling of 100,000 rows, in ms"""
    return each_alone(_evaluation, [(family, dim) for dim in (2, 20) for family in THETAS])


def _evaluation(family: str, dim: int) -> Row:
    truth = known(family, dim)
    model, u = fit_drawn(truth.sample(TRAIN_ROWS, seed=0)), truth.sample(ROWS, seed=1)
    ours, peers = model.copula, [getattr(rcopula, f"{family}Copula")(THETAS[family], dim=dim)]
    if hasattr(statsmodels, f"{family}Copula"):
        peers.append(getattr(statsmodels, f"{family}Copula")(THETAS[family], k_dim=dim))
    tabulated, first = timed(lambda: ours.log_prob(u))
    density = _beside_peers(lambda: ours.log_prob(u), peers, lambda peer: peer.logpdf(u))
    sampling = _beside_peers(lambda: ours.sample(ROWS, seed=0), peers, lambda peer: peer.rvs(ROWS))
    atoms = state_of(model).joint.fitted._root.generator
    assert isinstance(atoms, Atoms)
    direct = Archimedean(
        Node(Atoms(atoms.log_atoms, atoms.log_weights, EXACT), tuple(range(dim)))
    ).log_prob(u[:5000])
    return {
        "copula": f"{family}, d = {dim}",
        "density": 1e3 * density[0],
        "first call": 1e3 * first,
        "density ÷ faster peer": density[0] / density[1],
        "sampling": 1e3 * sampling[0],
        "sampling ÷ faster peer": sampling[0] / sampling[1],
        "table error a column": float(np.abs(tabulated[:5000] - direct).max() / dim),
    }


def _beside_peers(own: Callable[[], Any], peers: list, use: Callable[[Any], Any]) -> list[float]:
    """Our seconds, and the faster peer's. statsmodels lacks some densities in many dimensions."""
    able = []
    for peer in peers:
        with suppress(NotImplementedError):
            use(peer)
            able.append(partial(use, peer))
    ours, *theirs = median_seconds(own, *able, repeats=9)
    return [ours, min(theirs)]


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
    """2,000 rows of 20 columns, beside pyvinecopulib's default vine: speed-ups, and held-out NLL"""
    return each_alone(_against_vines, [("Clayton",), ("t",)])


def _against_vines(name: str) -> Row:
    truth = Elliptical(20, 4, seed=0) if name == "t" else known(name, 20)
    train, test = truth.sample(TRAIN_ROWS, seed=0), truth.sample(ROWS, seed=1)
    fit_drawn(train[:100, :2], model="mixture")
    peer, seconds = timed(partial(vine, train))
    row: Row = {"truth": name, "vine's fit, s": seconds}
    for model in ("auto", "mixture"):
        fitted, own = timed(partial(genac.fit, train, model))
        row[f"{model} fit"] = seconds / own
    with np.errstate(all="ignore"):
        theirs, density = timed(lambda: np.log(peer.pdf(test)))
    ours, own = timed(lambda: fitted.copula.log_prob(test))
    sampling = median_seconds(
        lambda: fitted.copula.sample(ROWS), lambda: peer.sample(ROWS), repeats=1
    )
    usable = np.isfinite(theirs)
    return row | {
        "mixture density": density / own,
        "mixture sampling": sampling[1] / sampling[0],
        "mixture NLL": f"{-ours[usable].mean():.3f}",
        "vine NLL": f"{-theirs[usable].mean():.3f}",
    }


def scaling() -> list[Row]:
    """Ten times the rows or the columns, in seconds"""
    cases = [(loss, (ROWS, 20), (10 * ROWS, 20)) for loss in ("mle", "cvm", "gan")]
    cases += [("mle", (TRAIN_ROWS, 100), (TRAIN_ROWS, 1000))]
    cases += [(kind, (ROWS // 5, 10), (2 * ROWS, 10)) for kind in ("tied", "mixture")]
    return each_alone(_scaling, cases)


def _scaling(kind: str, *shapes: tuple[int, int]) -> Row:
    def fit(rows: int, dim: int) -> Callable[[], Any]:
        if kind == "mixture":
            return partial(fit_drawn, Elliptical(dim, 4, seed=0).sample(rows, 0), model=kind)
        u = known("Clayton", dim).sample(rows, seed=0)
        if kind == "tied":
            return partial(genac.fit, coarsened(u, (list(KINDS) * 2)[:dim]).middle)
        return partial(fit_drawn, u, loss=kind)

    fit(100, 2)()
    small, large = (timed(fit(*shape))[1] for shape in shapes)
    sizes = " to ".join(f"{n:,} × {d:,}" for n, d in shapes)
    return {
        "fit": kind,
        "rows × columns": sizes,
        "small": small,
        "large": large,
        "ratio": large / small,
    }


def commands() -> list[Row]:
    """Whole commands, in seconds, and over those of importing torch"""
    lines = {
        "import torch": ["-c", "import torch"],
        "genac --help": ["-m", "genac", "--help"],
        "genac train": ["-m", "genac", "train"],
    }
    seconds = _seconds_of(lines.values(), repeats=7)
    return [
        {"command": name, "seconds": own, "ratio": own / seconds[0]}
        for name, own in zip(lines, seconds, strict=True)
    ]


def _seconds_of(lines: Iterable[list[str]], repeats: int) -> list[float]:
    """The median seconds of Python with each list of arguments."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        return median_seconds(
            *(partial(run, [sys.executable, *line]) for line in lines), repeats=repeats
        )


SPEED = [
    evaluation,
    nested_sampling,
    against_the_paper,
    against_vines,
    scaling,
    commands,
]
