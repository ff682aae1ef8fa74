"""Models of known parts, whose answers have closed forms, and cheap simulations of them."""

from dataclasses import replace

import numpy as np
from support import model_with

import genac
from genac.model.model import state_of
from genac.model.options import Options
from genac.model.preparing.rows import Rows
from genac.tables.margins.named import NamedMargin
from genac.tables.table import Table

NORMAL = ("norm", 0, 1)


def model_of(copula, table, flips=None, sides=None, **choices):
    """A known copula under a table's margins, with no fit."""
    observed = Table.exact(table) if sides is None else Table(table, sides.astype(np.int8))
    rows = Rows.of(observed, Options(**choices))
    return model_with(copula, rows.margins, rows.columns, flips, rows.transform)


def known(copula, *margins, flips=None):
    """A model of this copula, with margins given as SciPy's name and parameters."""
    named = [NamedMargin(name, rest, np.array([0.0, 9.0]), 1e9, None) for name, *rest in margins]
    return model_with(copula, named, "abc"[: copula.dim], flips)


def with_resamples(model, *resamples):
    return genac.Model(replace(state_of(model), resamples=list(map(state_of, resamples))))


def simulate(monkeypatch, draws, batches=2):
    """Let `risk` and `backtest` draw this many rows. Two batches give only rough errors."""
    monkeypatch.setattr("genac.model.answers.risk.simulation.DRAWS", draws)
    monkeypatch.setattr("genac.model.answers.risk.simulation.TAIL_DRAWS", 0)
    monkeypatch.setattr("genac.model.answers.risk.simulation.BATCHES", batches)
    monkeypatch.setattr("genac.model.answers.risk.daily_risk.BATCHES", batches)
    monkeypatch.setattr("genac.model.answers.risk.heavy_tails.BAND_DRAWS", draws // 100)


def even(count):
    """Two columns of evenly spread levels, in different orders."""
    u = np.arange(1, count + 1) / (count + 1)
    return np.column_stack([u, np.random.default_rng(0).permutation(u)])
