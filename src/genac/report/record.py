"""metrics.json as a record. A key with a default is one that the first release did not write."""

from pydantic import Field

from genac.model.kinds import KINDS, ModelKind
from genac.schema import Record
from genac.table.table import Name

RIVALS = ("ground_truth", "flat", "best_fit", "gaussian", "student_t", "independence")


class About(Record):
    data: str
    model: str
    chosen: str | None = None
    loss: str
    protocol: str
    seed: int
    genac: str

    @property
    def kind(self) -> ModelKind:
        """The kind of model that was fitted; under `auto`, the one that was chosen."""
        return KINDS[self.chosen or self.model]


class Difference(Record):
    mean: float
    standard_error: float
    capped_error: float | None = None


class Group(Record):
    columns: list[Name]
    tau: float


class MixtureClass(Record):
    share: float
    mean_correlation: float
    lowest_correlation: float
    highest_correlation: float
    correlations: list[list[float]] | None


class Family(Record):
    family: str
    theta: float
    flips: list[Name]


class Taus(Record):
    data: float
    model: float
    as_recorded: float | None = None
    largest_error: float
    weakest_pair: float
    strongest_pair: float


class Goodness(Record):
    p_value: float | None = None
    worst_pair: list[Name] | None = None


class Reading(Record):
    set_aside: dict[str, str] = Field(default_factory=dict)
    tied: dict[str, float] = Field(default_factory=dict)
    censored: dict[str, float] = Field(default_factory=dict)
    missing: dict[str, float] = Field(default_factory=dict)
    notes: list[str] = Field(default_factory=list)


class Metrics(Record):
    format_version: int
    run: About
    nll: dict[str, float | None]
    difference: dict[str, Difference | None]
    goodness_of_fit: Goodness = Goodness()
    seconds: dict[str, float | None]
    rows: dict[str, int]
    columns: list[Name]
    reading: Reading = Reading()
    flips: list[Name]
    tree: list
    nodes: list[Group]
    classes: list[MixtureClass] = Field(default_factory=list)
    best_fit: Family
    student_t_degrees: float | None = None
    kendall_tau: Taus
    tail_concentration: dict[str, list[float] | dict[str, list[float | None]]]
    notes: list[str] = Field(default_factory=list)
    warnings: list[str]
