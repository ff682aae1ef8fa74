"""How to read a table file. What is left out is detected."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, field_validator

from genac.advice import as_key, as_words
from genac.schema import Record


class ReadOptions(Record):
    """A user's options for reading a file, as in `data.separator`. None leaves each its default."""

    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    header_rows: Annotated[int, Field(ge=0, le=100)] | None = None
    skip_rows: NonNegativeInt | None = None
    sheet: str | None = None
    missing: str | int | float | list[str | int | float] | None = None
    pivot: list[str | int] | None = None
    transpose: bool = False

    @property
    def codes(self) -> list[str]:
        """The user's own spellings of a missing cell."""
        given = self.missing if isinstance(self.missing, list) else [self.missing]
        return [str(code).strip() for code in given if code is not None]

    @field_validator("pivot")
    @classmethod
    def _is_a_pair(cls, pivot: list[str | int] | None) -> list[str | int] | None:
        if pivot is not None and (len(pivot) != 2 or pivot[0] == pivot[1]):
            raise ValueError(
                'data.pivot takes two columns, of names and of values: "data.pivot=[ticker,close]".'
            )
        return pivot

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}; try utf-8 or cp1252.") from None
        return encoding


def option(key: str, value: str) -> str:
    """Return an option as a message spells it, for both `genac train` and `genac score`."""
    flag = as_words(f"--{key.replace('_', '-')}", value)
    return f"{as_key(f'data.{key}', value)} (as a flag: {flag})"
