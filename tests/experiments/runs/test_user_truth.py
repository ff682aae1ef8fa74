"""A truth from another library, and a metric of the user's own."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import TINY, metrics_of, train_output

import genac

CODE = """
import numpy as np
from scipy import stats

class Rows:
    def __init__(self, scale=1.0, columns=3):
        self.scale, self.columns = scale, columns
        self.normal = stats.multivariate_normal(cov=0.5 + np.eye(3) / 2)

    def sample(self, n, seed):
        return self.scale * stats.norm.cdf(self.normal.rvs(n, seed))[:, : self.columns]

class Dense(Rows):
    def log_prob(self, u):
        z = stats.norm.ppf(u)
        return self.normal.logpdf(z) - stats.norm.logpdf(z).sum(1)

class Misshapen(Rows):
    def log_prob(self, u):
        return u

def both(copula, truth, u, level):
    return {"cdf": copula.cdf([level] * 3), "rows": len(u), "scale": truth.scale, "odd": np.nan}

def on_a_table(copula, truth, u):
    import neighbour
    return neighbour.SEVEN if truth is None else 0

def broken(copula, truth, u):
    return 1 / 0

def nll(copula, u, distance=None):
    import neighbour
    return -copula.log_prob(u).mean() if distance is None else distance(copula.cdf(u), u.amin(1))
"""


@pytest.fixture
def cli(cli, monkeypatch):
    Path("theirs.py").write_text(CODE)
    Path("neighbour.py").write_text("SEVEN = 7")
    for name in "theirs", "neighbour":
        monkeypatch.delitem(sys.modules, name, raising=False)
    return cli


def test_an_object_with_log_prob_gets_the_gap_that_the_same_copula_would(cli):
    train_output(cli, "copula._target_=theirs.Dense", *TINY, "hydra.run.dir=run")
    u = sys.modules["theirs"].Dense().sample(50, 1)
    true = -genac.Gaussian(0.5 + np.eye(3) / 2).log_prob(u).mean()
    assert metrics_of("run")["nll"]["ground_truth"] == pytest.approx(true, abs=1e-6)


def test_an_object_that_only_draws_is_compared_with_the_best_family_and_plotted(cli):
    out = train_output(cli, "copula._target_=theirs.Rows", *TINY[:-1], "hydra.run.dir=run")
    assert "The truth has no log_prob" in out and Path("run/tails.png").exists()
    differences = metrics_of("run")["difference"]
    assert differences["ground_truth"] is None and differences["best_fit"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("copula._target_=theirs.Rows +copula.scale=2", "values in [0, 1]"),
        ("copula._target_=theirs.Rows +copula.columns=1", "gave shape (100, 1)"),
        ("copula._target_=theirs.Misshapen", "one number for each of 3 rows"),
        ("metric._target_=theirs.absent", "Cannot make metric._target_"),
    ],
)
def test_a_mistake_is_named_before_training(cli, keys, words):
    status, _, err = cli("train", *keys.split(), *TINY, "hydra.run.dir=run")
    assert status == 2 and words in err and not Path("run/model.json").exists()


def test_a_metric_gets_the_model_the_users_truth_and_the_test_rows(cli):
    keys = "copula._target_=theirs.Rows", "metric._target_=theirs.both", "+metric.level=0.3"
    assert "Your metric cdf" in train_output(cli, *keys, *TINY, "hydra.run.dir=run")
    cdf = genac.load("run").copula.cdf([0.3] * 3)
    assert metrics_of("run")["metric"] == {"cdf": cdf, "rows": 50, "scale": 1, "odd": None}
    assert any("'odd' is nan" in text for text in metrics_of("run")["warnings"])


def test_a_metric_that_fails_loses_no_model(cli):
    status, _, err = cli("train", "metric._target_=theirs.broken", *TINY, "hydra.run.dir=run")
    assert status == 0 and "ZeroDivisionError" in err
    assert metrics_of("run")["metric"] is None and genac.load("run").columns == ["u1", "u2"]


def test_a_report_takes_any_number_and_imports_no_metric(cli):
    keys = "data=boston", "metric._target_=theirs.on_a_table", "model=clayton,frank", "plots=false"
    train_output(cli, "-m", *keys, "hydra.sweep.dir=out")
    Path("theirs.py").unlink()
    del sys.modules["theirs"]
    assert cli("report", "out", "--y", "metric")[0] == 0
    assert pd.read_csv("out/summary.csv").metric.tolist() == [7, 7]
    status, _, err = cli("report", "out", "--y", "second.train")
    assert status == 2 and "Did you mean 'seconds.train'" in err and "nll.test" in err


@pytest.mark.parametrize(
    "key", ["+loss._partial_=true", "+loss.distance._target_=torch.nn.MSELoss"]
)
def test_a_function_is_instantiated_by_hydra_and_may_import_late(cli, key):
    assert cli("train", "loss._target_=theirs.nll", key, *TINY)[0] == 0
