"""Pairs trading from end to end: `python pairs_trading.py [PRICES.csv FIRST SECOND]`.

A copula is fitted to the earlier half of two series of daily closes, oldest first. On the later
half, each day's P(first's return <= its value | second's) - 1/2 says how far it has run ahead.
Beside that stands a plain rule on the spread. Both trade at the close after a signal, and pay
costs. Their thresholds are customary ones, and were not tuned. The default is the DAX and the CAC.
"""

import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

import genac

WINDOW = 20  # days over which a signal builds up
OPEN_AT = 1.5  # standard deviations; a position closes when its signal returns to 0
COST = 0.0005  # of the value traded, on each leg


def copula_signal(prices: pd.DataFrame, start: int) -> pd.Series:
    """Return how far the first has run ahead, from day `start` on, in standard deviations."""
    returns = np.log(prices).diff()
    model = genac.fit(returns.iloc[1:start], tails="pareto")
    chances = model.score(returns.iloc[start - WINDOW :]).filter(like="p_given_others")
    ahead = chances.iloc[:, 0] - chances.iloc[:, 1]
    spread = ahead.iloc[:WINDOW].std() * WINDOW**0.5
    return (ahead.rolling(WINDOW).sum() / spread).iloc[WINDOW:]


def spread_signal(prices: pd.DataFrame, start: int) -> pd.Series:
    """Return the z-score of the log price ratio within its last WINDOW days, from day `start`."""
    spread = np.log(prices.iloc[:, 0] / prices.iloc[:, 1])
    return ((spread - spread.rolling(WINDOW).mean()) / spread.rolling(WINDOW).std()).iloc[start:]


def positions(signal: pd.Series) -> pd.Series:
    """Return each day's position: -1 is short the first and long the second, and 1 the reverse."""
    held, path = 0.0, []
    for value in signal:
        if abs(value) > OPEN_AT:
            held = -np.sign(value)
        elif not held * value < 0:  # The signal has come back to 0, or crossed it.
            held = 0.0
        path.append(held)
    return pd.Series(path, signal.index)


def outcome(prices: pd.DataFrame, signal: pd.Series) -> dict[str, float]:
    """Return the number of trades, and the yearly return after costs, of following a signal."""
    # A signal is seen at one close and traded at the next, so it earns from the day after that.
    held, changes = positions(signal).shift(2, fill_value=0), prices.pct_change().loc[signal.index]
    traded = held.diff().abs().fillna(0)
    daily = held * (changes.iloc[:, 0] - changes.iloc[:, 1]) - 2 * COST * traded
    return {
        "trades": traded.sum() / 2,
        "return a year": 252 * daily.mean(),
        "its standard error": 252 * daily.sem(),
        "costs a year": 252 * 2 * COST * traded.mean(),
    }


def bundled_prices() -> pd.DataFrame:
    beside = Path(__file__).resolve().parents[1] / "data" / "eustocks.csv"
    path = beside if beside.exists() else files("genac") / "bundled" / "data" / "eustocks.csv"
    return pd.read_csv(path)[["DAX", "CAC"]]


def main(prices: pd.DataFrame) -> pd.DataFrame:
    rules, start = {"copula": copula_signal, "spread": spread_signal}, len(prices) // 2
    results = pd.DataFrame(
        {name: outcome(prices, rule(prices, start)) for name, rule in rules.items()}
    )
    print(results.T.round(3))
    return results


if __name__ == "__main__":
    main(pd.read_csv(sys.argv[1])[sys.argv[2:4]] if sys.argv[1:] else bundled_prices())
