"""Computing metrics.json: held-out likelihoods against baselines, taus and tail concentration."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from genac.copula.base import Copula, tree_of
from genac.copula.boxes import log_likelihood
from genac.copula.kendall import mean_off_diagonal
from genac.copula.pseudo_observations import Intervals
from genac.errors import FitError
from genac.model.plan import Plan
from genac.model.rows import Rows
from genac.reading.preparing import split
from genac.report.baselines import Evaluation
from genac.report.corners import CornerTest, corner_test
from genac.report.goodness import (
    Goodness,
    Recorder,
    at_most,
    goodness_of_fit,
    points_inside,
    ranked,
    recorded_like,
)
from genac.report.record import (
    RIVALS,
    About,
    Compared,
    Difference,
    Family,
    Group,
    Metrics,
    MixtureClass,
    Pair,
    Reading,
    Taus,
)
from genac.table.table import Table, positions

MAX_PAIRS = 28
NEGATIVE_TAU = -1e-6
NOISE_TABLES, NOISE_ROWS = 50, 3000
# With fewer rows than this in a tail, a share of them is mostly noise.
TAIL_ROWS = 5

TAIL_LEVELS = (0.05, 0.01, 0.001)
# Single pairs are compared at the first of these levels that holds `TAIL_ROWS` rows.
PAIR_LEVELS = (0.05, 0.1, 0.25)
WORST_PAIRS, SCREENED_COLUMNS, SCREENED_ROWS = 6, 500, 20_000
# The corners are searched in at most this many columns.
CORNER_COLUMNS = 100
# A long table has fewer columns searched, so that they hold about this many cells.
CORNER_CELLS = 1_000_000
# A wider mixture's correlations are only in its model file.
STORED_COLUMNS = 50
# The fence for a row's loss: the upper quartile, plus these nats and interquartile ranges (Tukey).
FAR_NATS, FAR_RANGES = 5.0, 3.0


def evaluate(
    evaluation: Evaluation,
    version: int,
    about: About,
    train_seconds: float,
    reading_notes: list[str],
    fitting_notes: list[str],
) -> Metrics:
    """Score the model and its baselines, and return the content of metrics.json.

    `version` is the file's format version. The list of warnings is left empty for the caller to
    fill. Raises FitError if any log-likelihood is not finite.
    """
    model, train, test = evaluation.model, evaluation.train.cells, evaluation.test
    # Timed first, so that the model has not yet built its interpolation tables.
    timed_rows = train if test is None else test
    own, density_seconds = timed(lambda: evaluation.test_log_likelihood)
    _, sample_seconds = timed(lambda: model.copula.sample(len(timed_rows), seed=0))
    scores = {"train": own}
    if test is not None:
        scores = {"train": log_likelihood(model.copula, train), "test": own}
        scores |= _rival_scores(evaluation, test, about)
    rows = {"train": len(train), "test": 0 if test is None else len(test)}
    if evaluation.validation is not None:
        scores["validation"] = log_likelihood(model.copula, evaluation.validation)
        rows["validation"] = len(evaluation.validation)
    if broken := [name for name, values in scores.items() if not np.isfinite(values).all()]:
        raise FitError(f"The NLL of {broken[0]!r} is not finite, so the fit cannot be judged.")
    nll = {name: 0.0 - float(values.mean()) for name, values in scores.items()}
    best = evaluation.best_family
    flips = [model.columns[j] for j in np.flatnonzero(best.flips)]
    return Metrics(
        format_version=version,
        run=about,
        nll={name: nll.get(name) for name in ("train", "validation", "test", *RIVALS)},
        difference={r: difference(scores[r] - own) if r in scores else None for r in RIVALS},
        goodness_of_fit=_goodness(evaluation),
        seconds={"train": train_seconds, "sample": sample_seconds, "density": density_seconds},
        rows=rows,
        columns=model.columns,
        reading=_reading(evaluation.train, reading_notes),
        events=evaluation.state.provenance.events,
        flips=model.flips,
        tree=model.tree,
        tree_found=_has_found_tree(evaluation),
        nodes=_groups(evaluation),
        classes=[_component(*one) for one in evaluation.description.components],
        best_fit=Family(
            family=type(best.copula).__name__, theta=float(best.copula.theta), flips=flips
        ),
        student_t_degrees=None if test is None else evaluation.student.df,
        kendall_tau=_taus(evaluation),
        tail_concentration=_tails(evaluation),
        pairs=_worst_pairs(evaluation),
        notes=fitting_notes,
        serial_dependence=evaluation.state.provenance.serial_dependence,
        warnings=[],
    )


def judge_corners(evaluation: Evaluation, plan: Plan, pairs: list[Pair]) -> CornerTest:
    """Return the test of the corners, on the training and test rows together.

    A wide table is searched in the `pairs` whose tails fit worst, and in others along the tree.
    """
    table = _rows_in_order(plan, is_drawn=evaluation.truth is not None)
    worst = positions([name for pair in pairs for name in pair.columns], plan.train.columns, "pair")
    most = int(np.clip(CORNER_CELLS // len(table.values), 2 * WORST_PAIRS, CORNER_COLUMNS))
    columns = np.sort(list(dict.fromkeys([*worst, *evaluation.telling_columns(most)]))[:most])
    columns = np.setdiff1d(columns, evaluation.joint.categories)  # which have no ends
    copula, train_rows = evaluation.model.copula, len(plan.train.cells)
    return corner_test(table, columns, copula, evaluation.pool, train_rows)


def _rows_in_order(plan: Plan, is_drawn: bool) -> Table:
    """Return the training and test rows in the order of their dates, or else of their table."""
    if plan.train.filters:
        cells = plan.train.cells.followed_by(plan.test) if plan.test else plan.train.cells
        return Table.exact(pd.DataFrame(cells.middle, columns=plan.train.columns))
    parts = [part for part in (plan.train_table, plan.test_table) if part]
    table = Table(pd.concat([p.values for p in parts]), np.vstack([p.sides for p in parts]))
    times = [part.calendar.times for part in parts if part.calendar]
    if times and len(np.unique(np.concatenate(times))) == len(table.values):
        return table.rows(np.argsort(np.concatenate(times)))
    options = plan.options
    if is_drawn or options.holdout == "chronological":
        return table
    # The same splits of the rows' numbers show where each row stood.
    numbers = Table.exact(pd.DataFrame(np.arange(len(table.values) + len(plan.validation or ()))))
    train, test = split(numbers, options.holdout, options.test_share, options.split)
    if options.validation_share:
        train, _ = split(train, "random", options.validation_share, options.split)
    return table.rows(np.argsort(np.concatenate([p.values[0] for p in (train, test) if p])))


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    """Call `action`, and return its result and the wall-clock seconds that it took."""
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def difference(losses: np.ndarray) -> Difference:
    """Return the mean and standard errors of paired differences in NLL.

    `losses`, of shape (rows,), is each row's NLL under our model minus that under a baseline. One
    extreme row makes the standard error as large as the mean. The capped error clips such rows at
    an upper fence, so that a large loss cannot pass for noise.
    """
    low, high = np.quantile(losses, [0.25, 0.75])
    capped = losses.clip(max=high + FAR_NATS + FAR_RANGES * (high - low))
    plain, robust = (float(x.std(ddof=1) / len(x) ** 0.5) for x in (losses, capped))
    return Difference(mean=float(losses.mean()), standard_error=plain, capped_error=robust)


@dataclass(frozen=True)
class Tails:
    """The tail concentration function P(U ≤ q, V ≤ q) / q and its upper twin, at `levels` q.

    Each curve is a mean over pairs of columns, of shape (2, levels): the lower tail, then the
    upper. In a pair with negative dependence, marked in `opposed`, the second column is reflected.
    Observed rows must hold only the `columns`, and their ties are broken at random.
    """

    levels: np.ndarray
    columns: np.ndarray
    pairs: np.ndarray  # of places in `columns`
    opposed: np.ndarray

    @classmethod
    def at(cls, levels: np.ndarray, taus: np.ndarray) -> "Tails":
        """Choose up to `MAX_PAIRS` pairs at random, with their signs from the tau matrix `taus`."""
        first, second = np.triu_indices(len(taus), 1)
        chosen = at_most(len(first), MAX_PAIRS)
        first, second = first[chosen], second[chosen]
        columns, places = np.unique([first, second], return_inverse=True)
        return cls(levels, columns, places.reshape(2, -1).T, taus[first, second] < NEGATIVE_TAU)

    @classmethod
    def of_pair(cls, levels: np.ndarray, columns: list[int], is_opposed: bool) -> "Tails":
        """Choose the one pair `columns`, so that the curves are its own."""
        return cls(levels, np.array(columns), np.array([[0, 1]]), np.array([is_opposed]))

    def of_copula(self, copula: Copula) -> np.ndarray:
        """Return the copula's curves, from its probabilities of the corner boxes."""
        shape = (2, len(self.pairs), len(self.levels), copula.dim)
        lower, upper = np.full(shape, np.nan), np.full(shape, np.nan)
        for side, number in np.ndindex(shape[:2]):
            highs = side, side ^ self.opposed[number]
            for j, is_high in zip(self.columns[self.pairs[number]], highs, strict=True):
                ends = (1 - self.levels, 1) if is_high else (0, self.levels)
                lower[side, number, :, j], upper[side, number, :, j] = ends
        return np.exp(copula.log_interval_prob(lower, upper)).mean(1) / self.levels

    def of_rows(self, cells: Intervals) -> np.ndarray:
        """Return the empirical curves, with NaN at a level below 1 / rows."""
        shares = self._counted(points_inside(ranked(cells), np.random.default_rng(1)))
        return np.where(self.levels * len(cells) >= 1, shares, np.nan)

    def as_recorded(self, exact: np.ndarray, cells: Intervals, pool: np.ndarray) -> np.ndarray:
        """Return a copula's `exact` curves as they would show under the ties of `cells`.

        They change only at levels that a tied or censored interval straddles. There they are
        estimated from `pool`, a sample of the copula, or are NaN if the rows are too few.
        """
        lower, upper = cells.lower[cells.wide], cells.upper[cells.wide]
        ends = np.stack([self.levels, 1 - self.levels])
        blurred = np.searchsorted(np.sort(lower), ends) > np.searchsorted(np.sort(upper), ends)
        if not blurred.any():
            return exact
        recorded = recorded_like(cells, pool[:, self.columns])
        shares = self._counted(points_inside(recorded, np.random.default_rng(1)))
        shares[:, self.levels * min(len(pool) / 4, len(cells)) < TAIL_ROWS] = np.nan
        return np.where(blurred | (blurred[::-1] & self.opposed.any()), shares, exact)

    def noise(self, cells: Intervals, pool: np.ndarray) -> np.ndarray:
        """The standard deviation of `of_rows`, over tables like `cells` drawn from `pool`."""
        rng, some = np.random.default_rng(0), ranked(cells[at_most(len(cells), NOISE_ROWS)])
        recorder, pool = Recorder(some, rng), pool[:, self.columns]
        tables = (recorder.resampled(pool, rng) for _ in range(NOISE_TABLES))
        curves = [self._counted(points_inside(table, rng)) for table in tables]
        return np.std(curves, axis=0, ddof=1) * np.sqrt(len(some) / len(cells))

    def _counted(self, u: np.ndarray) -> np.ndarray:
        """Return the empirical curves of points `u`, of shape (rows, len(columns))."""
        counts, rows = np.zeros((2, len(self.levels))), 0
        for (first, second), is_opposed in zip(self.pairs, self.opposed, strict=True):
            x, y = u[:, first], 1 - u[:, second] if is_opposed else u[:, second]
            rows += int(np.count_nonzero(~np.isnan(x + y)))
            for side, milder in enumerate((np.maximum(x, y), 1 - np.minimum(x, y))):
                counts[side] += np.searchsorted(np.sort(milder), self.levels, side="right")
        # With few rows, more than its share of the ranks can lie within a level.
        return (counts / (rows or np.nan) / self.levels).clip(max=1)


def _rival_scores(evaluation: Evaluation, test: Intervals, about: About) -> dict[str, np.ndarray]:
    copulas = {
        "ground_truth": evaluation.truth,
        "flat": evaluation.flat_rival(about.seed) if evaluation.kind.is_hierarchical else None,
        "gaussian": evaluation.gaussian,
        "student_t": evaluation.student,
    }
    scores = {name: log_likelihood(copula, test) for name, copula in copulas.items() if copula}
    scores["best_fit"] = evaluation.best_family.log_likelihood(test)
    return scores | {"independence": np.zeros(len(test))}


def _component(share: float, correlations: np.ndarray) -> MixtureClass:
    """Summarise one mixture component from its weight and its correlation matrix."""
    pairs = correlations[np.triu_indices(len(correlations), 1)]
    return MixtureClass(
        share=float(share),
        mean_correlation=float(pairs.mean()),
        lowest_correlation=float(pairs.min()),
        highest_correlation=float(pairs.max()),
        correlations=correlations.round(4).tolist()
        if len(correlations) <= STORED_COLUMNS
        else None,
    )


def _has_found_tree(evaluation: Evaluation) -> bool | None:
    """Return whether the model has a nested truth's tree; None if it did not search for one."""
    recipe, truth = evaluation.recipe, evaluation.truth
    has_searched = recipe.tree is None and recipe.model in ("hac", "auto")
    if not (has_searched and truth and len(tree_of(truth)) < truth.dim):
        return None
    return evaluation.tree == tree_of(truth)


def _groups(evaluation: Evaluation) -> list[Group]:
    """Return the model's tau at each node, parents first, in the order of `Model.tree`."""
    names, nodes = evaluation.model.columns, evaluation.description.nodes
    return [Group(columns=[names[j] for j in node.columns], tau=node.tau) for node in nodes]


def _reading(rows: Rows, notes: list[str]) -> Reading:
    """Record the columns set aside, and the shares of tied, censored and missing values."""
    missing = rows.observed.values.isna().mean()
    tied, censored, gaps = (
        {str(name): float(share) for name, share in shares.items()}
        for shares in (rows.tied, rows.censored, missing[missing > 0])
    )
    set_aside = {str(name): why for name, why in rows.observed.set_aside.items()}
    return Reading(
        columns=rows.observed.summary,
        set_aside=set_aside,
        categories={str(n): rows.observed.types[n].labels for n in rows.observed.categories},
        tied=tied,
        censored=censored,
        missing=gaps,
        notes=notes,
    )


def _goodness(evaluation: Evaluation) -> Goodness:
    if evaluation.test is None:
        return Goodness()
    suspicion = np.abs(evaluation.data_taus - evaluation.comparable_taus)
    p_value, pair = goodness_of_fit(
        evaluation.test, evaluation.pool, len(evaluation.train.cells), suspicion
    )
    return Goodness(p_value=p_value, worst_pair=[evaluation.model.columns[j] for j in pair])


def _taus(evaluation: Evaluation) -> Taus:
    data, comparable = evaluation.data_taus, evaluation.comparable_taus
    sizes = np.abs(data[np.triu_indices(len(data), 1)])
    return Taus(
        data=mean_off_diagonal(data),
        model=mean_off_diagonal(evaluation.model_taus),
        as_recorded=mean_off_diagonal(comparable) if evaluation.is_coarse else None,
        largest_error=float(np.abs(data - comparable).max()),
        weakest_pair=float(sizes.min()),
        strongest_pair=float(sizes.max()),
    )


def _tails(evaluation: Evaluation) -> dict[str, Any]:
    """Return the tail concentration at `TAIL_LEVELS` by side and source, with None for NaN."""
    tails = Tails.at(np.array(TAIL_LEVELS), evaluation.model_taus)
    rows = evaluation.all_rows(tails.columns)
    curves = {"model": tails.of_copula(evaluation.model.copula), "data": tails.of_rows(rows)}
    if evaluation.is_coarse:
        curves["as_recorded"] = tails.as_recorded(curves["model"], rows, evaluation.pool)
    return {"levels": list(TAIL_LEVELS)} | {
        side: {
            name: [x if x >= 0 else None for x in both[i].tolist()] for name, both in curves.items()
        }
        for i, side in enumerate(("lower", "upper"))
    }


def _worst_pairs(evaluation: Evaluation) -> list[Pair]:
    """Return up to `WORST_PAIRS` pairs, by the larger error of their two tails, the worst first.

    All pairs are screened against a sample of the model, and the worst are then computed exactly.
    """
    columns = np.sort(evaluation.telling_columns(SCREENED_COLUMNS))
    if len(ordered := np.setdiff1d(columns, evaluation.joint.categories)) > 1:
        columns = ordered
    rows, drawn = evaluation.all_rows(columns), evaluation.pool[:, columns]
    level = next((q for q in PAIR_LEVELS if q * len(rows) >= TAIL_ROWS), PAIR_LEVELS[-1])
    rows, rng = ranked(rows[at_most(len(rows), SCREENED_ROWS)]), np.random.default_rng(1)
    if evaluation.is_coarse:
        drawn = points_inside(recorded_like(rows, drawn), rng)
    opposed = evaluation.model_taus[np.ix_(columns, columns)] < NEGATIVE_TAU
    data, model = (_corner_shares(u, level, opposed) for u in (points_inside(rows, rng), drawn))
    first, second = np.triu_indices(len(columns), 1)
    worst = np.argsort(-np.abs(data - model).max(0)[first, second], kind="stable")[:WORST_PAIRS]
    pairs = [_pair(evaluation, columns[[first[k], second[k]]].tolist(), level) for k in worst]
    return sorted(pairs, key=lambda pair: -max(pair.lower.error, pair.upper.error))


def _corner_shares(u: np.ndarray, level: float, opposed: np.ndarray) -> np.ndarray:
    """Return each pair's share of the rows in its two tails, of shape (2, columns, columns)."""
    low, high, seen = (mask.astype(np.float32) for mask in (u <= level, u >= 1 - level, u >= 0))
    across = low.T @ high
    counts = np.where(opposed, [across, across.T], [low.T @ low, high.T @ high])
    rows = seen.T @ seen
    # A pair that is never seen together gets NaN, which sorts last.
    return counts / np.where(rows > 0, rows, np.nan)


def _pair(evaluation: Evaluation, columns: list[int], level: float) -> Pair:
    """Compare two columns in the data with what the whole model implies for them."""
    place = tuple(columns)
    is_opposed = bool(evaluation.model_taus[place] < NEGATIVE_TAU)
    tails = Tails.of_pair(np.array([level]), columns, is_opposed)
    rows, model = evaluation.all_rows(tails.columns), tails.of_copula(evaluation.model.copula)
    if evaluation.is_coarse:
        model = tails.as_recorded(model, rows, evaluation.pool)
    taus = evaluation.data_taus[place], evaluation.comparable_taus[place]
    values = np.vstack([taus, np.hstack([tails.of_rows(rows), model])])
    tau, lower, upper = (
        Compared(data=None if np.isnan(data) else data, model=None if np.isnan(own) else own)
        for data, own in values.tolist()
    )
    names = [evaluation.model.columns[j] for j in columns]
    return Pair(columns=names, level=level, opposed=is_opposed, tau=tau, lower=lower, upper=upper)
