"""Reading a Stata file, whose columns of codes may have a label for some or all of the codes."""

import io
import re
import struct
import warnings
from collections.abc import Collection

import pandas as pd

from genac.errors import InputError
from genac.tables.reading.columns import TEXT
from genac.tables.reading.labels import DATES, EMPTY, IDS
from genac.tables.reading.numbers import spell
from genac.tables.reading.parsed_table import ParsedTable
from genac.tables.table import Name

# Since Stata 13 a tag; before it the format's number, the byte order and a 1.
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def stata_frame(raw: bytes, chosen: Collection[Name]) -> tuple[pd.DataFrame, list[str]]:
    """Return the file's columns, and the names of those whose codes were replaced by labels.

    A `chosen` column keeps its codes, unless its labels are themselves numbers.
    """
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader,
        ):
            frame, label_sets = reader.read(), reader.value_labels()
            # pandas has no public way to tell which set of labels belongs to which column.
            set_names = dict(zip(frame, reader._lbllist, strict=True))
    except (ValueError, LookupError, OverflowError, MemoryError, struct.error) as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"It is no Stata file that can be read: {reason}.") from None
    wanted, labelled = {str(name).strip().casefold() for name in chosen}, []
    for name, set_name in set_names.items():
        labels = frame[name].map(label_sets.get(set_name, {}))
        if labels.isna().all():
            continue
        cells = labels.astype("string").fillna(frame[name].astype("string"))
        if not spell(labels.dropna().unique()).words.any():
            frame[name] = cells
        elif name.casefold() not in wanted:
            frame[name] = cells
            labelled.append(name)
    return frame, labelled


def set_labelled_aside(table: ParsedTable, labelled: Collection[str]) -> ParsedTable:
    """Return the table with its `labelled` columns set aside, each with the way to fit it."""
    for column in table.columns:
        if column.name in labelled and column.aside not in (DATES, EMPTY, IDS):
            column.aside = TEXT
            column.doubt = "Its values have labels. To fit their codes, name it in data.columns."
    return table
