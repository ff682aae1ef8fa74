"""`genac report` on studies: its layout, pivoted table, paired differences, ranks and LaTeX."""

import json
import shutil
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import TINY

from genac.cli import main
from genac.experiments.report.figures import figure
from genac.experiments.report.latex import tabular

ROWS = 50  # the test rows of `TINY`


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template") / "run"
    assert main(["train", *TINY, f"hydra.run.dir={folder}"]) == 0
    return folder


@pytest.fixture
def add_run(cli, template):
    """Adds to the folder `sweep` a copy of a real run, with the given overrides and results."""

    def add(keys, gap=0.1, rows=None, digest=None, error=None, about=None, **others):
        folder = Path("sweep", str(len(list(Path("sweep").glob("*/run.json")))))
        shutil.copytree(template, folder)
        manifest, metrics = (
            json.loads((folder / name).read_text()) for name in ("run.json", "metrics.json")
        )
        manifest |= {"overrides": keys.split(), "error": error, "data_digest": keys}
        # As under 0.3.0, unless the caller says more.
        metrics["run"].pop("fitted", None), metrics.pop("test_digest", None)
        metrics["run"].pop("stand_in", None)
        metrics["notes"] = []
        metrics["run"] |= about or {}
        metrics["nll"]["validation"] = others.pop("validation", None)
        metrics["difference"]["ground_truth"] = {"mean": gap, "standard_error": 0.01}
        if digest:
            metrics["test_digest"], metrics["nll"]["test"] = digest, np.mean(rows)
            pd.DataFrame({"nll": rows}).to_csv(folder / "test_nll.csv", index=False)
        (folder / "run.json").write_text(json.dumps(manifest))
        (folder / "metrics.json").write_text(json.dumps(metrics | others))
        if error:
            (folder / "metrics.json").unlink()

    return add


@pytest.fixture
def drawn(monkeypatch):
    """The figures of the studies that were reported."""
    figures = []

    @contextmanager
    def kept(*arguments):
        with figure(*arguments) as made:
            figures.append(made)
            yield made

    monkeypatch.setattr("genac.experiments.sweeps.study_plot.figure", kept)
    return figures


def report(cli, options=""):
    status, out, err = cli("report", "sweep", *options.split())
    assert status == 0, err
    return out


def legend(made):
    return [text.get_text() for text in made.legends[0].get_texts()]


def test_a_study_is_pivoted_and_drawn_by_the_keys_that_were_named(cli, add_run, drawn):
    gaps = np.random.default_rng(0).uniform(0.01, 0.2, (2, 2, 2, 2))
    cases = product(["joe", "frank"], ["mle", "cvm"], [10, 2], [0, 1])
    for case, gap in zip(cases, gaps.flat, strict=True):
        add_run("copula={} loss={} dim={} seed={}".format(*case), gap)
    report(cli, "--x dim --lines loss --panels copula --log --format pdf")
    pivot, cvm = pd.read_csv("sweep/pivot.csv"), gaps[:, 1, ::-1].reshape(4, 2)
    assert pivot["dim"].tolist() == [2, 10] * 2 and pivot["copula"][1:3].tolist() == [
        "joe",
        "frank",
    ]
    assert np.allclose(pivot["loss = cvm"], cvm.mean(1))
    assert np.allclose(pivot["loss = cvm error"], stats.sem(cvm, axis=1))
    pdf = Path("sweep/summary.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
    frank = drawn[0].axes[1]
    assert legend(drawn[0]) == ["loss = mle", "loss = cvm"]
    assert (frank.get_title(), frank.get_xlabel()) == ("copula = frank", "dim")
    assert frank.get_xscale() == frank.get_yscale() == "log"
    assert np.allclose(frank.containers[1][0].get_ydata().astype(float), cvm.mean(1)[2:])
    bars = np.array(frank.containers[1][2][0].get_segments())[..., 1]
    assert np.allclose(bars - cvm.mean(1)[2:, None], np.outer(stats.sem(cvm[2:], axis=1), [-1, 1]))


def test_a_swept_key_that_was_not_named_is_kept_apart(cli, add_run, drawn):
    for rows, loss, dim in product([100, 900], ["mle", "cvm"], [2, 3]):
        add_run(f"data.train_rows={rows} loss={loss} dim={dim}", gap=1 / rows)
    assert "Swept and not named: 'data.train_rows'" in report(cli, "--x dim --lines loss")
    pivot = pd.read_csv("sweep/pivot.csv")
    assert np.allclose(pivot["loss = mle"], 1 / pivot["data.train_rows"]) and len(pivot) == 4
    assert "loss = cvm, data.train_rows = 900" in legend(drawn[0])


@pytest.mark.parametrize("part", ["x", "lines", "panels"])
@pytest.mark.judged_in_full
def test_long_values_are_shown_whole_and_inside_the_figure(cli, add_run, drawn, part):
    paths = [f"surveys/northern_region/river_gauges/daily_maxima_of_{year}.csv" for year in (1, 2)]
    for path, dim in product(paths, [2, 3]):
        add_run(f"data.path={path} dim={dim}")
    report(cli, f"--{part} data.path")
    made = drawn[0]
    texts = {
        "x": made.axes[0].get_xticklabels(),
        "lines": made.legends and made.legends[0].get_texts(),
        "panels": [axes.title for axes in made.axes[:2]],
    }[part]
    boxes = [text.get_window_extent() for text in texts]
    for path, text, box in zip(paths, texts, boxes, strict=True):
        assert path in text.get_text().replace("\n", "")
        assert made.bbox.contains(*box.min) and made.bbox.contains(*box.max)
    assert part == "x" or not boxes[0].overlaps(boxes[1])


def test_a_log_scale_keeps_a_negative_gap_in_sight(cli, add_run, drawn):
    add_run("dim=2", -0.003), add_run("dim=3", -0.00001), add_run("dim=4", 2.0)
    out = report(cli, "--log")
    low, high = drawn[0].axes[0].get_ylim()
    assert low < -0.013 and high > 2.01 and drawn[0].axes[0].get_yscale() == "symlog"
    assert " 0.0000 ± 0.0100" in out and "-0.0000" not in out


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--x dims", "Did you mean 'dim'?"),
        ("--lines train_rows", "Did you mean 'data.train_rows'?"),
        ("--panels loss", "--panels 'loss' was not swept: it is mle in every run"),
        ("--x dim --lines dim", "--x and --lines name the same key"),
        ("--format jpg", "invalid choice"),
    ],
)
def test_a_wrong_key_is_refused_before_anything_is_written(cli, add_run, options, said):
    add_run("dim=2 data.train_rows=100"), add_run("dim=3 data.train_rows=200")
    status, _, err = cli("report", "sweep", "-o", "new", *options.split())
    assert status == 2 and said in err and not Path("new").exists()


def test_failures_other_models_and_missed_trees_show_in_every_table(cli, add_run, drawn):
    older = "200 rows are too few to improve on a one-parameter family, so the model is Joe 2.91."
    add_run("model=ac dim=2 seed=0", about={"fitted": "Joe 3.02"}, validation=-0.5)
    add_run("model=ac dim=2 seed=1", notes=[older], validation=-0.7)
    add_run("model=ac dim=3 seed=0", error="Training diverged.")
    add_run("model=ac dim=3 seed=1", error="Training diverged.")
    add_run("model=auto dim=2 seed=0", about={"chosen": "hac"}, tree_found=True)
    add_run("model=auto dim=2 seed=1", about={"chosen": "ac"}, tree_found=False)
    add_run("model=auto dim=3 seed=0", 0.25)
    add_run("model=auto dim=3 seed=1", error="Training diverged.")
    report(cli, "--x dim --lines model")
    runs, means = (pd.read_csv(f"sweep/{name}.csv") for name in ("summary", "means"))
    runs, means = runs.astype(object).fillna(""), means.astype(object).fillna("")
    assert runs["fitted"][[0, 1, 4, 6]].tolist() == ["Joe 3.02", "Joe 2.91", "hac", ""]
    assert runs["tree found"][3:6].tolist() == ["", "yes", "no"]
    assert means["fitted"].tolist() == ["Joe in 2 of 2", "", "hac in 1 of 2, ac in 1 of 2", ""]
    assert means["tree found"].tolist() == ["", "", "1 of 2", ""]
    assert means["no result"].tolist() == ["", "2 of 2", "", "1 of 2"]
    assert means["runs"].tolist() == [2, 0, 2, 1]
    assert means["validation NLL"][0] == pytest.approx(-0.6)
    assert Path("sweep/pivot.md").read_text("utf-8").splitlines()[2:4] == [
        r"| 2 | +0.1000 ± 0.0000\* | +0.1000 ± 0.0000\*‡ |",
        "| 3 | no result | +0.2500 ± 0.0100† |",
    ]
    assert r"$\dagger$ Some runs have no result." in Path("sweep/pivot.tex").read_text("utf-8")
    assert legend(drawn[0])[2:] == [
        "hollow: another model was fitted",
        "3 of 8 runs have no result",
    ]


def test_a_loss_of_ones_own_is_not_shown_as_the_default(cli, add_run):
    add_run("loss=cvm"), add_run("loss._target_=mine.loss"), add_run("loss._target_=null")
    report(cli, "--x loss._target_")
    assert pd.read_csv("sweep/summary.csv")["loss"].tolist() == ["cvm", "mine.loss", "mle"]


def test_a_paired_difference_has_the_error_of_a_paired_t_test(cli, add_run):
    shared, *noise = np.random.default_rng(0).normal(size=(3, ROWS))
    worse, better = shared + 0.01 * noise[0] + 0.05, shared + 0.01 * noise[1]
    add_run("loss=cvm", rows=worse, digest="a"), add_run("loss=mle", rows=better, digest="a")
    add_run("loss=gan", rows=better - 1, digest="other rows")
    report(cli)
    paired = pd.read_csv("sweep/paired.csv")
    assert paired["loss"].tolist() == ["cvm", "mle"] and paired["is best"].tolist() == [False, True]
    difference, error = paired.loc[0, ["minus the best", "minus the best error"]]
    assert difference == pytest.approx(worse.mean() - better.mean())
    assert difference / error == pytest.approx(stats.ttest_rel(worse, better).statistic)

    Path("sweep/0/test_nll.csv").unlink()
    assert "test_nll.csv is missing" in cli("report", "sweep")[2]
    assert pd.read_csv("sweep/paired.csv")["minus the best error"].isna().all()


def test_the_best_is_one_setting_for_all_seeds_and_not_the_one_that_failed(cli, add_run):
    nll = {"mle": [0.0, 1.1, 9.0], "cvm": [0.3, 1.0, 9.4], "gan": [0.5, 1.7, None]}
    for loss, seed in product(nll, range(3)):
        value = nll[loss][seed]
        result = {"error": "Diverged."} if value is None else {"rows": np.full(ROWS, value)}
        add_run(f"loss={loss} seed={seed}", digest="rows" in result and f"{seed}", **result)
    report(cli)
    paired = pd.read_csv("sweep/paired.csv")
    assert paired["test sets"].tolist() == [3, 3, 2] and paired["no result"][2] == "1 of 3"
    assert np.allclose(paired["minus the best"], [0, 0.2, 0.55])
    assert paired["minus the best error"][1] == pytest.approx(stats.sem([0.3, -0.1, 0.4]))


def test_seeds_that_share_their_test_rows_cannot_average_away_the_error_of_those_rows(cli, add_run):
    shared, *noise = np.random.default_rng(0).normal(size=(3, ROWS))
    gaps = {"mle": np.array([0.10, 0.11, 0.13]), "cvm": np.array([0.30, 0.34, 0.35])}
    rows = {"mle": shared + 0.1 * noise[0], "cvm": shared + 0.1 * noise[1]}
    for loss, seed in product(gaps, range(3)):
        gap = gaps[loss][seed]
        add_run(f"loss={loss} seed={seed}", gap, rows=rows[loss] + gap, digest="a")
    report(cli)
    of_seeds = np.array([stats.sem(values) ** 2 for values in gaps.values()])
    # Each run's gap has an error of 0.01 over its test rows.
    errors = pd.read_csv("sweep/means.csv")["gap to truth error"]
    assert np.allclose(errors**2, of_seeds + 0.01**2)
    error = pd.read_csv("sweep/paired.csv")["minus the best error"][1]
    assert error**2 == pytest.approx(of_seeds.sum() + stats.sem(rows["cvm"] - rows["mle"]) ** 2)


def test_test_sets_that_agree_by_luck_keep_the_error_of_their_rows(cli, add_run):
    differences = 0.3 + stats.zscore(np.random.default_rng(0).normal(size=(2, ROWS)), 1, ddof=1)
    for seed, rows in enumerate(differences):
        add_run(f"loss=mle seed={seed}", rows=np.zeros(ROWS), digest=f"{seed}")
        add_run(f"loss=cvm seed={seed}", rows=rows, digest=f"{seed}")
    report(cli)
    # Both sets have a mean of 0.3, and together 2 * ROWS rows of standard deviation 1.
    error = pd.read_csv("sweep/paired.csv")["minus the best error"][1]
    assert error == pytest.approx((2 * ROWS) ** -0.5)


def test_lines_are_compared_at_each_x_though_all_share_their_test_rows(cli, add_run):
    for rows, (loss, excess) in product([100, 900], [("mle", 0), ("cvm", 0.5)]):
        nll = np.full(ROWS, 100 / rows + excess)
        add_run(f"data.train_rows={rows} loss={loss}", rows=nll, digest="a")
    report(cli, "--x data.train_rows --lines loss")
    assert np.allclose(pd.read_csv("sweep/paired.csv")["minus the best"], [0, 0.5, 0, 0.5])


def test_models_over_several_tables_get_their_mean_rank(cli, add_run):
    nll, models = np.array([[1, 2, 3], [5, 4, 4], [-1, -3, 0]]), ["ac", "hac", "mixture"]
    for (table, model), value in np.ndenumerate(nll):
        keys = f"data.path={table}.csv model={models[model]}"
        add_run(keys, rows=np.full(ROWS, float(value)), digest=f"{table}")
    add_run("data.path=3.csv model=ac", rows=np.zeros(ROWS), digest="3")
    add_run("data.path=3.csv model=hac", rows=np.ones(ROWS), digest="3")
    add_run("data.path=3.csv model=mixture", error="Diverged.")
    report(cli)
    ranks = pd.read_csv("sweep/ranks.csv", index_col="model").loc[models]
    assert np.allclose(ranks["mean rank"], stats.rankdata(nll, axis=1).mean(0))
    assert (ranks["tables"] == 3).all() and ranks["no result"].dropna().to_dict() == {
        "mixture": "1 of 4"
    }


def test_real_runs_are_paired_if_and_only_if_they_share_their_test_rows(cli, template):
    others = {
        "gaussian": ["model=gaussian"],
        "less_training": ["model=clayton", "data.train_rows=30"],
        "less_testing": ["model=clayton", "data.test_rows=40"],
    }
    for name, keys in others.items():
        assert cli("train", *TINY, *keys, f"hydra.run.dir={name}")[0] == 0
    assert cli("report", template, *others, "-o", "all")[0] == 0
    paired, runs = pd.read_csv("all/paired.csv"), pd.read_csv("all/summary.csv")
    sizes = paired[["data.train_rows", "data.test_rows"]].to_numpy().tolist()
    assert sizes == [[100, 50], [100, 50], [30, 50]]
    # The Gaussian copula is a baseline of the first run too, which takes its own difference to it.
    assert cli("report", template, "gaussian", "-o", "two")[0] == 0
    paired = pd.read_csv("two/paired.csv")
    assert np.allclose(
        paired.loc[1, ["minus the best", "minus the best error"]].astype(float),
        runs.loc[0, ["vs Gaussian", "vs Gaussian error"]].astype(float).abs(),
    )


def test_latex_has_rules_minus_signs_and_numbers_that_meet_at_their_errors():
    rows = [["a_b", "n", "gap"], ["*x", "1e-05", "-0.0000 ± 10.1†"], ["-", "-3", "-0.5 ± 0.2"]]
    assert tabular(rows).splitlines()[1:] == [
        r"\begin{tabular}{lrr@{}l}",
        r"\toprule",
        r"a\_b & n & \multicolumn{2}{c}{gap} \\",
        r"\midrule",
        r"{*}x & $1 \times 10^{-5}$ & $0.0000$ & ${}\pm 10.1^{\dagger}$ \\",
        r"- & $-3$ & $-0.5$ & ${}\pm \phantom{0}0.2$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]
