"""The plots' names, ticks and fonts."""

import itertools
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import genac
from genac.experiments.report.figures import figure, fit_axis, space_x_ticks, wrapped


@pytest.mark.parametrize("inches", [0.8, 1.5, 3])
def test_a_name_is_cut_only_when_its_lines_are_full(inches):
    names = ["W" * 22, "discharge_at_station_no_001", "a long name " * 30 + "002"]
    made = Figure(dpi=200)
    labels = [made.text(0, 0, wrapped(name, inches, 4), size=9) for name in names]
    assert all(label.get_window_extent().width < 1.03 * 200 * inches for label in labels)
    *whole, cut = (label.get_text() for label in labels)
    assert [text.replace("\n", "") for text in whole] == names[:2]
    assert cut.count("\n") == 3 and "…" in cut and cut.endswith("002")


@pytest.mark.parametrize(
    ("least", "power"), [(1, 0.6), (900, 0.6), (3e5, 0.4), (1e-4, 1.5), (6e5, 0.05), (-2e4, 0.8)]
)
def test_the_ticks_of_a_narrow_panel_stay_apart(least, power):
    values = least * np.linspace(0.001, 1, 500) ** -power
    axes = Figure((1.35, 1), dpi=200).add_axes((0, 0, 1, 1))
    axes.plot(values, values)
    axes.tick_params(labelsize=9)
    fit_axis(axes, "x", values)
    space_x_ticks(axes, 1.35)
    labels = [label for label in axes.get_xticklabels(which="both") if label.get_text()]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 1 and all(a.x1 < b.x0 for a, b in itertools.pairwise(boxes))
    numbers = [float(label.get_text().replace(",", "").replace("−", "-")) for label in labels]
    assert numbers == pytest.approx(axes.get_xticks())


@pytest.mark.parametrize(("name", "is_drawn"), [("größe α", True), ("降水量", False)])
def test_a_name_that_the_font_lacks_gets_a_warning(tmp_path, name, is_drawn):
    with warnings.catch_warnings(record=True, action="always") as caught:
        with figure(tmp_path / "plot.png", 1, 1) as made:
            made.subplots().set_title(name)
            warnings.warn("Another warning.", genac.GenacWarning, stacklevel=1)
        said = {str(w.message)[:15] for w in caught if issubclass(w.category, UserWarning)}
    assert said == {"Another warning"} | (set() if is_drawn else {"The plots' font"})
