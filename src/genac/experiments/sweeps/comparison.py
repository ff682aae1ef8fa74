"""Writing a study's tables and its figure, and the sections of its report that show them."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from genac.errors import listing
from genac.experiments.report.page import Block, Image, Linked, Section, write_table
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
    "test rows."
)
PAIRED_CAPTION = (
    "Test NLL minus that of the best setting on the same test rows, ± one standard error of that "
    "paired difference. Where there are validation rows, the best is chosen on those."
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
    runs = _written(folder / "summary", study.runs(), study)
    sections = [Section("Runs", [Linked(runs, _pages(folder, study))])]
    if all(job.has_failed for job in study.jobs):
        return sections
    results: list[Block] = []
    if len(study.settings(study.keys)) < len(study.jobs):
        results.append(_written(folder / "means", study.means(study.keys), study))
    for suffix in {"png", study.layout.format}:  # The page shows the PNG.
        plot_study(folder / f"summary.{suffix}", study)
    caption = FIGURE_CAPTION if study.layout.y else f"{FIGURE_CAPTION} Lower is better."
    results += [Image(folder / "summary.png", caption), *_notes(study)]
    sections.append(Section("Results", results))
    paired, ranks = rank(study)
    if len(paired):
        shown = _shown(paired, study).drop(columns="is best")
        shown.loc[paired["is best"], DIFFERENCE] = "best"
        write_table(folder / "paired", paired, shown)
        sections.append(Section("Paired differences", [PAIRED_CAPTION, shown]))
    if len(ranks):
        shown = _written(folder / "ranks", ranks, study)
        sections.append(Section("Mean ranks", [RANKS_CAPTION, shown]))
    if {"x", "lines"} <= study.layout.named.keys():
        sections.append(_pivot(folder / "pivot", study))
    return sections


def _pages(folder: Path, study: Study) -> list[Path | None]:
    """Return the path from `folder` to each run's own page, or None if it has none."""
    pages = [job.folder / "report.html" for job in study.jobs]
    return [Path(os.path.relpath(page, folder)) if page.exists() else None for page in pages]


def _notes(study: Study) -> Iterator[str]:
    """Yield what the tables would hide: keys that the layout leaves out, gaps, and the best."""
    named = study.layout.named.values()
    if named and (unnamed := [key for key in study.keys if key not in named]):
        yield f"Swept and not named: {listing(unnamed)}. The values are kept apart, not averaged."
    finished = study.results.dropna(subset="train seconds")
    if study.layout.y and (lacking := finished[study.measure].isna().sum()):
        yield f"{lacking} of {len(finished)} finished runs have no {study.measure}."
    # Validation NLLs of different rows say nothing of which setting is better.
    test_sets = [
        {study.jobs[row].test_digest for row in rows} - {None}
        for rows in study.settings(study.keys)
    ]
    shared = [found for found in test_sets if found]
    if study.keys and finished[VALIDATION].notna().all() and all(s == shared[0] for s in shared):
        # A sweeper may repeat a setting, so that only its number tells a run from the others.
        shown = list(study.swept) if study.keys == ["run"] else study.keys
        means = study.means(shown)
        best = means.loc[means[VALIDATION].idxmin()]
        keys = " ".join(f"{key}={best[key]}" for key in shown)
        yield f"The best on the validation rows is {keys}, with an NLL of {best[VALIDATION]:.4f}."


def _written(stem: Path, table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Write a table as CSV, Markdown and LaTeX, and return it formatted for reading."""
    shown = _shown(table, study)
    write_table(stem, table, shown)
    return shown


def _shown(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the table with each result as text beside its error, and without empty columns."""
    results = {*DECIMALS, study.measure}
    shown = table.drop(columns=list(map(error_of, results)), errors="ignore")
    for name in results & set(table):
        errors = table.get(error_of(name), np.full(len(table), np.nan))
        shown[name] = [_formatted(study, name, *p) for p in zip(table[name], errors, strict=True)]
    # A status may be long, so it goes last.
    return shown[sorted(shown, key=lambda name: name == "status")].dropna(axis=1, how="all")


def _formatted(study: Study, name: str, value: float, error: float) -> str | None:
    """Return "value ± error" for the result `name`, or None for NaN. A gap shows its sign."""
    if np.isnan(value):
        return None
    if (decimals := DECIMALS.get(name)) is None:
        # The largest value gets four digits.
        largest = study.results[name].abs().max() or 1.0
        decimals = max(0, 3 - int(np.floor(np.log10(largest))))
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
        (_formatted(study, name, value, error) or "no result") + mark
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
    caption = name if study.layout.y else caption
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
