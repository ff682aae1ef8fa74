"""Kupiec's and Christoffersen's likelihood ratio tests, with exact p-values for few exceedances.

Both statistics depend only on the number of exceedances, the runs that they form, and whether the
first and the last day have one. The series that share those can be counted.
"""

import numpy as np

# Past this many exceedances, seen or expected, the χ² limits are used.
MOST_EXACT_EXCEEDANCES = 150
# Statistics this close are equal but for rounding.
ROUNDING = 1e-9
# The largest counts of exceedances are not enumerated if together they have less than this chance.
NEGLIGIBLE_CHANCE = 1e-12


def p_values(hits: np.ndarray, rate: float) -> tuple[float, float, float]:
    """Return the p-values of the exceedances' number, of their independence, and of both.

    `hits` marks their days, and `rate` is the chance of one. Independence is tested given their
    number, so that a wrong rate does not count against it.
    """
    from scipy.special import xlogy
    from scipy.stats import binom, chi2

    days, count = len(hits), int(hits.sum())
    runs = count - int((hits[1:] & hits[:-1]).sum())
    of_count, of_runs = _statistics(days, rate, *np.array([count, runs, hits[0], hits[-1]]))
    if max(count, days * rate) > MOST_EXACT_EXCEEDANCES:
        return tuple(chi2.sf([of_count, of_runs, of_count + of_runs], [1, 1, 2]).tolist())
    most = max(count, int(binom.isf(NEGLIGIBLE_CHANCE, days, rate)))
    # Each column is one shape of series: its count, its runs, and a hit on the first and last day.
    shapes = np.indices((most + 1, most + 1, 2, 2)).reshape(4, -1)
    shapes = shapes[:, shapes[1] <= shapes[0]]
    counts, all_runs, first, last = shapes
    ways = _log_splits(counts, all_runs) + _log_splits(days - counts, all_runs + 1 - first - last)
    is_possible = np.isfinite(ways) & (np.maximum(first, last) <= all_runs)
    counts, ways = counts[is_possible], ways[is_possible]
    by_count, by_runs = _statistics(days, rate, *shapes[:, is_possible])
    chances = np.exp(ways + xlogy(counts, rate) + xlogy(days - counts, 1 - rate))
    alike = np.exp(ways[counts == count] - ways[counts == count].max())
    found = (
        chances[by_count >= of_count - ROUNDING].sum() + binom.sf(most, days, rate),
        alike[by_runs[counts == count] >= of_runs - ROUNDING].sum() / alike.sum(),
        chances[by_count + by_runs >= of_count + of_runs - ROUNDING].sum()
        + binom.sf(most, days, rate),
    )
    return tuple(np.minimum(found, 1.0).tolist())


def _statistics(
    days: int, rate: float, count: np.ndarray, runs: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the likelihood ratio statistics of the number of exceedances, and of their runs."""
    from scipy.special import xlogy

    claimed = xlogy(count, rate) + xlogy(days - count, 1 - rate)
    stays, starts, stops = count - runs, runs - first, runs - last
    calm = days - 1 - stays - starts - stops
    by_last_day = _log_likelihood(stays, stops) + _log_likelihood(starts, calm)
    return (
        2 * (_log_likelihood(count, days - count) - claimed),
        2 * (by_last_day - _log_likelihood(stays + starts, stops + calm)),
    )


def _log_likelihood(hits: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """Return the Bernoulli log-likelihood at the hits' own rate."""
    from scipy.special import xlogy

    return xlogy(hits, hits) + xlogy(misses, misses) - xlogy(hits + misses, hits + misses)


def _log_splits(days: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return the log of the number of ways to cut `days` days into `runs` runs, none empty."""
    from scipy.special import gammaln

    ways = np.where((days == 0) & (runs == 0), 0.0, -np.inf)
    can = (runs >= 1) & (runs <= days)
    ways[can] = gammaln(days[can]) - gammaln(runs[can]) - gammaln(days[can] - runs[can] + 1)
    return ways
