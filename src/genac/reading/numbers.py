"""Numbers as people write them: 1,234.5 and 1.234,5, 12%, (3.50), $7, and n/a."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from genac.reading.observed import ABOVE, BELOW

MISSING = {
    "", "-", "--", "---", "–", "—", ".", "..", "...", "?", "\\n", "na", "n/a", "n.a.", "n.a", "nan",
    "-nan", "nat", "nil", "none", "null", "(null)", "missing", "<na>", "#na", "#n/a", "#n/a n/a",
    "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!",
}  # fmt: skip

_SPACES = " \u00a0\u202f\u2009"
_CURRENCY = rf"[{_SPACES}]*(?:[$€£¥₹]|us\$|usd|eur|gbp|chf)[{_SPACES}]*"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF1A)}
_GROUPERS = _SPACES + "'\u2019"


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
    return pd.Series(cells, dtype="string[pyarrow]")


@dataclass(frozen=True)
class Spelling:
    """A column of cells, and which of them are numbers under each decimal mark."""

    cells: pd.Series
    missing_word: str | None = None

    @cached_property
    def _plain(self) -> np.ndarray | None:
        """The values, if a program wrote them: most large files need nothing more."""
        try:
            return pa.array(self.cells).cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None

    @cached_property
    def _bare(self) -> pd.Series:
        """Without units, and with a plain minus sign."""
        bare = self.cells.str.lower().str.strip().str.replace("[−–]", "-", regex=True)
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
            bare = bare.str.replace(pattern, replacement, regex=True)
        return bare

    @cached_property
    def missing(self) -> np.ndarray:
        if self._plain is not None and self.missing_word is None:
            return np.isnan(self._plain)
        own = {self.missing_word.lower()} if self.missing_word else set()
        return self.cells.str.strip().str.lower().isin(MISSING | own).to_numpy(bool)

    @cached_property
    def valid(self) -> dict[str, np.ndarray]:
        """For each decimal mark, the cells that are numbers under it."""
        bare = self.cells.str.lower() if self._plain is not None else self._bare
        return {
            mark: bare.str.fullmatch(pattern).to_numpy(bool) & ~self.missing
            for mark, pattern in PATTERNS.items()
        }

    @property
    def numeric(self) -> np.ndarray:
        return self.valid["point"] | self.valid["comma"]

    @property
    def words(self) -> np.ndarray:
        return ~self.numeric & ~self.missing

    @property
    def sides(self) -> np.ndarray:
        """Where the truth lies beside a number typed as <1.3 or >500."""
        if self._plain is not None:
            return np.zeros(len(self.cells), np.int8)
        below, above = (self.cells.str.contains(signs).to_numpy(bool) for signs in ("[<≤]", "[>≥]"))
        return ((BELOW * below + ABOVE * above) * self.numeric).astype(np.int8)

    def votes(self, mark: str) -> int:
        """How many cells are numbers under this decimal mark alone."""
        return int((self.valid[mark] & ~self.valid["comma" if mark == "point" else "point"]).sum())

    def ambiguous(self) -> pd.Series:
        """Cells such as 1,234, whose value depends on the mark."""
        either = self.cells[self.valid["point"] & self.valid["comma"]]
        return either[either.str.contains("[.,]")]

    def values(self, mark: str) -> np.ndarray:
        """NaN where a cell is no number."""
        if self._plain is not None and mark == "point":
            return np.where(self.valid[mark], self._plain, np.nan)
        thousands = re.escape("," if mark == "point" else ".")
        digits = self._bare.where(self.valid[mark], "nan")
        digits = digits.str.replace(f"[{thousands}{_GROUPERS}]", "", regex=True)
        digits = digits.str.replace(",", ".").str.replace("d", "e")
        # A shifted exponent gives the very number that 0.123 is; dividing 12.3 may not.
        is_percent = self.cells.str.contains("%", regex=False).to_numpy(bool)
        shifts = is_percent & ~digits.str.contains("[en]").to_numpy(bool)
        digits = digits.where(~shifts, digits + "e-2")
        values = pa.array(digits).cast(pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(is_percent & ~shifts, values / 100, values)
