"""`genac inspect`, and the warnings that tell what may have been misread."""

import json
import subprocess
import sys

import numpy as np
import pytest

from genac.cli import main
from genac.tables.reading.missing_codes import suspects

CSV = "site,a [m],b,censored\nx,1,0.5,0\ny,1,-200,1\n,4,0.7,0\nz,,-200,0\nw,9,0.6,1\n"
AMOUNTS = np.random.default_rng(0).lognormal(5, 1, 300).round(1)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "t.csv").write_text(CSV + "".join(f"v{k},4,0.{k}5,0\n" for k in range(15)))
    return tmp_path / "t.csv"


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_each_column_has_a_line_and_doubts_are_told(path, capsys):
    assert main(["inspect", str(path)]) == 0
    out, err = capsys.readouterr()
    assert lines(out)[1:3] == ["site text 19 5.0% 0.0%", "a [m] fitted 19 5.0% 94.7% 1 4 9"]
    assert "data.missing=-200" in err and "data.censored={NAME:censored}" in err


def test_the_keys_are_those_of_train(path, capsys):
    keys = ["data.columns=[a [m],b]", "data.missing=-200", "data.censored={a [m]:censored}"]
    assert main(["inspect", str(path), *keys]) == 0
    out, err = capsys.readouterr()
    assert "b fitted 18 10.0%" in lines(out)[3] and "censoring flag" in out and "-200" not in err
    assert main(["inspect", str(path), "data.colums=[b]"]) == 2
    assert "Did you mean 'data.columns'" in capsys.readouterr().err


def test_a_refused_table_is_still_shown(path, capsys):
    path.write_text(path.read_text().replace("0.7,", "oops,"))
    assert main(["inspect", str(path)]) == 2
    out, err = capsys.readouterr()
    assert "b unreadable" in lines(out)[3] and "'oops' is not a number" in err


def test_torch_is_not_imported(path):
    call = f"main(['inspect', {str(path)!r}, 'data.missing=-200'])"
    code = f"import sys; from genac.cli import main; sys.exit({call} or 'torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_a_run_has_the_same_table(path, tmp_path):
    keys = [f"data.path={path}", "data.columns=[a [m],b]", "data.holdout=none", "plots=false"]
    keys += ["model=clayton", "data.ties=average"]
    assert main(["train", *keys, f"hydra.run.dir={tmp_path}/run"]) == 0
    columns = json.loads((tmp_path / "run/metrics.json").read_text())["reading"]["columns"]
    assert [column["role"] for column in columns] == ["text", "fitted", "fitted", "not chosen"]
    assert "94.7%" in (tmp_path / "run/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*AMOUNTS, -200, -200], ["-200"]),
        ([*AMOUNTS, -1, -1], ["-1"]),
        ([*AMOUNTS, 77777.7, 77777.7], ["77777.7"]),
        ([*AMOUNTS, -9999], ["-9999"]),
        ([1, 2, 3, 4, 5, 98, 99] * 9, ["99", "98"]),
        ([*AMOUNTS, 77777.7], []),
        ([*AMOUNTS + 1e5, 0, 0, 0], []),
        (AMOUNTS.clip(50, 1000), []),
        ([-1, 0, 1] * 9, []),
    ],
)
def test_a_far_repeated_value_is_suspect_but_no_zero_or_cap(values, codes):
    assert suspects(np.array(values, float)) == codes
