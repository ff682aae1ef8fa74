"""The paper's model as a torch module, to be trained inside a larger one."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from genac import limits
from genac.archimedean.copula import Differentiable
from genac.archimedean.density import Group, Node
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Composed, Generator
from genac.archimedean.generators.families import Independence
from genac.archimedean.training.networks import (
    QuadratureSubordinator,
    TaperedNetwork,
    jump_rates,
    unseen_gap,
)
from genac.copula.base import Copula
from genac.copula.structure import Tree, is_list, leaves, numbered
from genac.errors import InputError, check_count, warn
from genac.numerics.boundary import on_cpu, takes_tensors
from genac.numerics.interpolation import Precision
from genac.numerics.logspace import log_sum

Result = TypeVar("Result")

# A node has atoms enough for this Kendall's tau.
STRONGEST_TAU = 0.9
# Its network has the shape that a fit would give it for this many rows, with this many steps.
ROWS, WIDTH = 5000, 8
# A group's network adds to its parent's. It starts as a root of this tau would.
GROUP_LEAD = 0.1
# Gaps between atoms count out to this logit of ε, which hardly a row passes.
BULK = 7.0
# There they may be this many times the gap that the columns cannot see,
USUAL_GAP = 2.0
# and past this many times, the network has outgrown its atoms.
WIDEST_GAP = 3.0
# However weak the dependence, at least this many atoms are used.
FEWEST_ATOMS = 48
# Those of a fit by likelihood, but for a closer inverse, so that finite differences are smooth.
PRECISION = Precision(newton=1e-4, table=1e-4, knots_per_point=1)


class CopulaNetwork(nn.Module):
    """genac's frailty network as a module. Calling it returns the `Copula` of its parameters.

    `tree` is a number of columns, for a flat copula, or nested lists of the columns' numbers, as in
    [0, [1, 2], [3, 4]]. The root starts near Kendall's `tau`, and each group above its parent.
    Call the module anew after each step of the optimiser.
    """

    @takes_tensors
    def __init__(self, tree: int | Sequence[Any], tau: float = 0.3) -> None:
        super().__init__()
        if not isinstance(tau, numbers.Real) or not 0 < tau <= STRONGEST_TAU:
            raise InputError(f"tau must be above 0 and at most {STRONGEST_TAU}, got {tau!r}.")
        self.tree: Tree = _checked_tree(tree)
        dim = len(leaves(self.tree))
        needed = TaperedNetwork.atoms_needed(STRONGEST_TAU, torch.empty(0, 2), dim, 1.0)
        atoms = min(needed, limits.ATOMS)
        self.root: _NodeNetwork = _NodeNetwork(self.tree, atoms, float(tau), is_root=True)

    def extra_repr(self) -> str:
        """Return the tree, for torch's `repr`."""
        return f"tree={self.tree}"

    @takes_tensors
    def forward(self) -> Copula:
        """Return the copula, whose results on tensors carry gradients to the parameters."""
        root = self._in_float64(lambda: Node(*self.root.parts(None, 0.0)))
        return Differentiable(root, PRECISION, next(self.parameters()).device)

    @takes_tensors
    def penalty(self) -> Tensor:
        """Return minus the log of the prior, in nats, to add to the sum of the rows' NLLs."""
        nodes = [part for part in self.modules() if isinstance(part, _NodeNetwork)]
        total = self._in_float64(lambda: torch.stack([n.network.roughness() for n in nodes]).sum())
        return total.to(next(self.parameters()).device)

    def _in_float64(self, compute: Callable[[], Result]) -> Result:
        """Return `compute()` while the parameters are float64 on the CPU, wherever they live."""
        values = {
            name: on_cpu(value, "CopulaNetwork") for name, value in self.root.named_parameters()
        }
        if not all(value.isfinite().all() for value in values.values()):
            raise InputError("CopulaNetwork has a parameter that is not finite: it diverged.")
        return torch.func.functional_call(self.root, values, (compute,))


class _NodeNetwork(nn.Module):
    """One node: the network of its frailty or of its jumps, its own columns, and its groups.

    A group's log jumps are its network's output plus its parent's log atoms. Alone, they could be
    overtaken by the parent's. The group would then equal its parent, and get no gradient again.
    """

    def __init__(self, tree: Tree, atoms: int, tau: float, is_root: bool) -> None:
        super().__init__()
        self.columns, self.dim = tuple(c for c in tree if isinstance(c, int)), len(leaves(tree))
        frailty = TaperedNetwork(WIDTH, atoms, tau, ROWS, sharp=False)
        self.network = frailty if is_root else QuadratureSubordinator(frailty, Independence())
        subtrees = [child for child in tree if isinstance(child, list)]
        groups = [_NodeNetwork(subtree, atoms, GROUP_LEAD, is_root=False) for subtree in subtrees]
        self.groups: Any = nn.ModuleList(groups)

    def forward(self, compute: Callable[[], Result]) -> Result:
        """Return `compute()`. `functional_call` lends other parameters only during `forward`."""
        return compute()

    def parts(self, parent: Generator | None, parent_log_atoms: Tensor | float) -> tuple:
        """Return the fields of this node's `Node` or `Group`, under its parent's generator."""
        generator: Generator
        if isinstance(self.network, QuadratureSubordinator):
            assert parent is not None
            log_atoms = parent_log_atoms + self.network.jumps.log_atoms()
            nodes, log_jumps, log_weights = self._thinned(self.network.jumps, log_atoms)
            # Rates that follow the parent keep the network's job the same as that one changes.
            rates = jump_rates(parent, nodes, log_weights)
            jumps = Atoms(log_jumps, rates.log_softmax(0), PRECISION, TaperedNetwork.resolution)
            generator = Composed(parent, self.network.process(jumps, log_sum(rates)))
        else:
            log_atoms = self.network.log_atoms()
            _, log_frailties, log_weights = self._thinned(self.network, log_atoms)
            generator = Atoms(log_frailties, log_weights, PRECISION, TaperedNetwork.resolution)
        groups = tuple(Group(*group.parts(generator, log_atoms)) for group in self.groups)
        return generator, self.columns, groups

    def _thinned(self, network: Any, log_atoms: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return every k-th node, log atom and log weight, for the largest k that leaves no gap.

        So a step costs what the present dependence needs, and not what the strongest would.
        """
        gap = log_atoms.detach()[network.nodes.abs() < BULK].diff().max() / unseen_gap(self.dim)
        if not gap < WIDEST_GAP:
            warn(
                "CopulaNetwork has outgrown its atoms, which serve up to a Kendall's tau of about "
                f"{STRONGEST_TAU}, so its density now has ripples. Add its penalty() to the loss."
            )
        stride = int((USUAL_GAP / gap).nan_to_num(1.0).clamp(1, len(log_atoms) // FEWEST_ATOMS))
        kept = slice(stride // 2, None, stride)
        return network.nodes[kept], log_atoms[kept], network.log_weights[kept].log_softmax(0)


def _checked_tree(tree: Any) -> Tree:
    """Return a user's tree or number of columns as a `Tree`, or raise `InputError`."""
    if not is_list(tree):
        check_count("tree, if it is not nested lists of columns,", tree, 2, limits.COLUMNS)
        return list(range(tree))

    def count(part: Any) -> int:
        if is_list(part):
            return sum(map(count, part))
        check_count("A column's number", part, 0)
        return 1

    if (dim := count(tree)) < 2:
        raise InputError(f"A tree needs two or more columns, got {tree!r}.")
    checked = numbered(tree, range(dim))
    is_flat = len(checked) == dim
    limits.check_limit("columns", dim, limits.COLUMNS if is_flat else limits.NESTED_COLUMNS)
    return checked
