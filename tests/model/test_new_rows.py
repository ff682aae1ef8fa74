"""Which new rows a model has seen, and in what units they are, is never guessed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import genac
from genac.tables.reading.parsed_table import as_table
from genac.tables.seen import Seen


def normal(rows, seed=0, index=None):
    u = genac.Gaussian(0.6).sample(rows, seed=seed)
    return pd.DataFrame(stats.norm.ppf(u), index, ["a", "b"])


def days(count):
    return pd.bdate_range("2015-01-05", periods=count, name="date")


def overlap(known, new):
    return Seen.of(as_table(known).choose()).overlap(as_table(new).choose())


def variances(model):
    return model._process.filters.now.variance.tolist()


KINDS = {
    "continuous": lambda x: x,
    "ticks": lambda x: (4 * x).round(),
    "counts": lambda x: (x + 1).clip(lower=0).round(),
    "mostly dry": lambda x: (x - 1).clip(lower=0).round(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_undated_rows_are_placed_exactly_and_fresh_ones_never_match(kind):
    table = KINDS[kind](normal(3000))
    known = table[1000:2000]
    assert overlap(known, table) == range(1000, 2000)
    assert overlap(known, table[1700:]) == range(300)
    assert overlap(known, table[:1400]) == range(1000, 1400)
    assert overlap(known, table[1200:1600]) == range(400)
    for seed in range(1, 9):
        assert not overlap(known, KINDS[kind](normal(2000, seed)))


def test_an_overlap_ends_where_the_rows_stop_agreeing():
    known = normal(1000)
    found = overlap(known, pd.concat([known[:400], normal(600, seed=1)], ignore_index=True))
    assert found.start == 0 and 390 <= found.stop <= 400


def test_dated_rows_are_placed_by_their_first_and_last_time():
    table = normal(900, index=days(900))
    assert overlap(table[300:600], table + 1) == range(300, 600)
    assert not overlap(table[300:600], table[:300]) and not overlap(table[300:600], table[600:])


def test_rows_that_share_the_last_date_are_told_apart_by_their_values():
    table = normal(403, index=days(101).repeat(4)[:403])
    assert overlap(table[:398], table) == range(398)
    assert not overlap(table[:398], table[398:])


def test_earlier_days_can_be_backtested_and_training_days_are_left_out():
    table = normal(900, index=days(900))
    model = genac.fit(table[300:600], "gaussian", dynamics="garch")
    with warnings.catch_warnings(action="error"):
        assert model.backtest(table[:300]).days == 300
    with pytest.warns(genac.GenacWarning, match="300 of the 900 rows lie among the training"):
        tested = model.backtest(table)
    assert tested.losses.index.equals(table.index.delete(range(300, 600)))


@pytest.mark.parametrize("kind", ["continuous", "ticks"])
def test_any_overlap_moves_an_undated_model_to_the_same_state(kind):
    # Volatility must move, or every state would be the same.
    table = KINDS[kind](normal(460).mul(np.exp(0.7 * np.sin(np.arange(460) / 15)), axis=0))
    table.iloc[430] = table.iloc[399]  # The last row seen comes again.
    model = genac.fit(table[:400], "gaussian", dynamics="garch")
    right = variances(model.after(table[400:]))
    assert right != variances(model.after(table[431:]))
    for start in (0, 300, 397):
        assert variances(model.after(table[start:])) == right
    assert variances(model.after(table[400:440]).after(table[420:])) == right
    with pytest.warns(genac.GenacWarning, match="seen all of these"):
        assert variances(model.after(table[100:200])) == variances(model)


def test_an_overlap_that_chance_could_explain_is_named():
    ticks = KINDS["ticks"](normal(420))
    model = genac.fit(ticks[:400], "gaussian", dynamics="garch")
    with pytest.warns(genac.GenacWarning, match="may be chance"):
        model.after(ticks[399:])


@pytest.mark.parametrize("index", [None, days(450)])
@pytest.mark.parametrize("level", [[80, 12], [0.009, 0.0008]])
def test_prices_are_never_taken_for_returns(cli, level, index):
    prices = np.exp(normal(450, index=index).cumsum() / 150) * level
    model = genac.fit(prices[:400], "gaussian", transform="log_returns", dynamics="garch")
    returns = np.log(prices).diff()[400:]
    right = variances(model.after(returns))
    for rows in (prices[400:], prices[400:402]):
        with pytest.raises(genac.InputError, match="transform='log_returns'"):
            model.after(rows)
    for start in (0, 399, 400):
        moved = model.after(prices[start:], transform="log_returns")
        prices[start:].to_csv("prices.csv", index=index is not None)
        assert variances(moved) == pytest.approx(right) == variances(model.after("prices.csv"))
    returns.to_csv("returns.csv", index=index is not None)
    assert variances(model.after("returns.csv")) == pytest.approx(right)


def test_a_file_in_doubt_is_refused_until_the_flag_settles_it(cli):
    prices = 80 * np.exp(normal(450).cumsum() / 100)
    genac.fit(prices[:400], "gaussian", transform="log_returns", dynamics="garch").save("m.json")
    returns = np.log(prices).diff()[400:]
    for rows in (100 * returns, returns.abs()[:1], returns.abs()[:5]):
        rows.to_csv("new.csv", index=False)
        status, _, err = cli("risk", "m.json", "--after", "new.csv")
        assert status == 2 and "--transform none" in err
    assert cli("risk", "m.json", "--after", "new.csv", "--transform", "none")[0] == 0


def test_a_file_of_differences_is_not_differenced_again(tmp_path):
    levels, path = 500 + normal(200).cumsum(), tmp_path / "new.csv"
    model = genac.fit(levels[:150], "gaussian", transform="differences")
    changes = levels.diff()[151:]
    right = model.to_uniform(changes).to_numpy()
    levels[150:].to_csv(path, index=False)
    assert model.to_uniform(path).to_numpy() == pytest.approx(right)
    changes.to_csv(path, index=False)
    with pytest.raises(genac.InputError, match="--transform differences if they are prices"):
        model.to_uniform(path)
    assert model.to_uniform(path, transform="none").to_numpy() == pytest.approx(right)


def test_a_missing_last_price_is_named_and_leaves_its_volatility():
    prices = 80 * np.exp(normal(450, index=days(450)).cumsum() / 100)
    model = genac.fit(prices[:400], "gaussian", transform="log_returns", dynamics="garch")
    before = variances(model.after(prices[:-1], transform="log_returns"))
    prices.iloc[-1, 1] = np.nan
    with pytest.warns(genac.GenacWarning, match="no value for 'b'"):
        now = variances(model.after(prices, transform="log_returns"))
    assert now[1] == before[1] and now[0] != before[0]


def test_new_prices_may_begin_with_the_last_ones_seen():
    prices = np.exp((normal(303) / 100).cumsum())
    model = genac.fit(prices[:300], "gaussian", transform="log_returns", dynamics="garch")
    repeating, following = (model.score(prices[k:], transform="log_returns") for k in (299, 300))
    assert len(following) == 3 and repeating.to_numpy() == pytest.approx(following.to_numpy())
