"""The table of model kinds: how each is fitted, stored and described, and what it accepts.

To add a model, add an entry here and a file in configs/model/.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from genac import limits
from genac.archimedean.copula import Archimedean, store_archimedean
from genac.archimedean.generators.families import FAMILIES
from genac.archimedean.parametric import Nested, Parametric, read_archimedean
from genac.archimedean.training.fitting import fit_archimedean, fit_family
from genac.archimedean.training.losses import LOSSES
from genac.copula.base import Copula, tree_of
from genac.copula.intervals import Intervals
from genac.copula.recipe import CopulaFit, Recipe
from genac.errors import InputError, check_choice, check_count
from genac.mixture.copula import Mixture, read_mixture, store_mixture
from genac.mixture.elliptical import (
    Gaussian,
    StudentT,
    fit_gaussian,
    fit_student,
    read_elliptical,
    store_elliptical,
)
from genac.mixture.fitting import fit_elliptical, fit_mixture
from genac.model.auto import choose
from genac.optimise.stages import Training

# What a message calls each choice of a `Recipe` that only some kinds take.
OPTIONS = {
    "tree": "A tree or an outer generator",
    "classes": "A number of classes",
    "network": "A network of your own",
}


@dataclass(frozen=True)
class Storage:
    """A copula's own keys in model.json."""

    write: Callable[[Any], dict[str, Any]]
    read: Callable[[dict[str, Any], int], Copula]  # from those keys and the number of columns


@dataclass(frozen=True)
class ModelKind:
    """One value of `model=`."""

    description: str  # for a run's page: "The model is …"
    fit: Callable[[Intervals, Recipe, Training], CopulaFit]  # takes the rows in a random order
    storage: Storage | None  # None for a kind that only chooses among the others
    most_columns: int = limits.COLUMNS
    options: tuple[str, ...] = ()  # the keys of OPTIONS that it takes
    why_only_likelihood: str | None = None  # None if it trains by every loss
    reflects: bool = False  # whether it needs reflections for negative dependence
    is_exchangeable: bool = False  # whether all pairs of columns depend alike
    has_correlations: bool = False  # which `dynamics=dcc` can move

    @property
    def is_hierarchical(self) -> bool:
        """Whether its columns form a tree of groups."""
        return "tree" in self.options

    @property
    def is_generative(self) -> bool:
        """Whether it is one of the paper's two models, whose frailty comes from a network."""
        return "network" in self.options


_FLAT = ModelKind(
    "a flat Archimedean copula: one hidden factor moves all columns, so that every pair depends "
    "equally strongly",
    fit_archimedean,
    Storage(store_archimedean, read_archimedean),
    reflects=True,
    is_exchangeable=True,
)
_NO_NETWORK = "it has no network, and its few parameters are found directly"
_DRAWN_COMPONENT = "a mixture's cdf is only an estimate, and a drawn class has no gradient"


def _family(name: str, tails: str) -> ModelKind:
    description = f"the {name} copula: every pair depends alike, by one parameter, with {tails}"
    return replace(_FLAT, description=description, fit=fit_family, why_only_likelihood=_NO_NETWORK)


def _elliptical(description: str, fit: Callable[[Intervals], Any]) -> ModelKind:
    storage = Storage(store_elliptical, read_elliptical)
    fitting = partial(fit_elliptical, fit)
    return ModelKind(
        description,
        fitting,
        storage,
        limits.MIXTURE_COLUMNS,
        why_only_likelihood=_NO_NETWORK,
        has_correlations=True,
    )


KINDS = {
    "ac": replace(_FLAT, options=("network",)),
    "hac": replace(
        _FLAT,
        description="a hierarchical Archimedean copula: the columns form groups, and depend more "
        "strongly within a group than across groups",
        most_columns=limits.NESTED_COLUMNS,
        options=("tree", "network"),
        is_exchangeable=False,
    ),
    "acnet": replace(
        _FLAT,
        description="ACNet, a flat Archimedean copula: every pair of columns depends equally "
        "strongly",
    ),
    "mixture": ModelKind(
        "a mixture: each row belongs to one of a few components, each with its own "
        "correlations, and a hidden factor makes some rows extreme in all columns at once",
        fit_mixture,
        Storage(store_mixture, read_mixture),
        limits.MIXTURE_COLUMNS,
        options=("classes",),
        why_only_likelihood=_DRAWN_COMPONENT,
        has_correlations=True,
    ),
    "auto": ModelKind(
        "the best of the flat model, the hierarchy and the mixture",
        choose,
        None,
        options=("classes",),
        why_only_likelihood=_DRAWN_COMPONENT,
        has_correlations=True,
    ),
    "clayton": _family("Clayton", "dependence in the lower tail"),
    "frank": _family("Frank", "dependence in neither tail"),
    "gumbel": _family("Gumbel", "dependence in the upper tail"),
    "joe": _family("Joe", "strong dependence in the upper tail"),
    "gaussian": _elliptical(
        "the Gaussian copula: each pair has its own correlation, and no tail dependence",
        fit_gaussian,
    ),
    "student_t": _elliptical(
        "the Student t copula: each pair has its own correlation, and both tails depend alike",
        fit_student,
    ),
}


def kind_named(model: str) -> ModelKind:
    """Return the kind of a user's name, or raise an `InputError` that lists the names."""
    check_choice("model", model, KINDS)
    return KINDS[model]


def kind_holding(copula: Copula) -> str:
    """Return the kind under which the copula is stored, or raise an `InputError`."""
    match copula:
        case Parametric() if copula._family.name in KINDS:
            return copula._family.name
        case Archimedean() if len(tree_of(copula)) == copula.dim:
            return "ac"
        case Archimedean() if not isinstance(copula, Nested):
            return "hac"
        case Gaussian():
            return "gaussian"
        case StudentT():
            return "student_t"
        case Mixture():
            return "mixture"
    raise InputError(
        f"A model cannot hold a {type(copula).__name__}. It takes a flat Archimedean copula, a "
        "learned hierarchy, a Gaussian or t copula, or a mixture. A CopulaNetwork returns its "
        "copula when it is called."
    )


def check_columns(model: str, columns: int) -> None:
    """Raise an `InputError` if a kind of model cannot take this number of columns."""
    limits.check_limit(f"columns for model={model}", columns, kind_named(model).most_columns)


def check_dynamics(model: str, dynamics: str, resamples: int | str) -> None:
    """Raise an `InputError` if a model or its resamples do not go with the dynamics."""
    if dynamics == "dcc" and not kind_named(model).has_correlations:
        takers = ", ".join(name for name, kind in KINDS.items() if kind.has_correlations)
        raise InputError(
            f"dynamics=dcc moves a correlation matrix, and model={model} has none. Use "
            f"dynamics=garch with it, or one of the models {takers}."
        )
    if dynamics != "none" and resamples:
        raise InputError(
            "resamples take the rows as independent, so they do not go with dynamics. Set "
            "resamples=0, and judge the model by `genac backtest`."
        )


def check_recipe(recipe: Recipe) -> None:
    """Raise an `InputError` if a recipe asks for something that its kind of model does not take."""
    model, kind = recipe.model, kind_named(recipe.model)
    if recipe.user_loss is None:
        check_choice("loss", recipe.loss, [name for name in LOSSES if name != "user"])
    check_choice("outer generator", recipe.outer, ["learned", *FAMILIES])
    check_columns(model, len(recipe.names))
    if recipe.classes is not None:
        check_count("classes", recipe.classes, 1)
    is_given = {
        "tree": recipe.tree is not None or recipe.outer != "learned",
        "classes": recipe.classes is not None,
        "network": recipe.network is not None,
    }
    for option, words in OPTIONS.items():
        if is_given[option] and option not in kind.options:
            takers = " or ".join(name for name, other in KINDS.items() if option in other.options)
            raise InputError(f"{words} needs model={takers}, not {model}.")
    if is_given["network"] and recipe.outer != "learned":
        raise InputError("A network of your own needs model=ac, or hac with a learned root.")
    if kind.why_only_likelihood and recipe.loss != "mle":
        loss = "a loss of your own" if recipe.user_loss else f"loss={recipe.loss}"
        raise InputError(
            f"model={model} trains by likelihood alone, not by {loss}: "
            f"{kind.why_only_likelihood}. Use loss=mle."
        )
