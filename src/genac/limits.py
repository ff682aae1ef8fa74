"""The sizes that genac refuses, before it spends time or memory on them."""

from genac.errors import InputError

MIN_ROWS = 10
COLUMNS = 5_000
NESTED_COLUMNS = 200
MIXTURE_COLUMNS = 500
CELLS = 100_000_000
# Labels, and columns that are not chosen, come on top of what is fitted.
FILE_COLUMNS = 4 * COLUMNS
FILE_CELLS = 2 * CELLS
SPARSE_SHEET_CELLS = 5_000_000
LABEL_BYTES = 256  # on average; longer texts in a Parquet file are not loaded
LEVELS = 200  # of a category
RESAMPLES = 2_000
TREE_DEPTH = 50
ATOMS = 16_384
TABLE_BYTES = 2 * 1024**3
WORKBOOK_BYTES = 512 * 1024**2
MODEL_BYTES = 512 * 1024**2


def check_limit(what: str, size: int, limit: int, remedy: str = "") -> None:
    """Raise an `InputError` that names `what` and the `remedy` if `size` exceeds `limit`."""
    if size > limit:
        raise InputError(f"Too many {what}: {size:,}, and the limit is {limit:,}. {remedy}".strip())
