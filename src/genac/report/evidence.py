"""A model, its rows and its rivals: what the metrics and the plots share, worked out once."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from genac.copulas.archimedean import Archimedean
from genac.copulas.base import Copula
from genac.copulas.empirical import kendall_taus
from genac.copulas.mixture import Mixture
from genac.data.intervals import Intervals
from genac.data.rows import Rows
from genac.errors import GenacWarning
from genac.model.fitting import fit_rows
from genac.model.model import Model, parts_of
from genac.model.parts import Parts
from genac.report.alike import at_most, recorded_like, simulated
from genac.training.elliptical import Elliptical, fit_gaussian, fit_student
from genac.training.fallback import BestFamily, best_family
from genac.training.orientation import agreeing_flips
from genac.training.protocol import load_protocol
from genac.training.recipe import Recipe
from genac.training.stage import Training
from genac.trees import leaves

# One generator gains little from more cells than this, if it has that many rows.
FLAT_CELLS, FLAT_ROWS = 30_000, 1000


@dataclass(frozen=True)
class Evidence:
    model: Model
    train: Rows
    test: Intervals | None
    truth: Archimedean | None
    recipe: Recipe

    @property
    def parts(self) -> Parts:
        return parts_of(self.model)

    @cached_property
    def classes(self) -> list[tuple[float, np.ndarray]]:
        """A mixture's shares and correlations, with any flips undone; the largest class first."""
        if not isinstance(mixture := self.parts.copula, Mixture):
            return []
        signs = np.where(self.parts.flips, -1, 1)
        classes = zip(mixture.shares, mixture.correlations * np.outer(signs, signs), strict=True)
        return sorted(classes, key=lambda one: -one[0])

    @cached_property
    def is_coarse(self) -> bool:
        """Whether ties or censoring hide part of the dependence."""
        cells = self.train.cells
        if cells.wide.any() or not self.train.tied:
            return bool(cells.wide.any())
        # Average ranks keep a table's ties, and ranks in order of appearance do not.
        return bool((np.diff(np.sort(cells.lower, axis=0), axis=0) == 0).any())

    @cached_property
    def pool(self) -> np.ndarray:
        """Rows of the model."""
        return simulated(self.model.copula)

    @cached_property
    def best_family(self) -> BestFamily:
        if self.recipe.flips is not None:
            return best_family(self.train.cells, [self.recipe.flips])
        # A mixture needs no flips, but a family does.
        flips = self.parts.flips if self.parts.root else agreeing_flips(self.data_taus)
        return best_family(self.train.cells, [flips, ~flips])

    @cached_property
    def gaussian(self) -> Elliptical:
        return fit_gaussian(self.train.cells)

    @cached_property
    def student(self) -> Elliptical:
        return fit_student(self.train.cells, self.gaussian)

    def flat_rival(self, seed: int) -> Copula:
        """The flat model, in the best family's orientation, which saves trying both."""
        cells = self.train.cells
        some = cells[at_most(len(cells), max(FLAT_CELLS // cells.dim, FLAT_ROWS))]
        recipe = Recipe("ac", "mle", "learned", None, self.best_family.flips)
        # The run has had any warning about the rows, and one about this fit would mislead.
        with warnings.catch_warnings(action="ignore", category=GenacWarning):
            training = Training(load_protocol("tuned"), seed)
            return fit_rows(replace(self.train, cells=some), recipe, training)[0].copula

    @cached_property
    def data_taus(self) -> np.ndarray:
        return kendall_taus(self.train.cells.middle)

    @cached_property
    def model_taus(self) -> np.ndarray:
        return self.model.copula.kendall_tau_matrix()

    @cached_property
    def comparable_taus(self) -> np.ndarray:
        """The model's taus, as they would show in rows recorded like the data."""
        if not self.is_coarse:
            return self.model_taus
        return kendall_taus(recorded_like(self.train.cells, self.pool).middle, sharers=10)

    def telling_columns(self, most: int) -> list[int]:
        """All columns in the tree's order, or else pairs of neighbours from all along it."""
        order = leaves(self.parts.tree)
        if len(order) <= most:
            return order
        starts = np.linspace(0, len(order) - 2, most // 2).astype(int)
        return [order[start + step] for start in starts for step in (0, 1)]

    def all_rows(self, columns: np.ndarray) -> Intervals:
        train = self.train.cells[:, columns]
        return train if self.test is None else train.followed_by(self.test[:, columns])
