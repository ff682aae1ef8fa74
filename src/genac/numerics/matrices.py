"""Factorising covariance matrices that rounding may have left not quite positive definite."""

import torch
from torch import Tensor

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
