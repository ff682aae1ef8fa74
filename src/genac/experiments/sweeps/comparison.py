"""Writing a study's tables and its figure, and the sections of its report that show them."""

from pathlib import Path

import numpy as np
import pandas as pd

from genac.errors import listing
from genac.experiments.report.page import Block, Image, Section, write_table
from genac.experiments.sweeps.ranking import DIFFERENCE, RANK, rank
from genac.experiments.sweeps.study import GAPS, VALIDATION, Study, error_of, in_order
from genac.experiments.sweeps.study_plot import plot_study

# The decimals of each result that a table shows.
DECIMALS = {
    **dict.fromkeys(["test NLL", VALIDATION, *GAPS, DIFFERENCE], 4),
    "train seconds": 1,
    RANK: 2,
}
# The footnotes of a pivoted table, by their mark.
FOOTNOTES = {
    "*": "Another model was fitted than the one named.",
    "†": "Some runs have no result.",
    "‡": "Some runs missed the true tree.",
}
FIGURE_CAPTION = (
    "± and the bars are one standard error: over seeds and splits, or for a single run over its "
    "test rows. Lower is better."
)
PAIRED_CAPTION = (
    "Test NLL minus that of the best setting on the same test rows, ± one standard error of that "
    "paired difference."
)
RANKS_CAPTION = (
    "Mean rank by test NLL (1 is best), ± one standard error, over the tables or truths on which "
    "every model has a result."
)


def compare(folder: Path, study: Study) -> list[Section]:
    """Write the study's tables and figure into `folder`. Returns its report's sections, runs first.

    The files summary.* hold the table of runs and the figure. The others are written where they
    apply: means.* for the means over seeds, paired.* and ranks.* for settings that share test rows,
    and pivot.* if the layout names both its x and its lines.
    """
    sections = [Section("Runs", [_written(folder / "summary", study.runs())])]
    if all(job.has_failed for job in study.jobs):
        return sections
    results: list[Block] = []
    if len(study.settings(study.keys)) < len(study.jobs):
        results.append(_written(folder / "means", study.means(study.keys)))
    for suffix in {"png", study.layout.format}:  # The page shows the PNG.
        plot_study(folder / f"summary.{suffix}", study)
    results += [Image(folder / "summary.png", FIGURE_CAPTION), *_unnamed_keys(study)]
    sections.append(Section("Results", results))
    paired, ranks = rank(study)
    if len(paired):
        shown = _shown(paired).drop(columns="is best")
        shown.loc[paired["is best"], DIFFERENCE] = "best"
        write_table(folder / "paired", paired, shown)
        sections.append(Section("Paired differences", [PAIRED_CAPTION, shown]))
    if len(ranks):
        sections.append(Section("Mean ranks", [RANKS_CAPTION, _written(folder / "ranks", ranks)]))
    if {"x", "lines"} <= study.layout.named.keys():
        sections.append(_pivot(folder / "pivot", study))
    return sections


def _unnamed_keys(study: Study) -> list[str]:
    """Return a note on the swept keys that a layout leaves out, as a list that may be empty."""
    named = study.layout.named.values()
    unnamed = [key for key in study.keys if key not in named]
    if not named or not unnamed:
        return []
    return [f"Swept and not named: {listing(unnamed)}. The values are kept apart, not averaged."]


def _written(stem: Path, table: pd.DataFrame) -> pd.DataFrame:
    """Write a table as CSV, Markdown and LaTeX, and return it formatted for reading."""
    shown = _shown(table)
    write_table(stem, table, shown)
    return shown


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each result as text beside its error, and without empty columns."""
    shown = table.drop(columns=list(map(error_of, DECIMALS)), errors="ignore")
    for name in DECIMALS.keys() & set(table):
        errors = table.get(error_of(name), np.full(len(table), np.nan))
        shown[name] = [_formatted(name, *pair) for pair in zip(table[name], errors, strict=True)]
    # A status may be long, so it goes last.
    return shown[sorted(shown, key=lambda name: name == "status")].dropna(axis=1, how="all")


def _formatted(name: str, value: float, error: float) -> str | None:
    """Return "value ± error" for the result `name`, or None for NaN. A gap shows its sign."""
    if np.isnan(value):
        return None
    decimals = DECIMALS[name]
    sign = "+" if name in (*GAPS, DIFFERENCE) and round(value, decimals) else ""
    text = f"{value:{sign}z.{decimals}f}"
    return text if np.isnan(error) else f"{text} ± {error:.{decimals}f}"


def _pivot(stem: Path, study: Study) -> Section:
    """Write the measure with a column for each line, and a row for each value of the other keys."""
    named, name = study.layout.named, study.measure
    means, lines = study.means(study.keys), named["lines"]
    unnamed = [key for key in study.keys if key not in named.values()]
    index = [key for key in (named.get("panels"), *unnamed, named["x"]) if key]
    marks = [_marks(study, rows) for rows in study.settings(study.keys)]
    texts = [
        (_formatted(name, value, error) or "no result") + mark
        for value, error, mark in zip(means[name], means[error_of(name)], marks, strict=True)
    ]
    means = means.assign(text=texts, marks=marks)
    means = means.sort_values(index, key=lambda values: values.map(in_order(values).index))
    shown = means[index].drop_duplicates().reset_index(drop=True)
    numbers = shown.copy()
    for value in in_order(study.swept[lines]):
        line = shown[index].merge(means[means[lines] == value], how="left", on=index)
        title = f"{lines} = {value}"
        shown[title], numbers[title] = line["text"], line[name]
        numbers[error_of(title)], numbers[f"{title} runs"] = line[error_of(name)], line["runs"]
        if any(marks):
            numbers[f"{title} marks"] = line["marks"]
    caption = f"Test NLL: {name}" if name in GAPS else name[0].upper() + name[1:]
    if study.averaged_keys:
        caption += f", mean over {' and '.join(study.averaged_keys)}"
    notes = [f"{caption}, ± one standard error."]
    notes += [f"{mark} {text}" for mark, text in FOOTNOTES.items() if mark in "".join(marks)]
    write_table(stem, numbers, shown, notes)
    return Section(f"{named['x']} by {lines}", [shown, *notes])


def _marks(study: Study, rows: list[int]) -> str:
    """Return the marks of the `FOOTNOTES` that apply to the runs in `rows`."""
    jobs = [study.jobs[row] for row in rows]
    applies = {
        "*": any(job.fitted for job in jobs),
        "†": any(job.has_failed for job in jobs) and not all(job.has_failed for job in jobs),
        "‡": any(job.tree_found is False for job in jobs),
    }
    return "".join(mark for mark in FOOTNOTES if applies[mark])
