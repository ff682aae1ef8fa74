"""A run's metrics in a screenful, with a verdict in plain words."""

import textwrap
from collections.abc import Iterator
from statistics import NormalDist

from genac.errors import listing
from genac.report.metrics import RIVALS, Metrics

# A difference counts when it exceeds this many standard errors.
CLEAR = 2.0
WIDE_TAU_SPREAD = 0.1


def summary(metrics: Metrics) -> str:
    run, rows, taus, seconds = (metrics[key] for key in ("run", "rows", "kendall_tau", "seconds"))
    lines = [
        f"{run['data']}: {len(metrics['columns']):,} columns, {rows['train']:,} training and "
        f"{rows['test']:,} test rows",
        f"model={run['model']} loss={run['loss']} protocol={run['protocol']} seed={run['seed']}",
        "",
        *_scores(metrics),
        "",
        f"Kendall's tau  data {taus['data']:.3f}, model {taus['model']:.3f}",
        f"Seconds        train {seconds['train']:.2f}, sample {seconds['sample']:.3f}, "
        f"density {seconds['density']:.3f}",
    ]
    if flips := metrics["flips"]:
        is_all = len(flips) == len(metrics["columns"])
        lines.append(f"Flipped        {'all (the survival copula)' if is_all else listing(flips)}")
    if run["model"] == "hac":
        lines += ["", *_tree(metrics["tree"], iter(metrics["nodes"]), "")]
    remarks = [" ".join(_verdict(metrics)), *(f"Warning: {text}" for text in metrics["warnings"])]
    return "\n".join([*lines, "", *(textwrap.fill(remark, 96) for remark in remarks)])


def _scores(metrics: Metrics) -> Iterator[str]:
    nll, best = metrics["nll"], metrics["best_fit"]
    if nll["test"] is None:
        yield f"Training NLL   {nll['train']:.4f}"
        return
    labels = {
        "ground_truth": "true copula",
        "flat": "flat model",
        "best_fit": f"best family, {best['family']} {best['theta']:.3g}",
        "gaussian": "Gaussian copula",
    }
    yield f"{'':30}{'test NLL':>10}   ours minus theirs (lower is better)"
    yield f"{'learned model':30}{nll['test']:10.4f}"
    for name in RIVALS:
        if gap := metrics["difference"][name]:
            difference = f"{gap['mean']:+.4f} ± {gap['standard_error']:.4f}"
            yield f"{labels[name]:30}{nll[name]:10.4f}   {difference}"


def _tree(tree: list, nodes: Iterator[Metrics], indent: str) -> Iterator[str]:
    own = ", ".join(str(child) for child in tree if not isinstance(child, list))
    line = f"{indent}tau {next(nodes)['tau']:.3f}  {own}"
    yield textwrap.fill(line, 96, subsequent_indent=indent + " " * 11)
    for child in tree:
        if isinstance(child, list):
            yield from _tree(child, nodes, indent + "    ")


def _verdict(metrics: Metrics) -> Iterator[str]:
    if metrics["nll"]["test"] is None:
        yield "No rows were held out, so the fit has not been judged against other copulas."
    else:
        family, gaussian = (
            _outcome(metrics["difference"][key]) for key in ("best_fit", "gaussian")
        )
        yield (
            f"On held-out rows the learned model {family} the best one-parameter family, "
            f"and {gaussian} the Gaussian copula."
        )
    taus, dim = metrics["kendall_tau"], len(metrics["columns"])
    low, high = taus["weakest_pair"], taus["strongest_pair"]
    noise = -NormalDist().inv_cdf(0.1 / dim**2) * (4 / 9 / metrics["rows"]["train"]) ** 0.5
    if metrics["run"]["model"] != "hac" and high - low > max(WIDE_TAU_SPREAD, 2 * noise):
        yield (
            f"The pairs' taus range from {low:.2f} to {high:.2f} in size, and a flat model gives "
            "them all the same: try model=hac."
        )


def _outcome(difference: Metrics) -> str:
    if abs(difference["mean"]) <= CLEAR * difference["standard_error"]:
        return "ties, within noise, with"
    return "beats" if difference["mean"] < 0 else "loses to"
