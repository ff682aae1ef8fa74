"""What a run's settings ask to be fitted."""

from genac.model.fitting import recipe
from genac.runs.dataset import Dataset
from genac.runs.settings import Settings
from genac.training.copula import Recipe


def recipe_of(settings: Settings, dataset: Dataset) -> Recipe:
    model = settings.model
    choices = settings.model_name, settings.loss.name, model.outer, model.tree, dataset.flips
    return recipe(dataset.train.columns, *choices)
