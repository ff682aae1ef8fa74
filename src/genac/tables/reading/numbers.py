"""Numbers as people write them: 1,234.5 and 1.234,5, 12%, (3.50), $7, 1.2M, <0.5, 17.4*, n/a."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from genac.tables.table import ABOVE, BELOW

MISSING = {
    "", "-", "--", "---", "–", "—", ".", "..", "...", "?", "\\n", "na", "n/a", "n.a.", "n.a", "nan",
    "-nan", "nat", "nil", "none", "null", "(null)", "missing", "<na>", "#na", "#n/a", "#n/a n/a",
    "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!", ":",
}  # fmt: skip

_SPACES = " \u00a0\u202f\u2009"
_CURRENCY = rf"[{_SPACES}]*(?:[$€£¥₹]|us\$|usd|eur|gbp|chf)[{_SPACES}]*"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF1A)}
_GROUPERS = _SPACES + "'\u2019"
_FOOTNOTE = rf"^[*†‡]+|[{_SPACES}]*(?:[*†‡§#]+|\[[0-9a-z]{{1,2}}\])$"
# By their power of ten. A small m, or a K that stands apart, may be a unit.
_SUFFIXES = {
    3: "[kK]",
    6: rf"M|[{_SPACES}]?(?:mn|[Mm]io\.?|million)",
    9: rf"B|[{_SPACES}]?(?:[Bb]n|Mrd\.?|billion)",
    12: rf"T|[{_SPACES}]?(?:tn|trillion)",
}


def _pattern(decimal: str, thousands: str) -> str:
    marks = f"[{thousands}{_GROUPERS}]"
    # Groups of two are India's lakh and crore.
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:,[0-9]{{2}})*(?:{marks}[0-9]{{3}})+)"
    if thousands != ",":
        whole = whole.replace("(?:,[0-9]{2})*", "")
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[ed][+-]?[0-9]+)?"
    return rf"[+-]?(?:{digits}|inf|infinity)"


PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def texts(cells: object) -> pd.Series:
    """Return the cells as a Series of Arrow strings, whose string methods are vectorised."""
    return pd.Series(cells, dtype="string[pyarrow]")


def spelt_alike(names: Collection[str]) -> list[str]:
    """Return those of some distinct names that differ only in case, width or a last full stop."""
    spellings = texts(names)
    forms = spellings.str.normalize("NFKC").str.lower().str.rstrip(".")
    return spellings[forms.duplicated(keep=False)].tolist()


def matching(cells: pd.Series, pattern: str) -> np.ndarray:
    """Return a mask of the cells that match the regular expression in full."""
    if (strings := _as_ascii(cells)) is None:
        return cells.astype(object).str.fullmatch(f"(?:{pattern})").to_numpy(bool)
    return pc.match_substring_regex(strings, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def replaced(cells: pd.Series, pattern: str, replacement: str) -> pd.Series:
    """Return the cells with each match of the regular expression replaced."""
    if (strings := _as_ascii(cells)) is None:
        return (
            cells.astype(object).str.replace(pattern, replacement, regex=True).astype(cells.dtype)
        )
    strings = pc.replace_substring_regex(strings, pattern, replacement)
    return pd.Series(pd.arrays.ArrowStringArray(strings), cells.index, copy=False)


def _as_ascii(cells: pd.Series) -> pa.Array | pa.ChunkedArray | None:
    r"""Return the cells for Arrow's regular expressions, or None unless they are all ASCII text.

    Arrow's \w and \d know no other letters, so such cells go to Python's. Only pandas 3 allows for
    that itself, by an analysis of the pattern that takes longer than the search of a short column.
    """
    strings = pa.array(cells.array)
    return strings if pc.all(pc.string_is_ascii(strings), skip_nulls=False).as_py() else None


@dataclass(frozen=True)
class Spelling:
    """Cells of text parsed as numbers under both decimal marks. Each array has shape (cells,)."""

    point: np.ndarray  # its value if the decimal mark is a point; NaN if it is no number then
    comma: np.ndarray
    missing: np.ndarray
    sides: np.ndarray  # where the truth lies beside a number typed as <1.3 or >500
    scaled: np.ndarray  # whether it has a suffix, as 1.2M has
    inclusive: np.ndarray  # whether its bound is itself possible, as in <=1
    noted: np.ndarray  # whether it has a footnote mark, as 17.4* has

    def __getitem__(self, chosen: slice | np.ndarray) -> "Spelling":
        return Spelling(*(part[chosen] for part in vars(self).values()))

    def values(self, mark: str) -> np.ndarray:
        """Return the numbers under the decimal mark "point" or "comma"; NaN for other cells."""
        return self.point if mark == "point" else self.comma

    @property
    def numeric(self) -> np.ndarray:
        """A mask of the cells that are numbers under at least one decimal mark."""
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def words(self) -> np.ndarray:
        """A mask of the cells that are neither numbers nor missing."""
        return ~self.numeric & ~self.missing

    @property
    def ambiguous(self) -> np.ndarray:
        """A mask of the cells, such as 1,234, whose value depends on the decimal mark."""
        return (self.point < self.comma) | (self.point > self.comma)

    def votes(self, mark: str) -> int:
        """Return how many cells are numbers under this decimal mark alone."""
        return int((self.numeric & np.isnan(self.comma if mark == "point" else self.point)).sum())


def spell(cells: object, codes: Collection[str] = ()) -> Spelling:
    """Return cells of text parsed as numbers. `codes` are further spellings of a missing cell."""
    strings = texts(cells)
    # Most large files hold only what a program wrote, which needs no more than a cast.
    plain = matching(strings, r"-?[0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?")
    plain = plain & ~strings.isin(codes).to_numpy(bool) if codes else plain
    point = _floats(strings if plain.all() else strings.where(plain, "nan")).copy()
    comma = np.where(strings.str.contains(".", regex=False).to_numpy(bool), np.nan, point)
    grouped = plain & matching(strings, r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
    comma[grouped] = (1000 * point[grouped]).round()
    marks = (np.zeros(len(plain), kind) for kind in (bool, "i1", bool, bool, bool))
    spelling = Spelling(point, comma, *marks)
    if not plain.all():
        which, distinct = strings[~plain].factorize()
        written = _written(texts(distinct).str.strip(), codes)[which]
        for whole, part in zip(vars(spelling).values(), vars(written).values(), strict=True):
            whole[~plain] = part
    return spelling


def _written(cells: pd.Series, codes: Collection[str]) -> Spelling:
    """Return the spelling of cells that are no plain numbers, by way of the slower patterns."""
    lower = cells.str.lower()
    missing = lower.isin(MISSING | {code.lower() for code in codes}).to_numpy(bool)
    bare, powers, sides = lower.where(~missing, ""), *np.zeros((2, len(cells)), int)
    # Each pattern takes a millisecond to compile, which words, bare figures and dates are spared.
    dressed = ~missing & ~matching(lower, "[^0-9\uff10-\uff19∞−]*|[-0-9., ]*[0-9]|.*[/:].*")
    inclusive, noted = np.zeros((2, len(cells)), bool)
    if dressed.any():
        unnoted = replaced(cells[dressed], _FOOTNOTE, "")
        noted[dressed] = (unnoted != cells[dressed]).to_numpy(bool)
        inclusive[dressed] = unnoted.str.contains("[<>]=|[≤≥]").to_numpy(bool)
        bare[dressed], powers[dressed], sides[dressed] = _undressed(unnoted)
    point, comma = (_values(bare, mark, powers) for mark in PATTERNS)
    numeric = ~(np.isnan(point) & np.isnan(comma))
    marks = (mark * numeric for mark in (sides, powers > 0, inclusive, noted))
    return Spelling(point, comma, missing, *marks)


def _undressed(cells: pd.Series) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    """Return each cell's bare number, the power of ten that it is scaled by, and its side."""
    below, above = (cells.str.contains(signs).to_numpy(bool) for signs in ("[<≤]", "[>≥]"))
    powers = -2 * cells.str.contains("%", regex=False).to_numpy(int)
    for power, suffix in _SUFFIXES.items():
        if (found := matching(cells, rf".*[0-9](?:{suffix})\)?")).any():
            cells = replaced(cells, rf"([0-9])(?:{suffix})(\)?)$", r"\1\2")
            powers[found] = power
    return _bare(cells), powers, BELOW * below + ABOVE * above


def _bare(cells: pd.Series) -> pd.Series:
    """Return the cells without units or a bound's sign, and with a plain minus sign."""
    bare = replaced(cells.str.lower(), "[−–]", "-")
    if bare.str.contains("[\uff01-\uff19]").any():
        bare = bare.str.translate(_FULL_WIDTH)
    for pattern, replacement in (
        (r"^'|^=\"|\"$", ""),
        (rf"^(?:[<>]=?|[≤≥])[{_SPACES}]*", ""),
        (rf"^([-+(]?){_CURRENCY}", r"\1"),
        (rf"(?:{_CURRENCY}|[{_SPACES}]*%)(\)?)$", r"\1"),
        (r"^\(([^-+].*)\)$", r"-\1"),
        (r"^([0-9][^-]*)-$", r"-\1"),
        ("∞", "inf"),
    ):
        bare = replaced(bare, pattern, replacement)
    return bare


def _values(bare: pd.Series, mark: str, powers: np.ndarray) -> np.ndarray:
    """Return each number times ten to its power, and NaN where a cell is no number."""
    values, valid = np.full(len(bare), np.nan), matching(bare, PATTERNS[mark])
    if not valid.any():
        return values
    thousands = re.escape("," if mark == "point" else ".")
    digits = replaced(bare[valid], f"[{thousands}{_GROUPERS}]", "")
    digits, powers = digits.str.replace(",", ".").str.replace("d", "e"), powers[valid]
    # An exponent gives the very number that 0.123 is; dividing 12.3 may not.
    shifts = np.where(digits.str.contains("[en]").to_numpy(bool), 0, powers)
    for shift in np.unique(shifts[shifts != 0]):
        digits = digits.where(shifts != shift, digits + f"e{shift}")
    values[valid] = _floats(digits) / 10.0 ** (shifts - powers)
    return values


def _floats(digits: pd.Series) -> np.ndarray:
    return pa.array(digits).cast(pa.float64()).to_numpy(zero_copy_only=False)
