"""Judging a run's model on its test rows, and writing the model and its plots into the folder."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from genac import __version__
from genac.archimedean.training.fitting import stand_in
from genac.archimedean.training.trained_network import write_network
from genac.copula.recipe import CopulaFit
from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.corner_search import judge_corners
from genac.experiments.evaluation.forecasts import judge_forecasts
from genac.experiments.evaluation.metrics import evaluate
from genac.experiments.evaluation.record import About, Metrics
from genac.experiments.report.page import Image
from genac.experiments.report.parameters import filter_parameters, margin_parameters
from genac.experiments.runs.dataset import Dataset
from genac.experiments.runs.folder import FORMAT_VERSION
from genac.experiments.runs.messages import Messages
from genac.experiments.runs.settings import Settings
from genac.experiments.runs.user_metric import measured
from genac.files import write_text
from genac.model import file
from genac.model.fitting import ModelFit
from genac.optimise.stages import Training
from genac.tables.writing import as_csv

log = logging.getLogger(__name__)

# An extra measurement on a finished fit, as the key `study` asks for. It returns any seconds that
# it has timed.
Measurement = Callable[[Path, Settings, Dataset, Training, CopulaFit], dict[str, float | None]]


@dataclass
class RunWriter:
    """Takes a run's model twice: to `judge` it once it is trained, and to `keep` its final form."""

    folder: Path
    settings: Settings
    dataset: Dataset
    training: Training
    measure: Measurement
    messages: Messages
    user_metric: Callable[..., Any] | None
    metrics: Metrics = field(init=False)
    _evaluation: Evaluation = field(init=False)
    _judged: CopulaFit = field(init=False)

    def judge(self, fitted: ModelFit) -> None:
        """Save the model of the training rows, and set `metrics` to how it does on the others."""
        folder, dataset, plan, fit = self.folder, self.dataset, self.dataset.plan, fitted.fit
        seconds = self.training.checkpoint.seconds_so_far()
        log.info(f"Trained in {seconds:.1f} s.")
        file.write(fitted.state, folder / "model.json")
        write_text(folder / "history.csv", as_csv(_history(fit)))
        # What is judged is what was saved.
        saved = file.read(folder / "model.json")
        evaluation = Evaluation(
            saved, plan.train, plan.test, dataset.truth, plan.recipe, plan.validation
        )
        about, reading_notes = self._about(fit), self.messages.reading_notes
        metrics = evaluate(evaluation, FORMAT_VERSION, about, seconds, reading_notes, [*fit.notes])
        metrics.seconds.update(self.measure(folder, self.settings, dataset, self.training, fit))
        if plan.test is not None:
            nlls = pd.DataFrame({"nll": -evaluation.test_log_likelihood})
            write_text(folder / "test_nll.csv", as_csv(nlls))
        forecasts = judge_forecasts(fitted.state, plan, self.training)
        corners = judge_corners(evaluation, plan, metrics.pairs)
        more = {"test_digest": dataset.test_digest(), "forecasts": forecasts, "corners": corners}
        metric = self.user_metric and measured(self.user_metric, evaluation)
        self.metrics = metrics.model_copy(update={**more, "metric": metric})
        self._evaluation, self._judged = evaluation, fit
        self.messages.expect_refit()

    def keep(self, final: ModelFit) -> list[Image]:
        """Save the final model, add what is known of it to `metrics`, and return its plots."""
        metrics, plan, evaluation = self.metrics, self.dataset.plan, self._evaluation
        metrics.seconds.update(final.seconds)
        metrics.margins.extend(margin_parameters(final.rows))
        metrics.garch.extend(filter_parameters(final.rows))
        if plan.all_rows:
            count = metrics.rows["refit"] = len(plan.all_rows.cells)
            metrics.notes.append(
                f"The judged model was then refitted to all {count:,} rows, and is saved so."
            )
            metrics.notes.extend(note for note in final.fit.notes if note not in self._judged.notes)
            evaluation = Evaluation(final.state, final.rows, None, self.dataset.truth, plan.recipe)
        # A refit, resamples, or a filter's run over the test rows has changed the saved model.
        if final.seconds or plan.options.has_dynamics:
            file.write(final.state, self.folder / "model.json")
        if final.state.network is not None:
            write_network(final.state.network, self.folder / "network.pt")
        if not self.settings.plots:
            return []
        # Importing matplotlib takes as long as a small fit.
        from genac.experiments.report.data_plots import plot_run
        from genac.experiments.report.event_plot import plot_events

        plots = [plot_events(self.folder / "events.png", plan.events)] if plan.events else []
        return [*plots, *plot_run(self.folder, evaluation, metrics, _history(self._judged))]

    def _about(self, fit: CopulaFit) -> About:
        recipe = self.dataset.plan.recipe
        fitted = chosen = None if fit.model == recipe.model else fit.model
        family = None
        if copula := stand_in(fit):
            family = type(copula).__name__
            fitted = f"{family} {copula.theta:.3g}"
        return About(
            data=self.dataset.title,
            model=recipe.model,
            chosen=chosen,
            fitted=fitted,
            stand_in=family,
            loss=self.settings.loss.target or recipe.loss,
            protocol=self.settings.protocol.name,
            seed=self.settings.seed,
            genac=__version__,
        )


def _history(fit: CopulaFit) -> pd.DataFrame:
    """Return the table of history.csv: each stage's loss by epoch, and a GAN's training NLL."""
    rows = [
        (stage.name, stage.loss, epoch, loss, stage.nlls.get(epoch))
        for stage in fit.stages
        for epoch, loss in enumerate(stage.losses, 1)
    ]
    table = pd.DataFrame(rows, columns=["stage", "loss_name", "epoch", "loss", "train_nll"])
    return table if table["train_nll"].notna().any() else table.drop(columns="train_nll")
