"""A mixture in model.json. docs/formats.md describes it."""

from collections.abc import Sequence
from typing import Annotated, Any

import torch
from pydantic import Field

from genac import limits
from genac.mixture.distribution import MAX_COMPONENTS, LatentMixture
from genac.numerics.logspace import real
from genac.schema import Record, require

# Bounds that no fit comes near, and within which the margins can be computed.
Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Logs = Annotated[list[Annotated[float, Field(ge=-60, le=60)]], Field(max_length=limits.ATOMS)]
# A Cholesky factor with a smaller entry on its diagonal counts as singular.
LEAST_SPREAD = 1e-9


class _Class(Record):
    log_share: Annotated[float, Field(ge=-60, le=0)]
    centre: list[Number]
    skew: list[Number]
    factor: list[list[Number]]  # the rows of a lower triangle


class _Member(Record):
    weight: Annotated[float, Field(gt=0, le=1)]
    log_atoms: Logs
    log_weights: Logs
    classes: Annotated[list[_Class], Field(min_length=1, max_length=MAX_COMPONENTS)]


class StoredMixture(Record):
    """The schema of the key `mixture` in model.json."""

    members: Annotated[list[_Member], Field(min_length=1, max_length=16)]


class _Content(Record):
    mixture: StoredMixture


def stored_members(members: Sequence[LatentMixture], weights: Sequence[float]) -> dict[str, Any]:
    """Return a stack of latent mixtures as plain numbers, under the key `mixture`."""
    pairs = zip(weights, members, strict=True)
    entries = [{"weight": weight, **_stored(member)} for weight, member in pairs]
    return {"mixture": {"members": entries}}


def read_members(content: dict[str, Any], dim: int) -> tuple[list[LatentMixture], list[float]]:
    """Return the members and weights that `stored_members` wrote, after checking them."""
    members = _Content.parse(content).mixture.members
    weights = [member.weight for member in members]
    require(abs(sum(weights) - 1) < 1e-9, "Its members' weights do not sum to one")
    return [_latent(member, dim) for member in members], weights


def _stored(latent: LatentMixture) -> dict[str, Any]:
    classes = [
        {
            "log_share": log_share.item(),
            "centre": latent.centres[k].tolist(),
            "skew": latent.skews[k].tolist(),
            "factor": [row[: j + 1] for j, row in enumerate(latent.factors[k].tolist())],
        }
        for k, log_share in enumerate(latent.log_shares)
    ]
    frailty = {key: getattr(latent, key).tolist() for key in ("log_atoms", "log_weights")}
    return {**frailty, "classes": classes}


def _latent(member: _Member, dim: int) -> LatentMixture:
    for component in member.classes:
        has_all_columns = len(component.centre) == len(component.skew) == dim
        require(has_all_columns, "A class lacks a column, or has too many")
        is_triangle = [len(row) for row in component.factor] == list(range(1, dim + 1))
        require(is_triangle, "A class's factor is no lower triangle of its columns")
        least_diagonal = min(row[-1] for row in component.factor)
        require(least_diagonal >= LEAST_SPREAD, "A class's factor is singular")
    require(len(member.log_atoms) == len(member.log_weights), "It needs one weight for each atom")
    log_shares, centres, skews = (
        real([getattr(component, key) for component in member.classes])
        for key in ("log_share", "centre", "skew")
    )
    log_weights = real(member.log_weights)
    for name, logs in ("classes' shares", log_shares), ("atoms' weights", log_weights):
        require(abs(logs.logsumexp(0).item()) < 1e-9, f"Its {name} do not sum to one")
    factors = torch.zeros(len(centres), dim, dim, dtype=torch.float64)
    triangles = [[x for row in component.factor for x in row] for component in member.classes]
    factors[:, *torch.tril_indices(dim, dim)] = real(triangles)
    return LatentMixture(log_shares, centres, skews, factors, real(member.log_atoms), log_weights)
