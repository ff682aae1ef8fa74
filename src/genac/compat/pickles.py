"""Pickles that name modules which are gone.

A record of any release is found where it stands today. Pickles of 0.2.0 also held the insides of
copulas and models, and each such class opens as an inert `Remnant`. A copula or a model then takes
its numbers from those, in the layout of model.json's version 2, and becomes today's object. The
classes lie above this package, so they are looked up by name, when such a pickle is opened.
"""

import importlib
import sys
from abc import ABC
from types import ModuleType
from typing import Any

# The modules of 0.2.0 that a pickle may name, by their package.
OLD_MODULES = {
    "copulas": "archimedean flipped frozen generative latent lattice mixture nested nodes "
    "parametric splines",
    "generators": "atoms base bell cubics families octaves poisson subordinators tables",
    "data": "margins pareto",
    "training": "elliptical",
}
# Records that users may have pickled, by the module that held them and the one that does.
MOVED_MODULES = {
    "model.risk": "model.answers.risk.simulation",
    "model.backtest": "model.answers.risk.backtest",
    "dynamics.backtest": "model.answers.risk.coverage",
    "answers.backtest": "model.answers.risk.backtest",
    "answers.coverage": "model.answers.risk.coverage",
    "answers.return_periods": "model.answers.return_periods",
    "answers.risk": "model.answers.risk.simulation",
    "answers.table_count": "model.answers.table_count",
    "answers.table_risk": "model.answers.risk.table_risk",
}
# The old classes that become today's copulas, beside the families of the module `parametric`.
COPULAS = ("Archimedean", "Flipped", "Generative", "Mixture", "Nested")


class Remnant:
    """An object of 0.2.0: its attributes, and nothing of what it could do."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        # A cache may hold one of the object's methods, which need only be callable.
        return Remnant


class _OldCopula(ABC):  # noqa: B024  # A Copula's base, without which `__class__` cannot be set.
    def __setstate__(self, old: dict[str, Any]) -> None:
        copula = _copula(type(self).__name__, old)
        self.__class__, self.__dict__ = type(copula), vars(copula)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> type:
        if name.startswith("__") or not (name.lstrip("_")[:1].isupper() or name == "_in_blocks"):
            raise AttributeError(name)
        is_copula = name in COPULAS or self.__name__.endswith("parametric")
        return type(name, (_OldCopula if is_copula else Remnant,), {})


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> type:
        if not name[:1].isupper():
            raise AttributeError(name)
        return _today(MOVED_MODULES[self.__name__.removeprefix("genac.")], name)


def register_old_modules() -> None:
    """Let `pickle` import older releases' modules. All their names lie within genac's own."""
    names = ["model.parts", *OLD_MODULES]
    for package, modules in OLD_MODULES.items():
        names += [f"{package}.{module}" for module in modules.split()]
    for name in names:
        sys.modules[f"genac.{name}"] = _OldModule(f"genac.{name}")
    for name in MOVED_MODULES:
        sys.modules[f"genac.{name}"] = _MovedModule(f"genac.{name}")


def model_content(state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled model's state as model.json's content, which today's pickles are already."""
    if "_parts" not in state:
        return state
    old = state["_parts"]
    is_mixture = hasattr(old.copula, "members")
    storage = _today("model.kinds", "KINDS")["mixture" if is_mixture else "ac"].storage
    return {
        "format": "genac-model",
        "format_version": 2,
        "columns": old.columns,
        "tree": _today("copula.structure", "named")(old.copula._tree(), old.columns),
        "flips": old.flips.tolist(),
        "transform": old.transform,
        **storage.write(old.copula),
        "margins": old.margins and [_margin(margin) for margin in old.margins],
    }


def _today(module: str, name: str) -> Any:
    """Return what one of today's modules calls `name`."""
    return getattr(importlib.import_module(f"genac.{module}"), name)


def _copula(name: str, old: dict[str, Any]) -> Any:
    match name:
        case "Flipped":
            return _today("copula.reflections", "Reflected")(old["_copula"], old["_flips"].numpy())
        case "Generative":
            arguments = old["_log_atoms"], old["dim"], old["_log_weights"]
            return _today("archimedean.copula", name)(*arguments)
        case "Archimedean":
            read = _today("archimedean.parametric", "read_archimedean")
            return read(_learned_tree(old["_root"]), old["dim"])
        case "Nested":
            root = _generator(old["_root"].generator)
            return _today("archimedean.parametric", name)(**_family_tree(old["_root"], **root))
        case "Mixture":
            stored = _today("mixture.storage", "stored_members")(old["members"], old["weights"])
            return _today("mixture.copula", "read_mixture")(stored, old["dim"])
    return _today("archimedean.parametric", name)(old["theta"], old["dim"])


def _generator(old: Any) -> dict[str, Any]:
    if "theta" in vars(old):
        return {"family": type(old).__name__.lower(), "theta": old.theta.item()}
    return {"log_atoms": old.log_atoms.tolist(), "log_weights": old.log_weights.tolist()}


def _learned_tree(root: Any) -> dict[str, Any]:
    groups: list[dict[str, Any]] = []

    def add_groups(node: Any, parent: int) -> None:
        for group in node.groups:
            process = group.generator.subordinator
            groups.append(
                {"parent": parent, "columns": list(group.columns)}
                | {key: getattr(process, key).item() for key in ("log_drift", "log_intensity")}
                | {"jumps": _generator(process.jumps)}
            )
            add_groups(group, len(groups))

    add_groups(root, 0)
    top = {"columns": list(root.columns), "generator": _generator(root.generator)}
    return {"root": top, "groups": groups}


def _family_tree(node: Any, family: str, theta: float) -> dict[str, Any]:
    """Return the arguments of `Nested`. A group kept only its subordinator, which gives its θ."""
    children = list(node.columns)
    for group in node.groups:
        process = group.generator.subordinator
        if "inner" not in vars(process):
            children.append(_family_tree(group, family, theta / process.alpha.item()))
        elif "alpha" in vars(process.inner):
            children.append(_family_tree(group, "nelsen12", 1 / process.inner.alpha.item()))
        else:
            children.append(_family_tree(group, "nelsen19", process.inner.theta.item()))
    return {"family": family, "theta": theta, "children": children}


def _margin(old: Any) -> dict[str, Any]:
    return {
        **{key: getattr(old, key).tolist() for key in ("values", "first_ranks", "last_ranks")},
        "whole": old.decimals == 0,
        "count": old.count,
        "decimals": old.decimals,
        "unseen": list(old.unseen),
        "tails": [vars(tail) for tail in old.tails if tail],
    }
