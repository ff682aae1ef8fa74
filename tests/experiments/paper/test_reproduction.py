"""The reproduction of the paper's tables and figures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import TINY, flat

import genac
from genac.archimedean.training.networks import ACNet
from genac.commands.reproduce import SETS
from genac.experiments.paper.measurements import autograd_density, bisection_sample
from genac.experiments.paper.reproduction import SECTIONS
from genac.files import bundled
from genac.numerics.logspace import real

SMALL = [item for item in TINY if item != "plots=false"]
FEW_DRAWS = "protocol.network.train_draws=20 protocol.network.final_draws=50"


def test_every_experiment_has_its_section():
    assert {path.stem for path in (bundled("configs") / "experiment").iterdir()} == set(SECTIONS)


# Each runs its own sweep, with fewer values of the keys that only repeat it.
@pytest.mark.parametrize(
    ("name", "fewer", "made"),
    [
        ("table1", "seed=0,1 copula=joe method=mle", "table1.tex"),
        ("table2", "data.split=142857 data=boston method=acnet,gan", "table2.csv"),
        ("table3", "seed=0 copula=clayton dim=10,50", "table3.md"),
        ("samples_known", "copula=frank method=acnet,gan", "samples_known.png"),
        ("samples_real", "method=cvm data=boston,intc_msft", "samples_real.png"),
        ("latent", "copula.theta=1,5", "latent.png"),
        ("density_time", "dim=2,3", "density_time.png"),
        ("sampling_time", "seed=0", "sampling_time.csv"),
        ("nested_clayton", f"protocol=paper {FEW_DRAWS}", "0/tree.png"),
        ("nested_hetero", "", "0/samples.png"),
        ("gan_progress", "plots=false", "0/progress.png"),
        ("architecture", "copula=joe seed=0 architecture=default,perceptron", "architecture.png"),
    ],
)
def test_experiments(cli, name, fewer, made):
    options = f"experiment={name}", "hydra/launcher=basic", "hydra.run.dir=all", *fewer.split()
    assert cli("reproduce", *options, *SMALL)[0] == 0
    assert Path("all", name, made).stat().st_size > 0
    assert SECTIONS[name].title in Path("all/report.md").read_text(encoding="utf-8")
    page = Path("all/report.html").read_text(encoding="utf-8")
    assert SECTIONS[name].title in page and ("<table" in page or "data:image/png" in page)


def test_table_cells_come_from_runs_and_missing_data_is_marked(cli):
    options = "experiment=table2", "method=mle", "data.split=142857,1", "hydra/launcher=basic"
    options += ("data=boston,goog_fb",)
    status, out, _ = cli("reproduce", *options, *TINY, "hydra.run.dir=all")
    table = pd.read_csv("all/table2/table2.csv").set_index(["data", "method"])
    runs = [Path(f"all/table2/{number}/metrics.json") for number in (0, 1)]
    nll = [json.loads(run.read_text())["nll"]["test"] for run in runs]
    boston = table.loc["Boston", "MLE"]
    assert [boston["authors_split_nll"], boston["nll_mean"]] == pytest.approx(
        [nll[0], sum(nll) / 2]
    )
    assert table.loc["GOOG-FB", "MLE"]["note"] == "2 of 2 missing"
    assert status == 0 and "GENAC_DATA_DIR" in out

    written = [run.stat().st_mtime_ns for run in runs]
    cli("reproduce", *options, *TINY, "hydra.run.dir=all")
    assert [run.stat().st_mtime_ns for run in runs] == written


@pytest.mark.parametrize(
    "typed", ["experiment=latent,table3", "experiment=latent experiment=table3"]
)
def test_every_experiment_that_is_named_is_run(cli, typed):
    # The second spelling is what bash makes of experiment={latent,table3}. Each sweep is one job,
    # which fails at once on its single column.
    one_job = "dim=1", "copula=clayton", "copula.theta=2", "seed=0", "hydra/launcher=basic"
    err = cli("reproduce", *typed.split(), *one_job, "hydra.run.dir=all")[2]
    assert {run.parts[1] for run in Path("all").glob("*/0/run.json")} == {"latent", "table3"}
    assert "2 of 2 runs have no result" in err


def test_the_architectures_are_in_no_set_of_the_reproduction():
    assert not any("architecture" in names for names in SETS.values())
    assert sorted(SETS["all"]) == sorted(SETS["tables"] + SETS["figures"])


def test_acnet_as_published_is_its_mixture():
    network = ACNet(np.random.default_rng(0))
    u = genac.Clayton(1, 4).sample(5, seed=0)
    expected = flat(network.freeze(), 4).log_prob(u)
    assert autograd_density(network, real(u)).log().numpy() == pytest.approx(expected, abs=1e-5)
    drawn, levels = bisection_sample(network, 3).numpy(), np.random.default_rng(0).random((2, 3))
    assert flat(network.freeze(), 2).conditional_cdf(drawn)[:, 1] == pytest.approx(
        levels[1], abs=1e-5
    )
