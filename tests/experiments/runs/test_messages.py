"""A run's warnings wherever it ends or writes, and the commands that it suggests."""

import contextlib
import logging
import os
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import genac
from genac.errors import FitError, warn
from genac.experiments.runs.folder import Manifest
from genac.experiments.runs.messages import Messages, print_between
from genac.experiments.runs.next_commands import next_commands
from genac.model.model import state_of

QUICK = ["data.path=t.csv", "model=gumbel", "plots=false", "hydra.run.dir=run"]
CONSTANT = "Warning: Left out 'site': every value is the same."


@pytest.fixture
def untidy(cli):
    """t.csv, whose constant column brings a note and a warning."""
    frame = pd.DataFrame(genac.Gumbel(2).sample(40, seed=0), columns=["a", "b"]).assign(site=7)
    frame.to_csv("t.csv", index=False)


def test_only_a_refits_echo_replaces_a_warning():
    first = ["Column 0 is odd.", "Column 1 is odd.", "'x1' has 3 of 75.", "'2020' has 3 of 75."]
    second = ["'x2' has 4 of 1,000.", "'2020' has 4 of 1,000.", "'2021' has 4 of 1,000."]
    messages = Messages()
    with messages.held_back():
        for text, kind in zip(first, [None, None, "x1", "2020"], strict=True):
            warn(text, kind)
        messages.expect_refit()
        for text, kind in zip(second, ["x2", "2020", "2021"], strict=True):
            warn(text, kind)
    assert messages.warnings == first[:3] + second


def test_warnings_outlast_a_failure_an_interrupt_and_the_runs_end(cli, untidy, monkeypatch):
    def said(command):
        status, out, err = cli(*command)
        assert err.count(CONSTANT) == (out + err).count("Set aside") == 1
        return status, out, err

    for error, expected in (FitError("Diverged."), 1), (KeyboardInterrupt(), 130):

        def fit_model(*arguments, error=error):
            raise error

        with monkeypatch.context() as patch:
            patch.setattr("genac.experiments.runs.run.fit_model", fit_model)
            status, out, _ = said(["train", *QUICK])
        assert (status, out) == (expected, "") and CONSTANT in Path("run/train.log").read_text()
    # Here stdout is a file, which gets its own copy.
    assert said(["train", *QUICK])[1].count(CONSTANT) == 1
    _, out, err = said(["train", *QUICK])
    assert "finished already" in err and out.count(CONSTANT) == 1


def test_a_failed_job_tells_its_warnings_even_from_a_worker(cli, untidy, monkeypatch):
    # Like a launcher's worker, this process gets no log of its own.
    monkeypatch.setattr(logging, "StreamHandler", logging.NullHandler)
    status, _, err = cli("train", "-m", *QUICK, "data.distributions={c:norm}")
    assert status == 1 and err.count(f"[0] {CONSTANT}") == 1


def test_a_pipe_is_told_where_the_warnings_went(capfd):
    reader, writer = os.pipe()
    with os.fdopen(writer, "w") as pipe, contextlib.redirect_stdout(pipe):
        print_between("Verdict.", ["Mind this."], [], "Details.")
    with os.fdopen(reader) as pipe:
        piped = pipe.read()
    assert "Mind this" not in piped and "1 warning" in piped
    assert capfd.readouterr().err.strip() == "Warning: Mind this."


@pytest.mark.parametrize(("transform", "sign"), [("none", ">="), ("differences", "<=")])
def test_the_suggested_event_is_rare_in_each_column(transform, sign):
    rows = pd.DataFrame(genac.Gumbel(2).sample(200, seed=0), columns=["a", "b"])
    table = rows if transform == "none" else (rows - 0.5).cumsum()
    state = state_of(genac.fit(table, "gaussian", transform=transform))
    manifest = Manifest(experiment=None, overrides=[], settings={"data": {"path": None}})
    line = re.search("genac probability run (.*)", next_commands(state, Path("run"), manifest))[1]
    modelled, conditions = table if transform == "none" else table.diff(), shlex.split(line)
    assert [condition[:3] for condition in conditions] == [f"a{sign}", f"b{sign}"]
    assert [modelled.eval(text).mean() for text in conditions] == pytest.approx([0.1] * 2, abs=0.02)
