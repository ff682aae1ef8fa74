"""`genac` from a table to its answers: the main job, its mistakes and its start."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf
from support import FEW_ATOMS, TINY, metrics_of

import genac
from genac.experiments.report.page import markdown, write_table

NAMES = ["$x^$", "${oc.env:HOME}", "<b>", "a|b", "=1+1", "^GSPC", "EURUSD=X", "2020", "Zürich [m]"]


@pytest.mark.judged_in_full
def test_the_main_job(cli):
    status, out, err = cli("train", "copula=clayton", "loss=mle")
    (folder,) = Path("outputs").iterdir()
    assert status == 0 and "\r" not in err and str(folder) in out
    assert {file.name for file in folder.iterdir()} == {
        "config.yaml", "run.json", "train.log", "model.json", "history.csv", "metrics.json",
        "samples.png", "latent.png", "training.png", "tails.png", "report.html",
        "generator.png", "network.pt", "test_nll.csv",
    }  # fmt: skip
    metrics, test = metrics_of(folder), genac.Clayton(5).sample(1000, seed=1)
    nll = metrics["nll"]
    assert nll["test"] == pytest.approx(-genac.load(folder).copula.log_prob(test).mean())
    assert nll["ground_truth"] == pytest.approx(-genac.Clayton(5).log_prob(test).mean())
    assert nll["test"] < nll["ground_truth"] + 0.01 < nll["gaussian"]
    assert metrics["seconds"].keys() == {"train", "sample", "density"}
    assert "gap to the true copula" in " ".join(out.split()) and f"{nll['test']:.4f}" in out
    assert "Trained in" in (folder / "train.log").read_text()
    assert metrics["goodness_of_fit"]["p_value"] > 0.05
    assert "could have come" in " ".join(out.split())


def test_only_a_terminal_gets_progress_bars(cli, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "evaluations/s" in cli("train", *TINY)[2]


@pytest.mark.judged_in_full
def test_boston_on_the_papers_split(cli):
    assert cli("train", "data=boston", "plots=false", "hydra.run.dir=run")[0] == 0
    nll = metrics_of("run")["nll"]
    # The best family's value on the authors' own test rows.
    assert nll["best_fit"] == pytest.approx(-0.294, abs=0.001)
    # The paper's MLE has -0.29 there, to two decimals.
    assert nll["test"] < -0.285 and nll["ground_truth"] is None


@pytest.mark.judged_in_full
def test_a_loss_and_wide_taus_are_reported(cli):
    correlation = [[1, 0.9, 0.1], [0.9, 1, 0.1], [0.1, 0.1, 1]]
    np.save("z.npy", np.random.default_rng(0).multivariate_normal([0, 0, 0], correlation, 800))
    out = " ".join(cli("train", "data.path=z.npy", "plots=false")[1].split())
    assert "loses to the Gaussian" in out and "try model=hac" in out
    assert "differ from the model's own" in out and "model=auto" in out


@pytest.mark.parametrize("loss", ["mle", "gan"])
def test_the_same_seed_gives_the_same_numbers(cli, loss):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        cli("train", *TINY, f"loss={loss}", f"seed={seed}", f"hydra.run.dir={name}")
    assert metrics_of("a")["nll"] == metrics_of("b")["nll"] != metrics_of("c")["nll"]


def test_a_tree_of_ones_own(cli):
    Path("mine/copula").mkdir(parents=True)
    group = "{family: gumbel, theta: 5, children: [0, 2]}"
    Path("mine/copula/own.yaml").write_text(f"family: gumbel\ntheta: 1.2\nchildren: [1, {group}]")
    status, out, _ = cli("train", "copula=own", "--config-dir", "mine", *TINY, "hydra.run.dir=run")
    assert status == 0 and "    tau" in out and "flat model" in out
    assert metrics_of("run")["tree"] == genac.load("run").tree == [["u1", "u3"], "u2"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train dimm=3", "Unknown key 'dimm'. Did you mean 'dim'?"),
        ("train +dimm=3", "Unknown key 'dimm'"),
        ("train protocol.mle.penalti=3", "Did you mean 'protocol.mle.penalty'?"),
        ("train copula=claytn", "Did you mean 'clayton'?"),
        ("train loss=mse", "Unknown loss 'mse'"),
        ("train dim=1", "dim should be greater than or equal to 2, got 1"),
        ("train dim=abc", "dim should be a valid integer, got 'abc'"),
        ("train dim=99999", "less than or equal to 5000"),
        ("train dim=2,3", "add -m"),
        ("train dim=(", "Cannot read 'dim=('"),
        ("train prices.csv", "data.path=prices.csv"),
        ("train copula=joe copula.theta=0.5", "Joe needs theta >= 1, got 0.5"),
        ("train copula=hac_clayton copula.theta=5", "is no copula"),
        ("train copula=hac_clayton dim=3", "has 4 columns"),
        ("train data.path=absent.csv", "absent.csv: No such file"),
        ("train data=boston data.margins=uniform", "must lie in [0, 1]"),
        ("train data=boston data.columns=[crim,age]", "no column 'age'"),
        ("train data=eustocks model.tree=[[DAX,CAC],SMI]", "leaves out 'FTSE'"),
        ("train data=goog_fb", "FB_GOOG/goog/close.vals as"),
        ("sample absent", "absent: No such file"),
        ("sample run --seeds 1", "unrecognized arguments"),
        ("report .", "holds no sweep"),
        ("reproduce experiment=table4", "Unknown experiment"),
        ("fit", "Name a table first"),
        ("learn", "invalid choice"),
    ],
)
def test_a_mistake_gets_one_message(cli, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err
    assert not list(Path().glob("outputs/*"))


def test_a_fit_that_diverges_saves_no_model(cli):
    wild = "protocol=paper", "protocol.mle.learning_rate=1000", "protocol.epochs=20"
    status, _, err = cli("train", *wild, "hydra.run.dir=run")
    assert status == 1 and "diverged" in err and not Path("run/model.json").exists()


def test_a_folder_keeps_its_run(cli):
    cli("train", *TINY, "hydra.run.dir=run")
    before = Path("run/model.json").read_bytes()
    status, _, err = cli("train", *TINY, "seed=1", "hydra.run.dir=run")
    assert status == 2 and "seed=0 in place of 1" in err
    assert "finished already" in cli("train", *TINY, "hydra.run.dir=run")[2]
    assert Path("run/model.json").read_bytes() == before
    Path("history.csv").write_text("mine")
    assert cli("train", *TINY, "hydra.run.dir=.")[0] == 2
    assert Path("history.csv").read_text() == "mine"


def test_names_and_paths_are_data(cli):
    frame = pd.DataFrame(genac.Gumbel(2, len(NAMES)).sample(80, seed=0), columns=NAMES)
    frame.insert(0, "label", "=cmd()")
    frame.to_csv(path := "données (1), ${x}=2.csv", index=False)
    tree = f"model.tree=[[{','.join(NAMES[:2])}],{','.join(NAMES[2:])}]"
    columns, folder = f"data.columns=[{','.join(NAMES)}]", "my run (é)"
    overrides = f"data.path={path}", columns, tree, "data.flips=[=1+1]", "protocol.epochs=2"
    overrides += (FEW_ATOMS,)
    assert cli("train", *overrides, "data.header_rows=1", f"hydra.run.dir={folder}")[0] == 0
    assert genac.load(folder).tree == [NAMES[:2], *NAMES[2:]]
    assert list(OmegaConf.load(Path(folder, "config.yaml")).data.columns) == NAMES

    assert cli("sample", folder, "-n", 5, "--given", "EURUSD=X=0.5", "-o", "drawn.csv")[0] == 0
    drawn = pd.read_csv("drawn.csv")
    assert "'=1+1" in drawn and (drawn["EURUSD=X"] == 0.5).all()
    assert cli("score", folder, "drawn.csv")[0] == 0
    assert cli("score", folder, path)[1].splitlines()[1].startswith("'=cmd(),")


def test_names_stay_text_in_tables(tmp_path):
    table = pd.DataFrame({"name": ["$x^$", "<b>", "a|b", "=1+1"]})
    write_table(tmp_path / "table", table, table)
    assert markdown(table).splitlines()[2:5] == [r"| \$x^\$ |", "| &lt;b&gt; |", r"| a\|b |"]
    assert r"\$x\textasciicircum{}\$" in (tmp_path / "table.tex").read_text()
    assert (tmp_path / "table.csv").read_text().splitlines()[-1] == "'=1+1"


def test_sample_streams_what_the_library_draws(cli, table_model):
    table_model.save("model.json")
    status, out, _ = cli("sample", "model.json", "-n", 60_000, "--seed", 0, "--given", "claims=20")
    expected = table_model.sample(60_000, seed=0, given={"claims": 20})
    assert status == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected)


def test_score_transforms_as_in_training(cli, table):
    prices = np.exp((table - table.mean()).cumsum() / 5000) * 100
    prices.set_axis(pd.date_range("2020", periods=600, name="day")).to_csv("prices.csv")
    np.log(prices).diff().dropna().to_csv("returns.csv", index=False)
    options = "data.path=prices.csv", "data.transform=log_returns", "data.holdout=none"
    assert "not been judged" in cli("train", *options, *TINY, "hydra.run.dir=run")[1]
    of_prices, of_returns = (
        pd.read_csv(io.StringIO(cli("score", "run", name)[1]))
        for name in ("prices.csv", "returns.csv")
    )
    assert of_prices["day"][0] == "2020-01-02"
    assert of_prices["log_density"].corr(of_returns["log_density"]) > 0.999


def test_no_input_is_overwritten(cli, table, table_model):
    table_model.save("model.json")
    table.to_csv("table.csv")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    for arguments in (
        "sample model.json -o ./model.json",
        "score model.json table.csv -o table.csv",
        "sample model.json --given age=3 -o new.csv",
        "sample model.json -o absent/new.csv",
    ):
        assert cli(*arguments.split())[0] == 2
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_help_imports_little():
    script = (
        "import sys, genac, genac.cli, contextlib\n"
        "with contextlib.suppress(SystemExit): genac.cli.main(['--help'])\n"
        "assert not {'torch', 'numpy', 'hydra'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "reproduce" in done.stdout, done.stderr
