"""One NumPy step with its own gradient, in place of the many small torch calls that define it.

Higher derivatives come from the plain formula. `with_plain_twin` gives them to any other step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac.errors import InputError

Array = np.ndarray


class Fused(ABC):
    """A function of float64 tensors. `direct` defines it, and gives all higher derivatives."""

    @abstractmethod
    def direct(self, *inputs: Tensor) -> Tensor:
        """Return the result by the plain formula, in torch."""

    @abstractmethod
    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        """Return the result, and the intermediate arrays that `backward` will need."""

    @abstractmethod
    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array | None]:
        """Return each input's gradient from the result's. None will do for one not `wanted`."""

    def __call__(self, *inputs: Tensor) -> Tensor:
        if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs):
            return _Step.apply(self, *inputs)
        return torch.from_numpy(_forward(self, inputs)[0])


def with_plain_twin(result: Tensor, plain: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """Return `result`, which now takes any second derivative from `plain(*inputs)`.

    `plain` must compute the same value. It runs only if the gradient is itself differentiated, so
    a first derivative keeps the speed of the code that made `result`.
    """
    return _Twin.apply(result, plain, *inputs) if result.requires_grad else result


def first_order_only(result: Tensor, reason: str) -> Tensor:
    """Return `result`, through which a second derivative raises an `InputError` of `reason`."""

    def refuse(_: Tensor) -> Tensor:
        raise InputError(reason)

    return with_plain_twin(result, refuse, result)


def exponentiate(x: Array) -> Array:
    """Overwrite x with exp(x) and return it. Without AVX-512, torch is thrice as fast as NumPy."""
    torch.from_numpy(x).exp_()
    return x


# As in torch, a wild trial step gives NaN without a warning; the optimiser looks for it.
@np.errstate(all="ignore")
def _forward(fused: Fused, inputs: Sequence[Tensor]) -> tuple[Array, Sequence[Array]]:
    result, kept = fused.forward(*(tensor.numpy(force=True) for tensor in inputs))
    return np.asarray(result), kept


def _differentiable_gradients(
    plain: Callable[..., Tensor], inputs: Sequence[Tensor], gradient: Tensor
) -> list[Tensor | None]:
    """Return each input's gradient through `plain`, as tensors that can be differentiated again."""
    # One input may depend on another. Through views, that path is not counted here a second time.
    views = [tensor.view_as(tensor) for tensor in inputs]
    varying = [view for view in views if view.requires_grad]
    found = iter(torch.autograd.grad(plain(*views), varying, gradient, create_graph=True))
    return [next(found) if view.requires_grad else None for view in views]


def _is_batched(gradient: Tensor) -> bool:
    """Return whether this is a batch of gradients from `vectorize=True`, which has no values."""
    try:
        gradient.data_ptr()
    except RuntimeError:
        return True
    return False


class _Twin(torch.autograd.Function):
    """The identity on `result`, whose backward pass turns to `plain` if it is being recorded."""

    @staticmethod
    def forward(ctx: Any, result: Tensor, plain: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        ctx.plain = plain
        ctx.save_for_backward(*inputs)
        return result.clone()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():
            return None, None, *_differentiable_gradients(ctx.plain, ctx.saved_tensors, gradient)
        return gradient, *[None] * (len(ctx.needs_input_grad) - 1)


class _Step(torch.autograd.Function):
    """A `Fused` function in torch's graph. A backward pass that is being recorded uses `direct`."""

    @staticmethod
    def forward(ctx: Any, fused: Fused, *inputs: Tensor) -> Tensor:
        result, kept = _forward(fused, inputs)
        ctx.fused = fused
        ctx.save_for_backward(*inputs, *map(torch.from_numpy, kept))
        return torch.from_numpy(result)

    @staticmethod
    @np.errstate(all="ignore")
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        saved, wanted = ctx.saved_tensors, ctx.needs_input_grad[1:]
        if torch.is_grad_enabled() or _is_batched(gradient):
            with torch.enable_grad():
                inputs = saved[: len(wanted)]
                return None, *_differentiable_gradients(ctx.fused.direct, inputs, gradient)
        kept = [tensor.numpy() for tensor in saved[len(wanted) :]]
        parts = ctx.fused.backward(gradient.numpy(force=True), kept, wanted)
        # A copy has torch's alignment in memory, on which the last bit of its products depends.
        return None, *(
            torch.from_numpy(part).clone() if want else None
            for part, want in zip(parts, wanted, strict=True)
        )
