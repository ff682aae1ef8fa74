"""The folder of a run or a sweep: locks, a damaged model, and names that are not UTF-8."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import TINY

import genac
from genac.experiments.runs.folder import FolderTaken, locked

# These runs need a folder with any model in it, and a family is the quickest to fit and judge.
QUICK = ["model=gumbel", "data.train_rows=40", "data.test_rows=10", "plots=false"]
LATIN = os.fsdecode(b"caf\xe9") if sys.platform == "linux" else ""
any_bytes = pytest.mark.skipif(not LATIN, reason="needs file names of any bytes")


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


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_damaged_model_is_not_called_finished_and_the_remedy_works(cli):
    command = "train", *QUICK, "hydra.run.dir=run"
    cli(*command)
    model = Path("run/model.json").read_bytes()
    for damage in Path.unlink, lambda path: path.write_text("{"):
        damage(Path("run/model.json"))
        before = contents("run")
        status, _, err = cli(*command)
        assert status == 2 and "model.json" in err and "delete metrics.json" in err
        assert "finished already" not in err and contents("run") == before
        Path("run/metrics.json").unlink()
        assert cli(*command)[0] == 0 and Path("run/model.json").read_bytes() == model


def test_a_sweep_goes_on_past_a_damaged_model_and_reports_it(cli):
    def statuses():
        return [text.split(":")[0] for text in pd.read_csv("sweep/summary.csv")["status"]]

    cli("train", "-m", "seed=0", *QUICK, "hydra.run.dir=sweep")
    model = (path := Path("sweep/0/model.json")).read_text()
    path.write_text(model.replace('"u1"', '"u9"'))
    assert "checksum" in cli("report", "sweep")[1] and statuses() == ["damaged"]
    status, _, err = cli("train", "-m", "seed=0,1", *QUICK, "hydra.run.dir=sweep")
    assert status == 1 and "seed=0" in err and "delete metrics.json" in err
    assert statuses()[0] == "damaged" and statuses()[1].startswith("ok")
    path.write_text(model)
    assert "damaged" not in cli("report", "sweep")[1]


@any_bytes
def test_a_run_takes_names_that_are_not_utf8(cli, table):
    table.iloc[:40, :2].to_csv(f"{LATIN}.csv", index=False)
    keys = f"data.path={LATIN}.csv", f"hydra.run.dir={LATIN}", "checkpoint_seconds=0"
    assert cli("train", *QUICK, *keys)[0] == 0
    stored = json.loads(Path(LATIN, "run.json").read_text("utf-8"))
    assert os.fsencode(stored["settings"]["data"]["path"]) == b"caf\xe9.csv"
    assert r"caf\udce9.csv" in Path(LATIN, "report.html").read_text("utf-8")
    assert "finished already" in cli("train", *QUICK, *keys)[2]
    assert cli("score", LATIN, f"{LATIN}.csv", "-o", f"{LATIN}.out")[0] == 0


@any_bytes
def test_a_sweep_takes_names_that_are_not_utf8(cli, table):
    table.iloc[:40, :2].to_csv(f"{LATIN}.csv", index=False)
    keys = f"data.path={LATIN}.csv,{LATIN}.absent", f"hydra.run.dir={LATIN}"
    status, _, err = cli("train", "-m", *QUICK, *keys)
    assert status == 1 and "Traceback" not in err
    summary = pd.read_csv(Path(LATIN, "summary.csv"))
    assert summary["status"].str[:2].tolist() == ["ok", "fa"]
    assert r"caf\udce9.csv" in summary["data.path"][0]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, code):
    def flock(descriptor, operation):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.warns(genac.GenacWarning, match="no locks"), locked(tmp_path):
        (tmp_path / "result").touch()
    assert list(contents(tmp_path)) == ["result"]


def test_a_lock_on_a_deleted_file_does_not_count(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    (tmp_path / "result").touch()
    first, third = locked(tmp_path), locked(tmp_path)
    first.__enter__()

    def late_flock(descriptor, operation):
        # The second writer has opened the file. Now the first leaves, and a third comes.
        monkeypatch.undo()
        first.__exit__(None, None, None)
        third.__enter__()
        fcntl.flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", late_flock)
    with pytest.raises(FolderTaken), locked(tmp_path):
        pass
    third.__exit__(None, None, None)
