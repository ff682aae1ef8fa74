"""What a user sees first: the order of a run's output and of its page, and the plots' words."""

import base64
import contextlib
import io
import itertools
import json
import logging
import os
import re
import shlex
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
from genac.errors import FitError, warn
from genac.experiments.report.figures import fit_axis, space_x_ticks, wrapped
from genac.experiments.runs.folder import Manifest
from genac.experiments.runs.messages import Messages, print_between
from genac.experiments.runs.next_commands import next_commands
from genac.model.model import state_of

NAMES = ["<img src=x>", "=1+1", "<script>alert(1)</script>", "SIGNIFICANT_WAVE_HEIGHT_METRES"]
QUICK = ["data.path=t.csv", "model=gumbel", "plots=false", "hydra.run.dir=run"]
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

    def save_and_keep(made, path):
        save(made, path)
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


@pytest.fixture
def untidy(cli):
    """t.csv, whose constant column brings a note and a warning."""
    frame = pd.DataFrame(genac.Gumbel(2).sample(40, seed=0), columns=["a", "b"]).assign(site=7)
    frame.to_csv("t.csv", index=False)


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


def test_only_a_refits_echo_replaces_a_warning():
    first = ["Column 0 is odd.", "Column 1 is odd.", "'x1' has 3 of 75.", "'2020' has 3 of 75."]
    second = ["'x2' has 4 of 1,000.", "'2020' has 4 of 1,000.", "'2021' has 4 of 1,000."]
    messages = Messages()
    with messages.held_back():
        for text in first:
            warn(text)
        messages.expect_refit()
        for text in second:
            warn(text)
    assert messages.warnings == first[:3] + second


def test_warnings_outlast_a_failure_an_interrupt_and_the_runs_end(cli, untidy, monkeypatch):
    def said(command):
        status, out, err = cli(*command)
        assert err.count(CONSTANT) == (out + err).count("Set aside") == 1
        return status, out, err

    for error, expected in (FitError("Diverged."), 1), (KeyboardInterrupt(), 130):

        def fit_model(*arguments, error=error):
            raise error

        with monkeypatch.context() as patch:
            patch.setattr("genac.experiments.runs.run.fit_model", fit_model)
            status, out, _ = said(["train", *QUICK])
        assert (status, out) == (expected, "") and CONSTANT in Path("run/train.log").read_text()
    # Here stdout is a file, which gets its own copy.
    assert said(["train", *QUICK])[1].count(CONSTANT) == 1
    _, out, err = said(["train", *QUICK])
    assert "finished already" in err and out.count(CONSTANT) == 1


def test_a_failed_job_tells_its_warnings_even_from_a_worker(cli, untidy, monkeypatch):
    # Like a launcher's worker, this process gets no log of its own.
    monkeypatch.setattr(logging, "StreamHandler", logging.NullHandler)
    status, _, err = cli("train", "-m", *QUICK, "data.distributions={c:norm}")
    assert status == 1 and err.count(f"[0] {CONSTANT}") == 1


def test_a_pipe_is_told_where_the_warnings_went(capfd):
    reader, writer = os.pipe()
    with os.fdopen(writer, "w") as pipe, contextlib.redirect_stdout(pipe):
        print_between("Verdict.", ["Mind this."], [], "Details.")
    with os.fdopen(reader) as pipe:
        piped = pipe.read()
    assert "Mind this" not in piped and "1 warning" in piped
    assert capfd.readouterr().err.strip() == "Warning: Mind this."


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


@pytest.mark.parametrize(("transform", "sign"), [("none", ">="), ("differences", "<=")])
def test_the_suggested_event_is_rare_in_each_column(transform, sign):
    rows = pd.DataFrame(genac.Gumbel(2).sample(200, seed=0), columns=["a", "b"])
    table = rows if transform == "none" else (rows - 0.5).cumsum()
    state = state_of(genac.fit(table, "gaussian", transform=transform))
    manifest = Manifest(experiment=None, overrides=[], settings={"data": {"path": None}})
    line = re.search("genac probability run (.*)", next_commands(state, Path("run"), manifest))[1]
    modelled, conditions = table if transform == "none" else table.diff(), shlex.split(line)
    assert [condition[:3] for condition in conditions] == [f"a{sign}", f"b{sign}"]
    assert [modelled.eval(text).mean() for text in conditions] == pytest.approx([0.1] * 2, abs=0.02)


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
