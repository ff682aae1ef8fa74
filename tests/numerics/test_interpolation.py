"""Interpolation tables, against Lagrange's formula and direct sums."""

import numpy as np
import pytest
import torch
from formulas import assert_follows_its_formula
from support import fit_briefly, without_tables

import genac
from genac.numerics.interpolation import (
    Cubics,
    Interpolation,
    InterpolationTable,
    Precision,
)
from genac.numerics.logspace import real


def test_interpolation_follows_lagranges_formula():
    rng = np.random.default_rng(0)
    values, x = real(rng.normal(size=(3, 15))), rng.uniform(-1, 1.5, 200)
    interpolation = Interpolation(Cubics.through(values, -4, 1.0), 0.25, x)
    assert_follows_its_formula(interpolation, values, real(x))


@pytest.mark.parametrize(
    ("x", "most_sums"),
    [
        (1 / torch.linspace(1e-4, 1, 2000, dtype=torch.float64), 400),
        (real([np.nan, 1e30, *np.linspace(0, 1, 1998)]), 50),
        (real([-1.046e17] * 2000), 2000),
    ],
    ids=["a heavy tail", "stray points", "beyond whole numbers"],
)
def test_a_table_covers_the_bulk_and_sums_the_rest_directly(x, most_sums):
    counts = []

    def curve(points):
        counts.append(len(points))
        return torch.stack([points.sin(), points.cos()])

    precision = Precision(newton=1e-3, table=1e-4, knots_per_point=1)
    values = InterpolationTable(curve, precision, step=1 / 8)(x)
    np.testing.assert_allclose(values, [np.sin(x.numpy()), np.cos(x.numpy())], atol=1e-4)
    assert sum(counts) <= most_sums


def test_tables_against_direct_sums_in_many_dimensions():
    truth = genac.Joe(3, 20)
    copula, u = fit_briefly(truth.sample(500, seed=0)).copula, truth.sample(200, seed=1)
    errors = np.abs(copula.log_prob(u) - without_tables(copula).log_prob(u))
    assert 0 < errors.max() < 20e-6
