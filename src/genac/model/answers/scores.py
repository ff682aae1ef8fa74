"""How unusual each row of a table is."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from tqdm import tqdm

from genac.copula.boxes import conditional_probabilities
from genac.copula.intervals import Intervals
from genac.model.answers.predictions import level_probabilities
from genac.model.dynamics.process import Days, Process
from genac.model.joint.distribution import least_tie
from genac.tables.margins.base import MIN_TAIL_PROBABILITY
from genac.tables.table import Table


def scores(process: Process, rows: Table, joint_probabilities: bool) -> Iterator[pd.DataFrame]:
    """Yield the frame that `Model.score` describes, in blocks of consecutive rows."""
    for block in process.days(rows):
        for days in block.by_copula():
            joint, cells = days.joint, days.joint.cells(days.rows)
            columns = {"log_density": days.log_likelihood(cells)}
            if joint_probabilities:
                below, at_most = _marginal_cdfs(days, cells.without(joint.categories))
                columns["p_all_below"] = joint.copula.cdf(at_most)
                columns["p_all_above"] = joint.copula.survival(below)
            conditionals = conditional_probabilities(joint.copula, cells).T
            for j, name in enumerate(joint.columns):
                if j in joint.categories:
                    conditionals[j] = _observed_level_probability(days, cells, j)
                columns[f"p_given_others:{name}"] = conditionals[j]
            columns["log_joint_density"] = columns["log_density"] + _log_margins(days, cells)
            labels = {joint.columns[j]: _labels(days, j) for j in joint.categories}
            yield pd.DataFrame(labels | columns, days.rows.values.index)


def gathered(
    blocks: Iterable[pd.DataFrame], rows: Table, name: str, progress: bool
) -> pd.DataFrame:
    """Return an answer's blocks of rows as one frame. `progress` shows a bar called `name`."""
    frames = []
    with tqdm(
        desc=name, total=len(rows.values), unit="row", leave=False, disable=not progress
    ) as bar:
        for block in blocks:
            frames.append(block)
            bar.update(len(block))
    return pd.concat(frames)


def pseudo_observations(process: Process, rows: Table) -> pd.DataFrame:
    """Return each value's u under its margin, which for a tied value is its average rank."""
    frame = pd.concat(days.rows.values for days in process.days(rows))
    pairs = zip(process.innovations.margins, frame.to_numpy().T, strict=True)
    u = np.column_stack([margin.to_uniform(x) for margin, x in pairs])
    return pd.DataFrame(u, frame.index, frame.columns)


def log_joint_densities(process: Process, rows: Table) -> np.ndarray:
    """Return the `log_joint_density` of `scores` alone, of shape (rows,)."""
    parts = []
    for days in process.days(rows):
        cells = days.joint.cells(days.rows)
        parts.append(days.log_likelihood(cells) + _log_margins(days, cells))
    return np.concatenate(parts)


def _observed_level_probability(days: Days, cells: Intervals, column: int) -> np.ndarray:
    """Return the probability of each row's level of a category, given its other cells."""
    codes = days.rows.values.to_numpy()[:, column]
    of_levels = level_probabilities(days.joint, cells, column)
    of_observed = of_levels[np.arange(len(codes)), np.nan_to_num(codes).astype(int)]
    return np.where(np.isnan(codes), np.nan, of_observed)


def _labels(days: Days, column: int) -> pd.Categorical:
    """Return each row's level of a category as its label, or NaN if the cell is missing."""
    codes = days.rows.values.to_numpy()[:, column]
    labels = pd.Series(days.joint.restored(column, np.nan_to_num(codes)))
    return labels.mask(np.isnan(codes)).array


def _log_margins(days: Days, cells: Intervals) -> np.ndarray:
    """Return each row's sum of marginal log densities; a censored cell has its log probability."""
    x, is_censored = days.rows.values.to_numpy(), days.rows.sides != 0
    logs = np.zeros(x.shape)
    for j, margin in enumerate(days.joint.margins):
        if j in days.joint.categories:
            logs[:, j] = np.log(
                (margin.cdf(x[:, j]) - margin.cdf(x[:, j] - 1)).clip(min=MIN_TAIL_PROBABILITY)
            )
        else:
            logs[:, j] = margin.log_density(x[:, j])
    logs[is_censored] = np.log(
        (cells.upper - cells.lower)[is_censored].clip(min=MIN_TAIL_PROBABILITY)
    )
    return np.where(np.isnan(x), 0.0, logs).sum(1) + days.log_jacobian


def _marginal_cdfs(days: Days, cells: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's marginal P(X < x) and P(X <= x), which differ for any tied value."""
    x, (below, at_most) = days.rows.values.to_numpy(), np.array([cells.lower, cells.upper])
    for j, margin in enumerate(days.joint.margins):
        is_exact = (days.rows.sides[:, j] == 0) & ~np.isnan(at_most[:, j])
        is_tie = is_exact & (margin.tie_width(x[:, j]) > least_tie(margin))
        below[is_tie, j] = margin.cdf(np.nextafter(x[is_tie, j], -np.inf))
        at_most[is_tie, j] = margin.cdf(x[is_tie, j])
    return below, at_most
