"""Runs that meet trouble: sizes, damaged models, odd names and file systems without locks."""

import errno
import json
import os
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import genac
from genac.copula.base import Copula
from genac.experiments.report.figures import figure
from genac.experiments.runs.folder import FolderTaken, locked

# These runs need a folder with any model in it, and a family is the quickest to fit and judge.
QUICK = ["model=gumbel", "data.train_rows=40", "data.test_rows=10", "plots=false"]
LATIN = os.fsdecode(b"caf\xe9") if sys.platform == "linux" else ""
any_bytes = pytest.mark.skipif(not LATIN, reason="needs file names of any bytes")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("model=mixture dim=501", "columns for model=mixture: 501"),
        ("dim=4 data.train_rows=30000000", "data.train_rows=25000000 or less"),
        ("data.test_rows=60000000", "data.test_rows=50000000 or less"),
    ],
)
def test_a_size_is_refused_before_any_row_is_drawn(cli, monkeypatch, keys, message):
    monkeypatch.setattr(Copula, "sample", lambda *arguments: pytest.fail("Rows were drawn."))
    status, _, err = cli("train", *keys.split())
    assert status == 2 and message in err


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


@pytest.mark.parametrize(("name", "is_drawn"), [("größe α", True), ("降水量", False)])
def test_a_name_that_the_font_lacks_gets_a_warning(tmp_path, name, is_drawn):
    with warnings.catch_warnings(record=True, action="always") as caught:
        with figure(tmp_path / "plot.png", 1, 1) as made:
            made.subplots().set_title(name)
            warnings.warn("Another warning.", genac.GenacWarning, stacklevel=1)
        said = {str(w.message)[:15] for w in caught if issubclass(w.category, UserWarning)}
    assert said == {"Another warning"} | (set() if is_drawn else {"The plots' font"})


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
