"""The tests of a backtest: did losses exceed their forecasts as rarely and randomly as claimed?"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from genac.model.answers.risk.exceedance_tests import p_values

# A forecast fails a test whose p-value is below this.
SIGNIFICANCE = 0.05
# An exceedance has at least this share of the chance 1 - level. A simulation cannot tell a smaller
# chance from none.
LEAST_CHANCE_SHARE = 1e-3
# Basel's traffic light judges this many of the last days.
BASEL_DAYS = 250
# Each of its zones ends where the binomial cdf of the number of exceedances reaches this value.
BASEL_ZONES = {"green": 0.95, "yellow": 0.9999}
# Historical simulation reads its quantile off at most this many earlier days.
PAST_DAYS = 500
# It makes no forecast until it has this many.
FEWEST_PAST_DAYS = 100
# With fewer exceedances the shortfall is not tested, and with fewer expected the verdict warns.
FEWEST_EXCEEDANCES = 5
# The number of bootstrap samples in the test of the shortfall.
BOOTSTRAPS = 2000


@dataclass(frozen=True)
class Coverage:
    """How a series of forecasts fared. A small p-value speaks against them."""

    days: int
    exceedances: int
    expected_exceedances: float
    kupiec_p_value: float  # of their number (Kupiec, 1995)
    independence_p_value: float  # of their coming on consecutive days
    christoffersen_p_value: float  # of both: conditional coverage (Christoffersen, 1998)
    traffic_light: str  # Basel's, on the last 250 days
    # That the losses past the value at risk are no worse than the expected shortfall (McNeil and
    # Frey, 2000); None if there are too few.
    shortfall_p_value: float | None
    quantile_loss: float  # the mean pinball loss; lower is better
    # Whether exceedances follow each other more often than chance would have them.
    come_in_runs: bool = field(default=True, kw_only=True)


def coverage(
    level: float,
    losses: np.ndarray,
    value_at_risk: np.ndarray,
    shortfall: np.ndarray,
    chances: np.ndarray | None = None,
) -> Coverage:
    """Return the tests of each day's forecasts, over the days with both a loss and a forecast.

    `chances` are those of a loss above each value at risk, which ties put below 1 - level.
    """
    known = ~np.isnan(losses + value_at_risk)
    losses, value_at_risk, shortfall = losses[known], value_at_risk[known], shortfall[known]
    hits = losses > value_at_risk
    rate = 1 - level if chances is None else float(chances[known].mean())
    rate = max(rate, LEAST_CHANCE_SHARE * (1 - level))
    of_count, of_runs, of_both = p_values(hits, rate)
    return Coverage(
        days=len(hits),
        exceedances=int(hits.sum()),
        expected_exceedances=len(hits) * rate,
        kupiec_p_value=of_count,
        independence_p_value=of_runs,
        christoffersen_p_value=of_both,
        traffic_light=_traffic_light(hits[-BASEL_DAYS:], rate),
        shortfall_p_value=_shortfall_test(losses[hits], value_at_risk[hits], shortfall[hits]),
        quantile_loss=float(((hits - (1 - level)) * (losses - value_at_risk)).mean()),
        come_in_runs=bool((hits[1:] & hits[:-1]).sum() * len(hits) > hits.sum() * (hits.sum() - 1)),
    )


def historical_simulation(losses: np.ndarray, level: float) -> np.ndarray:
    """Return three forecasts for each day, from the empirical distribution of the earlier losses.

    They are the value at risk, the expected shortfall and the chance of an exceedance, of shape
    (3, days). They are NaN on the first `FEWEST_PAST_DAYS` days, and on a day without a loss.
    """
    days, figures = np.flatnonzero(~np.isnan(losses)), np.full((3, len(losses)), np.nan)
    known = losses[days]
    past = pd.Series(known).shift().rolling(PAST_DAYS, min_periods=FEWEST_PAST_DAYS)
    for i, value_at_risk in enumerate(past.quantile(level).tolist()):
        if i >= FEWEST_PAST_DAYS:
            window = known[max(i - PAST_DAYS, 0) : i]
            tail = window[window >= value_at_risk]
            tied = int((tail == value_at_risk).sum())
            # Losses that tie at the value at risk do not exceed it. At least half a day counts.
            chance = max(len(tail) - tied, 0.5) / len(window) if tied > 1 else 1 - level
            figures[:, days[i]] = value_at_risk, tail.sum() / len(tail), chance
    return figures


def verdict(tests: Coverage) -> str:
    """Return what the tests say, in words."""
    count = f"{tests.exceedances:,} exceedance(s), and {tests.expected_exceedances:,.1f} expected"
    faults = []
    if tests.kupiec_p_value < SIGNIFICANCE:
        if tests.exceedances > tests.expected_exceedances:
            faults.append("too many, so it understates the risk")
        else:
            faults.append("too few, so it overstates the risk")
    if tests.independence_p_value < SIGNIFICANCE:
        faults.append(
            "they come in clusters" if tests.come_in_runs else "they are too evenly spaced"
        )
    if not faults and tests.christoffersen_p_value < SIGNIFICANCE:
        faults.append("their number and their timing together are unlikely")
    has_failed = min(tests.kupiec_p_value, tests.christoffersen_p_value) < SIGNIFICANCE
    sentences = [f"The value at risk {'fails' if has_failed else 'passes'} the backtest: {count}."]
    if faults:
        sentences.append(f"Against it: {'; '.join(faults)}.")
    if tests.shortfall_p_value is not None and tests.shortfall_p_value < SIGNIFICANCE:
        sentences.append("The losses past it are larger than the expected shortfall says.")
    if tests.expected_exceedances < FEWEST_EXCEEDANCES:
        sentences.append("So few days can show only a gross error.")
    return " ".join(sentences)


def _traffic_light(hits: np.ndarray, rate: float) -> str:
    """Return Basel's zone for these days, on each of which an exceedance has the chance `rate`."""
    from scipy.stats import binom

    if not hits.any():
        return "green"  # However short the series is.
    at_most = binom.cdf(hits.sum(), len(hits), rate)
    return next((zone for zone, end in BASEL_ZONES.items() if at_most < end), "red")


def _shortfall_test(
    losses: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray
) -> float | None:
    """Return the one-sided bootstrap p-value that the exceedances' residuals have a mean of 0."""
    room = shortfall - value_at_risk
    if len(losses) < FEWEST_EXCEEDANCES or not (np.isfinite(room) & (room > 0)).all():
        return None
    residuals = (losses - shortfall) / room
    draws = np.random.default_rng(0).choice(residuals - residuals.mean(), (BOOTSTRAPS, len(losses)))
    observed, simulated = (x.mean(-1) / x.std(-1).clip(min=1e-12) for x in (residuals, draws))
    return float((1 + (simulated >= observed).sum()) / (1 + BOOTSTRAPS))
