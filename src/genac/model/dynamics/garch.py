"""Volatility clustering: a GJR-GARCH(1, 1) filter for each column.

A value is x = μ + σ e, and the next variance is ω + (α + γ [x < μ]) (x - μ)² + β σ² (Glosten,
Jagannathan and Runkle, 1993). The copula and the margins then describe the residuals e.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genac.errors import InputError, warn
from genac.tables.table import Name, place

# A column with fewer values than this is refused.
FEWEST_FILTER_ROWS = 100
# A table with fewer rows than this, about a year of trading days, gets a warning.
ENOUGH_FILTER_ROWS = 250
# After this many zeros in a row a column is stale, and further zeros count as missing.
STALE_ZEROS = 4
# Past this share of zeros the t likelihood collapses onto them, so the normal one is used.
MANY_ZEROS = 0.15
# A residual of more standard deviations than this is more likely a stock split or a typing error
# than a market's move.
JUMP_DEVIATIONS = 20.0
# RiskMetrics' weight of the last variance, for a column whose own fit fails.
USUAL_DECAY = 0.94
# The filter starts from the variance of this many of the first rows.
STARTING_ROWS = 75


@dataclass(frozen=True)
class Garch:
    """The parameters of each column, as arrays of shape (dim,)."""

    mu: np.ndarray
    omega: np.ndarray
    alpha: np.ndarray
    gamma: np.ndarray
    beta: np.ndarray

    def next_variance(self, variance: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return σ² after rows x of shape (..., dim). A missing value leaves it as it was."""
        shock = x - self.mu
        weight = self.alpha + self.gamma * (shock < 0)
        return np.where(
            np.isnan(x), variance, self.omega + weight * shock**2 + self.beta * variance
        )

    def variances(self, first: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return σ² for each row of x and for the row after them, of shape (rows + 1, dim)."""
        result = np.empty((len(x) + 1, len(first)))
        result[0] = first
        for day, row in enumerate(x):
            result[day + 1] = self.next_variance(result[day], row)
        return result


def fit_garch(frame: pd.DataFrame) -> tuple[Garch, np.ndarray]:
    """Return each column's filter, fitted by the `arch` package, and the first row's variances."""
    x, _ = without_stale(frame.to_numpy(), np.zeros(frame.shape[1], int))
    fits, first = [], []
    if FEWEST_FILTER_ROWS <= len(x) < ENOUGH_FILTER_ROWS:
        warn(
            f"{len(x)} rows are few for a volatility filter, which wants {ENOUGH_FILTER_ROWS} or "
            "more."
        )
    for name, column in zip(frame.columns, x.T, strict=True):
        live = column[~np.isnan(column)]
        if len(live) < FEWEST_FILTER_ROWS or not np.ptp(live):
            raise InputError(
                f"Too few rows for dynamics: column {name!r} has {len(live)} training values that "
                f"are not missing or stale, and a volatility filter needs "
                f"{FEWEST_FILTER_ROWS}. Leave the column out, or set model.dynamics=none."
            )
        # The optimiser wants a scale near 1, and one jump must not set it.
        limit = np.quantile(np.abs(live - np.median(live)), 0.99) or np.inf
        tame = (live - np.median(live)).clip(-limit, limit)
        mu, omega, *weights = _parameters(live / tame.std(), name)
        fits.append([mu * tame.std(), omega * tame.var(), *weights])
        first.append(max(tame[:STARTING_ROWS].var(), tame.var() / 10))
    return Garch(*np.transpose(fits)), np.array(first)


def without_stale(x: np.ndarray, zeros: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return x with its stale zeros as NaN, and the run of zeros with which each column ends.

    `zeros` holds the length of each column's run of zeros just before x.
    """
    counts = zeros + np.cumsum(x == 0, axis=0)
    runs = counts - np.maximum.accumulate(np.where((x != 0) & ~np.isnan(x), counts, 0), axis=0)
    return np.where(runs > STALE_ZEROS, np.nan, x), runs[-1] if len(x) else zeros


def warn_of_oddities(frame: pd.DataFrame, residuals: np.ndarray) -> None:
    """Warn of stale columns, and of jumps that no volatility explains."""
    stale = (np.isnan(residuals) & frame.notna()).sum()
    for name, count in stale[stale > 0].items():
        warn(
            f"Column {name!r} is stale: it stands still for more than {STALE_ZEROS} rows on end. "
            f"{count:,} such row(s) count as missing, and leave its volatility as it was."
        )
    if (is_jump := np.abs(residuals) > JUMP_DEVIATIONS).any():
        warn(
            f"{place(frame, is_jump)}, a jump of {np.abs(residuals[is_jump][0]):.0f} standard "
            "deviations, which raises the volatility of the rows after it. If it is a stock split "
            "or an error, correct the table."
        )


def _parameters(x: np.ndarray, name: Name) -> list[float]:
    """Return μ, ω, α, γ and β of a series of about unit variance."""
    # arch takes a second to import, and changes the warning filters as it does.
    with warnings.catch_warnings(action="ignore"):
        from arch import arch_model

        for errors in ("t", "normal") if (x == 0).mean() < MANY_ZEROS else ("normal",):
            model = arch_model(x, p=1, o=1, q=1, dist=errors, rescale=False)
            fit = model.fit(disp="off", show_warning=False)
            mu, omega, alpha, gamma, beta = np.asarray(fit.params)[:5].tolist()
            spread = np.mean(np.abs(fit.std_resid))
            # The optimiser can report success far from any optimum.
            if not fit.convergence_flag and abs(mu - x.mean()) < 0.5 and 0.1 < spread < 1.5:
                alpha = max(alpha, 0.0)
                return [mu, max(omega, 1e-8), alpha, max(gamma, -alpha), max(beta, 0.0)]
    warn(
        f"The volatility filter of {name!r} did not converge. It gets a moving average of its "
        f"squares instead, with RiskMetrics' decay of {USUAL_DECAY}."
    )
    return [float(np.median(x)), 1e-4, 1 - USUAL_DECAY, 0.0, USUAL_DECAY]
