"""The examples run, at a small size and on public names alone."""

import ast
import runpy

import pytest
from support import ROOT

import genac

EXAMPLES = ROOT / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_only_public_names_are_used(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    used = {node.attr for node in attributes if getattr(node.value, "id", "") == "genac"}
    assert used and used <= set(genac.__all__)
    assert not [node for node in attributes if node.attr[0] == "_" and node.attr[1] != "_"]
    assert not [node for node in nodes if "genac" in (getattr(node, "module", None) or "")]


def test_a_plain_perceptron_comes_close_to_the_truth():
    assert max(example("own_network")["main"](rows=1000).values()) < 0.02


def test_the_copula_removes_most_of_the_bias_of_dependent_censoring():
    naive, learned = example("dependent_censoring")["main"](rows=3000, steps=150).values()
    assert naive > 0.1 and learned < naive / 2


def test_a_network_learns_dependence_that_changes_with_a_covariate():
    by_row, shared = example("conditional_copula")["main"](rows=1000, steps=50).values()
    assert -0.02 < by_row < 0.1 and shared > 0.4


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_pairs_trading_looks_only_backward():
    names = example("pairs_trading")
    prices = names["bundled_prices"]().head(400)
    assert (names["main"](prices).loc["trades"] > 0).all()
    changed = prices.copy()
    changed.iloc[300:, 0] *= 1.05
    for rule in (names["copula_signal"], names["spread_signal"]):
        before, after = rule(prices, 200), rule(changed, 200)
        assert before.loc[:299].equals(after.loc[:299]) and before[300] < after[300]
