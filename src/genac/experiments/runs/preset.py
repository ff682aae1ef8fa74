"""Choosing the values that `genac fit`'s preset leaves open, once all the other keys are known.

The preset gives such a key the value `suitable`, so that the user's keys cannot clash with it.
"""

from typing import Any

SUITABLE = "suitable"


def settle_preset(settings: dict[str, Any]) -> None:
    """Replace each `suitable`, in place, by the best value that goes with the other keys."""
    model, data = settings["model"], settings["data"]
    if model["name"] == SUITABLE:
        model["name"] = _model(settings)
    if data["tails"] == SUITABLE:
        data["tails"] = "empirical" if data["margins"] == "uniform" else "pareto"
    if model["dynamics"] == SUITABLE:
        model["dynamics"] = _dynamics(settings)
    if settings["resamples"] == SUITABLE:
        # The paper's protocol and the GAN would train each resample for as long as the model.
        is_slow = settings["protocol"]["name"] == "paper" or settings["loss"]["name"] == "gan"
        settings["resamples"] = 0 if is_slow or model["dynamics"] != "none" else "auto"


def _model(settings: dict[str, Any]) -> str:
    """Return "auto", unless a key is set that only a nested or a flat Archimedean model can use."""
    model, loss = settings["model"], settings["loss"]
    if model["tree"] is not None or model["outer"] != "learned":
        return "hac"
    needs_a_generator = loss["name"] != "mle" or loss["_target_"] or model["network"]["_target_"]
    return "ac" if needs_a_generator else "auto"


def _dynamics(settings: dict[str, Any]) -> str:
    """Return the dynamics for log returns, unless a key that needs independent rows is set."""
    data = settings["data"]
    needs_independence = (
        settings["resamples"] not in (0, SUITABLE)
        or data["censored"]
        or data["validation_share"]
        or data["events"]["peaks"]
        or data["events"]["maxima"]
        or data["margins"] == "uniform"
    )
    if data["transform"] != "log_returns" or needs_independence:
        return "none"
    # Imported here, so that help and mistakes in the arguments need not wait for torch.
    from genac.model.kinds import KINDS

    kind = KINDS.get(settings["model"]["name"])
    return "dcc" if kind and kind.has_correlations else "garch"
