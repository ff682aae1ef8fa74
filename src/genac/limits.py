"""The sizes that genac refuses, before it spends time or memory on them."""

from genac.errors import InputError

MIN_ROWS = 10  # of a fit. Every other constant here is an upper limit.
COLUMNS = 5_000  # of a fit
NESTED_COLUMNS = 200  # of a hierarchical copula
MIXTURE_COLUMNS = 500  # of a mixture, a Gaussian or a t copula
CELLS = 100_000_000  # of a fit, or of one sample
FILE_COLUMNS = 4 * COLUMNS  # of a file, which also holds labels and columns that are not chosen
FILE_CELLS = 2 * CELLS  # of a file, likewise
SPARSE_SHEET_CELLS = 5_000_000  # of a mostly empty worksheet, from A1 to its farthest cell
LABEL_BYTES = 256  # of a Parquet column's average text; a column of longer ones is not loaded
LEVELS = 200  # of a category
RESAMPLES = 2_000  # of a model
TREE_DEPTH = 50  # of a hierarchical copula
ATOMS = 16_384  # of a discrete frailty
TABLE_BYTES = 2 * 1024**3  # of a table's file, unpacked
WORKBOOK_BYTES = 512 * 1024**2  # of a workbook, unpacked
MODEL_BYTES = 512 * 1024**2  # of a model.json


def check_limit(what: str, size: int, limit: int, remedy: str = "") -> None:
    """Raise an `InputError` that names `what` and the `remedy` if `size` exceeds `limit`."""
    if size > limit:
        raise InputError(f"Too many {what}: {size:,}, and the limit is {limit:,}. {remedy}".strip())
