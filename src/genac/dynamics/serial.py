"""Whether a table's rows are plainly not independent, by Ljung and Box's (1978) test on ranks."""

from typing import Literal

import numpy as np

from genac.copula.pseudo_observations import ranks
from genac.schema import Record
from genac.table.table import Name, Table

LAGS, FEWEST_ROWS = 10, 50
MOST_ROWS, MOST_COLUMNS = 20_000, 50
# Shared among all the columns, and both kinds of dependence.
SIGNIFICANCE = 0.005
# Dependence that is certain but weaker than this changes no answer much: the first
# autocorrelation of the values, and the mean autocorrelation of their sizes.
LEAST_OF_LEVELS, LEAST_OF_SIZES = 0.25, 0.04


class SerialDependence(Record):
    """What ties a row to the rows before it, and the column in which that is strongest."""

    kind: Literal["levels", "volatility"]
    column: Name
    autocorrelation: float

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
        return (
            f"The rows are not independent: {self.column!r} follows its previous row "
            f"(autocorrelation {self.autocorrelation:.2f}). If that order is time, probabilities "
            "are long-run shares of rows and no forecasts, extremes come in runs, and intervals "
            "are too narrow. Model the changes with data.transform=log_returns or differences, or "
            "keep one row for each event or year."
        )


def serial_dependence(table: Table) -> SerialDependence | None:
    """Return the plainest dependence on earlier rows, or None if there is none."""
    from scipy.special import chdtri

    frame = table.values.iloc[-MOST_ROWS:, :MOST_COLUMNS]
    count = len(frame)
    # A table that is sorted by one of its columns is in no order of time.
    if count < FEWEST_ROWS or any(not (s.min() < 0 < s.max()) for _, s in frame.diff().items()):
        return None
    u = ranks(frame.to_numpy()) - 0.5
    critical = chdtri(LAGS, SIGNIFICANCE / (2 * u.shape[1]))
    for kind, x, least in ("levels", u, LEAST_OF_LEVELS), ("volatility", u**2, LEAST_OF_SIZES):
        x, lags = np.nan_to_num(x - np.nanmean(x, 0)), np.arange(1, LAGS + 1)
        r = np.array([(x[lag:] * x[:-lag]).sum(0) for lag in lags]) / (x * x).sum(0).clip(min=1e-12)
        statistics = count * (count + 2) * (r**2 / (count - lags[:, None])).sum(0)
        sizes = (r[0] if kind == "levels" else r.mean(0)) * (statistics > critical)
        if sizes.max() > least:
            column = frame.columns.tolist()[sizes.argmax()]
            found = {"kind": kind, "column": column, "autocorrelation": float(sizes.max())}
            return SerialDependence.parse(found)
    return None
