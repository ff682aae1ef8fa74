"""Copulas and models survive pickle, used or not, and in a spawned worker."""

import gc
import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import numpy as np
import pytest
import torch
from support import FIXTURES, THREE_LEVELS, fit_briefly

import genac
from genac.model.kinds import KINDS

OLD = FIXTURES / "v2" / "pickles"
EXPECTED = json.loads((OLD / "expected.json").read_text())
POINTS = np.array(EXPECTED["points"])


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_pickles_before_and_after_use(kind, table):
    model = fit_briefly(table[:300], model=kind, margins="ranks", flips=["yield"], epochs=2)
    fresh = pickle.dumps(model)
    scores = model.score(table[:3])
    assert pickle.dumps(model) == fresh
    assert np.allclose(pickle.loads(fresh).score(table[:3]), scores)
    copy = pickle.loads(pickle.dumps(model.copula))
    assert type(copy) is type(model.copula)
    assert copy.log_prob(POINTS) == pytest.approx(model.copula.log_prob(POINTS))


def test_a_spawned_worker_uses_them_and_imports_little(table_model, three_levels):
    layer = genac.Generative(torch.linspace(-1, 1, 5), 3)
    things = [
        table_model,
        three_levels,
        genac.Nested(**THREE_LEVELS),
        genac.StudentT(0.5, 4),
        layer,
    ]
    draw = methodcaller("sample", 3, seed=1)
    here = list(map(draw, things))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), gc.disable) as pool:
        for theirs, ours in zip(pool.map(draw, things), here, strict=True):
            assert np.allclose(theirs, ours)
        modules = pool.submit(eval, "__import__('genac').fit and [*__import__('sys').modules]")
        assert not {"hydra", "matplotlib"} & {*modules.result()}
