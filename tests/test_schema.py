"""The library takes Hydra's configs wherever it takes a list or a dict."""

import pandas as pd
import pytest
from omegaconf import OmegaConf
from support import THREE_LEVELS

import genac

TABLE = pd.DataFrame(genac.Clayton(2, 3).sample(100, seed=0), columns=list("abc"))
MODEL = genac.fit(TABLE, "gaussian")
CALLS = {
    "fit": (
        lambda **keys: genac.fit(TABLE, "hac", **keys).copula.kendall_tau(),
        {
            "tree": [["a", "b"], "c"],
            "flips": ["a"],
            "columns": list("cab"),
            "settings": {"epochs": 2, "gan.betas": [0.5, 0.9]},
            "distributions": {"a": "norm"},
        },
    ),
    "probability": (MODEL.probability, {"event": {"a": [0.5, None]}, "given": ["b>0.5"]}),
    "sample": (lambda **keys: MODEL.sample(1, 0, **keys).a[0], {"given": {"b": [0.2, 0.4]}}),
    "risk": (lambda **keys: MODEL.risk(**keys).value_at_risk, {"weights": {"a": 2, "b": 1}}),
    "predict": (lambda **keys: MODEL.predict(TABLE[:1], **keys).a[0], {"columns": ["a", "b"]}),
    "Nested": (lambda **k: genac.Nested(**k).cdf([0.5] * 4), THREE_LEVELS),
    "Gaussian": (
        lambda **k: genac.Gaussian(**k).kendall_tau(),
        {"correlation": [[1, 0.5], [0.5, 1]]},
    ),
    "Generative": (
        lambda **k: genac.Generative(**k).kendall_tau(),
        {"log_atoms": [0, 2], "dim": 2},
    ),
    "CopulaNetwork": (lambda **k: genac.CopulaNetwork(**k)().kendall_tau(), {"tree": [0, [1, 2]]}),
    "cdf": (genac.Frank(3).cdf, {"u": [0.2, 0.7]}),
    "given": (lambda **k: genac.Frank(3).sample(1, 0, **k)[0, 1], {"given": {0: [0.9, None]}}),
    "of": (lambda **k: genac.Model.of(genac.Frank(3), **k).columns, {"columns": ["a", "b"]}),
}


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
@pytest.mark.parametrize(("call", "keys"), CALLS.values(), ids=CALLS)
def test_a_config_gives_what_its_lists_and_dicts_give(call, keys):
    assert call(**OmegaConf.create(keys)) == call(**keys)
