"""Jobs under each launcher: what they return, and how they are cancelled."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from support import TINY, metrics_of, raising

from genac import train
from genac.experiments.runs import run as jobs

SLURM = "train", "-m", "dim=2,3", "hydra/launcher=submitit_slurm", "hydra.run.dir=sweep"


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Puts shell scripts in the place of Slurm's commands."""

    def install(**scripts):
        (folder := tmp_path / "bin").mkdir()
        for name, script in {"srun": "", **scripts}.items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    return install


def test_a_job_returns_its_held_out_nll(cli, monkeypatch):
    job, returned = train.job, []
    monkeypatch.setattr(train, "job", lambda config: returned.append(job(config)))
    cli("train", "-m", "dim=2,1", *TINY, "hydra.run.dir=sweep")
    stored = metrics_of("sweep/0")["nll"]["test"]
    assert returned == pytest.approx([stored, float("inf")])


def test_timings_are_submitted_one_at_a_time(cli, slurm):
    slurm(sbatch='cp "$1" script; exit 1')
    cli(*SLURM)
    assert "--array" in Path("script").read_text()
    cli(*SLURM, "experiment=density_time", "model=ac")
    assert "--array" not in Path("script").read_text()


def test_ctrl_c_cancels_the_sweeps_own_slurm_jobs(cli, slurm, monkeypatch):
    slurm(sbatch='cp "$1" script; echo Submitted batch job 7', scancel='echo "$@" > cancelled')
    monkeypatch.setattr("submitit.Job.wait", raising(KeyboardInterrupt))
    status, _, err = cli(*SLURM)
    name = Path("cancelled").read_text().split("--name=")[1].strip()
    assert status == 130 and "hydra.run.dir=sweep" in err
    assert name != "train" and f"--job-name={name}\n" in Path("script").read_text()


def test_a_wrong_partition_is_named(cli, slurm):
    slurm(sbatch="echo 'sbatch: error: Invalid partition name specified' >&2; exit 1")
    status, _, err = cli(*SLURM, "hydra.launcher.partition=absent")
    assert status == 2 and "hydra.launcher.partition" in err and "resume" not in err


def test_a_timed_out_job_says_how_to_resume(cli, monkeypatch):
    from submitit.core.utils import UncompletedJobError

    error = UncompletedJobError("Job not requeued because: timed-out too many times.")
    monkeypatch.setattr(jobs, "train_or_resume", raising(error))
    status, out, err = cli("train", "-m", "hydra.run.dir=sweep")
    assert status == 1 and "timeout_min" in out and "hydra.run.dir=sweep" in out
    assert "Traceback" not in err


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_workers_do_not_outlive_a_killed_parent(tmp_path, launcher):
    def members():
        found = []
        for path in Path("/proc").glob("[0-9]*/stat"):
            try:
                state, _, group = path.read_text().rpartition(")")[2].split()[:3]
            except OSError:
                continue
            if int(group) == parent.pid and state != "Z":
                found.append(path)
        return found

    # One long job, so that joblib's second worker is idle.
    options = f"train -m protocol=paper hydra.run.dir=sweep hydra/launcher={launcher}".split()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-m", "genac", *options]
    parent = subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **quiet)
    try:
        assert wait_until((tmp_path / "sweep" / "0").exists) and len(members()) > 2
        parent.kill()
        parent.wait()
        assert wait_until(lambda: not members(), seconds=20)
    finally:
        if members():
            os.killpg(parent.pid, signal.SIGKILL)


# One job, since each worker that gets one takes seconds to import torch. With n_jobs=1, as on one
# core, joblib has no worker and reloads Hydra's plugins in this process.
@pytest.mark.parametrize(
    "launcher",
    ["joblib hydra.launcher.n_jobs=2", "joblib hydra.launcher.n_jobs=1", "submitit_local"],
)
def test_a_sweep_under_each_launcher(cli, launcher):
    options = f"-m dim=3 model=clayton hydra/launcher={launcher} hydra.sweep.dir=sweep".split()
    status, out, _ = cli("train", *options, *TINY)
    assert status == 0 and "gap to truth" in out
    metrics, summary = metrics_of("sweep/0"), pd.read_csv("sweep/summary.csv")
    assert len(metrics["columns"]) == 3
    assert summary["test NLL"].tolist() == pytest.approx([metrics["nll"]["test"]])
