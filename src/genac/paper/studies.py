"""The extra measurements that `study=` adds to a run."""

from pathlib import Path

from genac.networks.acnet import ACNet
from genac.paper.progress import plot_progress
from genac.paper.timing import time_as_published
from genac.runs.dataset import Dataset
from genac.runs.settings import Settings
from genac.training.recipe import Fit, Recipe
from genac.training.stage import Training


def study(
    folder: Path, settings: Settings, dataset: Dataset, plan: Recipe, training: Training, fit: Fit
) -> dict[str, float | None]:
    """Returns the seconds that it has timed."""
    if settings.study == "progress":
        plot_progress(folder / "progress.png", dataset.train, fit.flips, plan, training)
    acnet = None if fit.network is None else fit.network.network
    if settings.study == "timing" and isinstance(acnet, ACNet):
        return time_as_published(acnet, (dataset.test or dataset.train.cells).middle)
    return {}
