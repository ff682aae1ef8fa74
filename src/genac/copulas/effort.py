"""How hard a copula should work for a probability that it can only approach."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Effort:
    tolerance: float  # the relative error that an exact route may have
    draws: int  # of an estimate by simulation
    seed: int = 0  # another one gives another estimate, and so shows the error

    @property
    def is_rough(self) -> bool:
        """Whether speed matters more than one row's last digits, as in a mean over rows."""
        return self.tolerance > 1e-5

    def uniforms(self, columns: int) -> Tensor:
        """Sobol points and their mirror images, of shape (draws, columns)."""
        engine = torch.quasirandom.SobolEngine(max(columns, 1), scramble=True, seed=self.seed)
        half = engine.draw(self.draws // 2, dtype=torch.float64)[:, :columns] + 2**-31
        return torch.cat([half, 1 - half])


FINE = Effort(tolerance=1e-9, draws=256)
USUAL = Effort(tolerance=1e-6, draws=256)
ROUGH = Effort(tolerance=1e-3, draws=32)
