"""On drawn rows, the plots show the truth by its formula, and in one colour."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import TINY


def test_the_plots_draw_claytons_own_curves(cli, monkeypatch):
    lines, save = [], Figure.savefig

    def spy(made, path, **options):
        lines.extend(
            line for axes in made.axes for line in axes.lines if line.get_label() == "true"
        )
        save(made, path, **options)

    monkeypatch.setattr(Figure, "savefig", spy)
    assert cli("train", "copula=clayton", "copula.theta=2", *TINY, "plots=true")[0] == 0
    assert len(lines) == 4 and len({line.get_color() for line in lines}) == 1
    curves = {}
    for line in lines:
        curves.setdefault(line.axes.get_xlabel(), []).append(line.get_data())
    [(u, generator)], [(q, lower), (_, upper)] = curves["u"], curves["tail probability q"]
    assert generator == pytest.approx(u * (u**2 - 1) / 2, abs=1e-9)
    assert lower == pytest.approx(1 / np.sqrt(2 - q**2))
    assert upper == pytest.approx((2 * q - 1 + (2 / (1 - q) ** 2 - 1) ** -0.5) / q)
