"""`genac fit`: `genac train` on a file, under the analyst's preset in configs/preset/."""

from genac.errors import InputError

USAGE = "genac fit FILE [KEY=VALUE ...]"


def fit_arguments(arguments: list[str]) -> list[str]:
    """Return the arguments of `genac train` that those of `genac fit` stand for."""
    if not arguments or arguments[0].startswith("-"):
        raise InputError(f"Name a table first: {USAGE}")
    path, *rest = arguments
    keys = {item.lstrip("+").partition("=")[0] for item in rest}
    if keys & {"data.path", "data"}:
        raise InputError(f"genac fit takes its table as the first argument: {USAGE}")
    preset = [] if "preset" in keys else ["preset=analyst"]
    return [f"data.path={path}", *preset, *rest]
