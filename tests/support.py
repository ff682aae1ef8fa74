"""The fixtures and helpers that several files of tests share."""

import gc
import json
import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import settings as hypothesis_settings
from threadpoolctl import threadpool_limits

import genac
from genac.archimedean.copula import Archimedean, with_precision
from genac.archimedean.density import Node
from genac.archimedean.training.best_family import best_family
from genac.cli import YOUNG_OBJECTS, main
from genac.copula.reflections import Reflected
from genac.experiments.report.figures import STYLE
from genac.mixture.copula import Mixture
from genac.mixture.distribution import LatentMixture
from genac.model.dynamics.process import Independent
from genac.model.joint.distribution import Joint
from genac.model.state import ModelState
from genac.numerics.interpolation import EXACT
from genac.numerics.logspace import real
from genac.optimise.protocol import load_protocol
from genac.tables.reading.formats import read_table
from genac.tables.reading.options import ReadOptions
from genac.tables.seen import Seen
from genac.tables.transforms import UNCHANGED

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
FIXTURES = ROOT / "tests" / "fixtures"
CASES = FIXTURES / "cases"

# Two workers share two cores, so neither they nor their subprocesses may start more threads.
torch.set_num_threads(1)
threadpool_limits(1)
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(YOUNG_OBJECTS)
STYLE["figure.dpi"] = 50  # Coarse plots are drawn faster.
os.fsync = lambda descriptor: None  # No test cuts the power, so none need wait for the disk.
hypothesis_settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis_settings.load_profile("quick")


def node(family, theta, *children):
    return {"family": family, "theta": theta, "children": list(children)}


def flat(generator, dim):
    return Archimedean(Node(generator, tuple(range(dim))))


def model_with(copula, margins, columns, flips=None, transform=UNCHANGED):
    """A model of known parts, with no fit."""
    flips = np.zeros(copula.dim, bool) if flips is None else np.array(flips)
    joint = Joint(list(columns), copula, flips, margins, transform)
    return genac.Model(ModelState("ac", Independent(joint, Seen())))


def fit_drawn(u, **choices):
    return genac.fit(u, margins="uniform", flips="none", **choices)


def fit_briefly(u, epochs=8, **choices):
    """A valid model, if not a good one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Training did not converge")
        choices = {"margins": "uniform", "flips": "none"} | choices
        settings = {"epochs": epochs, "network.atom_spacing": 2} | choices.pop("settings", {})
        return genac.fit(u, settings=settings, **choices)


def gap(truth, model, rows=10_000):
    fresh = truth.sample(rows, seed=999)
    return (truth.log_prob(fresh) - model.copula.log_prob(fresh)).mean()


def without_tables(copula):
    """The same copula, evaluated by direct sums."""
    if isinstance(copula, Mixture):
        return copula
    if isinstance(copula, Reflected):
        return Reflected(without_tables(copula._copula), copula._flips.numpy())
    return Archimedean(with_precision(copula._root, EXACT))


def correlation(dim, seed, factors=2):
    loadings = np.random.default_rng(seed).normal(size=(dim, factors))
    covariance = loadings @ loadings.T + np.eye(dim)
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def latent(classes, dim, seed):
    rng = np.random.default_rng(seed)
    factors = [np.linalg.cholesky(correlation(dim, seed + k)) for k in range(classes)]
    return LatentMixture(
        real(rng.normal(0, 0.5, classes)).log_softmax(0),
        real(rng.normal(0, 1.5, (classes, dim))),
        real(rng.normal(0, 0.4, (classes, dim))),
        real(np.exp(rng.normal(0, 0.5, (classes, dim, 1))) * factors),
        real([-4.0, -1.5, 0.0, 0.8]),
        real([1e-4, 0.1, 0.5, 0.3999]).log(),
    )


THREE_LEVELS = node("gumbel", 1.4, 3, node("gumbel", 2, 1, node("gumbel", 3.5, 0, 2)))


@pytest.fixture(scope="session")
def three_levels():
    u = genac.Nested(**THREE_LEVELS).sample(1000, seed=0)
    return fit_briefly(u, model="hac", tree=[3, [1, [0, 2]]])


@pytest.fixture(scope="session")
def table():
    """Three columns in units of their own, of which one falls as the others rise."""
    u = genac.Clayton(2, 3).sample(600, seed=0)
    columns = {"loss": np.exp(3 * u[:, 0]), "yield": -(u[:, 1] ** 2), "claims": u[:, 2] * 200 // 1}
    return pd.DataFrame(columns)


@pytest.fixture(scope="session")
def table_model(table):
    return genac.fit(table)


def judge_roughly(monkeypatch):
    """Cheap baselines, simulations and plots: judging a tiny model costs more than its fit."""
    monkeypatch.setattr("genac.experiments.evaluation.goodness.SIMULATED_ROWS", 1000)
    monkeypatch.setattr("genac.experiments.evaluation.goodness.TABLES", 9)
    # Half of a plot's time goes to its layout, which few tests look at.
    monkeypatch.setattr(
        "genac.experiments.report.figures.ConstrainedLayoutEngine.execute", lambda *_: None
    )
    rough = {
        "best_family": partial(best_family, tolerance=0.3, families=[genac.Clayton]),
        "fit_student": lambda cells, gaussian: genac.StudentT(gaussian.correlation, 30),
        "load_protocol": partial(load_protocol, changes={"epochs": 2, "network.max_atoms": 32}),
    }
    for name, stand_in in rough.items():
        monkeypatch.setattr(f"genac.experiments.evaluation.baselines.{name}", stand_in)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd, request):
    """Runs `genac` in an empty folder, and returns its status, stdout and stderr."""
    if not request.node.get_closest_marker("judged_in_full"):
        judge_roughly(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GENAC_DATA_DIR", str(tmp_path / "downloads"))
    # Nothing can be downloaded, and no socket is opened in the attempt.
    monkeypatch.setattr("genac.tables.named.ADDRESS", "nowhere://data/")

    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capfd.readouterr()

    return run


def metrics_of(folder):
    return json.loads(Path(folder, "metrics.json").read_text(encoding="utf-8"))


FEW_ATOMS = "protocol.network.max_atoms=32"
TINY = ["protocol.epochs=3", "data.train_rows=100", "data.test_rows=50", FEW_ATOMS, "plots=false"]


def raising(error):
    def act(*arguments, **named):
        raise error

    return act


def train_output(cli, *arguments):
    status, out, err = cli("train", *arguments)
    assert status == 0, err
    return " ".join(out.split())


STOCK_PRICES = pd.read_csv(DATA / "eustocks.csv")[["DAX", "SMI"]]
# Without the holidays, whose returns of 0 would be ties, and slow to fit.
STOCK_PRICES = STOCK_PRICES[(STOCK_PRICES.diff() != 0).all(axis=1)].reset_index(drop=True)
STOCK_RETURNS = np.log(STOCK_PRICES).diff().dropna()


@pytest.fixture(scope="session")
def stock_models():
    static = genac.fit(STOCK_RETURNS[:150], "clayton", flips="none", resamples=20)
    moving = genac.fit(STOCK_PRICES[:300], "gaussian", transform="log_returns", dynamics="dcc")
    return static, moving


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, **options):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table", columns, ReadOptions(**options))

    return read


def assert_holds(observed, expected):
    assert observed.values.columns.tolist() == expected.columns.tolist()
    np.testing.assert_array_equal(observed.values, expected)
