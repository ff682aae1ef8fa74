"""The copula as a torch layer: what a generator for each row costs."""

from functools import partial

import torch

import genac
from benchmarks.measuring import Row, each_alone, known, median_seconds

ROWS = 256


def atoms_for_each_row() -> list[Row]:
    """A step (log density and gradient) on 256 rows: ms with shared atoms, and with their own"""
    return each_alone(_step_times, [(2, 80), (4, 80), (10, 80), (4, 200)])


def _step_times(dim: int, atoms: int) -> Row:
    u = torch.from_numpy(known("Clayton", dim, 2.0).sample(ROWS, seed=0))
    shared = torch.linspace(0.5 / atoms, 1 - 0.5 / atoms, atoms, dtype=torch.float64).logit()
    by_row = shared * torch.linspace(0.5, 1.5, ROWS)[:, None]

    def step(log_atoms: torch.Tensor) -> None:
        genac.Generative(log_atoms.clone().requires_grad_(), dim).log_prob(u).mean().backward()

    seconds = median_seconds(partial(step, shared), partial(step, by_row), repeats=50)
    return {
        "d": dim,
        "atoms": atoms,
        "shared": 1000 * seconds[0],
        "for each row": 1000 * seconds[1],
        "ratio": seconds[1] / seconds[0],
    }


SPEED = [atoms_for_each_row]
