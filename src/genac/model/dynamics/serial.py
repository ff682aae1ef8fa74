"""Whether a table's rows are plainly not independent, by Ljung and Box's (1978) test on ranks."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from genac.copula.intervals import ranks
from genac.errors import listing, warn
from genac.schema import Record
from genac.tables.table import Name, Table

# The test sums the squared autocorrelations up to this lag.
LAGS = 10
# A table with fewer rows than this is not tested.
FEWEST_TESTED_ROWS = 50
# Of a longer table, only this many of the last rows are tested.
MOST_TESTED_ROWS = 20_000
# Of a wider table, only this many of the first columns are tested.
MOST_TESTED_COLUMNS = 50
# The chance of a false alarm, over all the columns and both kinds of dependence.
SIGNIFICANCE = 0.005
# A significant first autocorrelation of the values is reported only above this.
LEAST_LEVEL_CORRELATION = 0.25
# Volatility clustering is reported only if the squares' mean autocorrelation is above this.
LEAST_VOLATILITY_CORRELATION = 0.04
# An autocorrelation of the changes gets a warning beyond this. It puts the risk over a horizon of
# many rows off by about the same share.
LEAST_CHANGE_CORRELATION = 0.15
# A random walk's Dickey-Fuller statistic, n (1 - autocorrelation), is seldom above this.
MOST_WALK_PULL = 30
# The autocorrelation of a random walk's steps is seldom beyond this.
MOST_WALK_STEP_CORRELATION = 0.3
# A column may be a volume if its changes have an autocorrelation below this.
VOLUME_CORRELATION = -0.2
# It is taken for one if its changes are also this many times as large as those of the prices.
VOLUME_SIZE_RATIO = 4
# A column of such a name is taken for a volume in any case.
VOLUME_NAME = re.compile(r"(?<![a-z])(volume|turnover|open.?interest)(?![a-z])", re.IGNORECASE)


class SerialDependence(Record):
    """What ties a row to the rows before it, and the column in which that is strongest."""

    kind: Literal["levels", "volatility"]
    column: Name
    autocorrelation: float
    is_random_walk: bool = False  # as prices are, and wave heights are not
    is_of_events: bool = False  # whether the rows are storms or maxima already

    @property
    def advice(self) -> str:
        """What it means for the answers of a model without dynamics, and what would help."""
        if self.kind == "volatility":
            return (
                f"The rows are not independent: volatility clusters, most in {self.column!r}. If "
                "their order is time, the model's answers are long-run averages, which understate "
                "the risk in a turbulent period and overstate it in a calm one. For the next row's "
                "risk, set model.dynamics=dcc or garch."
            )
        remedy = (
            "To count storms or years, set data.events.peaks=COLUMN or data.events.maxima=year. If "
            "the table is only sorted, all is well."
        )
        if self.is_of_events:
            remedy = "A season or a trend may tie these events, or too short a data.events.gap."
        elif self.is_random_walk:
            remedy = (
                "If these are prices or the like, set data.transform=log_returns or differences."
            )
        return (
            f"The rows are not independent: {self.column!r} follows its previous row "
            f"(autocorrelation {self.autocorrelation:.2f}). If that order is time, probabilities "
            "are long-run shares of rows and no forecasts, extremes come in runs, and intervals "
            f"are too narrow. {remedy}"
        )


def serial_dependence(table: Table) -> SerialDependence | None:
    """Return the plainest dependence on earlier rows, or None if there is none."""
    from scipy.special import chdtri

    frame = table.values.iloc[-MOST_TESTED_ROWS:, :MOST_TESTED_COLUMNS]
    count = len(frame)
    # A table that is sorted by one of its columns is in no order of time.
    is_sorted = any(not steps.min() < 0 < steps.max() for _, steps in frame.diff().items())
    if count < FEWEST_TESTED_ROWS or is_sorted:
        return None
    # Nor is one that has each level of a category in one block.
    for name in (name for name in table.categories if name in frame):
        if frame[name].dropna().diff().ne(0).sum() == frame[name].nunique():
            return None
    u = ranks(frame.to_numpy()) - 0.5
    critical = chdtri(LAGS, SIGNIFICANCE / (2 * u.shape[1]))
    tests = (
        ("levels", u, LEAST_LEVEL_CORRELATION),
        ("volatility", u**2, LEAST_VOLATILITY_CORRELATION),
    )
    for kind, x, least in tests:
        x, lags = np.nan_to_num(x - np.nanmean(x, 0)), np.arange(1, LAGS + 1)
        r = np.array([(x[lag:] * x[:-lag]).sum(0) for lag in lags]) / (x * x).sum(0).clip(min=1e-12)
        statistics = count * (count + 2) * (r**2 / (count - lags[:, None])).sum(0)
        sizes = np.where(statistics > critical, r[0] if kind == "levels" else r.mean(0), 0.0)
        if sizes.max() > least:
            column = frame.columns.tolist()[sizes.argmax()]
            found = {"kind": kind, "column": column, "autocorrelation": float(sizes.max())}
            is_walk = kind == "levels" and are_random_walks(frame)
            return SerialDependence.parse(found | {"is_random_walk": is_walk})
    return None


def are_random_walks(frame: pd.DataFrame) -> bool:
    """Return whether most columns move as prices do: by unrelated steps, with no level to regain.

    Wave heights return to their level. In a sorted table, steps undo each other or all go one way.
    """
    steps = frame.diff()
    # This is about Dickey and Fuller's statistic, on ranks so that no spike sets it.
    order = frame.rank()
    pull = frame.count() * order.diff().var() / (2 * order.var())
    is_unrelated = np.abs(_autocorrelations(steps)) < MOST_WALK_STEP_CORRELATION
    is_walk = (pull < MOST_WALK_PULL) & is_unrelated & (steps.min() < 0) & (steps.max() > 0)
    return bool(is_walk.mean() > 0.5)


def warn_of_lagged_means(residuals: pd.DataFrame) -> None:
    """Warn if a column's filtered changes follow the last one, which a constant mean leaves out."""
    from scipy.special import ndtri

    r = _autocorrelations(residuals)
    noise = -ndtri(SIGNIFICANCE / (2 * len(r))) / np.sqrt(residuals.count().to_numpy())
    sizes = np.where(np.abs(r) > noise, np.abs(r), 0.0)
    if sizes.max() > LEAST_CHANGE_CORRELATION:
        j = int(sizes.argmax())
        warn(
            f"The changes of {residuals.columns[j]!r} follow the one before (autocorrelation "
            f"{r[j]:.2f}), and the dynamics take the mean as constant. So the risk over a horizon "
            f"of several rows is too {'low' if r[j] > 0 else 'high'}. Rows further apart, such as "
            "weekly ones, depend less on each other."
        )


def warn_of_non_prices(changes: pd.DataFrame) -> None:
    """Warn of a column such as a volume among prices: its changes are huge, and soon undone."""
    is_named = np.array([bool(VOLUME_NAME.search(str(name))) for name in changes.columns])
    reverts = _autocorrelations(changes) < VOLUME_CORRELATION
    sizes = changes.abs().quantile(0.75).to_numpy()
    if not (is_price := ~reverts & ~is_named & (sizes > 0)).any():
        return
    is_odd = is_named | (reverts & (sizes > VOLUME_SIZE_RATIO * np.median(sizes[is_price])))
    if names := changes.columns[is_odd].tolist():
        warn(
            f"Unlike the other columns, {listing(names)} may be no price, but a volume or a count. "
            "`risk` and `backtest` would hold it as an asset: leave it out with data.columns, or "
            "name the weights."
        )


def _autocorrelations(frame: pd.DataFrame) -> np.ndarray:
    """Return the correlation of each column's ranks with those of the row before."""
    u = ranks(frame.to_numpy())
    x = np.nan_to_num(u - np.nansum(u, 0) / frame.count().to_numpy().clip(min=1))
    return (x[1:] * x[:-1]).sum(0) / (x * x).sum(0).clip(min=1e-12)
