"""The one record of what a user has asked of a fit, through `genac.fit` or the keys of a run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
from torch import Tensor, nn

from genac import limits
from genac.copula.base import Copula
from genac.copula.recipe import Recipe
from genac.copula.structure import numbered
from genac.errors import InputError, check_choice, check_count, listing
from genac.model.dynamics.filters import DynamicsName
from genac.model.kinds import check_dynamics, check_recipe
from genac.tables.events import EventOptions
from genac.tables.margins.fitting import TailsName
from genac.tables.preparing import Holdout
from genac.tables.table import Name, Table, positions
from genac.tables.transforms import UNCHANGED, Transform

# The number of resamples that resamples="auto" means, unless the table is large.
USUAL_RESAMPLES = 50
# The number for a large table: the fewest that make a 90% interval.
FEW_RESAMPLES = 20
# A table of more cells than this is large.
LARGE_CELLS = 50_000


@dataclass(frozen=True)
class Options:
    """The choices of one fit. `genac.fit` describes those it takes, and train.yaml the rest."""

    model: str = "ac"
    loss: str | Callable[[Copula, Tensor], Tensor] = "mle"
    flips: str | Sequence[Name] = "auto"
    tree: Sequence[Any] | None = None
    outer: str = "learned"
    classes: int | None = None
    network: nn.Module | None = None
    allows_fallback: bool = True

    transform: Transform = UNCHANGED
    events: EventOptions = field(default_factory=EventOptions)
    dynamics: str = "none"
    margins: str = "ranks"
    ties: str = "intervals"
    tails: str = "empirical"
    distributions: Mapping[Name, str] | None = None
    corrects_gaps: bool = True

    holdout: Holdout = "none"
    test_share: float = 0.0
    validation_share: float = 0.0
    split: int = 0
    refit: bool = False
    resamples: int | Literal["auto"] = 0

    def __post_init__(self) -> None:
        check_choice("margins", self.margins, ["ranks", "uniform"])
        check_choice("tails", self.tails, get_args(TailsName))
        check_choice("dynamics", self.dynamics, get_args(DynamicsName))
        check_dynamics(self.model, self.dynamics, self.resamples)
        if self.resamples != "auto":
            check_count("resamples", self.resamples, 0, limits.RESAMPLES)
        if not isinstance(self.distributions or {}, Mapping):
            raise InputError("distributions must map column names to names of scipy.stats.")
        if self.events.is_set and self.has_dynamics:
            raise InputError(
                "Events are independent of each other, and dynamics forecast the next row of an "
                "unbroken series. Set one or the other."
            )
        needs_values = {
            "events": self.events.is_set,
            "dynamics": self.has_dynamics,
            self.tails: self.tails != "empirical",
            "a distribution": self.distributions,
        }
        if not self.is_ranked and (wanted := [key for key in needs_values if needs_values[key]]):
            raise InputError(
                f"Uniform margins have no tails to fit. Set margins=ranks for {wanted[0]}."
            )

    @property
    def is_ranked(self) -> bool:
        """Whether the margins are fitted, and the copula sees ranks."""
        return self.margins == "ranks"

    @property
    def has_dynamics(self) -> bool:
        """Whether the rows are one series in time, which filters take out."""
        return self.dynamics != "none"

    def check_categories(self, table: Table) -> None:
        """Raise an `InputError` if an option needs the values of a column that has only labels."""
        names = table.values.columns.tolist()
        named = positions(self.distributions or {}, names, "distributions", table.numbers)
        needs_values = {
            "a transform": self.transform.takes_changes,
            "events": self.events.is_set,
            "dynamics": self.has_dynamics,
            "uniform margins": not self.is_ranked,
            "a distribution": {names[j] for j in named} & {*table.categories},
        }
        if table.categories and (wanted := [key for key in needs_values if needs_values[key]]):
            raise InputError(
                f"A category has no values for {wanted[0]}. Leave out {listing(table.categories)}, "
                "or that option."
            )

    def resample_count(self, cells: int) -> int:
        """Return how many resamples to fit. Under "auto", that depends on the table's `cells`."""
        usual = USUAL_RESAMPLES if cells <= LARGE_CELLS else FEW_RESAMPLES
        return usual if self.resamples == "auto" else self.resamples

    def recipe(self, table: Table) -> Recipe:
        """Return the choices that concern the copula, checked, with the table's column numbers."""
        columns = table.values.columns.tolist()
        flips = np.zeros(len(columns), bool)
        if isinstance(self.flips, list | tuple):
            flips[positions(self.flips, columns, "flips", table.numbers)] = True
        elif not isinstance(self.flips, str) or self.flips not in ("auto", "none"):
            raise InputError(
                f"flips must be auto, none or a list of column names, got {self.flips!r}."
            )
        recipe = Recipe(
            names=columns,
            model=self.model,
            loss="user" if callable(self.loss) else self.loss,
            user_loss=self.loss if callable(self.loss) else None,
            flips=None if self.flips == "auto" else flips,
            outer=self.outer,
            tree=None if self.tree is None else numbered(self.tree, columns, table.numbers),
            classes=self.classes,
            network=self.network,
            needs_correlations=self.dynamics == "dcc",
            allows_fallback=self.allows_fallback,
        )
        check_recipe(recipe)
        return recipe
