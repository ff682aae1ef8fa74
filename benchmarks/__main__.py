"""Prints each benchmark as a Markdown table, and saves them all under outputs/."""

import argparse
import os
import platform
from datetime import datetime
from pathlib import Path

import pandas as pd
import torch

from benchmarks import (
    backtests,
    gaps,
    intervals,
    losses,
    module,
    predictions,
    real_tables,
    speed,
    storms,
    tail_recovery,
    tails,
)
from genac.experiments.report.page import markdown

SUITES = {
    "speed": [
        speed.commands,
        speed.against_the_paper,
        real_tables.against_vines,
        speed.density_and_sampling,
        speed.scaling,
        module.competing_risks,
        module.reparameterised_draws,
    ],
    "accuracy": [
        losses.loss_gaps,
        tail_recovery.tail_recovery,
        tail_recovery.tails_by_rows,
        real_tables.real_tables,
        tails.corner_errors,
        tails.past_the_data,
        intervals.exceedance_coverage,
        intervals.risk_coverage,
        storms.storm_rates,
        backtests.backtests,
        predictions.prediction_errors,
        predictions.imputation_errors,
        gaps.rubin_coverage,
        predictions.category_samples,
    ],
}


def main() -> None:
    known = {benchmark.__name__: benchmark for suite in SUITES.values() for benchmark in suite}
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="+", choices=[*SUITES, *known], metavar="NAME")
    chosen = [b for name in parser.parse_args().names for b in SUITES.get(name) or [known[name]]]
    path = Path(f"outputs/benchmark_{datetime.now():%Y-%m-%d_%H-%M-%S}.md")
    # Every library gets one thread. The processes that measure inherit this.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    parts = [f"{platform.machine()}, {os.cpu_count()} cores, torch {torch.__version__}"]
    for benchmark in chosen:
        table = pd.DataFrame(benchmark(), dtype=object).map(_spelt)
        title = " ".join(str(benchmark.__doc__).split())
        parts.append(f"## {title}\n\n{markdown(table)}")
        print(parts[-1], end="\n\n", flush=True)
        path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    print(f"Saved as {path}")


def _spelt(cell: object) -> object:
    """Return a number to three digits, or all its whole ones, and NaN as an empty cell."""
    if not isinstance(cell, float):
        return cell
    if pd.isna(cell):
        return ""
    return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"


if __name__ == "__main__":
    main()
