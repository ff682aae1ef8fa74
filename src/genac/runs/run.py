"""One run, from its settings to its folder."""

import logging
import logging.handlers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd
import torch
from omegaconf import OmegaConf
from threadpoolctl import threadpool_limits

from genac import __version__
from genac.copulas.base import Copula
from genac.data.writing import as_csv
from genac.files import write_text
from genac.logs import logged_warnings, logging_to
from genac.model.fitting import fit_rows
from genac.model.model import load
from genac.report.metrics import Evidence, Metrics, evaluate
from genac.report.plots import plot_run
from genac.runs.dataset import Dataset, load_dataset
from genac.runs.folder import FORMAT_VERSION, Manifest, RunFolder, uninterpolated
from genac.runs.plan import recipe_of
from genac.runs.settings import Settings
from genac.training.checkpoint import Checkpoint
from genac.training.copula import Fit, Recipe
from genac.training.protocol import load_protocol
from genac.training.stage import Training

log = logging.getLogger(__name__)

# An extra measurement on a finished fit, which returns any seconds that it has timed.
Study = Callable[[Path, Settings, Dataset, Recipe, Training, Fit], Metrics]


def run(folder: RunFolder, manifest: Manifest, study: Study, progress: bool) -> Metrics:
    """Train and judge a model. A folder that holds the same run is resumed, or left as it is."""
    settings = Settings.parse(manifest.settings)
    manifest = manifest.model_copy(update={"settings": settings.resolved()})
    folder.check_is_free_for(manifest)
    torch.set_num_threads(settings.threads)
    # Until the input has proved good, notes wait here and the folder stays empty.
    notes = logging.handlers.MemoryHandler(capacity=10**6, flushLevel=logging.CRITICAL)
    with logging_to(notes), logged_warnings() as warnings, threadpool_limits(settings.threads):
        dataset = load_dataset(settings)
        plan = recipe_of(settings, dataset)
        manifest = manifest.model_copy(update={"data_digest": dataset.digest()})
        folder.check_is_free_for(manifest)
        if finished := folder.metrics():
            log.info("This run had finished already.")
            return finished
        folder.write("run.json", manifest.model_dump())
        write_text(
            folder.path / "config.yaml", OmegaConf.to_yaml(uninterpolated(manifest.settings))
        )
        with _log_file(folder, notes):
            metrics = _train_and_judge(folder, settings, dataset, plan, study, progress)
    folder.write("metrics.json", metrics | {"warnings": warnings})
    (folder.path / "checkpoint.pt").unlink(missing_ok=True)
    return metrics | {"warnings": warnings}


@contextmanager
def _log_file(folder: RunFolder, notes: logging.handlers.MemoryHandler) -> Iterator[None]:
    file = logging.FileHandler(folder.path / "train.log", encoding="utf-8")
    with logging_to(file, "%(asctime)s %(message)s"):
        for note in notes.buffer:
            file.handle(note)
        try:
            yield
        except Exception as error:
            file.handle(logging.makeLogRecord({"msg": f"Failed: {error}"}))
            raise


def _train_and_judge(
    folder: RunFolder,
    settings: Settings,
    dataset: Dataset,
    plan: Recipe,
    study: Study,
    progress: bool,
) -> Metrics:
    checkpoint = Checkpoint(folder.path / "checkpoint.pt", settings.checkpoint_seconds)
    training = Training(settings.protocol, settings.seed, progress, checkpoint)
    rows, dim = dataset.train.cells.lower.shape
    verb = "Resuming" if checkpoint.stages else "Fitting"
    log.info(f"{verb} model={plan.model} loss={plan.loss} on {rows:,} rows of {dim:,} columns.")
    model, fitted = fit_rows(dataset.train, plan, training)
    seconds = checkpoint.seconds_so_far()
    log.info(f"Trained in {seconds:.1f} s, to a training NLL of {fitted.nll:.4f}.")
    model.save(folder.path / "model.json")
    history = _history(fitted)
    write_text(folder.path / "history.csv", as_csv(history))

    # What is judged is what was saved.
    evidence = Evidence(
        load(folder.path), dataset.train.cells.middle, dataset.test and dataset.test.middle
    )
    orientations = [fitted.flips] if plan.flips is not None else [fitted.flips, ~fitted.flips]
    metrics = evaluate(evidence, _other_copulas(dataset, plan, settings.seed), orientations)
    metrics["seconds"] = {"train": seconds} | metrics["seconds"]
    metrics["seconds"] |= study(folder.path, settings, dataset, plan, training, fitted)
    if settings.plots:
        is_comparable = dataset.truth is not None and not fitted.flips.any()
        truth = dataset.truth._root.generator if dataset.truth and is_comparable else None
        plot_run(folder.path, evidence, truth, history, is_tree=plan.model == "hac")
    about: Metrics = {"data": dataset.title, "model": plan.model, "loss": plan.loss}
    about |= {"protocol": settings.protocol.name, "seed": settings.seed, "genac": __version__}
    return {"format_version": FORMAT_VERSION, "run": about, **metrics}


def _other_copulas(dataset: Dataset, plan: Recipe, seed: int) -> dict[str, Copula]:
    others: dict[str, Copula] = {} if dataset.truth is None else {"ground_truth": dataset.truth}
    if plan.model == "hac" and dataset.test is not None:
        flat = replace(plan, model="ac", loss="mle", outer="learned", tree=None)
        model, _ = fit_rows(dataset.train, flat, Training(load_protocol("tuned"), seed))
        others["flat"] = model.copula
    return others


def _history(fitted: Fit) -> pd.DataFrame:
    rows = [
        (stage.name, stage.loss, epoch, loss)
        for stage in fitted.stages
        for epoch, loss in enumerate(stage.losses, 1)
    ]
    return pd.DataFrame(rows, columns=["stage", "loss_name", "epoch", "loss"])
