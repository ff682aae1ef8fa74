"""`genac contour`: the pairs of values with a joint return period, and the likeliest of them."""

import sys
from argparse import Namespace

import numpy as np
import pandas as pd

from genac.commands.digits import digits_apart, significant
from genac.commands.inputs import saved_model
from genac.commands.output import plain, protect, tell, write_csv
from genac.commands.probability import year_notes
from genac.model.model import Model

# If the run's table is gone, the plot shows this many rows drawn from the model instead.
DRAWN_ROWS = 1000
# The design event's digits place it within this share of the contour's extent.
RESOLUTION = 0.02


def contour(args: Namespace) -> None:
    """Write the pairs of values with a joint return period as CSV, and say which is likeliest."""
    for output in (args.output, args.plot):
        protect(output, args.run, args.after)
    model, how, (first, second) = saved_model(args), "any" if args.any else "all", args.columns
    curve = model.contour(
        first,
        second,
        how=how,
        period=args.period,
        per_year=args.per_year,
        progress=sys.stderr.isatty(),
    )
    unit, names = curve.attrs["unit"], list(curve.columns[:2])
    period = significant(args.period, 6)
    title = f"{'Either' if args.any else 'Both'} exceeded once in {period} {unit}"
    figures = [_design_figures(curve, j) for j in range(2)]
    if args.plot:
        # matplotlib is slow to import.
        from genac.experiments.report.answer_plots import plot_contour

        design = [value for value, *_ in figures]
        plot_contour(args.plot, curve, _training_rows(args, model, names), title, design)
    write_csv([curve], args.output)
    own = [_spelt(curve, j, curve.attrs["own_levels"][name]) for j, name in enumerate(names)]
    notes = [
        f"{title}. The design event, the likeliest such pair: {_listed(names, figures)}.",
        f"Each column's own level, exceeded once in {period} {unit}: {_listed(names, own)}.",
    ]
    if curve.attrs["flat_arm"] is not None:
        notes.append(_flat_arm_note(curve))
    tell(notes + year_notes(args, model, unit) + model.caveats("contour"))


def _listed(names: list, figures: list[list[str]]) -> str:
    """Return each name with its value, and with any ends of its interval."""
    return ", ".join(
        f"{plain(name)} {value}" + (f" (90% interval {' to '.join(ends)})" if ends else "")
        for name, (value, *ends) in zip(names, figures, strict=True)
    )


def _design_figures(curve: pd.DataFrame, j: int) -> list[str]:
    """Return the design event's value in column j, and any ends of its interval, as text."""
    # Columns go by position, since a model's may be called "design_event" too. They are the two
    # values, the probability, the design event's mark, the two low edges and the two high edges.
    points = curve.to_numpy(float)
    design = points[points[:, 3].argmax()]
    return _spelt(curve, j, [design[j], *design[4 + j :: 2]])


def _spelt(curve: pd.DataFrame, j: int, figures: list[float]) -> list[str]:
    """Return a value of column j, and any ends of its interval, as text."""
    if len({*figures}) == 1:
        figures = figures[:1]  # A grade stays as it is across the band.
    if labels := curve.attrs["labels"].get(curve.columns[j]):
        return [plain(labels[round(x)]) for x in figures]
    step = RESOLUTION * float(np.ptp(curve.iloc[:, j]))
    digits = digits_apart(figures, digits_apart([figures[0], figures[0] + step], 4))
    unit = " s" if curve.columns[j] in curve.attrs["durations"] else ""
    return [significant(x, digits) + unit for x in figures]


def _flat_arm_note(curve: pd.DataFrame) -> str:
    """Return the sentences that say that the design event is extreme in one column alone."""
    names, ordinary = list(curve.columns[:2]), curve.attrs["flat_arm"]
    j = names.index(ordinary)
    return (
        f"The design event lies on a flat arm of the contour: {ordinary!r} is not extreme there, "
        f"and exceeds that value with a probability of {curve.attrs['design_exceedances'][j]:.2g}. "
        f"It is an extreme of {names[1 - j]!r} alone, so check a design along the whole contour."
    )


def _training_rows(args: Namespace, model: Model, names: list) -> tuple[pd.DataFrame, str]:
    """Return the rows to draw under a contour, and their label.

    They are the table's, if it is still where the run read it, and else drawn from the model.
    """
    from genac.experiments.runs.dataset import table_of_run

    if (table := table_of_run(args.run)) is not None and {*names} <= {*table.values}:
        return table.values[names], "data"
    return model.sample(DRAWN_ROWS, seed=0)[names], "rows drawn from the model"
