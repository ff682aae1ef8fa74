"""The keys that a preset leaves `suitable`, settled once Hydra has composed all the others."""

from typing import Any

SUITABLE = "suitable"


def settle_preset(settings: dict[str, Any]) -> None:
    """Give each `suitable` key, in place, the analyst's value unless another key excludes that."""
    model, data = settings["model"], settings["data"]
    if model["name"] == SUITABLE:
        model["name"] = _model(settings)
    if data["tails"] == SUITABLE:
        data["tails"] = "empirical" if data["margins"] == "uniform" else "pareto"
    if model["dynamics"] == SUITABLE:
        model["dynamics"] = _dynamics(settings)
    if settings["resamples"] == SUITABLE:
        # These train each resample from the start, for as long as the model itself.
        is_slow = settings["protocol"]["name"] == "paper" or settings["loss"]["name"] == "gan"
        settings["resamples"] = 0 if is_slow or model["dynamics"] != "none" else "auto"


def _model(settings: dict[str, Any]) -> str:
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
    from genac.model.kinds import KINDS  # It imports torch, which a mistake need not wait for.

    kind = KINDS.get(settings["model"]["name"])
    return "dcc" if kind and kind.has_correlations else "garch"
