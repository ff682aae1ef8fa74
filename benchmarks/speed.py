"""genac beside its peers, beside the paper's protocol, and beside itself at ten times the size."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rcopula
from scipy import stats
from statsmodels.distributions.copula import api as statsmodels

import genac
from benchmarks.measuring import (
    THETAS,
    TRAIN_ROWS,
    Row,
    each_alone,
    fit_drawn,
    known,
    median_seconds,
    student_rows,
    timed,
)
from genac.optimise.protocol import load_protocol

ROWS = 100_000
# The paper's protocol is timed over this many of its epochs.
TIMED_EPOCHS = 100
DATA = Path(__file__).parents[1] / "data"
# What a table keeps of a uniform value: 80% zeros, 0 or 1, a count, one digit, a cap, or all.
COARSENINGS: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda u: np.maximum(u - 0.8, 0),
    lambda u: 1.0 * (u > 0.6),
    stats.poisson(1).ppf,
    lambda u: stats.norm.ppf(u).round(1),
    lambda u: np.minimum(u, 0.7),
    lambda u: u,
]
# The guide's commands, each after the one that makes its model.
COMMANDS = {
    "--help": "",
    "train": "",
    "fit, storms": "wavesurge.csv data.events.peaks=[wave,surge] hydra.run.dir=sea",
    "probability": "sea wave>9 surge>0.5",
    "contour": "sea wave surge --period 1000 --plot contour.png",
    "fit, prices": "eustocks.csv data.transform=log_returns data.refit=false data.test_share=0.4 "
    "hydra.run.dir=past",
    "risk": "past",
    "backtest": "past eustocks.csv",
}


def density_and_sampling() -> list[Row]:
    """A learned flat model's time for 100,000 rows, over that of the faster peer's closed form"""
    cases = [(family, dim) for dim in (2, 20) for family in THETAS]
    return each_alone(_density_and_sampling, cases)


def _density_and_sampling(family: str, dim: int) -> Row:
    truth = known(family, dim)
    learned, u = fit_drawn(truth.sample(TRAIN_ROWS, seed=0)).copula, truth.sample(ROWS, seed=1)
    peers = [getattr(rcopula, f"{family}Copula")(THETAS[family], dim=dim)]
    if hasattr(statsmodels, f"{family}Copula"):
        peers.append(getattr(statsmodels, f"{family}Copula")(THETAS[family], k_dim=dim))
    learned.log_prob(u)  # builds the interpolation tables
    return {
        "copula": f"{family}, d = {dim}",
        "density": _over_faster_peer(lambda: learned.log_prob(u), peers, lambda p: p.logpdf(u)),
        "sampling": _over_faster_peer(lambda: learned.sample(ROWS), peers, lambda p: p.rvs(ROWS)),
    }


def _over_faster_peer(action: Callable[[], Any], peers: list, use: Callable[[Any], Any]) -> float:
    """Return the action's median time over that of `use` on the faster peer."""
    able = []
    for peer in peers:
        # statsmodels lacks some densities in many dimensions.
        with suppress(NotImplementedError):
            use(peer)
            able.append(partial(use, peer))
    ours, *theirs = median_seconds(action, *able, repeats=9)
    return ours / min(theirs)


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
    return {"d": dim, "tuned": tuned, "protocol=paper": paper, "speed-up": paper / tuned}


def scaling() -> list[Row]:
    """Seconds for a fit, and for one with ten times the rows or the columns"""
    cases = [("flat", (ROWS, 20), (10 * ROWS, 20)), ("flat", (TRAIN_ROWS, 100), (TRAIN_ROWS, 1000))]
    cases += [(kind, (ROWS // 5, 10), (2 * ROWS, 10)) for kind in ("flat, tied", "mixture")]
    return each_alone(_scaling, cases)


def _scaling(kind: str, *shapes: tuple[int, int]) -> Row:
    def fit(rows: int, dim: int) -> Callable[[], Any]:
        if kind == "mixture":
            return partial(fit_drawn, student_rows(rows, dim, seed=0), model="mixture")
        u = known("Clayton", dim).sample(rows, seed=0)
        if kind == "flat":
            return partial(fit_drawn, u)
        columns = [COARSENINGS[j % len(COARSENINGS)](u[:, j]) for j in range(dim)]
        return partial(genac.fit, np.column_stack(columns))

    fit(100, 2)()  # pays for imports
    small, large = (timed(fit(*shape))[1] for shape in shapes)
    return {
        "model": kind,
        "rows × columns": " to ".join(f"{rows:,} × {dim:,}" for rows, dim in shapes),
        "small": small,
        "large": large,
        "ratio": large / small,
    }


def commands() -> list[Row]:
    """The guide's commands from start to exit, in seconds, and over those of importing torch"""
    lines = {"import torch": ["-c", "import torch"]}
    for name, arguments in COMMANDS.items():
        words = [str(DATA / w) if w.endswith(".csv") else w for w in arguments.split()]
        lines[f"genac {name}"] = ["-m", "genac", name.partition(",")[0], *words]
    rounds = []
    for _ in range(3):
        # In the same folder, a second fit would only find the first one finished.
        with tempfile.TemporaryDirectory() as folder:
            run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
            rounds.append(
                [timed(partial(run, [sys.executable, *line]))[1] for line in lines.values()]
            )
    medians = pd.DataFrame(rounds, columns=list(lines)).median()
    return [
        {"command": name, "seconds": seconds, "ratio": seconds / medians["import torch"]}
        for name, seconds in medians.items()
    ]
