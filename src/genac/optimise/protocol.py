"""The hyperparameters' types and ranges. Their values and meanings are in configs/protocol/.

A default here is for a stored run that is older than its key: it is how that run was trained.
"""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, Self, cast

from omegaconf import Container, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from genac import limits
from genac.errors import InputError, check_choice
from genac.files import bundled
from genac.numerics.interpolation import EXACT, Precision
from genac.schema import Record

Share = Annotated[float, Field(ge=0, lt=1)]
AtomCount = Annotated[int, Field(ge=2, le=limits.ATOMS)]
Width = Annotated[int, Field(ge=2, le=4096)]
Layers = Annotated[int, Field(ge=1, le=32)]


class NetworkSettings(Record):
    """The `network` section: the frailty network and its noise."""

    noise: Literal["quadrature", "random"]
    width: Width
    atom_spacing: PositiveFloat
    max_atoms: AtomCount
    layers: Layers
    train_draws: AtomCount
    final_draws: AtomCount
    slope: Share = 0.01
    few_rows: NonNegativeInt = 0
    tails: Literal["tapered", "straight"] = "straight"


class LossSettings(Record):
    """The keys that the sections of all losses share."""

    table_tolerance: Annotated[float, Field(ge=1e-12, le=0.1)] | None
    penalty: NonNegativeFloat
    learning_rate: PositiveFloat
    batch_size: PositiveInt


class DescentSettings(LossSettings):
    """The keys of a loss that L-BFGS or SGD minimises."""

    optimizer: Literal["lbfgs", "sgd"]
    tolerance: PositiveFloat
    momentum: Share


class MleSettings(DescentSettings):
    """The `mle` section: maximum likelihood."""

    patience: PositiveInt = 10
    least_gain: NonNegativeFloat = 0.0


class CvmSettings(DescentSettings):
    """The `cvm` section: the Cramér-von Mises distance."""

    ranks: bool
    points: PositiveInt | None
    each_node: bool = False


class GanSettings(LossSettings):
    """The `gan` section: adversarial training."""

    discriminator_rate: PositiveFloat
    betas: Annotated[list[Share], Field(min_length=2, max_length=2)]
    decay: bool
    steps_per_epoch: PositiveInt | None
    features: Literal["sorted", "raw"]
    width: Width
    layers: Layers


class NestedSettings(Record):
    """The `nested` section: finding and training a hierarchy."""

    outer_loss: Literal["pairs", "cvm"]
    pair_rows: PositiveInt
    joint: bool
    patience: PositiveInt = 10
    significance: Annotated[float, Field(gt=0, le=1)]
    min_tau_gap: Share


class MixtureSettings(Record):
    """The `mixture` section: the search over components, stacking and the priors."""

    max_components: Annotated[int, Field(ge=1, le=32)] = 32
    component_rows: PositiveInt = 12
    search_rows: Annotated[int, Field(ge=32)] = 12000
    max_members: Annotated[int, Field(ge=1, le=16)] = 5
    min_weight: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    stacking_steps: PositiveInt = 4
    stacking_prior: NonNegativeFloat = 0.0
    light_components: PositiveInt | None = None
    restarts: Annotated[int, Field(ge=0)] = 0
    tail_weight: NonNegativeFloat = 0.0
    patience: PositiveInt = 3
    base_steps: PositiveInt = 6
    rows_per_step: PositiveInt = 80
    final_rounds: PositiveInt = 3
    frailty_width: Width = 6
    share_prior: NonNegativeFloat = 2.0
    skew_prior: NonNegativeFloat = 2.0
    pooling_prior: NonNegativeFloat = 1.0


class Protocol(Record):
    """All the hyperparameters of training: one file of configs/protocol/, validated."""

    name: str
    epochs: PositiveInt
    noise_rows: Share
    newton_tolerance: Annotated[float, Field(ge=1e-14, le=0.01)]
    flip_significance: Annotated[float, Field(gt=0, le=1)] | None = None
    both_orientations: bool = True
    plain_equations: bool = False
    network: NetworkSettings
    mle: MleSettings
    cvm: CvmSettings
    gan: GanSettings
    nested: NestedSettings
    mixture: MixtureSettings = MixtureSettings()

    @model_validator(mode="after")
    def _needs_a_steady_loss(self) -> Self:
        if self.network.noise == "random" and "lbfgs" in (self.mle.optimizer, self.cvm.optimizer):
            raise ValueError(
                "L-BFGS needs a loss without noise: with protocol.network.noise=random, set "
                "protocol.mle.optimizer and protocol.cvm.optimizer to sgd."
            )
        return self

    def precision(self, loss: LossSettings) -> Precision:
        """Return the tolerances of Newton's method and of interpolation under this loss."""
        if loss.table_tolerance is None:
            return Precision(self.newton_tolerance, EXACT.table, knots_per_point=0)
        return Precision(self.newton_tolerance, loss.table_tolerance, knots_per_point=1)


def load_protocol(name: str, changes: Mapping[str, Any] | None = None) -> Protocol:
    """Return a bundled protocol, with changes keyed as in {"epochs": 50, "mle.penalty": 2}."""
    check_choice("protocol", name, ["tuned", "paper"])
    values, changes = _bundled_values(name), changes or {}
    # OmegaConf is slow beside a small fit, so it gets only the sections that may change.
    named = [section for section in values if any(str(key).startswith(section) for key in changes)]
    changed = OmegaConf.create({section: values[section] for section in named})
    try:
        for key, value in changes.items():
            OmegaConf.update(changed, key, value)
    except OmegaConfBaseException as error:
        raise InputError(f"Bad settings: {str(error).splitlines()[0]}.") from None
    return Protocol.parse(values | _plain(changed))


@cache
def _bundled_values(name: str) -> dict[str, Any]:
    """Return the keys of a protocol's file, with those that it inherits from tuned.yaml."""
    folder = bundled("configs") / "protocol"
    files = (OmegaConf.load(folder / f"{stem}.yaml") for stem in ("tuned", name))
    values = _plain(OmegaConf.merge(*files))
    values.pop("defaults", None)
    return values


def _plain(config: Container) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config))
