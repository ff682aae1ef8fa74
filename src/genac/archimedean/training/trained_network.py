"""The trained frailty network as a user gets it, and network.pt, in which a run keeps its weights.

The file is the module's `state_dict`, so a user's module can load it as it is. Its version, and
what is needed to build genac's own networks again, are in the metadata that torch keeps with it.
"""

import copy
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from genac.archimedean.training.networks import (
    ACNet,
    QuadratureNetwork,
    RandomNetwork,
    TaperedNetwork,
    TreeNetwork,
)
from genac.archimedean.training.user_network import UserNetwork, unprepared
from genac.errors import warn
from genac.files import replacing
from genac.optimise.network import Perceptron

FORMAT_VERSION = 2


def frailty_network(tree: nn.Module | None) -> nn.Module | None:
    """Return a copy of the module that gives the root's log M; None if a family is in its place."""
    match tree.network if isinstance(tree, TreeNetwork) else None:
        case UserNetwork() as network:
            return network.trained_module()
        case RandomNetwork(perceptron=Perceptron() as network):
            return copy.deepcopy(network)
        case RandomNetwork() as network:
            return unprepared(network.perceptron)
        case QuadratureNetwork() | ACNet() as network:
            return copy.deepcopy(network)
    return None


def write_network(network: nn.Module, path: Path) -> None:
    """Write the network's weights to `path`, atomically."""
    weights: Any = network.state_dict()
    is_built_in = type(network) in (QuadratureNetwork, TaperedNetwork, Perceptron, ACNet)
    weights._metadata["genac"] = {
        "format_version": FORMAT_VERSION,
        "kind": type(network).__name__ if is_built_in else None,
        "arguments": getattr(network, "arguments", {}) if is_built_in else {},
    }
    with replacing(path) as draft, draft.open("wb") as file:
        torch.save(weights, file)


def read_network(path: Path) -> nn.Module | None:
    """Return the network in `path`, or None if there is no file, or its class is the user's."""
    if not path.is_file():
        return None
    try:
        weights = torch.load(path, weights_only=True)
        about, rng = weights._metadata["genac"], np.random.default_rng(0)
        network: nn.Module
        match about["format_version"], about["kind"]:
            case 1 | 2, None:
                return None
            case 2, "TaperedNetwork":
                network = TaperedNetwork(**about["arguments"])
            case 1 | 2, "QuadratureNetwork":
                network = QuadratureNetwork(**about["arguments"])
            case 1 | 2, "Perceptron":
                network = Perceptron(**about["arguments"], rng=rng)
            case 1 | 2, "ACNet":
                network = ACNet(rng)
            case _:
                raise LookupError
        network.load_state_dict(weights)
    except (
        AttributeError, EOFError, LookupError, OSError, RuntimeError, TypeError,
        pickle.PickleError, zipfile.BadZipFile,
    ):  # fmt: skip
        warn(f"{path} is damaged or from a newer genac, so the model comes without its network.")
        return None
    return network
