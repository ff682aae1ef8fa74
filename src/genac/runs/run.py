"""One run, from its settings to its folder."""

import logging
import logging.handlers
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from omegaconf import OmegaConf
from threadpoolctl import threadpool_limits

from genac import __version__
from genac.data.writing import as_csv
from genac.files import write_text
from genac.logs import logged_warnings, logging_to
from genac.model.fitting import fit_rows
from genac.model.model import load
from genac.report.evidence import Evidence
from genac.report.metrics import evaluate
from genac.report.page import Image
from genac.report.record import About, Metrics
from genac.report.run_page import write_run_page
from genac.runs.dataset import Dataset, load_dataset
from genac.runs.folder import FORMAT_VERSION, Manifest, RunFolder, uninterpolated
from genac.runs.plan import recipe_of
from genac.runs.settings import Settings
from genac.training.checkpoint import Checkpoint
from genac.training.recipe import Fit, Recipe
from genac.training.stage import Training

log = logging.getLogger(__name__)

# An extra measurement on a finished fit, which returns any seconds that it has timed.
Study = Callable[[Path, Settings, Dataset, Recipe, Training, Fit], dict[str, float | None]]


def run(folder: RunFolder, manifest: Manifest, study: Study, progress: bool) -> dict[str, Any]:
    """Train and judge a model. A folder that holds the same run is resumed, or left as it is.

    Returns the content of metrics.json. `progress` allows bars, if stderr is a terminal.
    """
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
        read = [note.getMessage() for note in notes.buffer if note.levelno == logging.INFO]
        with _log_file(folder, notes):
            checkpoint = Checkpoint(folder.path / "checkpoint.pt", settings.checkpoint_seconds)
            shows_bars = progress and sys.stderr.isatty()
            training = Training(settings.protocol, settings.seed, shows_bars, checkpoint)
            fitted, seconds = _train(folder, dataset, plan, training)
            # What is judged is what was saved.
            evidence = Evidence(load(folder.path), dataset.train, dataset.test, dataset.truth, plan)
            about = _about(settings, dataset, plan, fitted)
            metrics = evaluate(evidence, FORMAT_VERSION, about, seconds, read, list(fitted.notes))
            metrics.seconds.update(study(folder.path, settings, dataset, plan, training, fitted))
            plots = _plots(folder, evidence, metrics, _history(fitted)) if settings.plots else []
    metrics.warnings.extend(warnings)
    write_run_page(folder.path / "report.html", metrics, plots)
    folder.write("metrics.json", metrics.model_dump())
    (folder.path / "checkpoint.pt").unlink(missing_ok=True)
    return metrics.model_dump()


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


def _train(
    folder: RunFolder, dataset: Dataset, plan: Recipe, training: Training
) -> tuple[Fit, float]:
    """Saves the model, and returns the seconds that it took."""
    rows, dim = dataset.train.cells.lower.shape
    verb = "Resuming" if training.checkpoint.stages else "Fitting"
    log.info(f"{verb} model={plan.model} loss={plan.loss} on {rows:,} rows of {dim:,} columns.")
    model, fitted = fit_rows(dataset.train, plan, training)
    seconds = training.checkpoint.seconds_so_far()
    log.info(f"Trained in {seconds:.1f} s, to a training NLL of {fitted.nll:.4f}.")
    model.save(folder.path / "model.json")
    write_text(folder.path / "history.csv", as_csv(_history(fitted)))
    return fitted, seconds


def _about(settings: Settings, dataset: Dataset, plan: Recipe, fitted: Fit) -> About:
    return About(
        data=dataset.title,
        model=plan.model,
        chosen=fitted.model if plan.model == "auto" else None,
        loss=plan.loss,
        protocol=settings.protocol.name,
        seed=settings.seed,
        genac=__version__,
    )


def _plots(
    folder: RunFolder, evidence: Evidence, metrics: Metrics, history: pd.DataFrame
) -> list[Image]:
    # Importing matplotlib takes as long as a small fit.
    from genac.report.plots import plot_run

    return list(plot_run(folder.path, evidence, metrics, history))


def _history(fitted: Fit) -> pd.DataFrame:
    rows = [
        (stage.name, stage.loss, epoch, loss)
        for stage in fitted.stages
        for epoch, loss in enumerate(stage.losses, 1)
    ]
    return pd.DataFrame(rows, columns=["stage", "loss_name", "epoch", "loss"])
