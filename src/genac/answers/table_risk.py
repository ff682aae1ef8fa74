"""Historical value at risk and expected shortfall of a table, to backtest a model's."""

import logging
from dataclasses import dataclass

import numpy as np

from genac.answers.portfolio import Portfolio
from genac.answers.risk import Risk, tail_figures
from genac.errors import InputError, warn
from genac.joint.conditions import Conditions, as_range, by_position
from genac.joint.distribution import Joint
from genac.table.table import Table

log = logging.getLogger(__name__)

BAND = (0.025, 0.975)
RESAMPLES = 1000
# With fewer rows in the tail, resampling them understates the error by too much.
MIN_TAIL_ROWS = 5


@dataclass(frozen=True)
class TableRisk:
    """A table's empirical risk figures, and how often it exceeds the model's value at risk.

    Each interval has 95% coverage, and None at an end that the rows are too few to fix.
    """

    rows: int
    value_at_risk: float
    value_at_risk_interval: tuple[float | None, float | None]
    expected_shortfall: float
    expected_shortfall_interval: tuple[float | None, float | None]
    exceedances: int  # rows whose loss is above the model's value at risk
    expected_exceedances: float
    exceedances_interval: tuple[int, int]  # if the model is right


def table_risk(risk: Risk, joint: Joint, observed: Table, given: Conditions | None) -> TableRisk:
    """Return the empirical counterpart of `risk`, over the rows that meet `given`.

    `observed` holds the model's columns in order. The interval of the value at risk comes from
    order statistics, and that of the expected shortfall from the bootstrap.
    """
    from scipy.stats import binom  # Slow to import, and most questions have no use for it.

    worst = np.sort(_losses(risk, joint, observed, given))[::-1]
    count, share = len(worst), 1 - risk.level
    value_at_risk, shortfall, _ = tail_figures(worst[:, None], count, risk.level)
    # How many rows lie beyond the true quantile is binomial, whatever their distribution.
    fewest, most = binom.ppf(BAND, count, share).astype(int)
    low, high = binom.ppf(BAND, count, risk.chance_beyond).astype(int).tolist()
    return TableRisk(
        rows=count,
        value_at_risk=float(value_at_risk),
        value_at_risk_interval=(
            float(worst[most]) if most < count else None,
            float(worst[fewest - 1]) if fewest else None,
        ),
        expected_shortfall=float(shortfall),
        expected_shortfall_interval=_shortfall_interval(worst, risk.level),
        exceedances=int((worst > risk.value_at_risk).sum()),
        expected_exceedances=count * risk.chance_beyond,
        exceedances_interval=(low, high),
    )


def _losses(risk: Risk, joint: Joint, observed: Table, given: Conditions | None) -> np.ndarray:
    x, meets = observed.values.to_numpy(), np.ones(len(observed.values), bool)
    for j, condition in by_position(given, joint, "given").items():
        low, high = as_range(condition)
        meets &= (low < x[:, j]) & (x[:, j] <= high)
    held = [joint.columns.index(name) for name in risk.weights]
    portfolio = Portfolio(held, list(risk.weights.values()), risk.tail, joint.transform)
    totals = portfolio.losses(x[meets]).sum(1)
    if missing := int(np.isnan(totals).sum()):
        log.info(f"Left out {missing:,} row(s) of the table, whose total has a missing cell.")
    if missing == len(totals):
        hint = " that meets the conditions. Give a range, or a wider one" if given else ""
        raise InputError(f"The table has no complete row{hint}.")
    if censored := int(observed.sides[meets][:, held].any(1).sum()):
        warn(f"{censored:,} row(s) of the table are censored, and count at their bounds.")
    return totals[~np.isnan(totals)]


def _shortfall_interval(worst: np.ndarray, level: float) -> tuple[float | None, float | None]:
    """By the bootstrap. A resample's tail comes from the worst rows, so only those are drawn."""
    count, in_tail = len(worst), len(worst) * (1 - level)
    if in_tail < MIN_TAIL_ROWS:
        return None, None
    top, rng = worst[: int(2 * in_tail) + 50], np.random.default_rng(0)
    sizes = rng.binomial(count, len(top) / count, RESAMPLES)
    resamples = (np.sort(rng.choice(top, size))[::-1, None] for size in sizes)
    low, high = np.quantile([tail_figures(rows, count, level)[1] for rows in resamples], BAND)
    return float(low), float(high)
