"""The preset of `genac fit`."""

import pytest

import genac
from genac.experiments.runs import run as jobs


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", ("auto", "none", "pareto", "auto")),
        ("loss=cvm", ("ac", "none", "pareto", "auto")),
        ("method=gan", ("ac", "none", "pareto", 0)),
        ("model.tree=[[DAX,CAC],SMI]", ("hac", "none", "pareto", "auto")),
        ("data.margins=uniform", ("auto", "none", "empirical", "auto")),
        ("model.dynamics=garch", ("auto", "garch", "pareto", 0)),
        ("data.transform=log_returns", ("auto", "dcc", "pareto", 0)),
        ("data.transform=log_returns method=mle", ("ac", "garch", "pareto", 0)),
        ("data.transform=log_returns model.name=hac", ("hac", "garch", "pareto", 0)),
        ("data.transform=log_returns resamples=20", ("auto", "none", "pareto", 20)),
        ("data.transform=log_returns preset=fit", ("auto", "none", "pareto", "auto")),
    ],
)
def test_the_preset_gives_way_to_any_key_or_group(cli, monkeypatch, keys, expected):
    asked = []

    def stop(settings, options):
        asked.append((options.model, options.dynamics, options.tails, options.resamples))
        raise genac.InputError("Far enough.")

    monkeypatch.setattr(jobs, "load_dataset", stop)
    cli("fit", "t.csv", *keys.split())
    assert asked == [expected]
