"""What a run's settings ask to be fitted."""

import sys
from pathlib import Path

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import nn

from genac.errors import InputError
from genac.model.fitting import recipe
from genac.runs.dataset import Dataset
from genac.runs.settings import Settings
from genac.training.recipe import Recipe


def recipe_of(settings: Settings, dataset: Dataset) -> Recipe:
    model = settings.model
    choices = settings.model_name, settings.loss.name, model.outer, model.tree, dataset.flips
    return recipe(dataset.train.columns, *choices, model.classes, _network(settings))


def _network(settings: Settings) -> nn.Module | None:
    """The one place that runs code named by a config: that of a run which is about to train."""
    target, *arguments = ({"_target_": None} | settings.model.network).values()
    if target is None:
        if arguments:
            raise InputError("The keys under model.network need model.network._target_.")
        return None
    # An installed command, unlike `python -m`, does not look in the working folder.
    sys.path.append(str(Path.cwd()))
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            return instantiate(settings.model.network, _convert_="all")
    except InstantiationException as error:
        cause = " ".join(str(error.__cause__ or error).splitlines()[:2])
        raise InputError(f"Cannot make model.network._target_={target}: {cause}") from None
    finally:
        sys.path.pop()
