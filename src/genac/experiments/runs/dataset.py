"""A run's rows, drawn from a known copula or read from a table, and its plan to fit them."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from genac import limits
from genac.copula.base import Copula
from genac.errors import InputError, silenced, warn
from genac.experiments.runs.folder import RunFolder
from genac.experiments.runs.settings import DataSettings, Settings
from genac.experiments.runs.truth import truth_of
from genac.files import encodable
from genac.model.kinds import check_columns
from genac.model.options import Options
from genac.model.preparing.plan import Plan
from genac.tables.named import named_table
from genac.tables.preparing import Split, prepared
from genac.tables.reading.formats import read_table
from genac.tables.reading.parsed_table import as_table
from genac.tables.table import Table
from genac.tables.transforms import TRANSFORMS


@dataclass(frozen=True)
class Dataset:
    """A run's plan, with what a report calls its rows, and their true copula if they were drawn."""

    title: str
    plan: Plan
    truth: Copula | None = None
    table_digest: str | None = None  # of all that was read, if the rows were

    def digest(self) -> str:
        """Return a SHA-256 hash of the rows, as the copula gets them, in training and tests."""
        plan, parts = self.plan, [self.plan.train.cells.middle]
        if plan.train.is_ranked:
            parts += [margin.values for margin in plan.train.margins]
        parts += [rows.middle for rows in (plan.test, plan.validation) if rows is not None]
        return _digest(parts)

    def test_digest(self) -> str | None:
        """Return a hash of the test rows alone, by which a report knows runs that share them."""
        test = self.plan.test
        return None if test is None else _digest([test.lower, test.upper])


def load_dataset(settings: Settings, options: Options) -> Dataset:
    """Return the rows that the settings name, drawn or read, with the plan to fit them."""
    data = settings.data
    if data.is_drawn:
        return _drawn(settings, options)
    if settings.dim is not None:
        warn("dim is for drawn rows, and has no effect on a table. Set data.columns.")
    table = _table(data)
    plan = Plan.of(table, options, is_in_order=data.path is None)
    return Dataset(encodable(data.path or data.name), plan, table_digest=_table_digest(table))


def table_of_run(folder: Path) -> Table | None:
    """Return the rows that a run modelled, or None if they were drawn or can no longer be read."""
    with silenced(), suppress(InputError):
        if folder.is_dir() and (manifest := RunFolder(folder).manifest()):
            data = Settings.parse(manifest.settings).data
            if not data.is_drawn:
                transform = TRANSFORMS[data.transform]
                return prepared(_table(data), transform, data.events, data.path is None)[0]
    return None


def _drawn(settings: Settings, options: Options) -> Dataset:
    truth, title = truth_of(settings)
    check_columns(options.model, truth.dim)
    counts = {
        "data.train_rows": settings.data.train_rows,
        "data.test_rows": settings.data.test_rows,
    }
    for key, count in counts.items():
        remedy = f"With {truth.dim:,} columns, set {key}={limits.CELLS // truth.dim} or less."
        limits.check_limit("cells", count * truth.dim, limits.CELLS, remedy)
    names = [f"u{j + 1}" for j in range(truth.dim)]
    # Training rows take the even seeds and test rows the odd ones, so that they never coincide.
    train, test = (
        Table.exact(pd.DataFrame(truth.sample(count, 2 * settings.seed + part), columns=names))
        for part, count in enumerate(counts.values())
    )
    parts = Split(train, test, np.arange(sum(counts.values())))
    return Dataset(title, Plan.of_parts(parts, options), truth)


def _table(data: DataSettings) -> Table:
    if data.path is None:
        return as_table(named_table(data.name)).choose(data.columns, data.censored)
    path = Path(data.path).expanduser()
    return read_table(path, data.columns, data, data.censored, data.categories)


def _table_digest(table: Table) -> str:
    """Return a SHA-256 hash of a table's values, bounds, names, levels and times."""
    kinds = [
        table.types[name].model_dump() if name in table.types else None for name in table.values
    ]
    digest = hashlib.sha256(json.dumps([table.values.columns.tolist(), kinds]).encode())
    times = table.calendar.times.astype(np.int64) if table.calendar else np.empty(0)
    for part in table.values.to_numpy(), table.sides, times:
        # NaN has many spellings in bytes.
        digest.update(np.where(np.isnan(part), np.inf, part).astype("<f8").tobytes())
    return digest.hexdigest()


def _digest(parts: list[np.ndarray]) -> str:
    # Single precision, since the last bits of a draw differ between machines.
    return hashlib.sha256(b"".join(part.astype("<f4").tobytes() for part in parts)).hexdigest()
