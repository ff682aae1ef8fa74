"""`genac fit`: `genac train` on a file, under the analyst's preset in configs/preset/."""

from genac.errors import InputError

USAGE = "genac fit FILE [KEY=VALUE ...]"


def fit_arguments(arguments: list[str]) -> list[str]:
    """Return the arguments of `genac train`, less any part of the preset that a key excludes."""
    if not arguments or arguments[0].startswith("-"):
        raise InputError(f"Name a table first: {USAGE}")
    path, *rest = arguments
    given = dict(item.lstrip("+").partition("=")[::2] for item in rest)
    if "data.path" in given or "data" in given:
        raise InputError(f"genac fit takes its table as the first argument: {USAGE}")
    yielded = {}
    if given.keys() & {"model.tree", "model.outer"}:
        yielded["model"] = "hac"
    elif given.get("loss", "mle") != "mle" or any(
        key.startswith(("model.network", "loss._")) for key in given
    ):
        yielded["model"] = "ac"
    if given.get("data.margins") == "uniform":
        yielded["data.tails"] = "empirical"
    # These train each resample from the start, for as long as the model itself.
    if given.get("protocol") == "paper" or given.get("loss") == "gan":
        yielded["resamples"] = "0"
    dynamics = given.get("model.dynamics")
    is_static = (
        given.get("resamples", "0") != "0" or "data.censored" in given or "data.tails" in yielded
    )
    of_returns = (
        given.get("data.transform") == "log_returns" and not is_static and dynamics != "none"
    )
    if of_returns and not _has_correlations((yielded | given).get("model", "auto")):
        yielded["model.dynamics"] = "garch"
    if dynamics not in (None, "none"):
        yielded["resamples"] = "0"
    yielded["preset"] = "returns" if of_returns else "fit"
    own = [f"{key}={value}" for key, value in yielded.items() if key not in given]
    return [f"data.path={path}", *own, *rest]


def _has_correlations(model: str) -> bool:
    from genac.model.kinds import KINDS  # It imports torch, which a mistake need not wait for.

    return model in KINDS and KINDS[model].has_correlations
