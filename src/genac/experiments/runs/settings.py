"""The types and ranges of a run's keys. Their defaults and meanings are in configs/train.yaml."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    model_validator,
)

from genac import limits
from genac.model.dynamics.filters import DynamicsName
from genac.model.kinds import check_dynamics, kind_named
from genac.model.options import Options
from genac.numerics.blocks import usable_cores
from genac.optimise.protocol import Protocol
from genac.schema import Record
from genac.tables.events import EventOptions
from genac.tables.margins.fitting import TailsName
from genac.tables.preparing import Holdout
from genac.tables.reading.options import ReadOptions
from genac.tables.transforms import TRANSFORMS, TransformName


class Extensible(Record):
    """A group of keys that may name the user's own code by `_target_`, beside its arguments."""

    model_config = ConfigDict(extra="allow")

    @property
    def user_keys(self) -> dict[str, Any]:
        """`_target_` and the keys that were added for it."""
        return dict(self.model_extra or {})

    @property
    def target(self) -> str | None:
        """The dotted name of the user's code, if there is any."""
        return self.user_keys.get("_target_")


class CopulaSettings(Extensible):
    """The keys `copula.*`: the true copula that synthetic rows are drawn from."""

    family: str | None
    theta: float | None
    children: list | None
    correlation: float | list | None = None
    df: float | None = None
    path: str | None = None


class DataSettings(ReadOptions):
    """The keys `data.*`: where the rows come from, and how they are read, ranked and split."""

    name: Literal["synthetic", "boston", "intc_msft", "goog_fb", "eustocks", "wavesurge"]
    path: str | None
    columns: list[str | int] | None
    transform: TransformName
    margins: Literal["ranks", "uniform"] | None
    ties: Literal["intervals", "average", "first"]
    categories: bool = False
    censored: dict[str | int, str | int] | None = None
    tails: TailsName = "empirical"
    distributions: dict[str | int, str] | None = None
    correct_gaps: bool = False  # as a run from before this key was fitted
    events: EventOptions = EventOptions()
    refit: bool = False
    flips: Literal["auto", "none"] | list[str | int] | None
    holdout: Holdout
    test_share: Annotated[float, Field(gt=0, lt=1)]
    validation_share: Annotated[float, Field(ge=0, lt=1)] = 0.0
    split: Annotated[int, Field(ge=0, lt=2**32)]
    train_rows: Annotated[int, Field(ge=limits.MIN_ROWS)]
    test_rows: Annotated[int, Field(ge=3)]

    @property
    def is_drawn(self) -> bool:
        """Whether the rows are synthetic, rather than read from a table."""
        return self.name == "synthetic" and self.path is None


class ModelSettings(Record):
    """The keys `model.*`: the kind of model and its structure. `classes` counts components."""

    name: str | None
    tree: list | None
    outer: str
    classes: PositiveInt | None = None
    dynamics: DynamicsName = "none"
    fallback: bool | None = True
    network: dict[str, Any] = Field(default_factory=lambda: {"_target_": None})


class LossSettings(Extensible):
    """The keys `loss.*`: the training objective."""

    name: str


class Settings(Record):
    """All of a run's keys, validated."""

    seed: NonNegativeInt
    dim: Annotated[int, Field(ge=2, le=limits.COLUMNS)] | None
    threads: PositiveInt | Literal["auto"]
    plots: bool
    checkpoint_seconds: NonNegativeFloat
    study: Literal["none", "timing", "progress"]
    resamples: Annotated[int, Field(ge=0, le=limits.RESAMPLES)] | Literal["auto"] = 0
    copula: CopulaSettings
    data: DataSettings
    model: ModelSettings
    loss: LossSettings
    protocol: Protocol
    metric: Extensible = Field(default_factory=lambda: Extensible.parse({"_target_": None}))

    @property
    def model_name(self) -> str:
        """`model.name`, or else the kind of model that the other keys call for."""
        if self.model.name:
            return self.model.name
        has_nested_truth = self.data.is_drawn and self.copula.children is not None
        if has_nested_truth or self.model.tree:
            return "hac"
        # DCC moves a correlation matrix, which an Archimedean copula does not have.
        return "auto" if self.model.dynamics == "dcc" else "ac"

    @property
    def allows_fallback(self) -> bool:
        """Whether a one-parameter family may replace a network that has too few rows to beat it.

        By default it may, except for a named model on drawn rows: a study measures that very model.
        """
        if self.model.fallback is None:
            return not self.data.is_drawn or self.model_name == "auto"
        return self.model.fallback

    @property
    def names_user_code(self) -> bool:
        """Whether any key names code of the user's by `_target_`."""
        targets = self.copula.target, self.loss.target, self.metric.target
        return any([*targets, self.model.network.get("_target_")])

    @property
    def thread_count(self) -> int:
        """`threads`, where "auto" is the number of cores that this process may use."""
        return usable_cores() if self.threads == "auto" else self.threads

    def options(self) -> Options:
        """Return the options of the fit. A loss or network named by `_target_` is left out."""
        data, model = self.data, self.model
        # Drawn rows are uniform, are never reflected unless asked, and come with their test rows.
        margins, flips = ("uniform", "none") if data.is_drawn else ("ranks", "auto")
        is_split = not data.is_drawn and data.holdout != "none"
        return Options(
            model=self.model_name,
            loss=self.loss.name,
            flips=flips if data.flips is None else data.flips,
            tree=model.tree,
            outer=model.outer,
            classes=model.classes,
            allows_fallback=self.allows_fallback,
            transform=TRANSFORMS[data.transform],
            events=data.events,
            dynamics=model.dynamics,
            margins=data.margins or margins,
            ties=data.ties,
            tails=data.tails,
            distributions=data.distributions,
            corrects_gaps=data.correct_gaps,
            holdout=data.holdout if is_split else "none",
            test_share=data.test_share if is_split else 0.0,
            validation_share=data.validation_share,
            split=data.split if not data.is_drawn or data.validation_share else 0,
            refit=data.refit,
            resamples=self.resamples,
        )

    def resolved(self) -> dict[str, Any]:
        """Return the settings as nested dicts, with the model's name filled in."""
        values = self.model_dump()
        values["model"]["name"] = self.model_name
        return values

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        data = self.data
        if data.path is not None and data.name != "synthetic":
            raise ValueError(f"Give data={data.name} or data.path, not both.")
        if data.is_drawn and (data.columns is not None or data.transform != "none"):
            raise ValueError("data.columns and data.transform need a table: set data.path.")
        if data.is_drawn and data.events.is_set:
            raise ValueError("data.events needs a series: set data.path.")
        if data.is_drawn and self.model.dynamics != "none":
            raise ValueError("model.dynamics needs a time series, and drawn rows are independent.")
        if data.validation_share and self.model.dynamics != "none":
            raise ValueError(
                "data.validation_share does not go with model.dynamics, whose filters need the "
                "training and the test rows as one unbroken series."
            )
        groups = {name: getattr(self, name).user_keys for name in ("copula", "loss", "metric")}
        for group, keys in (groups | {"model.network": self.model.network}).items():
            if not isinstance(target := keys.get("_target_"), str | None):
                raise ValueError(f"{group}._target_ must be a dotted name, got {target!r}.")
            if target is None and (stray := [key for key in keys if key != "_target_"]):
                raise ValueError(f"The key {group}.{stray[0]} needs {group}._target_.")
        if self.copula.target and self.copula.path:
            raise ValueError("Give copula.path or copula._target_, not both.")
        if not data.is_drawn and (self.copula.target or self.copula.path):
            raise ValueError("A true copula is for drawn rows, and this run reads a table.")
        if self.loss.target and self.loss.name != "mle":
            raise ValueError(f"Give loss={self.loss.name} or loss._target_, not both.")
        check_dynamics(self.model_name, self.model.dynamics, self.resamples)
        if self.study == "progress" and (
            self.loss.name != "gan" or not kind_named(self.model_name).is_exchangeable
        ):
            raise ValueError("study=progress needs loss=gan and a flat model.")
        return self
