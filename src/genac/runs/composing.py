"""Letting Hydra read and merge genac's config files once, however many runs it composes.

Hydra composes a config twice for a command, and twice more for each job of a sweep. Each time it
would parse and merge the same files, which takes as long as a small fit. Only those two steps are
remembered here: Hydra still applies every override itself, to a fresh copy.
"""

import copy
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import hydra._internal.hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository, IConfigRepository
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig

from genac.files import bundled

Result = TypeVar("Result")

# The parsed files and the merged configs of this process. Whoever would change one gets a copy.
_results: dict[Hashable, Any] = {}


@contextmanager
def remembering_configs() -> Iterator[None]:
    """Make any `hydra.main` that is called in the block compose its configs by `_Loader`."""
    # Hydra has no setting for its loader, so the name by which it makes one is rebound.
    names = vars(hydra._internal.hydra)
    usual, names["ConfigLoaderImpl"] = names["ConfigLoaderImpl"], _Loader
    try:
        yield
    finally:
        names["ConfigLoaderImpl"] = usual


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
