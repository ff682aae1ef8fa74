"""A fitted model beside its data and the baseline copulas that it is compared with."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from genac.archimedean.training.best_family import BestFamily, best_family
from genac.copula.base import Copula, describe, tree_of
from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals
from genac.copula.kendall import kendall_taus
from genac.copula.recipe import Recipe
from genac.copula.reflections import agreeing_flips
from genac.copula.structure import Description, Tree, leaves
from genac.errors import GenacWarning
from genac.experiments.evaluation.goodness import at_most, recorded_like, simulated
from genac.mixture.elliptical import Gaussian, StudentT, fit_gaussian, fit_student
from genac.model.dynamics.process import Independent
from genac.model.fitting import train_copula
from genac.model.joint.distribution import Joint
from genac.model.kinds import KINDS, ModelKind
from genac.model.model import Model
from genac.model.preparing.rows import Rows
from genac.model.state import ModelState
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Training

# The flat baseline is fitted to at most this many cells: one generator gains little from more.
FLAT_CELLS = 30_000
# It gets at least this many rows, however wide the table is.
FLAT_ROWS = 1000


@dataclass(frozen=True)
class Evaluation:
    """A fitted model with its data, and the results that metrics and plots share, each cached.

    `truth` is the copula that generated the rows, if they are synthetic.
    """

    state: ModelState
    train: Rows
    test: Intervals | None
    truth: Copula | None
    recipe: Recipe
    validation: Intervals | None = None

    @property
    def joint(self) -> Joint:
        """The distribution that the plots and NLLs describe: with dynamics, the innovations'."""
        return self.state.process.innovations

    @cached_property
    def model(self) -> Model:
        """`joint` as a `Model` without dynamics, for the sake of its public methods."""
        return Model(replace(self.state, process=Independent(self.joint, self.train.seen)))

    @cached_property
    def description(self) -> Description:
        """The fitted copula's structure: its frailty, tree nodes and mixture components."""
        return describe(self.joint.oriented)

    @property
    def tree(self) -> Tree:
        """The model's columns as nested lists of numbers."""
        return tree_of(self.joint.oriented)

    @property
    def kind(self) -> ModelKind:
        """The kind of model that was fitted; under `auto`, the one that was chosen."""
        return KINDS[self.state.kind]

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
        """A fixed sample of the model's copula, of shape (draws, columns)."""
        return simulated(self.model.copula)

    @cached_property
    def test_log_likelihood(self) -> np.ndarray:
        """The model's log-likelihood of each test row, or without any of each training row."""
        return log_likelihood(
            self.model.copula, self.train.cells if self.test is None else self.test
        )

    @cached_property
    def best_family(self) -> BestFamily:
        """The one-parameter Archimedean family of highest likelihood on the training rows."""
        if self.recipe.flips is not None:
            return best_family(self.train.cells, [self.recipe.flips])
        # A mixture needs no reflections, but a family does.
        flips = self.joint.flips if self.kind.reflects else agreeing_flips(self.data_taus)
        return best_family(self.train.cells, [flips, ~flips])

    @cached_property
    def gaussian(self) -> Gaussian:
        """The Gaussian copula fitted to the training rows."""
        return fit_gaussian(self.train.cells)

    @cached_property
    def student(self) -> StudentT:
        """The Student t copula fitted to the training rows, starting from the Gaussian."""
        return fit_student(self.train.cells, self.gaussian)

    def flat_rival(self, seed: int) -> Copula:
        """Fit a flat Archimedean copula, as the baseline of a hierarchical one.

        It takes the best family's reflections, which saves trying both orientations, and a subset
        of the rows if the table is large.
        """
        cells = self.train.cells
        some = cells[at_most(len(cells), max(FLAT_CELLS // cells.dim, FLAT_ROWS))]
        recipe = Recipe(self.train.columns, "ac", flips=self.best_family.flips)
        training = Training(load_protocol("tuned"), seed)
        # A warning about the rows would be a repeat, and one about this fit would seem to be about
        # the user's model.
        with warnings.catch_warnings(action="ignore", category=GenacWarning):
            fitted = train_copula(replace(self.train, cells=some), recipe, training)
        return fitted.state.process.innovations.copula

    @cached_property
    def data_taus(self) -> np.ndarray:
        """Kendall's tau of the training rows, of shape (columns, columns)."""
        return kendall_taus(self.train.cells.middle)

    @cached_property
    def model_taus(self) -> np.ndarray:
        """Kendall's tau of the model, of shape (columns, columns)."""
        return self.model.copula.kendall_tau_matrix()

    @cached_property
    def corner_taus(self) -> np.ndarray:
        """The model's taus, whose signs say which corners of each pair to show.

        Columns that each can make a storm have a negative tau by that selection alone, and what is
        asked of them is how often both are high.
        """
        is_peak = np.isin(np.arange(len(self.model_taus)), list(self.joint.thresholds))
        return np.where(np.outer(is_peak, is_peak), np.abs(self.model_taus), self.model_taus)

    @cached_property
    def comparable_taus(self) -> np.ndarray:
        """The model's tau matrix, as it would show under the data's ties and censoring."""
        if not self.is_coarse:
            return self.model_taus
        return kendall_taus(recorded_like(self.train.cells, self.pool).middle, sharers=10)

    def telling_columns(self, most: int) -> list[int]:
        """Return the indices of at most `most` columns to plot, in the tree's order.

        If there are more columns, these are pairs of neighbours spread evenly along the tree.
        """
        order = leaves(self.tree)
        if len(order) <= most:
            return order
        starts = np.linspace(0, len(order) - 2, most // 2).astype(int)
        return [order[start + step] for start in starts for step in (0, 1)]

    def all_rows(self, columns: np.ndarray) -> Intervals:
        """Return the pseudo-observations of `columns`: the training rows, then any test rows."""
        train = self.train.cells[:, columns]
        return train if self.test is None else train.followed_by(self.test[:, columns])
