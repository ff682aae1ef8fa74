"""Runs with a truth, a loss or a sweeper of one's own, and the figures that they get."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from support import TINY, metrics_of

import genac

MINE = """
from pathlib import Path
import genac

def truth(theta=1.25, dim=2, kind="Gumbel"):
    Path("called").touch()
    return getattr(genac, kind)(theta, dim)

def scaled_nll(copula, u, factor=1.0):
    Path("called").touch()
    return -factor * copula.log_prob(u).mean()

def nothing():
    return 3
"""

SEARCHER = """
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper

class Searcher(Sweeper):
    def __init__(self, **keys):
        pass

    def setup(self, **context):
        self.launcher = Plugins.instance().instantiate_launcher(**context)

    def sweep(self, arguments):
        self.launcher.launch([arguments], initial_job_idx=0)
"""


@pytest.fixture
def train(cli):
    """Runs `genac train` beside a module of the user's, and returns the metrics."""
    Path("mine.py").write_text(MINE)

    def run(*keys):
        shutil.rmtree("run", ignore_errors=True)
        status, _, err = cli("train", *TINY, *keys, "hydra.run.dir=run")
        assert status == 0, err
        return metrics_of("run")

    yield run
    sys.modules.pop("mine", None)


def true_nll(truth, seed=0):
    return -truth.log_prob(truth.sample(50, seed=2 * seed + 1)).mean()


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ("copula=gaussian dim=3", genac.Gaussian(0.5 + np.eye(3) / 2)),
        ("copula=student_t copula.df=3 copula.correlation=[[1,.7],[.7,1]]", genac.StudentT(0.7, 3)),
        ("copula._target_=mine.truth", genac.Gumbel(1.25)),
        ("copula._target_=mine.truth copula.theta=5 +copula.kind=Joe dim=3", genac.Joe(5, 3)),
    ],
)
def test_any_truth_gives_the_rows_and_the_gap(train, keys, truth):
    metrics = train(*keys.split(), "seed=1")
    assert metrics["nll"]["ground_truth"] == pytest.approx(true_nll(truth, seed=1))
    assert not [text for text in metrics["warnings"] if "no effect" in text]


def test_a_saved_model_is_a_truth(train, table_model):
    table_model.save("a, b.json")
    metrics = train("copula.path=a, b.json", "data.flips=auto")
    assert metrics["nll"]["ground_truth"] == pytest.approx(true_nll(table_model.copula))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("copula._target_=mine.nothing", "must return a genac.Copula"),
        ("copula._target_=mine.absent", "Cannot make copula._target_"),
        ("+copula.width=3", "needs copula._target_"),
        ("copula=gaussian copula.correlation=-0.9 dim=3", "positive definite"),
        ("copula=gaussian copula.correlation=[[1,.5],[.5,1]] dim=3", "has 2 columns"),
        ("loss=cvm loss._target_=mine.scaled_nll", "not both"),
        ("loss._target_=mine.scaled_nll model=mixture", "likelihood alone"),
    ],
)
def test_mistakes_are_named(cli, train, keys, message):
    status, _, err = cli("train", *TINY, *keys.split())
    assert status == 2 and message in err


def test_a_named_loss_trains_and_only_its_run_imports_it(cli, train):
    settings = "protocol.epochs=40", "data.train_rows=400", "copula._target_=mine.truth"
    usual = train(*settings)
    mine = train(*settings, "loss._target_=mine.scaled_nll", "+loss.factor=1e3")
    assert mine["run"]["loss"] == "mine.scaled_nll" and not mine["warnings"]
    assert mine["nll"]["train"] == pytest.approx(usual["nll"]["train"], abs=0.005)
    assert pd.read_csv("run/history.csv")["loss"].iloc[-1] == pytest.approx(
        1e3 * mine["nll"]["train"], rel=0.01
    )
    Path("called").unlink()
    assert cli("report", "run", "-o", "both")[0] == cli("sample", "run")[0] == 0
    assert not Path("called").exists()


@pytest.mark.parametrize(
    ("keys", "is_network"),
    [("", True), ("model.fallback=true", False), ("protocol.network.few_rows=200", False)],
)
def test_on_drawn_rows_a_family_stands_in_only_when_asked(train, keys, is_network):
    metrics = train("copula=joe", *keys.split())
    generator = json.loads(Path("run/model.json").read_text())["root"]["generator"]
    assert ("log_atoms" in generator) == is_network
    family = None if is_network else f"{generator['family'].title()} {generator['theta']:.3g}"
    assert metrics["run"]["fitted"] == family
    assert metrics["run"]["stand_in"] == (family and family.split()[0])


@pytest.mark.parametrize(("keys", "found"), [("", True), ("protocol.nested.min_tau_gap=.9", False)])
def test_a_run_says_whether_it_found_the_true_tree(train, keys, found):
    assert train("copula=hac_clayton", *keys.split())["tree_found"] is found


def test_a_job_returns_the_nll_of_rows_that_neither_train_nor_test(cli, monkeypatch):
    returned = []
    monkeypatch.setattr(
        JobReturn, "return_value", property(lambda _: None, lambda _, x: returned.append(x))
    )
    assert cli("train", *TINY, "data.validation_share=0.2", "hydra.run.dir=run")[0] == 0
    metrics = metrics_of("run")
    assert metrics["rows"] == {"train": 80, "validation": 20, "test": 50}
    copula, drawn = genac.load("run").copula, genac.Clayton(5).sample(100, seed=0)
    nlls = -copula.log_prob(drawn)
    assert returned == [pytest.approx((nlls.sum() - 80 * metrics["nll"]["train"]) / 20)]
    assert pd.read_csv("run/test_nll.csv")["nll"].mean() == pytest.approx(metrics["nll"]["test"])


@pytest.mark.parametrize("share", [0, 0.2])
def test_a_sweeper_that_would_minimise_the_test_nll_is_warned(cli, monkeypatch, share):
    Path("hydra_plugins").mkdir()
    Path("hydra_plugins/searcher.py").write_text(SEARCHER)
    monkeypatch.syspath_prepend(Path.cwd())
    Plugins.instance().register(importlib.import_module("hydra_plugins.searcher").Searcher)
    keys = (
        "hydra.sweeper._target_=hydra_plugins.searcher.Searcher",
        f"data.validation_share={share}",
    )
    status, _, err = cli("train", "-m", *TINY, *keys)
    assert status == 0, err
    assert ("minimise the test NLL" in err) == (not share)


def test_a_report_never_imports_a_stored_target(cli):
    options = "experiment=latent", "copula.theta=2", "hydra.run.dir=sweep"
    assert cli("train", *options, *TINY)[0] == 0
    Path("planted.py").write_text("open('ran', 'w')")
    stored = json.loads(Path("sweep/0/run.json").read_text())
    stored["settings"]["model"]["network"] = {"_target_": "planted.Network"}
    Path("sweep/0/run.json").write_text(json.dumps(stored))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(".")
        assert cli("report", "sweep")[0] == 0
        assert "holds another run" in cli("train", *options, *TINY)[2]
    assert not Path("ran").exists()
