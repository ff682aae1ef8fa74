"""The distribution of one column given the rest of each row, under a stack of latent mixtures.

Given a component, an atom and the other values, the column's latent value is Gaussian. So its cdf
is a weighted sum of normal ones, over components and atoms, or over GHK samples of any intervals.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from genac.copula.base import USUAL
from genac.mixture.distribution import LatentMixture, normal_cdf, normal_scores
from genac.mixture.ghk import Box

# A row that has intervals takes this many GHK samples under each member.
SAMPLES = 128


class ColumnGivenRest:
    """Maps u, of shape (rows, n), to P(U_column <= u given the row's box)."""

    def __init__(
        self,
        members: Sequence[LatentMixture],
        log_weights: Tensor,
        box: tuple[Tensor, Tensor],
        column: int,
    ) -> None:
        lower, upper = (ends.clone() for ends in box)
        counts = (lower < upper).sum(1)
        # A box orders its intervals by width. As the widest, the predicted column comes just after
        # those that GHK visits.
        lower[:, column], upper[:, column] = 0.0, 1.0
        self._margins = [member.margins.column(column) for member in members]
        self._groups = []
        for steps in counts.unique().tolist():
            rows = (counts == steps).nonzero()[:, 0]
            boxes = [Box(member, lower[rows], upper[rows], steps, steps + 1) for member in members]
            logs, means, spreads = zip(*map(_normals, boxes), strict=True)
            weighted = [terms + weight for terms, weight in zip(logs, log_weights, strict=True)]
            # The posterior is over all members' terms together.
            posterior = torch.cat(weighted, 1).softmax(1)
            weights = posterior.split([terms.shape[1] for terms in logs], 1)
            self._groups.append((rows, list(zip(weights, means, spreads, strict=True))))

    def __call__(self, u: Tensor) -> Tensor:
        z = normal_scores(u).reshape(1, -1)
        latents, cdf = [margin(z)[0].view(u.shape) for margin in self._margins], torch.zeros_like(u)
        for rows, normals in self._groups:
            for x, (weights, means, spreads) in zip(latents, normals, strict=True):
                below = normal_cdf((x[rows, :, None] - means[:, None]) / spreads[:, None])
                cdf[rows] += (below @ weights[:, :, None])[:, :, 0]
        return cdf


def _normals(box: Box) -> tuple[Tensor, Tensor, Tensor]:
    """Return the log weights, means and deviations, each (rows, terms), of the box's last value."""
    last, atoms = box.steps, len(box.latent.scales)
    if last:
        paths = box.paths(replace(USUAL, draws=SAMPLES).uniforms(last + 1)[None])
        log_weights, components = paths.log_weights - math.log(SAMPLES), paths.components
        shifts = (box.factor[:, :, last, :last] @ paths.noise).gather(
            1, components[:, None] // atoms
        )
    else:
        log_weights = box.log_terms
        components = torch.arange(log_weights.shape[1]).expand_as(log_weights)
        shifts = torch.zeros_like(log_weights)[:, None]
    base, drift, spread = (
        part[..., last].gather(1, components // atoms)
        for part in (box.base, box.drift, box.factor[:, :, last])
    )
    scales = box.latent.scales[components % atoms]
    return log_weights, base + scales * (drift + shifts[:, 0]), scales * spread
