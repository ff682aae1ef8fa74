"""A truth from another library: any object that can draw rows, and perhaps give their density."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac.copula.base import USUAL, Accuracy, Copula
from genac.errors import InputError

# The truth's tails are plotted from the counts in a sample of about this many cells.
COUNTED_CELLS = 200_000


class ForeignTruth(Copula):
    """A user's object with `sample(n, seed)`, and perhaps `log_prob(u)`, whose answers are checked.

    `name` leads its errors. It has what a run needs of a truth, which is less than a whole copula.
    """

    def __init__(self, source: Any, name: str) -> None:
        if not callable(getattr(source, "sample", None)):
            raise InputError(
                f"{name} must return a genac.Copula, or any object with sample(n, seed), and gave "
                f"{type(source).__name__}."
            )
        self.source, self.name = source, name
        self.has_density = callable(getattr(source, "log_prob", None))
        # Three rows show the number of columns, and any mistake before there is a model to lose.
        first = self._asked("sample", 3, 0)
        self.dim = max(first.shape[1], 2) if first.ndim == 2 else 2
        if self.has_density:
            self.log_prob(self.sample(3, 0))

    def __repr__(self) -> str:
        return self.name

    def sample(self, n: int, seed: int | None = None, given: Any = None) -> np.ndarray:
        """Return the object's own rows, of shape (n, dim)."""
        rows = self._asked("sample", n, seed)
        if rows.shape != (n, self.dim):
            raise InputError(
                f"{self.name}: sample({n}, seed) must give {n} rows of two or more columns, always "
                f"as many, and gave shape {rows.shape}."
            )
        if (outside := ~((rows >= 0) & (rows <= 1))).any():
            raise InputError(
                f"{self.name}: sample must give values in [0, 1], and gave {rows[outside][0]:g}."
            )
        return rows

    def _log_density(self, u: Tensor) -> Tensor:
        logs = self._asked("log_prob", u.numpy().copy())
        if logs.shape != (len(u),):
            raise InputError(
                f"{self.name}: log_prob must give one number for each of {len(u)} rows, and gave "
                f"shape {logs.shape}."
            )
        return torch.from_numpy(logs)

    def _log_box(self, lower: Tensor, upper: Tensor, accuracy: Accuracy = USUAL) -> Tensor:
        """Return the log of each box's share of a sample."""
        rows = self._counted_rows
        boxes = zip(lower, upper, strict=True)
        return torch.stack(
            [(~((rows <= a) | (rows > b))).all(1).double().mean() for a, b in boxes]
        ).log()

    @cached_property
    def _counted_rows(self) -> Tensor:
        return torch.from_numpy(self.sample(COUNTED_CELLS // self.dim, seed=1))

    def _asked(self, method: str, *arguments: Any) -> np.ndarray:
        try:
            answer = getattr(self.source, method)(*arguments)
            return np.array(
                answer.numpy(force=True) if isinstance(answer, Tensor) else answer, float
            )
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{self.name}: its {method} failed. {cause}") from error
