"""Where a user's tensors enter genac, which computes eagerly, on the CPU and partly in NumPy."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar, cast

import torch
from torch import Tensor
from torch.autograd import forward_ad

from genac.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

CPU = torch.device("cpu")
REMEDY = "Use backward(), torch.autograd.grad, or torch.autograd.functional in reverse mode."


def takes_tensors(function: Function) -> Function:
    """Return the public function, made to keep torch's conventions.

    `torch.compile` breaks its graph there. Transforms that NumPy would defeat are refused. A tensor
    that it returns goes to the device of its first tensor argument.
    """

    def guarded(*arguments: Any, **named: Any) -> Any:
        _refuse_transforms()
        devices = [x.device for x in (*arguments, *named.values()) if isinstance(x, Tensor)]
        # Entering a device slows every call of torch, so that is done only where it is needed.
        with nullcontext() if torch.get_default_device() == CPU else CPU:
            result = function(*arguments, **named)
        return result.to(devices[0]) if devices and isinstance(result, Tensor) else result

    @functools.wraps(function)
    def entry(*arguments: Any, **named: Any) -> Any:
        # Asked only now, since `disable` imports the whole compiler.
        if torch.compiler.is_compiling():
            return torch.compiler.disable(guarded)(*arguments, **named)
        return guarded(*arguments, **named)

    return cast(Function, entry)


def on_cpu(tensor: Tensor, name: str) -> Tensor:
    """Return the user's tensor in float64 on the CPU, with its gradient."""
    if tensor.is_meta:
        raise InputError(f"{name} is on the meta device, and so has no values to compute with.")
    return tensor.cpu().double()


class _Probe(torch.autograd.Function):
    """Like all of genac's own steps, this one cannot run under a transform of `torch.func`."""

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        return x.clone()


def _refuse_transforms() -> None:
    zero = torch.zeros((), device=CPU)
    try:
        _Probe.apply(zero)
    except RuntimeError:
        raise InputError(f"genac cannot run under a transform of torch.func. {REMEDY}") from None
    # Only in forward mode is a tensor's primal a view of it, and not the tensor itself.
    if forward_ad.unpack_dual(zero).primal is not zero:
        raise InputError(f"genac has no forward-mode derivatives. {REMEDY}")
