"""How often an event happened in a table, beside how often the model expects it."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from genac.errors import InputError, warn
from genac.model.answers.probability import asked_ranges, event_probability
from genac.model.joint.conditions import Conditions, as_range, by_position, rows_in_ranges
from genac.model.joint.distribution import Joint
from genac.tables.runs import run_dispersion
from genac.tables.table import Table

log = logging.getLogger(__name__)

# The quantiles between which a count lies with a probability of 95%.
BAND = (0.025, 0.975)
# The runs of a column's extremes are measured on at least this many of its rows.
FEWEST_EXTREMES = 30


@dataclass(frozen=True)
class TableCount:
    """The rows of a table that are in an event, and the number that the model expects."""

    rows: int  # that meet any conditions, and have a value in each of the event's columns
    count: int
    undecided: int  # censored rows that may or may not be in the event; not in `count`
    expected: float
    interval: tuple[int, int]  # holds the count with a probability of 95%, if the model is right


def table_count(
    joint: Joint,
    table: Table,
    event: Conditions,
    given: Conditions | None,
    how: str,
    expected_rows: float | None,
    has_runs: bool,
) -> TableCount:
    """Return the number of rows in the event, with the range that the model gives that number.

    The number is binomial, or Poisson for storms, or negative binomial if extremes come in runs.
    `expected_rows` is the number of storms that the model expects in the table's time, which is
    itself a matter of chance. `has_runs` says that the model's extremes come in runs of rows.
    """
    from scipy.stats import binom, nbinom, poisson  # Slow to import, and few questions need it.

    asked, known = asked_ranges(joint, event, how), [*by_position(given, joint, "given").items()]
    is_present = table.values.iloc[:, [j for j, _ in asked + known]].notna().all(axis=1).to_numpy()
    if not is_present.all():
        log.info(f"Left out {(~is_present).sum():,} row(s) that lack a value of the event.")
    meets = is_present & rows_in_ranges(table, known, "all")[0]
    if not meets.any() and expected_rows is None:
        raise InputError("The table has no complete row that meets the conditions.")
    surely, possibly = (holds[meets] for holds in rows_in_ranges(table, asked, how))
    if undecided := int((possibly & ~surely).sum()):
        warn(
            f"{undecided:,} censored row(s) may or may not be in the event, and are counted apart."
        )
    probability = event_probability(joint, event, given, how).value
    if expected_rows is not None and not known:
        expected = probability * expected_rows * (is_present.mean() if len(is_present) else 1)
        low, high = poisson.ppf(BAND, expected)
    else:
        expected = probability * meets.sum()
        low, high = binom.ppf(BAND, meets.sum(), probability)
        if has_runs and expected and (spread := _dispersion(table, asked, probability)) > 1:
            low, high = nbinom.ppf(BAND, expected / (spread - 1), 1 / spread)
    interval = int(np.nan_to_num(low).clip(0)), int(np.nan_to_num(high))
    return TableCount(int(meets.sum()), int(surely.sum()), undecided, float(expected), interval)


def _dispersion(table: Table, asked: list, probability: float) -> float:
    """Return a count's variance over its mean, if rows come in runs like the table's own extremes.

    The runs are those of each column's own tail, as rare as the event or as the rows allow, so that
    they do not depend on the count that they judge.
    """
    share, spreads = min(max(probability, FEWEST_EXTREMES / len(table.values)), 0.5), []
    for j, condition in asked:
        is_upper_tail = as_range(condition)[1] == math.inf
        x = table.values.to_numpy()[:, j] * (1 if is_upper_tail else -1)
        spreads.append(run_dispersion(x > np.nanquantile(x, 1 - share)))
    return max(spreads)
