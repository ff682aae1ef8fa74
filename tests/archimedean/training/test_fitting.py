"""Training the paper's models: protocols, trees, orientations, and few rows or many."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import (
    THREE_LEVELS,
    fit_briefly,
    fit_drawn,
    gap,
    node,
    without_tables,
)

import genac
from genac.archimedean.training.structure import Concordance, find_tree
from genac.copula.intervals import Intervals, ranks
from genac.copula.kendall import kendall_taus
from genac.model.fitting import train_copula
from genac.model.options import Options
from genac.model.preparing.rows import Rows
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Checkpoint, Training
from genac.tables.table import Table

HAC_CLAYTON = genac.Nested("clayton", 1, [node("clayton", 3, 0, 1), node("clayton", 8, 2, 3)])
# A frailty of two values, far apart, splits the rows into two clusters, as no family does.
TWO_CLUSTERS = genac.Generative([0.0, 6.0], 5, [0.0, -1.0])


@pytest.mark.parametrize(
    ("truth", "choices", "limit"),
    [
        (genac.Clayton(5), {}, 0.01),
        (genac.Frank(15, 10), {}, 0.01),
        (genac.Joe(3, 20), {}, 0.01),
        (genac.Gumbel(2, 100), {}, 0.05),
        (genac.Gumbel(1, 5), {}, 0.01),
        (genac.Joe(3), {"loss": "cvm"}, 0.02),
        (genac.Joe(3), {"loss": "gan", "settings": {"epochs": 150}}, 0.02),
        (genac.Gumbel(2, 10), {"loss": "cvm"}, 0.05),
        (genac.Frank(5), {"model": "acnet"}, 0.02),
    ],
    ids=str,
)
def test_fits_come_close_to_the_truth(truth, choices, limit):
    rows, fresh = (500, 300) if truth.dim == 100 else (2000, 2500)
    assert gap(truth, fit_drawn(truth.sample(rows, seed=0), **choices), fresh) < limit


@pytest.mark.parametrize(
    ("loss", "larger_steps", "limit"),
    [
        ("mle", {"mle.learning_rate": 5e-4, "epochs": 25}, 0.05),
        ("cvm", {"cvm.learning_rate": 0.04, "epochs": 30}, 0.1),
        ("gan", {"gan.learning_rate": 0.005, "gan.discriminator_rate": 0.02, "epochs": 100}, 0.03),
    ],
)
def test_the_papers_protocol_learns(loss, larger_steps, limit):
    truth = genac.Frank(6, 2 if loss == "gan" else 3)
    choices, gaps = {"loss": loss, "protocol": "paper", "settings": larger_steps}, []
    # By its recipe, this protocol leaves independence late on some seeds.
    for seed in range(3):
        # It takes the rows as they are, and CvM would fit the noise of their margins.
        u = ranks(truth.sample(600, seed))
        with warnings.catch_warnings(action="ignore", category=genac.GenacWarning):
            gaps.append(gap(truth, fit_drawn(u, seed=seed, **choices), 2000))
    # It starts from independence, whose gap is 0.33 for two columns, and more for three.
    assert np.median(gaps) < limit


def test_a_run_that_stays_at_independence_says_so():
    choices = {"protocol": "paper", "settings": {"epochs": 1, "mle.learning_rate": 1e-9}}
    with pytest.warns(genac.GenacWarning, match="stayed at independence.*tau of 0.7"):
        fit_drawn(genac.Clayton(6).sample(400, seed=0), **choices)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit_drawn(genac.Gumbel(1).sample(400, seed=0), **choices)
    assert not any("independence" in str(warning.message) for warning in caught)


def stages_of(u, flips="none", **settings):
    """A flat fit, and the losses of each of its stages."""
    table, options = Table.exact(pd.DataFrame(u)), Options(flips=flips)
    training = Training(load_protocol("tuned", settings), 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Training did not converge")
        fit = train_copula(Rows.of(table, options), options.recipe(table), training).fit
    return fit, {stage.name: stage.losses for stage in fit.stages}


def test_noise_rows_join_the_training_rows():
    u = genac.Clayton(8).sample(1500, seed=0)
    clean, noisy = (stages_of(u, noise_rows=share, epochs=8)[0].copula for share in (0.0, 0.1))
    # One row in eleven is independent, which puts mass in the far corners and weakens tau.
    assert noisy.log_prob([0.1, 0.9]) > clean.log_prob([0.1, 0.9]) + 3
    assert noisy.kendall_tau() < clean.kendall_tau() - 0.05


@pytest.mark.parametrize("both", [False, True])
def test_both_orientations_trains_the_mirror_image_too(monkeypatch, both):
    trained = set()
    monkeypatch.setattr(Checkpoint, "keep", lambda _, stage, state: trained.add(stage))
    u = genac.Clayton(3, 3).sample(400, seed=0)
    fit, _ = stages_of(u, "auto", both_orientations=both, epochs=4)
    assert trained == ({"mle", "survival mle"} if both else {"mle"}) and not fit.flips.any()


def test_the_papers_protocol_is_the_supplements():
    paper = load_protocol("paper")
    network, mle, cvm, gan = paper.network, paper.mle, paper.cvm, paper.gan
    assert (network.layers, network.width, network.train_draws, network.final_draws) == (
        2,
        10,
        100,
        1000,
    )
    assert (paper.epochs, paper.newton_tolerance) == (10_000, 1e-10)
    assert (mle.learning_rate, cvm.learning_rate, gan.learning_rate) == (1e-5, 1e-3, 1e-4)
    assert {mle.batch_size, cvm.batch_size, gan.batch_size} == {200}


def test_a_hierarchy_and_its_tree_are_learned():
    u = HAC_CLAYTON.sample(2000, seed=0)
    model = fit_briefly(u, model="hac", settings={"nested.pair_rows": 4000})
    assert model.tree == [[0, 1], [2, 3]]
    assert gap(HAC_CLAYTON, model, 2000) < 0.03
    assert model.copula.kendall_tau_matrix() == pytest.approx(kendall_taus(u), abs=0.03)


@pytest.mark.parametrize(
    "choices",
    [
        {"loss": "cvm", "epochs": 10},
        {"loss": "gan", "epochs": 40},
        {"outer": "gumbel", "settings": {"nested.outer_loss": "cvm", "nested.joint": False}},
    ],
    ids=str,
)
def test_other_ways_to_train_a_hierarchy(choices):
    truth = genac.Nested("gumbel", 1.3, [0, node("gumbel", 3, 1, 2)])
    model = fit_briefly(truth.sample(1500, seed=0), model="hac", **{"epochs": 20} | choices)
    # The untrained networks are 0.19 behind.
    assert gap(truth, model, 2000) < 0.05


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("truth", [genac.Nested(**THREE_LEVELS), genac.Frank(5, 12)])
def test_the_tree_has_the_levels_of_the_truth_and_no_more(truth, seed):
    u = truth.sample(2000, seed=seed)
    assert (
        find_tree(Concordance.of(Intervals.exact(u)), load_protocol("tuned").nested)
        == truth._root.tree()
    )


def test_cramer_von_mises_keeps_an_inner_nodes_tau_on_few_rows():
    inner = node("gumbel", 2, 1, 2, node("gumbel", 4, 3, 4, 5))
    truth = genac.Nested("gumbel", 1.3, [0, inner, node("gumbel", 2.5, 6, 7)])
    # By the cdf of all eight columns alone, these rows give a tau above 0.82.
    u, fresh = truth.sample(200, seed=0), truth.sample(150, seed=1)
    model = fit_briefly(u, 12, model="hac", loss="cvm", settings={"network.max_atoms": 96})
    assert model.copula.generator(3, 4).kendall_tau() == pytest.approx(0.75, abs=0.04)
    assert (truth.log_prob(fresh) - without_tables(model.copula).log_prob(fresh)).mean() < 0.4


def test_negated_columns_change_nothing(table, table_model):
    signs = np.array([-1, 1, 1])
    negated, u = genac.fit(table * signs), ranks(table.to_numpy())
    nll = table_model.copula.log_prob(u).mean()
    assert negated.copula.log_prob(np.where(signs < 0, 1 - u, u)).mean() == pytest.approx(
        nll, abs=1e-3
    )
    assert nll > 0.5
    assert np.sign(negated.sample(500, seed=0).corr()).equals(np.sign((table * signs).corr()))


def test_the_order_of_rows_changes_nothing(table, table_model):
    shuffled = genac.fit(table.sample(frac=1, random_state=0))
    assert shuffled.sample(50, seed=0).equals(table_model.sample(50, seed=0))


def test_the_better_orientation_is_chosen():
    # No frailty has the upper tail of a reversed Clayton at d = 5 as well as its own lower one.
    u, as_usual = genac.Clayton(2, 5).sample(500, seed=0), {"margins": "ranks", "flips": "auto"}
    assert fit_briefly(u, 2, **as_usual).flips == []
    assert fit_briefly(1 - u, 2, **as_usual).flips == [0, 1, 2, 3, 4]


def test_few_rows_get_a_network_only_if_no_family_suits_them():
    def is_family(truth, rows, seed):
        return hasattr(fit_drawn(truth.sample(rows, seed)).copula, "theta")

    assert all(is_family(genac.Gumbel(2, 3), 60, seed) for seed in range(2))
    assert not is_family(TWO_CLUSTERS, 150, seed=0)


def test_the_resamples_of_a_network_keep_its_reflections():
    u = TWO_CLUSTERS.sample(400, seed=0)
    u[:, 1] = 1 - u[:, 1]
    model = fit_briefly(u, 5, flips=[1], resamples=2)
    for resample in model.resamples:
        assert not hasattr(resample.copula._copula, "theta")
        assert (resample.copula.kendall_tau_matrix() * kendall_taus(u) > 0).all()
        # Trained on rows that are not reflected, it would lose the clusters.
        assert resample.copula.log_prob(u).mean() > 0.75 * model.copula.log_prob(u).mean()


def test_missing_cells_lose_no_row():
    truth = genac.Frank(8, 5)
    u = truth.sample(2000, seed=0)
    u[np.random.default_rng(0).random(u.shape) < 0.2] = np.nan
    assert gap(truth, fit_briefly(u, 12), 2500) < 0.02
    lost = np.isnan(u).any(1).sum()
    with pytest.warns(genac.GenacWarning, match=f"left out {lost:,} of 2,000"):
        fit_briefly(u, 1, loss="cvm")


def test_many_rows_start_from_a_fit_to_some(monkeypatch):
    monkeypatch.setattr("genac.archimedean.training.schedule.WARM_UP_ROWS", 200)
    monkeypatch.setattr("genac.optimise.lbfgs.BLOCK_CELLS", 1000)
    monkeypatch.setattr("genac.numerics.interpolation.MAX_KEPT_TERMS", 1000)
    truth = genac.Gumbel(2)
    u = truth.sample(800, seed=0)
    fit, losses = stages_of(u, epochs=10)
    assert list(losses) == ["mle, warm-up", "mle"]
    assert (truth.log_prob(u) - fit.copula.log_prob(u)).mean() < 0.01
    monkeypatch.undo()
    assert abs(losses["mle"][0] - stages_of(u, epochs=1)[1]["mle"][0]) > 1e-3


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_warnings():
    rng = np.random.default_rng(0)
    x, brief = rng.normal(size=(500, 3)), {"epochs": 2}
    with pytest.warns(genac.GenacWarning, match="No flips make all pairs agree"):
        genac.fit(x - x.mean(1, keepdims=True), settings=brief)
    with pytest.warns(genac.GenacWarning, match="Column 0 has only 2 different values"):
        genac.fit(np.column_stack([x[:, 0] > 0, x[:, 1]]), ties="average", settings=brief)
    with pytest.warns(genac.GenacWarning, match="did not converge"):
        genac.fit(x, settings=brief)
    with pytest.warns(genac.GenacWarning, match="is not uniform"):
        fit_drawn(rng.random((500, 2)) ** 3, settings=brief)


def test_divergence_is_an_error():
    u, wild = genac.Clayton(5).sample(400, seed=0), {"mle.learning_rate": 1e3, "epochs": 20}
    with pytest.raises(genac.FitError, match="diverged"):
        fit_drawn(u, protocol="paper", settings=wild)


@pytest.mark.parametrize(
    ("change", "choices", "message"),
    [
        (lambda t: t.assign(flat=1.0), {}, "'flat' is constant"),
        (lambda t: t.assign(twin=t["loss"] * 2), {}, "'loss' and 'twin' are identical"),
        (lambda t: t.assign(twin=-t["loss"]), {}, "'loss' and 'twin' are mirror images"),
        (lambda t: t.mask(t == t.iloc[7, 0], np.inf), {}, "Row 7, column 'loss' holds inf"),
        (lambda t: t.head(5), {}, "Too few rows"),
        (lambda t: t[["loss"]], {}, "at least 2 columns"),
        (
            lambda t: pd.concat([t, t[["loss"]]], axis=1),
            {},
            "More than one column is called 'loss'",
        ),
        (lambda t: "returns.csv", {}, "not a path"),
        (lambda t: np.zeros((20, 2, 2)), {}, "2-D"),
        (None, {"margins": "uniform"}, r"must lie in \[0, 1\]"),
        (None, {"loss": "mse"}, "Did you mean 'mle'"),
        (None, {"flips": ["lose"]}, "flips names 'lose'"),
        (None, {"seed": -1}, "seed must be"),
        (None, {"settings": {"mle.penalti": 1}}, "Did you mean 'penalty'"),
        (None, {"settings": {"epochs": 0}}, "epochs should be greater than 0"),
        (None, {"tree": ["loss", "yield", "claims"]}, "needs model=hac"),
        (None, {"model": "hac", "tree": [["loss", "x"], "claims"]}, "names 'x'"),
        (None, {"model": "hac", "tree": [["loss", "claims"], "claims"]}, "repeats 'claims'"),
        (None, {"model": "hac", "tree": ["loss", "claims"]}, "leaves out 'yield'"),
    ],
)
def test_mistakes_are_named(table, change, choices, message):
    with pytest.raises(genac.InputError, match=message):
        genac.fit(change(table) if change else table, **choices)
