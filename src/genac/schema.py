"""Typed records, for settings and stored files, whose every mistake becomes one message."""

import difflib
import functools
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar, cast

from omegaconf import OmegaConf
from pydantic import BaseModel, ConfigDict, ValidationError

from genac.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


class Record(BaseModel):
    """An immutable pydantic model that refuses unknown keys, wrong types, NaN and infinity."""

    # A validator is built on first use, since a command needs few of them.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def parse(cls, values: Any, prefix: str = "") -> Self:
        """Return a record from plain dicts and lists, or raise an `InputError` for the first fault.

        `prefix` is put before the key that the message names, as in "data.".
        """
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0], values, prefix)) from None


def _describe(problem: Mapping[str, Any], values: Any, prefix: str) -> str:
    # A location also names the branches of a union, which mean nothing to a user.
    keys, holder = [], values
    for step in problem["loc"]:
        if isinstance(values, Mapping) and (step in values or problem["type"] == "missing"):
            keys.append(str(step))
            holder, values = values, values.get(step)
    key = prefix + ".".join(keys)
    match problem["type"]:
        case "extra_forbidden":
            others = [str(name) for name in holder if str(name) != keys[-1]]
            close = difflib.get_close_matches(keys[-1], others, n=1)
            return f"Unknown key {key!r}." + (f" Did you mean {close[0]!r}?" if close else "")
        case "missing":
            return f"The key {key!r} is missing."
        case "value_error":
            return str(problem["ctx"]["error"])
    demand = problem["msg"].removeprefix("Input ").removeprefix("List ").removeprefix("String ")
    return f"{key or 'The content'} {demand}, got {reprlib.repr(problem['input'])}."


def takes_configs(function: Function) -> Function:
    """Return the public function, made to take Hydra's configs wherever it takes lists or dicts."""

    @functools.wraps(function)
    def entry(*arguments: Any, **named: Any) -> Any:
        return function(*map(_plain, arguments), **_plain(named))

    return cast(Function, entry)


def _plain(value: Any) -> Any:
    """Return the value with lists and dicts in place of any configs, also within a dict."""
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    return {key: _plain(item) for key, item in value.items()} if type(value) is dict else value


def require(condition: bool, complaint: str) -> None:
    """Raise an `InputError` with the message `complaint` unless `condition` holds."""
    if not condition:
        raise InputError(f"{complaint}.")
