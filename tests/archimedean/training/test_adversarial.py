"""What a GAN's run records, and when it warns."""

import pandas as pd
import pytest
from support import fit_briefly, metrics_of, train_output

import genac
from genac.archimedean.training import adversarial


def test_a_gan_records_the_nll_of_its_training_rows(cli):
    train_output(cli, "loss=gan", "protocol.epochs=70", "data.train_rows=300", "hydra.run.dir=run")
    history = pd.read_csv("run/history.csv").dropna()
    assert history["epoch"].tolist() == [10, 40, 70]
    assert history["train_nll"].iloc[-1] == pytest.approx(
        metrics_of("run")["nll"]["train"], abs=5e-3
    )


def test_a_gan_that_ends_far_worse_than_it_stood_says_so(monkeypatch):
    draw, steps = adversarial._draw_fake, iter(range(1, 1000))

    def spoiling(network, *rest):
        if next(steps) == 60:
            network.network.log_scale.data -= 2
        return draw(network, *rest)

    monkeypatch.setattr(adversarial, "_draw_fake", spoiling)
    with pytest.warns(genac.GenacWarning, match="far worse.* at epoch 30"):
        fit_briefly(genac.Clayton(5).sample(500, seed=0), epochs=60, loss="gan")
