"""Writing files: permissions, open streams, and disks that are full or read-only."""

import stat
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from support import raising

import genac
from genac.files import replacing, write_text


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
