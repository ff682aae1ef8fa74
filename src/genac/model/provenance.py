"""What a model remembers of the table that it was fitted to, to qualify its answers."""

from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveFloat

from genac.dynamics.serial import SerialDependence
from genac.schema import Record


class Provenance(Record):
    """The defaults are those of a model file that predates this record."""

    rows: NonNegativeInt = 0  # that the model was fitted to
    held_out: NonNegativeInt = 0  # the table's other rows
    rows_per_year: Annotated[PositiveFloat, Field(le=1e12)] | None = None
    serial_dependence: SerialDependence | None = None  # that the model leaves out
