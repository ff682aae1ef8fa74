"""Historical value at risk and expected shortfall of a table, to backtest a model's."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from genac.copula.base import Condition
from genac.errors import InputError, warn
from genac.model.answers.risk.portfolio import Portfolio
from genac.model.answers.risk.simulation import Risk, tail_figures
from genac.model.answers.table_count import BAND
from genac.model.joint.conditions import Conditions, by_position, rows_in_ranges
from genac.model.joint.distribution import Joint
from genac.tables.table import ABOVE, Table

log = logging.getLogger(__name__)

# The number of bootstrap samples for the interval of the shortfall.
BOOTSTRAPS = 1000
# With fewer rows in the tail, resampling them understates the error by too much.
FEWEST_TAIL_ROWS = 5
# The values that censoring hides are drawn for at most this many rows, which stand for all.
MOST_CENSORED_ROWS = 200
# They are drawn this many times for each of those rows.
CENSORED_DRAWS = 400


@dataclass(frozen=True)
class TableRisk:
    """A table's empirical risk figures, and how often it exceeds the model's value at risk.

    Each interval has 95% coverage, and None at an end that the rows are too few to fix, or that
    censoring hides. A censored row counts at its bounds, and the expected exceedances are those of
    rows so counted.
    """

    rows: int
    value_at_risk: float
    value_at_risk_interval: tuple[float | None, float | None]
    expected_shortfall: float
    expected_shortfall_interval: tuple[float | None, float | None]
    exceedances: int  # rows whose loss is above the model's value at risk
    expected_exceedances: float
    exceedances_interval: tuple[int, int]  # if the model is right
    censored_rows: int = 0


def table_risk(risk: Risk, joint: Joint, observed: Table, given: Conditions | None) -> TableRisk:
    """Return the empirical counterpart of `risk`, over the rows that meet `given`.

    `observed` holds the model's columns in order. The interval of the value at risk comes from
    order statistics, and that of the expected shortfall from the bootstrap.
    """
    from scipy.stats import binom  # Slow to import, and most questions have no use for it.

    columns = [joint.columns.index(name) for name in risk.weights]
    portfolio = Portfolio(columns, list(risk.weights.values()), risk.tail, joint.transform).held
    table = _complete_rows(portfolio, joint, observed, given)
    losses = portfolio.losses(table.values.to_numpy()).sum(1)
    # This is 1 where a censored cell hides a larger loss, and -1 where it hides a smaller one.
    hides = table.sides[:, portfolio.columns] * np.sign(portfolio.exposures)
    may_rise, may_fall = (hides > 0).any(1), (hides < 0).any(1)
    worst = np.sort(losses)[::-1]
    at_most = np.sort(np.where(may_rise, np.inf, losses))[::-1]
    at_least = np.sort(np.where(may_fall, -np.inf, losses))[::-1]
    count, share = len(worst), 1 - risk.level
    value_at_risk, shortfall, _ = tail_figures(worst[:, None], count, risk.level)
    # How many rows lie beyond the true quantile is binomial, whatever their distribution.
    fewest, most = binom.ppf(BAND, count, share).astype(int)
    least_shortfall, most_shortfall = _shortfall_interval(worst, risk.level)
    is_beyond = losses > risk.value_at_risk
    is_unsure = np.where(is_beyond, may_fall, may_rise)
    # The exceedances that the model expects censoring to hide, less those that it may feign.
    hidden = _expected_beyond(risk, portfolio, joint, table.rows(is_unsure))
    hidden -= int((is_beyond & is_unsure).sum())
    low, high = (binom.ppf(BAND, count, risk.chance_beyond) - hidden).clip(0, count)
    if censored := int((may_rise | may_fall).sum()):
        warn(
            f"{censored:,} row(s) of the table are censored. Its own figures count them at their "
            "bounds; the intervals and the expected exceedances allow for that."
        )
    return TableRisk(
        rows=count,
        value_at_risk=float(value_at_risk),
        value_at_risk_interval=(
            _finite(at_least[most]) if most < count else None,
            _finite(at_most[fewest - 1]) if fewest else None,
        ),
        expected_shortfall=float(shortfall),
        expected_shortfall_interval=(
            None if (may_fall & (losses >= value_at_risk)).any() else least_shortfall,
            None if may_rise.any() else most_shortfall,
        ),
        exceedances=int(is_beyond.sum()),
        expected_exceedances=max(count * risk.chance_beyond - hidden, 0.0),
        exceedances_interval=(math.floor(low), math.ceil(high)),
        censored_rows=censored,
    )


def _finite(loss: float) -> float | None:
    return float(loss) if math.isfinite(loss) else None


def _complete_rows(
    portfolio: Portfolio, joint: Joint, observed: Table, given: Conditions | None
) -> Table:
    """Return the rows that surely meet the conditions and have every held cell."""
    meets, may_meet = rows_in_ranges(observed, [*by_position(given, joint, "given").items()], "all")
    if undecided := int((may_meet & ~meets).sum()):
        warn(f"Left out {undecided:,} censored row(s), which may or may not meet the conditions.")
    is_complete = ~np.isnan(observed.values.to_numpy()[:, portfolio.columns]).any(1)
    if missing := int((meets & ~is_complete).sum()):
        log.info(f"Left out {missing:,} row(s) of the table, whose total has a missing cell.")
    if missing == meets.sum():
        hint = " that meets the conditions. Give a range, or a wider one" if given else ""
        raise InputError(f"The table has no complete row{hint}.")
    return observed.rows(meets & is_complete)


def _expected_beyond(risk: Risk, portfolio: Portfolio, joint: Joint, censored: Table) -> float:
    """Return how many of the rows the model expects past the value at risk, given their cells."""
    count = len(censored.values)
    if not count:
        return 0.0
    x, chances = censored.values.to_numpy(), []
    # Rows spread evenly by their loss stand for all of them.
    places = (np.arange(min(count, MOST_CENSORED_ROWS)) + 0.5) * max(count / MOST_CENSORED_ROWS, 1)
    order, cells = np.argsort(portfolio.losses(x).sum(1), kind="stable"), joint.cells(censored)
    for row in order[places.astype(int)].tolist():
        ends = enumerate(zip(cells.lower[row].tolist(), cells.upper[row].tolist(), strict=True))
        known: dict[int, Condition] = {
            j: (low, high) if low < high else low
            for j, (low, high) in ends
            if not np.isnan(x[row, j]) and high - low < 1
        }
        u, rows = joint.copula.sample(CENSORED_DRAWS, row, known), x[[row] * CENSORED_DRAWS]
        for j in np.flatnonzero(censored.sides[row]).tolist():
            beyond = np.maximum if censored.sides[row, j] == ABOVE else np.minimum
            rows[:, j] = beyond(joint.margins[j].from_uniform(u[:, j]), x[row, j])
        chances.append((portfolio.losses(rows).sum(1) > risk.value_at_risk).mean())
    return count * float(np.mean(chances))


def _shortfall_interval(worst: np.ndarray, level: float) -> tuple[float | None, float | None]:
    """Return the shortfall's 95% bootstrap interval, or Nones if too few rows lie in the tail.

    `worst` holds the losses, the largest first. A bootstrap sample's tail comes from the largest
    of them, so only those are drawn.
    """
    count, in_tail = len(worst), len(worst) * (1 - level)
    if in_tail < FEWEST_TAIL_ROWS:
        return None, None
    top, rng = worst[: int(2 * in_tail) + 50], np.random.default_rng(0)
    sizes = rng.binomial(count, len(top) / count, BOOTSTRAPS)
    resamples = (np.sort(rng.choice(top, size))[::-1, None] for size in sizes)
    low, high = np.quantile([tail_figures(rows, count, level)[1] for rows in resamples], BAND)
    return float(low), float(high)
