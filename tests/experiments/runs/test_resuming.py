"""Runs that are cut off and resumed."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import (
    FEW_ATOMS,
    FIXTURES,
    STOCK_RETURNS,
    node,
)

import genac
from genac.cli import main
from genac.model import fitting
from genac.optimise.stages import Checkpoint


def run_until_killed(arguments):
    """`genac`, killed with no chance to tidy up just after its twelfth checkpoint."""
    keep, counter = Checkpoint.keep, itertools.count(1)

    def keep_and_die(*state):
        keep(*state)
        if next(counter) == 12:
            os.kill(os.getpid(), signal.SIGKILL)

    Checkpoint.keep = keep_and_die
    main(arguments)


def assert_same_results(first, second):
    for name in ("model.json", "history.csv"):
        assert Path(first, name).read_bytes() == Path(second, name).read_bytes()


def test_a_killed_run_resumes_to_the_same_result(cli):
    options = "train", "loss=gan", "protocol.epochs=20", "data.train_rows=300", "plots=false"
    cli(*options, "hydra.run.dir=whole")
    command = [*options, "checkpoint_seconds=0", "hydra.run.dir=killed"]
    # A fork need not import torch again.
    process = multiprocessing.get_context("fork").Process(target=run_until_killed, args=[command])
    process.start()
    process.join(60)
    assert process.exitcode == -signal.SIGKILL
    assert not Path("killed/model.json").exists()
    assert "Resuming" in cli(*options, "hydra.run.dir=killed")[2]
    assert_same_results("killed", "whole")


@pytest.mark.parametrize("protocol", ["tuned", "paper"])
def test_an_interrupted_hierarchy_resumes_to_the_same_result(cli, monkeypatch, protocol):
    pairs = [node("clayton", 3, 0, 1), node("clayton", 5, 2, 3)]
    u = genac.Nested("clayton", 1, pairs).sample(100, seed=0)
    pd.DataFrame(u, columns=[*"abcd"]).to_csv("u.csv", index=False)
    options = "train", "data.path=u.csv", "data.holdout=none", "data.flips=none", "plots=false"
    options += "model.tree=[[a,b],[c,d]]", "model.fallback=false"
    options += f"protocol={protocol}", "protocol.epochs=6"
    options += "protocol.network.train_draws=20", "protocol.network.final_draws=50", FEW_ATOMS
    cli(*options, "hydra.run.dir=whole")
    keep, kept = Checkpoint.keep, []

    def counted(self, stage, state):
        keep(self, stage, state)
        kept.append(stage)
        if kept.count("group 2") == 3 and len(kept) < 18:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", counted)
    status, _, err = cli(*options, "checkpoint_seconds=0", "hydra.run.dir=cut")
    assert status == 130 and "hydra.run.dir=cut" in err
    assert cli(*options, "hydra.run.dir=cut")[0] == 0
    assert_same_results("cut", "whole")
    assert "root" not in kept[17:] or protocol == "paper"


def test_a_damaged_checkpoint_is_named(cli):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)
    Path("cut_mle/checkpoint.pt").write_bytes(b"PK cut short")
    overrides = json.loads(Path("cut_mle/run.json").read_text())["overrides"]
    status, _, err = cli("train", *overrides, "hydra.run.dir=cut_mle")
    assert status == 2 and "checkpoint.pt is damaged" in err


def test_a_run_cut_off_before_its_refit_says_so(cli, monkeypatch):
    STOCK_RETURNS[:40].to_csv("t.csv", index=False)
    command = "fit", "t.csv", "model=gaussian", "resamples=0", "plots=false", "hydra.run.dir=run"

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(fitting, "refit", interrupt)
        assert cli(*command)[0] == 130
    assert "has not finished" in cli("probability", "run/model.json", "DAX>0")[2]
    cli(*command)
    assert "has not finished" not in cli("probability", "run", "DAX>0")[2]


def _sea():
    rng, days = np.random.default_rng(0), pd.date_range("2001", periods=900, name="day")
    return pd.DataFrame({"wave": rng.random(900), "surge": rng.random(900)}, days).round(4)


def _with_a_value_nudged(table):
    """One held-out value moves too little to change a rank."""
    held_out = table.index[np.random.RandomState(142857).permutation(len(table))[:20]]
    return table.assign(
        wave=table.wave.mask(table.index == table.wave[held_out].idxmax(), lambda x: x + 1e-6)
    )


CHANGES = {
    "a held-out value": (_with_a_value_nudged, []),
    "a calm year": (
        lambda t: pd.concat([t, (t[:365] / 2).shift(900, freq="D")]),
        ["data.events.peaks=wave", "data.events.threshold=0.9", "data.events.gap=1d"],
    ),
    "the dates": (lambda t: t.shift(5, freq="D"), []),
    "a name": (lambda t: t.rename(columns={"wave": "swell"}), []),
}


@pytest.mark.parametrize(("change", "keys"), CHANGES.values(), ids=CHANGES)
def test_a_changed_table_is_never_finished_already(cli, change, keys):
    command = "train", "data.path=t.csv", "model=frank", "plots=false", *keys, "hydra.run.dir=run"
    _sea().to_csv("t.csv")
    assert cli(*command)[0] == 0 and "finished already" in cli(*command)[2]
    change(_sea()).to_csv("t.csv")
    status, _, err = cli(*command)
    assert status == 2 and "other rows" in err


def test_a_run_is_still_known_when_its_filters_come_out_a_little_otherwise(cli, monkeypatch):
    _sea().to_csv("t.csv")
    command = "train", "data.path=t.csv", "model=gaussian", "model.dynamics=garch", "plots=false"
    assert cli(*command, "hydra.run.dir=run")[0] == 0
    monkeypatch.setattr("genac.model.dynamics.garch.STARTING_ROWS", 17)
    assert "finished already" in cli(*command, "hydra.run.dir=run")[2]
