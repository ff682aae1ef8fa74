"""A user's torch module as the frailty network."""

import copy

import torch
from torch import Tensor, nn

from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.training.networks import LOGISTIC_SPREAD, QuadratureNetwork
from genac.errors import InputError
from genac.numerics.interpolation import Precision
from genac.numerics.variates import Rng
from genac.optimise.network import Network

DEMAND = "The network must map noise of shape (L, 1) to log M, of shape (L, 1) or (L,)"
# The most steps of L-BFGS in which the module learns its starting values.
START_STEPS = 60
# The prior's weight on the squared changes in the slope of log M.
BEND_WEIGHT = 1.0


class UserNetwork(Network[Atoms]):
    """A user's module in the place of `usual`, the network that genac would have trained.

    The module is evaluated at the same nodes, and starts from a least-squares fit to its log M.
    """

    def __init__(self, module: nn.Module, usual: QuadratureNetwork) -> None:
        super().__init__()
        self.noise, self.log_weights = usual.nodes[:, None] / LOGISTIC_SPREAD, usual.log_weights
        self.module, self.resolution = prepared(module, self.noise), usual.resolution
        # Fresh weights give nearly independence, which is a saddle point.
        target = usual.log_atoms().detach()
        self.scale = max(1.0, (self.log_weights.exp() @ target.square()).sqrt().item())
        optimizer = torch.optim.LBFGS(
            self.parameters(), max_iter=START_STEPS, line_search_fn="strong_wolfe"
        )

        def distance() -> Tensor:
            optimizer.zero_grad()
            squares = ((self.log_atoms() - target) / self.scale).square()
            (loss := (self.log_weights / 2).softmax(0) @ squares).backward()
            return loss

        optimizer.step(distance)

    def log_atoms(self) -> Tensor:
        """Return log M at the nodes, of shape (atoms,), centred to a mean of zero."""
        m = self.scale * self.module(self.noise.clone())[:, 0]
        return m - m @ self.log_weights.exp()

    @torch.no_grad()
    def trained_module(self) -> nn.Module:
        """Return a copy of the user's module whose output is log M, but for a shift.

        Training multiplied the output by `scale`, so that factor goes into the last linear layer.
        If the output is not linear in that layer, the factor becomes a new layer at the end.
        """
        module, wanted = unprepared(self.module), self.scale * self.module(self.noise.clone())
        if layers := [part for part in module.modules() if isinstance(part, nn.Linear)]:
            for values in layers[-1].state_dict().values():
                values *= self.scale
        if module(self.noise.clone()).reshape(-1, 1).allclose(wanted):
            return module
        factor = nn.utils.skip_init(nn.Linear, 1, 1, bias=False, dtype=torch.float64)
        factor.weight.fill_(self.scale)
        return nn.Sequential(*copy.deepcopy(self.module).children(), factor)

    def make(self, precision: Precision, rng: Rng | None) -> Atoms:
        return Atoms(self.log_atoms(), self.log_weights, precision, self.resolution)

    def roughness(self) -> Tensor:
        """Return the squared changes in the slope of log M, a penalty that keeps tails straight."""
        slopes = self.log_atoms()[::4].diff() / self.noise[::4, 0].diff() / self.scale
        return BEND_WEIGHT * slopes.diff().square().sum()


def prepared(module: nn.Module, noise: Tensor) -> nn.Module:
    """Return a float64 copy of `module`, without dropout, that maps (L, 1) to (L, 1).

    Raises `InputError` if it fails on `noise`, or has nothing to train.
    """
    if not isinstance(module, nn.Module):
        raise InputError(f"The network must be a torch.nn.Module, got {type(module).__name__}.")
    copied = copy.deepcopy(module).cpu().double().eval()
    try:
        # A lazy module draws its weights now, which must not depend on torch's seed or move it.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            output = copied(noise.clone())
    except (RuntimeError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{DEMAND}, and it failed: {error}") from None
    if not isinstance(output, Tensor) or output.shape not in (noise.shape, noise.shape[:1]):
        got = (
            f"shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
        )
        raise InputError(f"{DEMAND}. For L = {len(noise)} it gave {got}.")
    if not output.isfinite().all():
        span = f"{noise.min():.3g} to {noise.max():.3g}"
        raise InputError(f"The network's output is not finite for noise from {span}.")
    if not output.requires_grad:
        raise InputError("The network's output depends on no parameter that can be trained.")
    # An optimiser moves every parameter, so those that the user has frozen become constants.
    for part in copied.modules():
        for name, value in list(part.named_parameters(recurse=False)):
            if not value.requires_grad:
                delattr(part, name)
                part.register_buffer(name, value.detach())
            else:
                value.data = value.data.contiguous()  # The optimisers view them as one vector.
    return nn.Sequential(copied, nn.Flatten(0), nn.Unflatten(0, (-1, 1)))


def unprepared(module: nn.Module) -> nn.Module:
    """Return a copy of the user's module, without the layers that `prepared` added."""
    return copy.deepcopy(next(module.children()))
