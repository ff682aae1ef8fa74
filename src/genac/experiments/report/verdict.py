"""What a run's metrics mean, in plain words."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

from genac.experiments.evaluation.corners import Corner
from genac.experiments.evaluation.record import RIVALS, Difference, Forecasts, Metrics
from genac.experiments.report.published import TRAIN_ROWS, published_nll

# With fewer test rows than this, the model is not compared with any baseline.
LEAST_TEST_ROWS = 20
# A difference in NLL counts only beyond this many standard errors.
CLEAR_ERRORS = 2.0
# Two all but equal models have a tiny standard error, so over all rows the difference must also
# add up to this many nats: a likelihood ratio of 20.
CLEAR_NATS = 3.0
# The verdict reports a misfit at this p-value or less.
SIGNIFICANCE = 0.05
# It advises another model, or holds that columns are dependent, at this p-value or less.
STRONG_SIGNIFICANCE = 0.01
# A flat model is a poor choice if its pairs' taus differ by more than this.
WIDE_TAU_SPREAD = 0.1
# A gap to the truth of fewer nats a column than this is not worth any advice.
WIDE_GAP = 0.01
BEATS, TIES, LOSES = "beats", "ties, within noise, with", "loses to"


def verdict(metrics: Metrics) -> list[str]:
    """Return sentences on how the model compares with the truth or baselines, and what to try."""
    held_out = metrics.rows["test"]
    if not held_out:
        judged = ["No rows were held out, so the fit has not been judged against other copulas."]
    elif held_out < LEAST_TEST_ROWS:
        judged = [
            f"There are too few rows to judge the fit: {held_out} were held out, and a verdict "
            f"needs {LEAST_TEST_ROWS}. Take the model as a rough guide, above all in the tails."
        ]
    elif gap := metrics.difference.get("ground_truth"):
        judged = [*_against_the_truth(metrics, gap), *_goodness(metrics)]
    else:
        judged = [*_comparison(metrics), *_goodness(metrics)]
    if corner := named_corner(metrics):
        judged.append(_corner(metrics, corner))
    elif _is_unsettled(metrics):
        judged.append(
            "Extremes come in runs here, so these rows can neither confirm nor refute the model's "
            "rarest joint events."
        )
    if metrics.forecasts:
        residuals = "What follows judges the copula of the residuals that the filters leave."
        judged = [_forecasts(metrics.forecasts, held_out), residuals, *judged]
    serial = [metrics.serial_dependence.advice] if metrics.serial_dependence else []
    return [*judged, *_advice(metrics), *serial]


def outcome(metrics: Metrics, rival: str) -> str | None:
    """Return BEATS, TIES or LOSES for the model against a baseline, or None if there is none."""
    gap = metrics.difference.get(rival)
    return _outcome(gap, metrics.rows["test"]) if gap else None


def named_corner(metrics: Metrics) -> Corner | None:
    """Return the corner that the verdict names: the worst whose count is beyond chance."""
    return metrics.corners.failed if metrics.corners else None


def _outcome(gap: Difference, rows: int) -> str:
    """Return BEATS, TIES or LOSES. A loss faces the capped error, and a win the full one."""
    is_loss = gap.mean > 0
    error = gap.capped_error if is_loss and gap.capped_error is not None else gap.standard_error
    if abs(gap.mean) <= max(CLEAR_ERRORS * error, CLEAR_NATS / rows):
        return TIES
    return LOSES if is_loss else BEATS


def family_name(metrics: Metrics) -> str:
    """Return the best family's name, with its parameter and its reflections."""
    best = metrics.best_fit
    name, count = f"{best.family} {best.theta:.3g}", len(best.flips)
    if count == len(metrics.columns):
        return f"survival {name}"
    flipped = repr(best.flips[0]) if count == 1 else f"{count:,} columns"
    return f"{name}, {flipped} flipped" if count else name


def joined(words: Sequence[object]) -> str:
    """Return one or more words as a list in prose: "a, b and c"."""
    *first, final = map(str, words)
    return f"{', '.join(first)} and {final}" if first else final


def _forecasts(forecasts: Forecasts, rows: int) -> str:
    names = {"static": "the same model without dynamics", "dcc_t": "a DCC t copula"}
    clauses = [
        f"{_outcome(gap, rows)} {names[rival]} ({-gap.mean:+.3f} ± {gap.standard_error:.3f})"
        for rival, gap in forecasts.difference.items()
    ]
    return (
        f"Forecasting each of the {rows:,} held-out days from those before it, the model has a "
        f"joint log density of {forecasts.log_density['model']:.3f} a day. It {joined(clauses)}."
    )


def _against_the_truth(metrics: Metrics, gap: Difference) -> Iterator[str]:
    run, dim = metrics.run, len(metrics.columns)
    if _outcome(gap, metrics.rows["test"]) != LOSES:
        size = "within noise"
    elif _is_wide(metrics, gap):
        size = "more than noise"
    else:
        size = "small, though more than noise"
    yield (
        f"On held-out rows the gap to the true copula is {gap.mean:+.4f} ± "
        f"{gap.standard_error:.4f} nats a row, which is {size}."
    )
    method = run.loss if run.model == "ac" else run.model
    paper = published_nll(run.data, dim, method) - published_nll(run.data, dim, "truth")
    if metrics.rows["train"] == TRAIN_ROWS and not math.isnan(paper):
        table, digits = (1, 2) if dim == 2 else (3, 1)
        yield f"The paper's gap in this case is {paper:+.{digits}f} (its Table {table})."


def _comparison(metrics: Metrics) -> Iterator[str]:
    names = {
        "gaussian": "the Gaussian copula",
        "student_t": "the Student t copula",
        "best_fit": f"the best one-parameter family ({family_name(metrics)})",
        "flat": "the flat model",
        "independence": "independence",
    }
    outcomes = {rival: result for rival in names if (result := outcome(metrics, rival))}
    winners = _better_rivals(metrics)
    if "independence" in outcomes and not winners and not _gains(metrics, "test"):
        yield from _no_dependence(metrics, outcomes["independence"])
        return
    clauses = [
        f"{result} {joined([names[rival] for rival in outcomes if outcomes[rival] == result])}"
        for result in (BEATS, TIES, LOSES)
        if result in outcomes.values()
    ]
    yield f"On held-out rows the learned model {'. It '.join(clauses)}."
    gaps = [gap for rival in winners if (gap := metrics.difference[rival])]
    if any(gap.mean <= CLEAR_ERRORS * gap.standard_error for gap in gaps):
        yield "It loses through a few rows that it finds all but impossible."


def _better_rivals(metrics: Metrics) -> list[str]:
    """Return the fitted baselines that beat the model.

    There are none if neither they nor the model improve on independence, since the winner is then
    merely the one nearest to it.
    """
    winners = [rival for rival in RIVALS if outcome(metrics, rival) == LOSES]
    has_merit = any(_gains(metrics, name) for name in ("test", *winners))
    return [rival for rival in winners if rival != "ground_truth" and has_merit]


def _gains(metrics: Metrics, name: str) -> bool:
    """Whether a model's likelihood ratio shows that the test rows are not independent."""
    return -(metrics.nll[name] or 0) * metrics.rows["test"] > CLEAR_NATS


def _no_dependence(metrics: Metrics, result: str) -> Iterator[str]:
    strongest = metrics.kendall_tau.strongest_pair
    if strongest > _tau_noise(metrics, STRONG_SIGNIFICANCE):
        yield (
            f"On held-out rows the learned model {result} independence, although a pair of "
            f"training columns has a tau of {strongest:.2f} in size: these rows do not confirm it."
        )
    elif _is_far_off(metrics):
        # Dependence that neither rises nor falls, as in a U, escapes tau and every rival.
        yield f"On held-out rows the learned model {result} independence."
    else:
        yield (
            "The columns look independent: the training rows show no clear dependence, and on "
            f"held-out rows the learned model {result} independence."
        )


def _goodness(metrics: Metrics) -> Iterator[str]:
    p_value, pair = metrics.goodness_of_fit.p_value, metrics.goodness_of_fit.worst_pair
    if p_value is None or pair is None:
        return
    test = f"(goodness of fit: p = {p_value:.2g})"
    if p_value > SIGNIFICANCE:
        if named_corner(metrics) or _is_unsettled(metrics):
            yield f"A test of the bulk of the held-out rows finds no misfit {test}."
        else:
            yield f"The held-out rows could have come from the model {test}."
        return
    where = f", most in {pair[0]!r} with {pair[1]!r}" if len(metrics.columns) > 2 else ""
    yield f"The held-out rows differ from the model's own by more than chance{where} {test}."
    if len(metrics.reading.censored) > 1:
        yield "Columns that tend to be censored in the same rows can cause that too."


def _corner(metrics: Metrics, corner: Corner) -> str:
    first, second = (
        f"{name!r} is in its {end} {100 * level:.2g}%"
        for name, end, level in zip(corner.columns, corner.ends, corner.levels, strict=True)
    )
    noun = "events" if metrics.events else "rows"
    expected = f"{corner.expected:,.0f}" if corner.expected >= 10 else f"{corner.expected:.2g}"
    counts = f"the model expects {expected} {noun}, and the data have {corner.count:,}"
    if corner.undecided:
        counts += f", or up to {corner.count + corner.undecided:,} with censored ones"
    amount = "few" if corner.count > corner.expected else "many"
    runs = ", even for extremes that come in runs" if metrics.serial_dependence else ""
    return (
        f"In the corner where {first} and {second}, {counts}. That is too {amount} in the "
        f"model, beyond chance{runs}, so do not rely on its probabilities there."
    )


def _is_unsettled(metrics: Metrics) -> bool:
    return bool(metrics.corners and metrics.corners.unsettled)


def _advice(metrics: Metrics) -> Iterator[str]:
    taus, bound = metrics.kendall_tau, max(WIDE_TAU_SPREAD, 2 * _tau_noise(metrics, 0.1))
    low, high = taus.weakest_pair, taus.strongest_pair
    # Ties alone make the pairs' taus differ, and then the model's differ alike.
    is_misfit = high - low > bound and taus.largest_error > bound / 2
    can_choose = not metrics.run.chosen and metrics.rows["test"] >= LEAST_TEST_ROWS
    if is_misfit and metrics.run.kind.is_exchangeable and not metrics.run.chosen:
        yield (
            f"The pairs' taus range from {low:.2f} to {high:.2f} in size, and a flat model gives "
            "them all the same dependence: try model=hac or model=auto."
        )
    elif gap := metrics.difference.get("ground_truth"):
        if outcome(metrics, "ground_truth") == LOSES and _is_wide(metrics, gap):
            yield from _way_to_the_truth(metrics)
    elif can_choose and (_better_rivals(metrics) or _is_far_off(metrics)):
        yield "Try model=auto, which chooses among more models."


def _is_wide(metrics: Metrics, gap: Difference) -> bool:
    return gap.mean > WIDE_GAP * len(metrics.columns)


def _way_to_the_truth(metrics: Metrics) -> Iterator[str]:
    """Yield the one change that would do most to narrow a wide gap, if there is any."""
    run = metrics.run
    if run.protocol != "tuned":
        yield "protocol=tuned comes closer to the truth."
    elif run.loss != "mle":
        yield "loss=mle comes closer to the truth."
    elif not run.kind.is_generative:
        yield "The default model, which learns its generator, comes closer to the truth."
    elif metrics.rows["train"] < TRAIN_ROWS:
        yield "More training rows (data.train_rows) would narrow the gap."


def _is_far_off(metrics: Metrics) -> bool:
    """Whether the goodness-of-fit test rejects at `STRONG_SIGNIFICANCE`, or a corner fails."""
    is_rejected = (metrics.goodness_of_fit.p_value or 1) <= STRONG_SIGNIFICANCE
    return is_rejected or bool(named_corner(metrics))


def _tau_noise(metrics: Metrics, probability: float) -> float:
    """Return the absolute tau that some pair of independent columns exceeds with `probability`.

    This is a normal approximation, with a Bonferroni correction over the pairs.
    """
    # Kendall's tau-b has a variance of 4 / 9n without ties, and of at most 1 / n with them.
    variance = (1 if metrics.reading.tied else 4 / 9) / metrics.rows["train"]
    return -NormalDist().inv_cdf(probability / len(metrics.columns) ** 2) * variance**0.5
