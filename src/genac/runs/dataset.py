"""A run's rows: drawn from a known copula, or read from a table and split."""

import hashlib
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from genac import limits
from genac.copula.base import Copula
from genac.copula.pseudo_observations import Intervals, pseudo_observations
from genac.errors import InputError, silenced, warn
from genac.files import encodable
from genac.model.kinds import check_columns
from genac.model.rows import Rows
from genac.reading import preparing
from genac.reading.formats import read_table
from genac.reading.parsed_table import as_table
from genac.runs.folder import RunFolder
from genac.runs.settings import DataSettings, Settings
from genac.runs.truth import truth_of
from genac.table.named import named_table
from genac.table.table import Table
from genac.table.transforms import TRANSFORMS


@dataclass(frozen=True)
class Dataset:
    """A run's training rows, the pseudo-observations of its test rows, and any true copula.

    `flips` says which columns to reflect: "auto", "none" or a list of them.
    """

    title: str
    train: Rows
    test: Intervals | None
    truth: Copula | None
    flips: str | list
    all_rows: Rows | None = None  # the whole table, if the model is to be refitted to it
    series: tuple[Table, Table] | None = None  # with dynamics: the training and test rows as read
    validation: Intervals | None = None  # rows kept back from training, to choose settings by

    def digest(self) -> str:
        """Return a SHA-256 hash of the rows, by which a resumed run notices a changed table."""
        parts = [self.train.cells.middle, *(margin.values for margin in self.train.margins or [])]
        parts += [rows.middle for rows in (self.test, self.validation) if rows is not None]
        return _digest(parts)

    def test_digest(self) -> str | None:
        """Return a hash of the test rows alone, by which a report knows runs that share them."""
        return None if self.test is None else _digest([self.test.lower, self.test.upper])


def _digest(parts: list[np.ndarray]) -> str:
    # Single precision, since the last bits of a draw differ between machines.
    return hashlib.sha256(b"".join(part.astype("<f4").tobytes() for part in parts)).hexdigest()


def load_dataset(settings: Settings) -> Dataset:
    """Draw or read the rows that the settings name, split them, and make pseudo-observations."""
    data, dynamics, truth = settings.data, settings.model.dynamics, None
    test: Table | None
    whole: Table | None = None
    if data.is_drawn:
        truth, title = truth_of(settings)
        check_columns(settings.model_name, truth.dim)
        counts = {"data.train_rows": data.train_rows, "data.test_rows": data.test_rows}
        for key, count in counts.items():
            remedy = f"With {truth.dim:,} columns, set {key}={limits.CELLS // truth.dim} or less."
            limits.check_limit("cells", count * truth.dim, limits.CELLS, remedy)
        names = [f"u{j + 1}" for j in range(truth.dim)]
        train, test = (
            Table.exact(pd.DataFrame(truth.sample(count, 2 * settings.seed + part), columns=names))
            for part, count in enumerate(counts.values())
        )
    else:
        if settings.dim is not None:
            warn("dim is for drawn rows, and has no effect on a table. Set data.columns.")
        title, whole = encodable(data.path or data.name), _table(data, dynamics != "none")
        check_columns(settings.model_name, whole.values.shape[1])
        # A random hold-out would let a filter see the future.
        holdout = (
            "chronological" if dynamics != "none" and data.holdout == "random" else data.holdout
        )
        train, test = preparing.split(whole, holdout, data.test_share, data.split)
    validation = None
    if data.validation_share:
        how: preparing.Holdout = "chronological" if data.holdout == "chronological" else "random"
        train, validation = preparing.split(
            train, how, data.validation_share, data.split, "data.validation_share"
        )
    margins = data.margins or ("uniform" if data.is_drawn else "ranks")
    choices = (
        margins,
        data.ties,
        TRANSFORMS[data.transform],
        data.tails,
        data.distributions,
        dynamics,
    )
    all_rows = Rows.of(whole, *choices) if data.refit and whole and (test or validation) else None
    # The saved model's margins are those of all the rows, and so are the warnings about them.
    with silenced() if all_rows else nullcontext():
        rows = Rows.of(train, *choices, whole)
    series = (train, test) if rows.filters and test else None
    if rows.filters and test:
        test = rows.filters.innovations(rows.filters.run(rows.filters.now, test))
    # The test rows are ranked on their own, as in the paper.
    held_out, kept_back = (
        None if part is None else pseudo_observations(part, margins, data.ties)
        for part in (test, validation)
    )
    flips = ("none" if data.is_drawn else "auto") if data.flips is None else data.flips
    return Dataset(title, rows, held_out, truth, flips, all_rows, series, kept_back)


def _table(data: DataSettings, as_series: bool = False) -> Table:
    if data.path is None:
        observed = as_table(named_table(data.name)).choose(data.columns, data.censored)
    else:
        observed = read_table(Path(data.path).expanduser(), data.columns, data, data.censored)
    observed = preparing.without_empty_rows(
        preparing.transformed(observed, TRANSFORMS[data.transform], data.path is None, as_series)
    )
    preparing.check_size(*observed.values.shape)
    return observed


def table_of_run(folder: Path) -> Table | None:
    """Return the table that a run read, or None if there was none or it can no longer be read."""
    with silenced(), suppress(InputError):
        if folder.is_dir() and (manifest := RunFolder(folder).manifest()):
            data = Settings.parse(manifest.settings).data
            return None if data.is_drawn else _table(data)
    return None
