"""Factorising covariance matrices that rounding may have left not quite positive definite."""

import numpy as np
import torch
from torch import Tensor

# The shares by which a diagonal is raised, one after another, until the matrix can be factorised.
RIDGES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)


def cholesky(matrices: Tensor) -> Tensor:
    """Return the lower Cholesky factors of matrices of shape (..., dim, dim).

    One that fails has its diagonal raised, by the least share in RIDGES that lets it pass.
    """
    factors, failed = torch.linalg.cholesky_ex(matrices)
    for ridge in RIDGES:
        if not failed.any():
            break
        raised = ridge * matrices.diagonal(dim1=-2, dim2=-1) * (failed > 0)[..., None]
        matrices = matrices + raised.diag_embed()
        factors, failed = torch.linalg.cholesky_ex(matrices)
    if failed.any():
        raise ArithmeticError("A covariance matrix is far from positive definite.")
    return factors


def inverse_factor(factors: np.ndarray) -> np.ndarray:
    """Return the inverses of lower triangular matrices, of shape (count, dim, dim)."""
    identity = torch.eye(factors.shape[1], dtype=torch.float64)
    return torch.linalg.solve_triangular(torch.from_numpy(factors), identity, upper=False).numpy()


def by_factor(
    factors: np.ndarray,
    inverses: np.ndarray,
    by_inverses: np.ndarray,
    by_log_determinants: np.ndarray | float,
    by_log_norms: np.ndarray,
) -> np.ndarray:
    """Return a gradient in triangular A, from those in A⁻¹, log det A and its rows' log norms."""
    transposed, diagonal = inverses.swapaxes(1, 2), np.arange(factors.shape[1])
    result = factors * (by_log_norms / (factors * factors).sum(2))[..., None]
    result[:, diagonal, diagonal] += by_log_determinants / factors[:, diagonal, diagonal]
    return result - transposed @ by_inverses @ transposed
