"""The inverse of a learned generator or subordinator, with the gradient of an implicit function."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from genac.generators.fused import Array, Fused
from genac.generators.logspace import NEGLIGIBLE
from genac.generators.roots import FLATTEST, invert
from genac.generators.sums import DriftSums, Sums


@dataclass(frozen=True)
class Inverse(Fused):
    """From a level y and the inputs of `sums`: the s with y(s) = y, and the slope there.

    y(s) is log ψ, or log(1 - φ) - log φ: a signed sum of rows of `sums`. Each of those rows r
    adds exp(s + slope - r) to dy/ds, and the slope falls at the rate exp(s + log |f''| - slope).
    """

    tolerance: float
    # Their last three rows are the first two derivatives and the complement.
    sums: ClassVar[type[Sums]]
    lowest: ClassVar[int]  # the order of the first row

    @abstractmethod
    def bracket(self, least: float, most: float, *parameters: Array) -> tuple[float, float]:
        """Two s between which y(s) takes every level from `least` to `most`."""

    def direct(self, *inputs: Tensor) -> Tensor:
        (level, *parameters), sums = inputs, self.sums(range(self.lowest, 2), complement=True)
        s = self(*(tensor.detach() for tensor in inputs))[0]
        # From the root itself, two of Newton's steps get three orders of derivatives right.
        for _ in range(2):
            rows = sums.direct(s, *parameters)
            rate = (s + rows[-2] - rows[self._parts]).exp().sum(0)
            s = s - (rows[-1] - rows[:-2].sum(0) - level) / rate.clamp(min=FLATTEST)
        return torch.stack([s, sums.direct(s, *parameters)[-2]])

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        level, *parameters = inputs
        searched = self.sums(range(self.lowest, 2), complement=True)

        def rising(s: Array) -> tuple[Array, Array]:
            rows, _ = searched.forward(s, *parameters)
            return rows[-1] - rows[:-2].sum(0), np.exp(s + rows[-2] - rows[self._parts]).sum(0)

        ends = self.bracket(level.min(), level.max(), *parameters)
        s = invert(rising, level, ends, self.tolerance)
        rows, kept = self._final.forward(s, *parameters)
        return np.stack([s, rows[-3]]), (s, rows, *kept)

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array]:
        (of_s, of_slope), (s, rows, *of_sums) = gradient, kept
        rate = np.exp(s + rows[-3] - rows[self._parts]).sum(0)
        of_level = (of_s - of_slope * np.exp(s + rows[-2] - rows[-3])) / np.maximum(rate, FLATTEST)
        of_rows = np.zeros_like(rows)
        of_rows[:-3], of_rows[-3], of_rows[-1] = of_level, of_slope, -of_level
        return of_level, *self._final.backward(of_rows, of_sums, wanted)[1:]

    @property
    def _parts(self) -> list[int]:
        """The rows of which y is made."""
        return [-1] if self.lowest else [0, -1]

    @property
    def _final(self) -> Sums:
        return self.sums(range(self.lowest, 3), complement=True)


class GeneratorInverse(Inverse):
    sums, lowest = Sums, 0

    def bracket(self, least: float, most: float, *parameters: Array) -> tuple[float, float]:
        # exp(-t max M) <= φ(t) <= exp(-t min M), and -log φ = log(1 + e^y).
        low, high = (y if y < NEGLIGIBLE else np.log(np.logaddexp(0, y)) for y in (least, most))
        return low - parameters[0].max(), high - parameters[0].min()


class ExponentInverse(Inverse):
    sums, lowest = DriftSums, 1

    def bracket(self, least: float, most: float, *parameters: Array) -> tuple[float, float]:
        # μ t <= ψ(t) <= ψ'(0) t.
        log_jumps, log_rates, log_drift = parameters
        steepest = np.logaddexp.reduce(log_jumps + log_rates, initial=log_drift.item())
        return least - steepest, most - log_drift.item()
