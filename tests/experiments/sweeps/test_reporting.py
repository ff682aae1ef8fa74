"""A report's means over seeds, and its comparison of folders."""

import numpy as np
import pandas as pd
import pytest
from support import TINY, metrics_of, train_output


def test_a_sweep_averages_its_seeds_with_standard_errors(cli):
    text = train_output(cli, "-m", "dim=2,3", "seed=0,1", *TINY, "hydra.sweep.dir=sweep")
    gaps = [metrics_of(f"sweep/{job}")["difference"]["ground_truth"] for job in range(4)]
    values = np.reshape([gap["mean"] for gap in gaps], (2, 2))
    means, runs = pd.read_csv("sweep/means.csv"), pd.read_csv("sweep/summary.csv")
    errors = values.std(1, ddof=1) / 2**0.5
    assert np.allclose(means[["gap to truth", "gap to truth error"]].T, [values.mean(1), errors])
    assert np.allclose(runs["gap to truth error"], [gap["standard_error"] for gap in gaps])
    assert f"{values[0].mean():+.4f} ± {errors[0]:.4f}" in text


def test_a_report_compares_runs_and_sweeps_of_different_folders(cli):
    train_output(cli, *TINY, "hydra.run.dir=a")
    train_output(cli, "-m", "loss=cvm", "seed=0,1", *TINY, "hydra.sweep.dir=b")
    assert cli("report", "a", "b", "-o", "both")[0] == 0
    runs, means = pd.read_csv("both/summary.csv"), pd.read_csv("both/means.csv")
    assert runs["loss"].tolist() == ["mle", "cvm", "cvm"] and means["runs"].tolist() == [1, 2]
    error = metrics_of("a")["difference"]["ground_truth"]["standard_error"]
    assert means["gap to truth error"][0] == pytest.approx(error)
    assert "would overwrite" in cli("report", "a", "b", "-o", "b")[2]
    assert "holds no run" in cli("report", "a", "both")[2]
