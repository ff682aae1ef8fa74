"""torch's transforms and devices: each works, or is refused in words."""

import pytest
import torch
from support import fit_drawn
from torch import nn
from torch.autograd.functional import hessian, jacobian

import genac

ROWS = torch.tensor(genac.Clayton(2, 3).sample(20, seed=0))
TWO = torch.tensor(2.0, dtype=torch.float64)
FUNCTIONS = {
    "family": lambda x: genac.Clayton(x, 3).log_prob(ROWS),
    "layer": lambda x: genac.Generative(x * torch.linspace(-1, 1, 8), 3).log_prob(ROWS),
    "network": lambda x: genac.CopulaNetwork([0, [1, 2]])().log_prob(ROWS / x),
    "t": lambda x: genac.StudentT(0.5, 4).log_prob(ROWS[:, :2] / x),
    "generator": lambda x: genac.Frank(3).generator()(x * ROWS[0]),
}
each_function = pytest.mark.parametrize("f", FUNCTIONS.values(), ids=FUNCTIONS)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # torch's own, as it loads forward mode
@each_function
def test_forward_mode_and_torch_func_are_refused(f):
    with pytest.raises(genac.InputError, match="forward-mode"):
        jacobian(f, TWO, vectorize=True, strategy="forward-mode")
    with pytest.raises(genac.InputError, match=r"torch\.func"):
        torch.func.jacrev(f)(TWO)
    with pytest.raises(genac.InputError, match=r"torch\.func"):
        torch.func.vmap(f)(TWO[None])


@each_function
def test_vectorized_derivatives_are_the_looped_ones(f):
    assert jacobian(f, TWO, vectorize=True).allclose(jacobian(f, TWO))
    looped, vectorized = (hessian(lambda x: f(x).sum(), TWO, vectorize=v) for v in (False, True))
    assert vectorized.allclose(looped)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning:torch")
def test_a_compiled_model_has_the_same_gradients():
    class Holder(nn.Module):
        def __init__(self):
            super().__init__()
            self.scale, self.copula = nn.Parameter(TWO.clone()), genac.CopulaNetwork([0, [1, 2]])

        def forward(self, u):
            learned = self.copula().log_prob(u / self.scale).sum() - self.copula.penalty()
            return learned + FUNCTIONS["layer"](self.scale).sum()

    model = Holder()
    plain, compiled = (
        torch.autograd.grad(each(ROWS), model.parameters())
        for each in (model, torch.compile(model, backend="eager"))
    )
    assert all(map(torch.allclose, plain, compiled))


def test_a_tensor_without_values_is_refused():
    for call in (
        lambda: genac.Clayton(2, 3).log_prob(ROWS.to("meta")),
        lambda: genac.Clayton(TWO.to("meta")),
        lambda: genac.Generative(ROWS[0].to("meta"), 2),
        lambda: genac.CopulaNetwork(2).to("meta")(),
    ):
        with pytest.raises(genac.InputError, match="meta device"):
            call()


@pytest.mark.parametrize("name", ["family", "network"])
def test_another_default_device_is_not_used(name):
    expected = FUNCTIONS[name](TWO)
    with torch.device("meta"):
        assert FUNCTIONS[name](TWO).equal(expected)


def test_a_users_network_may_have_lazy_or_transposed_parameters():
    u = genac.Clayton(2).sample(400, seed=0)
    network = nn.Sequential(nn.LazyLinear(8), nn.Tanh(), nn.Linear(8, 4), nn.LazyLinear(1))
    network[2].weight = nn.Parameter(torch.linspace(-1, 1, 32).reshape(8, 4).T)
    before = torch.get_rng_state()
    assert fit_drawn(u, network=network).copula.kendall_tau() == pytest.approx(0.5, abs=0.07)
    assert torch.get_rng_state().equal(before)
