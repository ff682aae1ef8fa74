"""What the tests of runs, sweeps and their folders share."""

import json
from pathlib import Path

import pytest


@pytest.fixture
def rough_verdicts(monkeypatch):
    """Fewer simulations behind each run's p-values, for tests that read none of them."""
    monkeypatch.setattr("genac.report.goodness.SIMULATED_ROWS", 1000)
    monkeypatch.setattr("genac.report.goodness.TABLES", 9)


def metrics_of(folder):
    return json.loads(Path(folder, "metrics.json").read_text(encoding="utf-8"))
