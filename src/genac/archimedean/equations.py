"""Generative Archimedean Copulas (Ng, Hasan, Elkhalil and Tarokh, 2021), as the paper prints it.

A flat model under `protocol=paper` trains through these functions, and the tests hold all faster
code to them. docs/method.md names each one's fast twin.

G is the generative network, from noise ε of shape (n, 1) to n positive numbers. M holds L of its
samples, and so stands for the generator φ. Rows u have shape (N, d), and x has any shape.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from genac.numerics.variates import Rng

Network = Callable[[Tensor], Tensor]
MOST_NEWTON_STEPS = 1000


# Section 2: Archimedean copulas, and Lévy subordinators


def cdf(u: Tensor, M: Tensor, tolerance: float = 1e-10) -> Tensor:
    """Equation 3: C(u) = φ(φ⁻¹(u_1) + … + φ⁻¹(u_d)), of shape (N,)."""
    return phi(phi_inverse(u, M, tolerance).sum(1), M)


def log_density(u: Tensor, M: Tensor, tolerance: float = 1e-10) -> Tensor:
    """Equation 4: log c(u), where c(u) = φ^(d)(Σ φ⁻¹(u_i)) / Π φ'(φ⁻¹(u_i)), of shape (N,)."""
    x, d = phi_inverse(u, M, tolerance), u.shape[1]
    return log_phi_derivative(d, x.sum(1), M) - log_phi_derivative(1, x, M).sum(1)


def laplace_exponent(x: Tensor, mu: float, beta: float, M_j: Tensor) -> Tensor:
    """Equation 9: ψ(x) = μ x + β (1 - φ_Mj(x)), for drift μ and jumps M_j at the rate β."""
    return mu * x + beta * (1 - phi(x, M_j))


# Section 3.1: the empirical Laplace transform


def draw(G: Network, n: int, rng: Rng) -> Tensor:
    """Section 3.1: n samples of the latent variable M = G(ε), with ε uniform on (0, 1)."""
    return G(torch.from_numpy(rng.random((n, 1))))


def phi(x: Tensor, M: Tensor) -> Tensor:
    """Equation 10: φ(x) = (1/L) Σ exp(-M_l x), in the shape of x."""
    return torch.exp(-M * x[..., None]).mean(-1)


def log_phi_derivative(k: int, x: Tensor, M: Tensor) -> Tensor:
    """Equation 11: log |φ^(k)(x)|, where φ^(k)(x) = (1/L) Σ (-M_l)^k exp(-M_l x).

    M^k overflows in many dimensions, hence the log. The signs (-1)^k cancel in equation 4.
    """
    return torch.logsumexp(k * M.log() - M * x[..., None], -1) - math.log(len(M))


# Section 3.2: sampling


def sample(n: int, d: int, G: Network, M: Tensor, rng: Rng) -> Tensor:
    """Algorithm 1, the Marshall-Olkin sampler: n rows U_j = φ(E_j / G(ε)), of shape (n, d)."""
    frailty = draw(G, n, rng)
    E = torch.from_numpy(rng.standard_exponential((d, n)))
    return phi(E / frailty, M).T


# Section 3.3: training


def phi_inverse(u: Tensor, M: Tensor, tolerance: float = 1e-10) -> Tensor:
    """Section 3.3.1: the x with φ(x) = u, by Newton's method, with its gradient in M and u."""

    def newton_step(x: Tensor) -> Tensor:
        # log φ is convex, so steps on it from x = 0 rise to the root, and never overshoot.
        log_phi = phi(x, M).log()
        return (log_phi - u.log()) * (log_phi - log_phi_derivative(1, x, M)).exp().detach()

    with torch.no_grad():
        x = torch.zeros_like(u)
        for _ in range(MOST_NEWTON_STEPS):
            x = x + (step := newton_step(x))
            # Newton's next error is about the square of this step.
            if not (step > math.sqrt(tolerance) * x + 1e-15 / M.mean()).any():
                break
        else:
            raise ArithmeticError("Newton's method did not converge.")
    # A step from the root itself has the gradient that the implicit function theorem gives.
    return x + newton_step(x)


def likelihood_loss(u: Tensor, M: Tensor, tolerance: float = 1e-10) -> Tensor:
    """Section 3.3.1: the negative log-likelihood of the rows, as their mean."""
    return -log_density(u, M, tolerance).mean()


def cramer_von_mises_loss(u: Tensor, C_N: Tensor, M: Tensor, tolerance: float = 1e-10) -> Tensor:
    """Equation 12: S_N = (1/N) Σ (C(u_i) - C_N(u_i))², given the empirical copula at the rows."""
    return (cdf(u, M, tolerance) - C_N).square().mean()


def empirical_copula(u: Tensor, rows: Tensor) -> Tensor:
    """Equation 13: C_N(u), the share of `rows` at or below u in every column, of shape (N,)."""
    return (rows <= u[:, None]).all(2).double().mean(1)


def discriminator_loss(real: Tensor, fake: Tensor) -> Tensor:
    """Equation 14, the GAN's loss for D: -E log D(U) - E log(1 - D(Ũ)), from the logits of D."""
    return -logsigmoid(real).mean() - logsigmoid(-fake).mean()


def adversarial_loss(fake: Tensor) -> Tensor:
    """Equation 14, the GAN's loss for G: -log D(Ũ) for each fake row, from the logits of D.

    This is Goodfellow's non-saturating form of log(1 - D(Ũ)), which the authors' code uses.
    """
    return -logsigmoid(fake)


# Section 4.2: sampling a hierarchy


def sample_compound_poisson(t: Tensor, mu: float, beta: float, G_j: Network, rng: Rng) -> Tensor:
    """Algorithm 2: Λ(t) = μ t + the sum of Poisson(β t) jumps from G_j, for each time in t."""
    N = torch.from_numpy(rng.poisson(beta * t.numpy(force=True)))
    jumps = draw(G_j, int(N.sum()), rng)
    return (mu * t).index_add(0, torch.repeat_interleave(N), jumps)


def sample_hierarchy(
    n: int,
    G_0: Network,
    M_0: Tensor,
    groups: Sequence[tuple[int, float, float, Network, Tensor]],
    rng: Rng,
) -> Tensor:
    """Algorithm 3: n rows of equation 6, for groups (d_j, μ_j, β_j, G_j, M_j), side by side."""
    t, U = draw(G_0, n, rng), []
    for d_j, mu, beta, G_j, M_j in groups:
        Lambda = sample_compound_poisson(t, mu, beta, G_j, rng)
        E = torch.from_numpy(rng.standard_exponential((d_j, n)))
        U.append(phi(laplace_exponent(E / Lambda, mu, beta, M_j), M_0))  # φ_0∘ψ_j, equation 7
    return torch.cat(U).T
