"""Settings that were tested on the same rows: their paired differences and their mean ranks."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from genac.experiments.sweeps.jobs import Job, grouped
from genac.experiments.sweeps.study import Study, error_of

DIFFERENCE, RANK = "minus the best", "mean rank"
# The finished runs of one setting, by the hash of their test rows.
RunsByTestSet: TypeAlias = dict[str, list[Job]]
# Settings that can be compared, since they share test rows. A setting's key is the number of its
# first run in the study.
Contest: TypeAlias = dict[int, RunsByTestSet]


def rank(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of paired differences to the best, and of mean ranks. Either may be empty.

    All settings that share test rows are compared with each other. But if the layout's lines share
    them, the lines are compared at each point of the figure, with every other key held fixed.
    """
    contests = []
    if lines := study.layout.named.get("lines"):
        contests = _contests(study, fixed=[key for key in study.keys if key != lines])
    tables = [_differences(study, contest) for contest in contests or _contests(study, fixed=[])]
    if not tables:
        return pd.DataFrame(), pd.DataFrame()
    paired = pd.concat(tables, ignore_index=True)
    varied = [key for key in study.keys if any(table[key].nunique() > 1 for table in tables)]
    ranks = _mean_ranks(tables, varied)
    return _with_remarks(study, paired, study.keys), _with_remarks(study, ranks, varied)


def _with_remarks(study: Study, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the table with the study's remarks on the runs that match each row's `keys`."""
    matches = [study.swept[keys].eq(row[keys]).all(axis=1) for _, row in table.iterrows()]
    return table.join(study.remarks([list(np.flatnonzero(match)) for match in matches]))


def _contests(study: Study, fixed: list[str]) -> list[Contest]:
    """Return the groups of two or more settings that share test rows and the values of `fixed`."""
    contests: list[Contest] = []
    for rows in study.settings(study.keys):
        jobs = [study.jobs[row] for row in rows if study.jobs[row].test_digest]
        runs = grouped(jobs, lambda job: job.test_digest)
        # This setting joins all the contests so far that it overlaps with into one.
        joined, unrelated = {rows[0]: runs}, []
        for contest in contests:
            shares_rows = any(runs.keys() & rival.keys() for rival in contest.values())
            pair = [rows[0], min(contest)]
            if shares_rows and (study.swept.loc[pair, fixed].nunique() == 1).all():
                joined |= contest
            else:
                unrelated.append(contest)
        contests = [*unrelated, dict(sorted(joined.items()))]
    return sorted((contest for contest in contests if len(contest) > 1), key=min)


def _differences(study: Study, contest: Contest) -> pd.DataFrame:
    """Return each setting's test NLL minus the best one's, averaged over the test sets they share.

    One setting is the best for the whole contest, even if another wins on some test sets. It is
    chosen on the validation rows if every run has some.
    """
    nll = _mean_nlls(contest, "test")
    # Each test set's mean is taken off, or a setting that failed on the hard sets would look best.
    judged = _mean_nlls(contest, "validation")
    judged = judged if judged.isna().equals(nll.isna()) else nll
    best = judged.sub(judged.mean(axis=1), axis=0).mean().idxmin()
    differences = nll.sub(nll[best], axis=0)
    errors = {
        row: _standard_error(differences[row].dropna(), tested, contest[best])
        for row, tested in contest.items()
        if row != best
    }
    return study.swept.loc[list(contest), study.keys].assign(**{
        "test sets": differences.count(),
        DIFFERENCE: differences.mean(),
        error_of(DIFFERENCE): pd.Series(errors),
        "is best": nll.columns == best,
    })  # fmt: skip


def _mean_nlls(contest: Contest, rows: str) -> pd.DataFrame:
    """Return the NLL of the "test" or "validation" rows, for each test set (down) and setting."""
    return pd.DataFrame({
        setting: {digest: _nlls(jobs, rows).mean(skipna=False) for digest, jobs in tested.items()}
        for setting, tested in contest.items()
    })  # fmt: skip


def _nlls(jobs: list[Job], rows: str) -> pd.Series:
    return pd.Series([job.metrics["nll"].get(rows) for job in jobs if job.metrics], dtype=float)


def _standard_error(differences: pd.Series, tested: RunsByTestSet, best: RunsByTestSet) -> float:
    """Return the standard error of the mean of `differences`, which has one for each test set.

    With several test sets it comes from the spread of `differences`. A few of them may agree by
    luck, so it is never less than the error that the differences of single rows give. With one test
    set, that error of the rows is added in quadrature to each side's error over its seeds, and the
    result is NaN if a run's test_nll.csv is gone.
    """
    variances = []
    for digest in differences.index:
        first, second = (
            pd.DataFrame([job.row_nlls() for job in jobs]).mean(skipna=False)
            for jobs in (tested[digest], best[digest])
        )
        variances.append((first - second).sem() ** 2)
    if not variances:
        return np.nan
    of_rows = np.sqrt(np.mean(variances) / len(variances))
    if len(differences) > 1:
        return float(np.fmax(differences.sem(), of_rows))
    of_seeds = [_nlls(side[differences.index[0]], "test").sem() for side in (tested, best)]
    return float(np.linalg.norm([of_rows, *np.nan_to_num(of_seeds)]))


def _mean_ranks(tables: list[pd.DataFrame], varied: list[str]) -> pd.DataFrame:
    """Return each model's mean rank, where a model is a value of the `varied` keys.

    Only the contests in which every model has a result count, and with fewer than two of those the
    table is empty. Models that tie get the mean of their ranks.
    """
    differences = pd.concat([table.set_index(varied)[DIFFERENCE] for table in tables], axis=1)
    ranks = differences.dropna(axis=1).rank()
    if ranks.shape[1] < 2:
        return pd.DataFrame()
    means = pd.DataFrame({
        RANK: ranks.mean(axis=1),
        error_of(RANK): ranks.sem(axis=1),
        "tables": ranks.shape[1],
    })  # fmt: skip
    return means.sort_values(RANK, kind="stable").reset_index()
