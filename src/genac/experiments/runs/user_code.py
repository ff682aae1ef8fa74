"""The code that a config names by `_target_`: the user's network, loss, truth or metric.

This is the only place that imports such code, and only a run that is about to train calls it.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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
    """Return the target with the other keys bound to it, or if it is a class, its instance.

    A `_partial_` among the keys overrides that choice, as it does anywhere in Hydra.
    """
    with _importing(group, keys[TARGET]):
        target = get_object(keys[TARGET])
    if callable(target):
        target = built(group, {"_partial_": not inspect.isclass(target), **keys}, seed)
    if not callable(target):
        raise InputError(f"{group}.{TARGET}={keys[TARGET]} is nothing that can be called.")
    return target


def takes(group: str, target: str, argument: str) -> bool:
    """Return whether the target has an argument of this name."""
    with _importing(group, target):
        return argument in inspect.signature(get_object(target)).parameters


@contextmanager
def working_folder_importable() -> Iterator[None]:
    """Let the block import from the working folder, where an installed command does not look."""
    sys.path.append(folder := str(Path.cwd()))
    try:
        yield
    finally:
        sys.path.remove(folder)


@contextmanager
def _importing(group: str, target: str) -> Iterator[None]:
    try:
        yield
    except (InstantiationException, ImportError, TypeError, ValueError) as error:
        cause = " ".join(str(error.__cause__ or error).splitlines()[:2])
        raise InputError(f"Cannot make {group}.{TARGET}={target}: {cause}") from None
