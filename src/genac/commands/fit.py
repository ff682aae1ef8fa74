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
    elif given.get("loss", "mle") != "mle" or any(key.startswith("model.network") for key in given):
        yielded["model"] = "ac"
    if given.get("data.margins") == "uniform":
        yielded["data.tails"] = "empirical"
    # These train each resample from the start, for as long as the model itself.
    if given.get("protocol") == "paper" or given.get("loss") == "gan":
        yielded["resamples"] = "0"
    own = [f"{key}={value}" for key, value in yielded.items() if key not in given]
    return [f"data.path={path}", *["preset=fit"] * ("preset" not in given), *own, *rest]
