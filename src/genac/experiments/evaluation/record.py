"""The schema of metrics.json. A key with a default is one that the first release did not write."""

from pydantic import Field

from genac.experiments.evaluation.corners import CornerTest
from genac.experiments.evaluation.goodness import Goodness
from genac.model.dynamics.serial import SerialDependence
from genac.model.kinds import KINDS, ModelKind
from genac.schema import Record
from genac.tables.events import EventRule
from genac.tables.summary import ColumnSummary
from genac.tables.table import Name

RIVALS = ("ground_truth", "flat", "best_fit", "gaussian", "student_t", "independence")
# What a user's own metric gave: a number, several by name, or nothing.
UserMetric = float | dict[str, float | None] | None


class About(Record):
    """What was run: the data's title, the model, loss, protocol and seed, and genac's version."""

    data: str
    model: str
    chosen: str | None = None
    fitted: str | None = None  # if not what was named: auto's choice, or a family for a network
    stand_in: str | None = None  # that family alone, without its parameter
    loss: str
    protocol: str
    seed: int
    genac: str

    @property
    def kind(self) -> ModelKind:
        """The kind of model that was fitted; under `auto`, the one that was chosen."""
        return KINDS[self.chosen or self.model]


class Difference(Record):
    """The model's test NLL minus a baseline's, in nats a row. See `metrics.difference`."""

    mean: float
    standard_error: float
    capped_error: float | None = None


class Group(Record):
    """A node of the copula's tree: the columns below it, and its Kendall's tau."""

    columns: list[Name]
    tau: float


class MixtureClass(Record):
    """A mixture component: its weight, and its correlations (no matrix if it is very wide)."""

    share: float
    mean_correlation: float
    lowest_correlation: float
    highest_correlation: float
    correlations: list[list[float]] | None


class Family(Record):
    """The best one-parameter Archimedean family, with the columns that it reflects."""

    family: str
    theta: float
    flips: list[Name]


class Taus(Record):
    """Kendall's tau of the data and the model, as means over the pairs of columns.

    `as_recorded` is the model's under the data's ties and censoring. `largest_error` is the worst
    pair's absolute error. The last two are the least and greatest absolute tau in the data.
    """

    data: float
    model: float
    as_recorded: float | None = None
    largest_error: float
    weakest_pair: float
    strongest_pair: float


class Compared(Record):
    """A statistic of the data, and the model's under the same ties and censoring, if known."""

    data: float | None
    model: float | None

    @property
    def error(self) -> float:
        """The absolute difference, or 0 if either is unknown."""
        return 0.0 if self.data is None or self.model is None else abs(self.data - self.model)


class Pair(Record):
    """Two columns' Kendall's tau, and their lower and upper tail concentration at `level`.

    If they are `opposed`, with a negative tau in the model, the tails take the second's other end.
    """

    columns: list[Name]
    level: float
    opposed: bool
    tau: Compared
    lower: Compared
    upper: Compared


class Coefficients(Record):
    """The coefficients of lower and upper tail dependence, as means over the pairs of columns."""

    lower: float
    upper: float


class TailDependence(Record):
    """The model's coefficients and the truth's, each None if it has none."""

    model: Coefficients | None = None
    truth: Coefficients | None = None


class Reading(Record):
    """How the table was read: why columns were set aside, and each one's share of inexact cells."""

    columns: list[ColumnSummary] = Field(default_factory=list)  # of all rows, before any transform
    set_aside: dict[str, str] = Field(default_factory=dict)
    categories: dict[str, list[str]] = Field(default_factory=dict)  # the levels, in order
    tied: dict[str, float] = Field(default_factory=dict)
    censored: dict[str, float] = Field(default_factory=dict)
    missing: dict[str, float] = Field(default_factory=dict)
    notes: list[str] = Field(default_factory=list)


class Forecasts(Record):
    """How a model with dynamics forecast the test rows, beside "static" and "dcc_t"."""

    dynamics: str
    log_density: dict[str, float]  # joint, as the mean of a row; higher is better
    difference: dict[str, Difference]  # the rival's minus the model's, so lower is better


class MarginParameters(Record):
    """A named distribution or a Pareto tail of one column, in the saved model."""

    column: Name
    part: str  # "all", "lower tail" or "upper tail"
    distribution: str
    parameters: dict[str, float]


class FilterParameters(Record):
    """One column's GARCH filter, in the saved model."""

    column: Name
    parameters: dict[str, float]


class Metrics(Record):
    """The content of metrics.json. `nll` is the mean negative log-likelihood of a row, in nats."""

    format_version: int
    run: About
    nll: dict[str, float | None]
    difference: dict[str, Difference | None]
    goodness_of_fit: Goodness = Goodness()
    corners: CornerTest | None = None
    seconds: dict[str, float | None]
    rows: dict[str, int]
    test_digest: str | None = None  # runs with the same one share their test rows
    columns: list[Name]
    reading: Reading = Reading()
    events: EventRule | None = None
    margins: list[MarginParameters] = Field(default_factory=list)
    garch: list[FilterParameters] = Field(default_factory=list)
    flips: list[Name]
    tree: list
    tree_found: bool | None = None  # whether it is a nested truth's
    nodes: list[Group]
    classes: list[MixtureClass] = Field(default_factory=list)
    best_fit: Family
    student_t_degrees: float | None = None
    kendall_tau: Taus
    tail_concentration: dict[str, list[float] | dict[str, list[float | None]]]
    tail_dependence: TailDependence = TailDependence()
    pairs: list[Pair] = Field(default_factory=list)  # the few whose tails fit worst, worst first
    metric: UserMetric = None
    notes: list[str] = Field(default_factory=list)
    forecasts: Forecasts | None = None
    serial_dependence: SerialDependence | None = None  # that a model without dynamics leaves out
    warnings: list[str]
