"""What a command is given for a saved model: conditions, weights, censoring flags and a table.

A column's name may itself hold a sign, as EURUSD=X does, so text is split with the model's column
names in hand.
"""

import logging
import math
import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from genac.commands.arguments import READ_OPTIONS
from genac.copula.base import Condition
from genac.errors import InputError
from genac.model.conditions import NO_CATEGORIES
from genac.model.model import load, state_of
from genac.model.scores import checked
from genac.model.state import ModelState, moved_on
from genac.reading.formats import read_table
from genac.reading.options import ReadOptions
from genac.reading.preparing import changes_of, ordered_levels, transformed
from genac.reading.timeline import row_dates
from genac.table.column_types import ColumnType
from genac.table.table import Name, Table, check_finite
from genac.table.transforms import TRANSFORMS, UNCHANGED, Transform

# Where two readings both name a column, the earlier sign wins.
SIGNS = ("=", "<=", ">=", "<", ">")

log = logging.getLogger(__name__)


def saved_model(args: Namespace) -> ModelState:
    """Return the model that a command names, moved on over the rows of any `--after` file."""
    state = state_of(load(args.run))
    return moved_on(state, TableFile.of(args, args.after).read(state)) if args.after else state


def parse_conditions(texts: list[str], state: ModelState, what: str) -> dict[str, Condition]:
    """Return each named column's condition: a value for NAME=1, or (low, high) for NAME<1.

    A range means low < x <= high, with None for an open end. Two ranges of one name are
    intersected. `what` names the argument in error messages.
    """
    conditions: dict[str, Condition] = {}
    for text in texts:
        _refuse_formula(text, state.columns)
        if (found := _split(text, SIGNS, state.columns, state.types)) is None:
            name, equals, label = text.partition("=")
            if equals and label[:1].isalpha() and name.strip() not in map(str, state.columns):
                raise InputError(f"{name.strip()!r} is no column of the model. {NO_CATEGORIES}")
            raise InputError(
                f"{what} needs NAME=NUMBER, or <, <=, > or >= in place of =, got {text!r}. "
                'Put quotes round a range, as in "x>1", or the shell takes it for a redirection.'
            )
        name, sign, value = found
        earlier = conditions.get(name, (None, None))
        if not isinstance(earlier, tuple) or (sign == "=" and name in conditions):
            raise InputError(f"{what} names a column twice: {name!r}. Only ranges can be joined.")
        # A range is low < x <= high, and x < 1 means x <= the float before 1.
        end = math.nextafter(value, -math.inf) if sign in ("<", ">=") else value
        low, high = earlier
        if sign == "=":
            conditions[name] = value
        elif sign.startswith(">"):
            conditions[name] = (end if low is None else max(low, end), high)
        else:
            conditions[name] = (low, end if high is None else min(high, end))
    return conditions


def parse_weights(texts: list[str], columns: Sequence[Name]) -> dict[str, float] | None:
    """Return the weights of NAME=NUMBER texts by name, or None if there are none."""
    weights: dict[str, float] = {}
    for text in texts:
        if (found := _split(text, ["="], columns)) is None:
            raise InputError(f"--weights needs NAME=NUMBER, got {text!r}.")
        name, _, weight = found
        if name in weights:
            raise InputError(f"--weights names {name!r} twice.")
        weights[name] = weight
    return weights or None


def parse_flags(texts: list[str], columns: Sequence[Name]) -> dict[str, str]:
    """Return, from NAME=FLAG texts, the name of each censored column's indicator column."""
    flags = {}
    for text in texts:
        names = [str(name) for name in columns if text.startswith(f"{name}=")]
        if not names:
            raise InputError(f"--censored needs NAME=FLAG, with a model's column, got {text!r}.")
        name = max(names, key=len)
        flags[name] = text[len(name) + 1 :]
    return flags


def _refuse_formula(text: str, columns: Sequence[Name]) -> None:
    """Raise an `InputError` with the way to ask, if a condition joins or combines columns."""
    names = sorted(map(str, columns), key=len, reverse=True)
    if any(re.fullmatch(rf"\s*{re.escape(name)}\s*[<>=]+[^<>=]*", text) for name in names):
        return
    joint = re.search(r"(?i)\s+(or|and)\s+|(\|+|&+)", text)
    if joint and len(parts := re.split(r"(?i)\s+(?:or|and)\s+|\|+|&+", text)) > 1:
        flag = " --any" * (joint[0].strip().lower()[0] in "o|")
        words = " ".join(f'"{part.strip()}"' for part in parts)
        raise InputError(f"Give each condition as an argument of its own: {words}{flag}")
    name = "|".join(map(re.escape, names))
    if re.search(rf"(?:{name})\s*[-+*/<>=]+[-+*/\d.\s]*(?:{name})(?!\w)", text):
        raise InputError(
            f"{text!r} combines columns, and a condition bounds only one. For the quantiles of a "
            "total, use `genac risk` with --weights and --level. For any other formula, draw rows "
            "with `genac sample`, and count those that meet it."
        )


def _split(
    text: str, signs: Sequence[str], columns: Sequence[Name], types: Mapping[Name, ColumnType] = {}
) -> tuple[str, str, float] | None:
    """Split the text into (name, sign, number), or return None if that cannot be done.

    A split that names a column is preferred, and otherwise the one with the shortest name.
    """
    known, readings = set(map(str, columns)), []
    for sign in signs:
        name, found, number = text.rpartition(sign)
        column_type = next((types[n] for n in types if str(n) in (name, name.strip())), None)
        # In "grade>=mid", the sign > would leave "=mid" for a label.
        if column_type and not number.startswith("="):
            return name if name in known else name.strip(), sign, column_type.number(number.strip())
        try:
            value = float(number if found else "")
        except ValueError:
            continue
        if not math.isnan(value):
            readings.append((name if name in known else name.strip(), sign, value))
    return min(readings, key=lambda r: 0 if r[0] in known else 1 + len(r[0]), default=None)


@dataclass(frozen=True)
class TableFile:
    """A table named on the command line, with the options for reading it."""

    path: Path
    options: ReadOptions
    transform: Transform | None  # None: as in training
    censored: list[str]  # each NAME=FLAG

    @classmethod
    def of(cls, args: Namespace, path: Path) -> "TableFile":
        """Return the file with a command's reading options."""
        options = ReadOptions.parse({key: getattr(args, key) for key in READ_OPTIONS}, "--")
        return cls(path, options, TRANSFORMS.get(args.transform), args.censored)

    def read(self, state: ModelState) -> Table:
        """Return the model's columns of the file, transformed to the units of its samples."""
        flags = parse_flags(self.censored, state.columns)
        observed = read_table(self.path, state.columns, self.options, flags, types=state.types)
        transform = self.transform or _transform_for(observed.values, state)
        if state.dynamics and transform.takes_changes:
            check_finite(observed.values)
            levels = ordered_levels(observed, transform)
            observed = changes_of(levels, _previous_levels(levels, state))
        else:
            observed = transformed(observed, transform)
        if observed.values.empty:
            raise InputError(f"{self.path} leaves no row: a change takes two rows.")
        return checked(observed, state)


def _previous_levels(levels: Table, state: ModelState) -> np.ndarray | None:
    """Return the model's last known levels, if the file begins after them and so lacks them."""
    assert state.dynamics is not None
    now, dates = state.dynamics.filters.now, row_dates(levels.all_labels())
    if now.levels is None or levels.values.empty:
        return None
    if dates is not None and now.date is not None:
        return now.levels if dates[0] > now.date else None
    x = levels.values.ffill().to_numpy()
    overlaps = np.isclose(x, now.levels, rtol=1e-9, atol=1e-9, equal_nan=True).all(1).any()
    return None if overlaps or state.provenance.training_rows(changes_of(levels)) else now.levels


def _transform_for(frame: pd.DataFrame, state: ModelState) -> Transform:
    """Return the model's transform, unless the file holds changes already, as samples do."""
    if not state.transform.takes_changes or state.margins is None:
        return state.transform
    pairs = zip(state.margins, frame.median(), strict=True)
    if not any(middle < margin.values[0] or middle > margin.values[-1] for margin, middle in pairs):
        if state.transform.is_relative:
            log.info(
                "The file looks like log returns already, and is taken as it is. "
                "If it holds prices, add --transform log_returns."
            )
            return UNCHANGED
        raise InputError(
            "The model was fitted to differences, and the file could hold either levels or "
            "differences. Add --transform differences for levels, or --transform none."
        )
    log.info(f"Took the {state.transform.units} of the file, as in training.")
    return state.transform
