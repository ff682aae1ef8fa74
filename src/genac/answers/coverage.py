"""The tests of a backtest: did losses exceed their forecasts as rarely and randomly as claimed?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SIGNIFICANCE = 0.05
# Basel's zones judge the last year. Each ends at a probability of so few exceedances.
BASEL_DAYS, ZONES = 250, {"green": 0.95, "yellow": 0.9999}
# Historical simulation reads its quantile off this many earlier days, and needs the first number.
FEWEST_PAST_DAYS, PAST_DAYS = 100, 500
FEWEST_EXCEEDANCES, BOOTSTRAPS = 5, 2000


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


def coverage(
    level: float, losses: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray
) -> Coverage:
    """Return the tests of each day's forecasts, over the days with both a loss and a forecast."""
    from scipy.stats import binom, chi2

    known = ~np.isnan(losses + value_at_risk)
    losses, value_at_risk, shortfall = losses[known], value_at_risk[known], shortfall[known]
    hits, rate = losses > value_at_risk, 1 - level
    of_count = 2 * (_log_likelihood(hits) - _log_likelihood(hits, rate))
    by_last_day = sum(_log_likelihood(hits[1:][hits[:-1] == was_hit]) for was_hit in (False, True))
    of_runs = 2 * (by_last_day - _log_likelihood(hits[1:]))
    recent = hits[-BASEL_DAYS:]
    # No exceedance at all is green, however short the series.
    so_few = binom.cdf(recent.sum(), len(recent), rate) * recent.any()
    return Coverage(
        days=len(hits),
        exceedances=int(hits.sum()),
        expected_exceedances=len(hits) * rate,
        kupiec_p_value=float(chi2.sf(of_count, 1)),
        independence_p_value=float(chi2.sf(of_runs, 1)),
        christoffersen_p_value=float(chi2.sf(of_count + of_runs, 2)),
        traffic_light=next((zone for zone, end in ZONES.items() if so_few < end), "red"),
        shortfall_p_value=_shortfall_test(losses[hits], value_at_risk[hits], shortfall[hits]),
        quantile_loss=float(((hits - rate) * (losses - value_at_risk)).mean()),
    )


def historical_simulation(losses: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each day's value at risk and shortfall among the losses before it; NaN at first."""
    past = pd.Series(losses).shift().rolling(PAST_DAYS, min_periods=FEWEST_PAST_DAYS)
    value_at_risk = past.quantile(level).to_numpy()
    shortfall = np.full(len(losses), np.nan)
    for day in np.flatnonzero(~np.isnan(value_at_risk)).tolist():
        window = losses[max(day - PAST_DAYS, 0) : day]
        shortfall[day] = window[window >= value_at_risk[day]].mean()
    return value_at_risk, shortfall


def verdict(tests: Coverage) -> str:
    """Return what the tests say, in words."""
    count = f"{tests.exceedances:,} exceedance(s), and {tests.expected_exceedances:,.1f} expected"
    faults = []
    if tests.kupiec_p_value < SIGNIFICANCE:
        is_many = tests.exceedances > tests.expected_exceedances
        faults.append(
            "too many, so it understates the risk"
            if is_many
            else "too few, so it overstates the risk"
        )
    if tests.independence_p_value < SIGNIFICANCE:
        faults.append("they come in clusters")
    if not faults and tests.christoffersen_p_value < SIGNIFICANCE:
        faults.append("their number and their timing together are unlikely")
    has_failed = min(tests.kupiec_p_value, tests.christoffersen_p_value) < SIGNIFICANCE
    sentences = [f"The value at risk {'fails' if has_failed else 'passes'} the backtest: {count}."]
    sentences += [f"Against it: {'; '.join(faults)}."] * bool(faults)
    if tests.shortfall_p_value is not None and tests.shortfall_p_value < SIGNIFICANCE:
        sentences.append("The losses past it are larger than the expected shortfall says.")
    if tests.expected_exceedances < FEWEST_EXCEEDANCES:
        sentences.append("So few days can show only a gross error.")
    return " ".join(sentences)


def _log_likelihood(hits: np.ndarray, rate: float | None = None) -> float:
    """Return the Bernoulli log-likelihood at a rate, by default the hits' own."""
    from scipy.special import xlogy

    rate = hits.sum() / max(len(hits), 1) if rate is None else rate
    return float(xlogy(hits.sum(), rate) + xlogy((~hits).sum(), 1 - rate))


def _shortfall_test(
    losses: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray
) -> float | None:
    """Return the one-sided bootstrap p-value that the exceedances' residuals have a mean of 0."""
    room = shortfall - value_at_risk
    if len(losses) < FEWEST_EXCEEDANCES or not (np.isfinite(room) & (room > 0)).all():
        return None
    residuals = (losses - shortfall) / room
    draws = np.random.default_rng(0).choice(residuals - residuals.mean(), (BOOTSTRAPS, len(losses)))
    observed, *simulated = (x.mean() / max(x.std(), 1e-12) for x in (residuals, *draws))
    return float((1 + (np.array(simulated) >= observed).sum()) / (1 + BOOTSTRAPS))
