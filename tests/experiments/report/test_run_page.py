"""What `genac fit` shows of an untidy table: its verdict, its warnings, its page and its plots."""

import base64
import contextlib
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import FEW_ATOMS

import genac
from genac.cli import main

NAMES = ["<img src=x>", "=1+1", "<script>alert(1)</script>", "SIGNIFICANT_WAVE_HEIGHT_METRES"]
CONSTANT = "Warning: Left out 'site': every value is the same."


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """`genac fit` on an untidy table: what the terminal showed, the folder, and the figures."""
    folder, terminal, figures = tmp_path_factory.mktemp("fit"), io.StringIO(), {}
    frame = pd.DataFrame(genac.Gumbel(2, 4).sample(400, seed=0) ** -0.5, columns=NAMES)
    frame["=1+1"] = frame["=1+1"].clip(upper=1.5)
    frame[NAMES[3]] *= -1e5
    frame.assign(**{"<b>": "text", "site": 7}).to_csv(folder / "<i>.csv", index=False)
    keys = "data.header_rows=1", f"data.distributions={{{NAMES[3]}:gumbel_l}}", "model=hac"
    brief = "protocol.epochs=3", "resamples=2", "threads=1", FEW_ATOMS
    save = Figure.savefig

    def save_and_keep(made, path, **options):
        save(made, path, **options)
        figures[path.read_bytes()] = made

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(Figure, "savefig", save_and_keep)
        with contextlib.redirect_stdout(terminal), contextlib.redirect_stderr(terminal):
            status = main(["fit", "<i>.csv", *keys, *brief, "hydra.run.dir=run"])
    assert status == 0, terminal.getvalue()
    files = {path.read_bytes(): path.stem for path in (folder / "run").glob("*.png")}
    plots = {stem: figures[content] for content, stem in files.items()}
    return SimpleNamespace(shown=terminal.getvalue(), run=folder / "run", files=files, plots=plots)


def warnings_in(text):
    return re.findall(r"Warning: (.*)", text)


def test_the_verdict_and_the_warnings_come_first(fitted):
    progress, title, verdict, warnings, scores, *_ = fitted.shown.split("\n\n")
    assert [line.split()[0] for line in progress.splitlines()] == ["Fitting", "Trained", "Fitting"]
    assert title.startswith("<i>.csv: 4 columns") and verdict.startswith("On held-out rows")
    assert warnings.startswith(CONSTANT) and warnings_in(warnings) == warnings_in(fitted.shown)
    assert "test NLL" in scores and fitted.shown.count("Set aside") == 1


def test_each_warning_comes_once_and_the_folder_keeps_it(fitted):
    shown, logged = warnings_in(fitted.shown), warnings_in((fitted.run / "train.log").read_text())
    assert len(set(shown)) == len(shown) and set(shown) < set(logged)
    # Neither the judged fit nor the refit has converged.
    assert [sum("did not converge" in text for text in texts) for texts in (shown, logged)] == [
        1,
        2,
    ]
    assert json.loads((fitted.run / "metrics.json").read_text())["warnings"] == shown
    assert all(Page(fitted.run / "report.html").text.count(text) == 1 for text in shown)


def test_a_refitted_run_shows_its_named_margin(fitted):
    out = " ".join(fitted.shown.split())
    assert "refitted to all 400" in out and ", refit " in out and ", resamples " in out
    assert fitted.plots["margins"].axes[0].get_title() == "Lower tail: gumbel_l"


def test_the_page_is_one_file_of_plain_text(fitted):
    out, page = " ".join(fitted.shown.split()), Page(fitted.run / "report.html")
    assert "Set aside '<b>'" in out and "Tied '=1+1'" in out and "with the same ties" in out
    assert all(
        name in page.text for name in [*NAMES, "Set aside: <b>", "<i>.csv", "Raise protocol"]
    )
    titles = ["Verdict", "Warnings", "Plots", "Scores", "What was read", "Inside the model"]
    assert sorted(titles, key=page.text.index) == titles
    assert not page.tags & {"script", "b", "i", "link", "a"}
    assert [address[:15] for address in page.addresses] == ["data:image/png;"] * len(fitted.plots)


def test_the_page_has_the_analysts_plots_before_the_networks(fitted):
    addresses = Page(fitted.run / "report.html").addresses
    order = [fitted.files[base64.b64decode(text.partition(",")[2])] for text in addresses]
    assert order[:6] == ["units", "samples", "tails", "margins", "taus", "tree"]
    assert order[6:] == ["generator", "latent", "training"]


@pytest.mark.parametrize(
    ("plot", "term", "names"),
    [
        ("units", "model samples", NAMES),
        ("samples", "Pseudo-observations", NAMES),
        ("tails", "Tail concentration", []),
        ("margins", "fitted margins", NAMES),
        ("taus", "Kendall's tau", NAMES),
        ("tree", "nesting structure", NAMES),
        ("generator", "The generator", []),
        ("latent", "The frailty M", []),
    ],
)
def test_a_plot_has_the_fields_words_and_whole_names(fitted, plot, term, names):
    made = fitted.plots[plot]
    assert term in (made.get_suptitle() or made.axes[0].get_title())
    words = "".join("".join(text.get_text().split()) for text in made.findobj(Text))
    assert "…" not in words and all("".join(name.split()) in words for name in names)
    # Neither a family's frailty nor a light-tailed mixture's is learned.
    assert "learned" not in words
    drawn, (width, height) = made.get_tightbbox(), made.get_size_inches()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.02


def test_the_generators_plot_reflects_the_data_as_the_fit_did(fitted):
    assert "3 of 4 columns flipped" in fitted.plots["generator"].get_suptitle()
    for axes in fitted.plots["generator"].axes:
        for line in axes.lines[:2]:  # the data and the model
            u, drawn = np.array(line.get_data())[:, 1:]
            # Gumbel's λ(u) is u log(u) / θ. One column's ties weaken that a little.
            assert drawn == pytest.approx(u * np.log(u) / 2, abs=0.08)
