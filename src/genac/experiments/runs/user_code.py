"""The code that a config names by `_target_`: a network, a loss or a truth of the user's own.

This is the only place that imports such code, and only a run that is about to train calls it.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from genac.errors import InputError

TARGET = "_target_"


def built(group: str, keys: Mapping[str, Any], seed: int) -> Any:
    """Return what the target of the config group returns, when it is called with the other keys."""
    with _importing(group, keys[TARGET]), torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return instantiate(dict(keys), _convert_="all")


def function(group: str, keys: Mapping[str, Any], seed: int) -> Callable:
    """Return the target with the other keys bound to it, or if it is a class, its instance."""
    with _importing(group, keys[TARGET]):
        target = get_object(keys[TARGET])
    if inspect.isclass(target):
        target = built(group, keys, seed)
    elif callable(target):
        target = partial(target, **{key: value for key, value in keys.items() if key != TARGET})
    if not callable(target):
        raise InputError(f"{group}.{TARGET}={keys[TARGET]} is nothing that can be called.")
    return target


def takes(group: str, target: str, argument: str) -> bool:
    """Return whether the target has an argument of this name."""
    with _importing(group, target):
        return argument in inspect.signature(get_object(target)).parameters


@contextmanager
def _importing(group: str, target: str) -> Iterator[None]:
    # An installed command, unlike `python -m`, does not look in the working folder.
    sys.path.append(folder := str(Path.cwd()))
    try:
        yield
    except (InstantiationException, ImportError, TypeError, ValueError) as error:
        cause = " ".join(str(error.__cause__ or error).splitlines()[:2])
        raise InputError(f"Cannot make {group}.{TARGET}={target}: {cause}") from None
    finally:
        sys.path.remove(folder)
