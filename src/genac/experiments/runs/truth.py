"""The true copula from which a run draws its rows, as the keys `copula.*` name it."""

import numpy as np

from genac.archimedean.parametric import PARAMETRIC, Nested
from genac.copula.base import Copula
from genac.errors import InputError, check_choice
from genac.experiments.evaluation.foreign_truth import ForeignTruth
from genac.experiments.runs import user_code
from genac.experiments.runs.settings import CopulaSettings, Settings
from genac.files import encodable
from genac.mixture.elliptical import Gaussian, StudentT
from genac.model.model import load

ELLIPTICAL = ("gaussian", "student_t")


def truth_of(settings: Settings) -> tuple[Copula, str]:
    """Return the true copula, and its title for a report."""
    keys, dim = settings.copula, settings.dim
    if keys.target:
        truth, title = _of_callable(keys, dim, settings.seed), keys.target
    elif keys.path:
        truth, title = load(keys.path).copula, f"the model in {encodable(keys.path)}"
    else:
        check_choice("family", keys.family, [*PARAMETRIC, *ELLIPTICAL])
        build = _elliptical if keys.family in ELLIPTICAL else _archimedean
        truth, title = build(keys, dim or 2)
    if dim not in (None, truth.dim):
        raise InputError(f"This true copula has {truth.dim} columns, so dim={dim} cannot apply.")
    return truth, title


def _archimedean(keys: CopulaSettings, dim: int) -> tuple[Copula, str]:
    family, theta = str(keys.family), keys.theta
    if theta is None:
        raise InputError(f"copula.family={family} needs copula.theta.")
    if keys.children is None:
        return PARAMETRIC[family](theta, dim), f"{family} {theta:g}"
    return Nested(family, theta, keys.children), f"nested {family} {theta:g}"


def _elliptical(keys: CopulaSettings, dim: int) -> tuple[Copula, str]:
    if keys.correlation is None:
        raise InputError(f"copula.family={keys.family} needs copula.correlation.")
    if isinstance(keys.correlation, list):
        matrix, title = np.array(keys.correlation, object), f"{keys.family} of a matrix"
    else:
        matrix = np.where(np.eye(dim, dtype=bool), 1.0, keys.correlation)
        title = f"{keys.family} {keys.correlation:g}"
    if keys.family == "gaussian":
        return Gaussian(matrix), title
    if keys.df is None:
        raise InputError("copula.family=student_t needs copula.df.")
    return StudentT(matrix, keys.df), f"{title}, {keys.df:g} degrees"


def _of_callable(keys: CopulaSettings, dim: int | None, seed: int) -> Copula:
    named = {"theta": keys.theta, "correlation": keys.correlation, "df": keys.df}
    if dim and user_code.takes("copula", str(keys.target), "dim"):
        named["dim"] = dim
    arguments = {name: value for name, value in named.items() if value is not None}
    truth = user_code.built("copula", arguments | keys.user_keys, seed)
    if isinstance(truth, Copula):
        return truth
    return ForeignTruth(truth, f"copula._target_={keys.target}")
