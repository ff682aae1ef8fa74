"""`genac sample`: rows from a saved model, as CSV."""

from pathlib import Path

import pandas as pd

from genac.commands.conditions import parse_conditions
from genac.commands.output import protect, write_csv
from genac.model.model import load, parts_of
from genac.model.scenarios import drawn_columns


def sample(
    run: Path, n: int, seed: int | None, given: list[str], scale: str, output: Path | None
) -> None:
    protect(output, run)
    model = load(run)
    conditions = parse_conditions(given, model.columns, "--given")
    blocks = drawn_columns(model.copula, parts_of(model), n, seed, conditions, scale)
    named = (dict(zip(model.columns, columns, strict=True)) for columns in blocks)
    write_csv((pd.DataFrame(block, copy=False) for block in named), output)
