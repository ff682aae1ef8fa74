"""Generative Archimedean copulas (Ng, Hasan, Elkhalil and Tarokh, UAI 2021).

The names in `__all__` are the public interface. They load on first use, so that
`genac --help` need not wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from genac.compat.pickles import register_old_modules
from genac.errors import FitError, GenacWarning, InputError

if TYPE_CHECKING:
    from genac.archimedean.copula import Generative
    from genac.archimedean.parametric import (
        AMH,
        Clayton,
        Frank,
        Gumbel,
        Joe,
        Nelsen12,
        Nelsen19,
        Nested,
    )
    from genac.archimedean.phi import Generator
    from genac.archimedean.training.copula_network import CopulaNetwork
    from genac.copula.base import Copula
    from genac.mixture.elliptical import Gaussian, StudentT
    from genac.model.fitting import fit
    from genac.model.model import Model, load

__version__ = "0.5.0"
__all__ = [
    "AMH",
    "Clayton",
    "Copula",
    "CopulaNetwork",
    "FitError",
    "Frank",
    "Gaussian",
    "GenacWarning",
    "Generative",
    "Generator",
    "Gumbel",
    "InputError",
    "Joe",
    "Model",
    "Nelsen12",
    "Nelsen19",
    "Nested",
    "StudentT",
    "fit",
    "load",
]

# The module of each public name, but for the one-parameter families and `Nested`.
_HOMES = {
    "Copula": "copula.base",
    "CopulaNetwork": "archimedean.training.copula_network",
    "Gaussian": "mixture.elliptical",
    "Generative": "archimedean.copula",
    "Generator": "archimedean.phi",
    "Model": "model.model",
    "StudentT": "mixture.elliptical",
    "fit": "model.fitting",
    "load": "model.model",
}

register_old_modules()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'genac' has no attribute {name!r}")
    module = _HOMES.get(name, "archimedean.parametric")
    return getattr(importlib.import_module(f"genac.{module}"), name)


def __dir__() -> list[str]:
    return __all__
