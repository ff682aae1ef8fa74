"""Prints each benchmark as a Markdown table, and saves them all under outputs/."""

import argparse
import os
import platform
from datetime import datetime
from pathlib import Path

import pandas as pd
import torch

from benchmarks import (
    accuracy,
    answers,
    coarse,
    corners,
    dynamics,
    events,
    layer,
    mixtures,
    model_error,
    outliers,
    predictions,
    real_tables,
    speed,
    verdicts,
)
from genac.report.page import markdown

SUITES = {
    "speed": [
        *speed.SPEED,
        *real_tables.SPEED,
        *answers.SPEED,
        *model_error.SPEED,
        *dynamics.SPEED,
        *verdicts.SPEED,
        *layer.SPEED,
        *predictions.SPEED,
    ],
    "accuracy": [
        benchmark
        for module in (
            accuracy,
            coarse,
            real_tables,
            corners,
            mixtures,
            answers,
            outliers,
            predictions,
            model_error,
            events,
            dynamics,
            verdicts,
        )
        for benchmark in module.ACCURACY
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
    if not isinstance(cell, float):
        return cell
    return "" if cell != cell else f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"


if __name__ == "__main__":
    main()
