"""Letting Hydra read and merge genac's config files once, however many runs it composes.

Hydra composes a config twice for a command, and twice more for each job of a sweep. Each time it
would find, parse and merge the same files, which takes as long as a small fit. Only those steps are
remembered here: Hydra still sets every overridden key itself, in a fresh copy.
"""

import copy
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any, TypeVar

import hydra._internal.config_loader_impl
import hydra._internal.hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository, IConfigRepository
from hydra._internal.defaults_list import DefaultsList, Overrides, create_defaults_list
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.types import Override
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig

from genac.files import bundled

Result = TypeVar("Result")

# The parsed files and the merged configs of this process. Whoever would change one gets a copy.
_results: dict[Hashable, Any] = {}


@contextmanager
def remembering_configs() -> Iterator[None]:
    """Make any `hydra.main` that is called in the block remember the steps that it repeats."""
    # Hydra has no setting for these, so the names by which it calls them are rebound.
    with (
        _rebound(hydra._internal.hydra, "ConfigLoaderImpl", _Loader),
        _rebound(hydra._internal.config_loader_impl, "create_defaults_list", _files_to_merge),
    ):
        yield


@contextmanager
def _rebound(module: ModuleType, name: str, value: object) -> Iterator[None]:
    usual = getattr(module, name)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, usual)


def _files_to_merge(
    repo: IConfigRepository, config_name: str, overrides_list: list[Override], **flags: bool
) -> DefaultsList:
    """Return Hydra's defaults list, which depends only on the overrides that choose in a group."""
    of_keys = Overrides(repo, overrides_list).config_overrides
    of_groups = [override for override in overrides_list if override not in of_keys]
    name = (config_name, *(override.input_line for override in of_groups), *flags.items())
    create = partial(create_defaults_list, repo, config_name, of_groups, **flags)
    return replace(_remembered(repo, name, create), config_overrides=of_keys)


class _Repository(ConfigRepository):
    def load_config(self, config_path: str) -> ConfigResult | None:
        return _remembered(self, config_path, partial(super().load_config, config_path))

    def __deepcopy__(self, memo: dict) -> "_Repository":
        # Hydra copies this for each config, but only to replace its list of sources.
        return copy.copy(self)


class _Loader(ConfigLoaderImpl):
    def __init__(self, config_search_path: ConfigSearchPath) -> None:
        super().__init__(config_search_path)
        self.repository = _Repository(config_search_path)

    def _compose_config_from_defaults_list(
        self, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> DictConfig:
        files = tuple((file.config_path, file.package, file.primary) for file in defaults)
        merge = super()._compose_config_from_defaults_list
        # Merging changes the parsed files that `repo` holds, and overrides change the result.
        return copy.deepcopy(_remembered(repo, files, lambda: merge(defaults, copy.deepcopy(repo))))


def _remembered(repo: IConfigRepository, name: Hashable, compute: Callable[[], Result]) -> Result:
    """Return what `compute` gave for this name and search path the first time.

    Nothing is remembered if the search path has a folder of the user's, whose files may change.
    """
    sources = tuple(source.full_path() for source in repo.get_sources())
    if {path for path in sources if path.startswith("file://")} != {f"file://{bundled('configs')}"}:
        return compute()
    if (sources, name) not in _results:
        _results[sources, name] = compute()
    result: Result = _results[sources, name]
    return result
