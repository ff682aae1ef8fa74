"""Keys that have no effect on a run are named."""

import re

import pandas as pd
import pytest
from support import (
    train_output,
)

QUICK = ["data.train_rows=100", "data.test_rows=50", "plots=false"]


@pytest.mark.parametrize(
    ("keys", "unused"),
    [
        ("protocol.mle.learning_rate=0.1 protocol.mle.penalty=2", "protocol.mle.learning_rate"),
        ("protocol.mle.learning_rate=1e-4 protocol.mle.optimizer=sgd protocol.epochs=2", None),
        ("protocol.gan.width=8 data.split=3 seed=1", "protocol.gan.width, data.split"),
        (
            "data=boston copula=frank data.test_share=0.5 model=clayton",
            "copula, data.train_rows, data.test_rows",
        ),
        (
            "model=mixture model.classes=1 protocol.mixture.skew_prior=3 threads=2 "
            "checkpoint_seconds=5",
            None,
        ),
    ],
)
def test_a_key_without_effect_is_named(cli, keys, unused):
    found = re.findall(
        r"Warning: ([\w., ]+) ha\w+ no effect", train_output(cli, *keys.split(), *QUICK)
    )
    assert found == ([unused] if unused else [])


def test_a_sweep_marks_unused_keys_and_its_runs_are_indeed_the_same(cli):
    train_output(cli, "-m", "protocol.mle.learning_rate=1e-5,0.1", *QUICK, "hydra.sweep.dir=sweep")
    table = pd.read_csv("sweep/summary.csv")
    assert table["status"].str.contains("learning_rate has no effect").all()
    assert table["test NLL"].nunique() == 1
