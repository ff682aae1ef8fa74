"""Folders that can be trusted: locks, plans, launchers, and destinations that cannot be written."""

import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import torch
from support import TINY, metrics_of

import genac
from genac import train
from genac.experiments.runs import run as jobs
from genac.experiments.runs.folder import locked
from genac.files import replacing, write_text

SLURM = "train", "-m", "dim=2,3", "hydra/launcher=submitit_slurm", "hydra.run.dir=sweep"


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def raising(error):
    def act(*arguments, **named):
        raise error

    return act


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


def test_a_second_writer_is_refused_until_the_first_dies(cli):
    script = (
        "import pathlib; from genac.experiments.runs.folder import locked\n"
        "with locked(pathlib.Path('run')): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as first:
        first.stdout.readline()
        for command in (["train"], ["train", "-m"], ["reproduce"]):
            status, _, err = cli(*command, *TINY, "hydra.run.dir=run")
            assert status == 2 and "Another genac is writing to" in err
        assert [file.name for file in Path("run").iterdir()] == [".lock"]
        first.kill()
    assert cli("train", *TINY, "hydra.run.dir=run")[0] == 0


def test_a_sweeps_job_leaves_a_locked_folder_alone(cli):
    with locked(Path("sweep/0")):
        assert cli("train", "-m", *TINY, "hydra.run.dir=sweep")[0] == 2
        assert not Path("sweep/0/run.json").exists()


def test_a_cut_reproduction_lists_what_never_started(cli, monkeypatch):
    run = jobs.train_or_resume

    def only_the_first(folder, *arguments, **named):
        if folder.path.name != "0":
            raise KeyboardInterrupt
        return run(folder, *arguments, **named)

    monkeypatch.setattr(jobs, "train_or_resume", only_the_first)
    fewer = "seed=0", "method=mle", "hydra/launcher=basic"
    status, _, err = cli("reproduce", *TINY, *fewer, "hydra.run.dir=all")
    assert status == 130 and "hydra.run.dir=all\n" in err
    _, out, err = cli("report", "all")
    assert "2 never started" in err and "never started: table2, table3" in err
    for text in (out, Path("all/report.html").read_text(encoding="utf-8")):
        assert "2 of 3 jobs never started" in text and "copula=joe method=mle seed=0" in text
        assert "Table 2: real data" in text
    assert pd.read_csv("all/table1/summary.csv")["status"][1:].tolist() == ["never started"] * 2


def test_another_sweep_is_refused_before_it_adds_a_job(cli):
    cli("train", "-m", "dim=2", *TINY, "hydra.run.dir=sweep")
    plan = Path("sweep/plan.json").read_bytes()
    status, _, err = cli("train", "-m", "dim=3,4", *TINY, "hydra.run.dir=sweep")
    assert status == 2 and "dim=2 in place of 3" in err
    assert Path("sweep/plan.json").read_bytes() == plan and not Path("sweep/1").exists()


def test_names_stay_text_in_a_sweeps_page(cli):
    assert cli("train", "-m", "data.path=<img src=x>,=1+1", "hydra.run.dir=sweep")[0] == 1
    page = Path("sweep/report.html").read_text(encoding="utf-8")
    assert "&lt;img src=x&gt;" in page and "<img" not in page and "<script" not in page


def test_a_job_returns_its_held_out_nll(cli, monkeypatch):
    job, returned = train.job, []
    monkeypatch.setattr(train, "job", lambda config: returned.append(job(config)))
    cli("train", "-m", "dim=2,1", *TINY, "hydra.run.dir=sweep")
    stored = metrics_of("sweep/0")["nll"]["test"]
    assert returned == pytest.approx([stored, float("nan")], nan_ok=True)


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


def test_replacing_a_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "private.csv").write_text("old")
    path.chmod(0o640)
    write_text(path, "new")
    assert path.read_text() == "new" and stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_file_that_the_shell_opened_is_appended_to(tmp_path):
    (log := tmp_path / "log").write_text("old\n")
    script = "import pathlib, genac.files as f; f.write_text(pathlib.Path('/dev/stdout'), 'new')"
    with log.open("a") as stream:
        subprocess.run([sys.executable, "-c", script], stdout=stream, check=True)
    assert log.read_text() == "old\nnew"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_named():
    with pytest.raises(genac.InputError, match="Cannot write /dev/full: No space left"):
        write_text(Path("/dev/full"), "text")
    full = pytest.raises(genac.InputError, match="No space left")
    with full, replacing(Path("/dev/full")) as draft, draft.open("wb") as file:
        torch.save(torch.zeros(10_000), file)


@pytest.mark.parametrize("command", ["train", "train -m", "reproduce"])
def test_a_read_only_disk_gets_one_line(cli, monkeypatch, command):
    monkeypatch.setattr(Path, "mkdir", raising(OSError(30, "Read-only file system", "run")))
    status, _, err = cli(*command.split(), "hydra.run.dir=run")
    assert status == 2 and err.endswith("run: Read-only file system.\n") and err.count("\n") == 1
