"""Generative Archimedean copulas (Ng, Hasan, Elkhalil and Tarokh, UAI 2021).

The names in `__all__` are the public interface. They load on first use, so that
`genac --help` need not wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from genac.errors import FitError, GenacWarning, InputError

if TYPE_CHECKING:
    from genac.copulas.base import Copula
    from genac.copulas.generative import Generative
    from genac.copulas.nested import Nested
    from genac.copulas.parametric import AMH, Clayton, Frank, Gumbel, Joe, Nelsen12, Nelsen19
    from genac.model.fitting import fit
    from genac.model.model import Model, load

__version__ = "0.2.0"
__all__ = [
    "AMH",
    "Clayton",
    "Copula",
    "FitError",
    "Frank",
    "GenacWarning",
    "Generative",
    "Gumbel",
    "InputError",
    "Joe",
    "Model",
    "Nelsen12",
    "Nelsen19",
    "Nested",
    "fit",
    "load",
]

_HOMES = {
    "Copula": "copulas.base",
    "Generative": "copulas.generative",
    "Nested": "copulas.nested",
    "fit": "model.fitting",
    "Model": "model.model",
    "load": "model.model",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'genac' has no attribute {name!r}")
    return getattr(importlib.import_module(f"genac.{_HOMES.get(name, 'copulas.parametric')}"), name)


def __dir__() -> list[str]:
    return __all__
