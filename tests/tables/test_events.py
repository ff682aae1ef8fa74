"""Storms and block maxima, against plain loops and pandas; and what their answers count."""

import json
import logging
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats
from scipy.signal import lfilter

import genac
from genac.model.model import state_of
from genac.tables.events import EventOptions, events_of, settled_rule
from genac.tables.reading.parsed_table import as_table
from genac.tables.runs import dependence_lag
from genac.tables.table import ABOVE


def drawn_series(days=7305, seed=0, memory=0.7, freq="D"):
    steps = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], days)
    z = lfilter([(1 - memory**2) ** 0.5], [1, -memory], steps, axis=0)
    times = pd.date_range("2000", periods=days, freq=freq, name="date")
    return pd.DataFrame(np.exp(0.5 * z), times, ["wave", "surge"])


def found(frame, **keys):
    series = as_table(frame).choose(None)
    return events_of(series, settled_rule(series, EventOptions.of(keys)))


def storms_by_loop(frame, thresholds, gap):
    storms, last = [], None
    for time in frame.index[(frame[list(thresholds)] > pd.Series(thresholds)).any(axis=1)]:
        if last is None or time - last > gap:
            storms.append([time, time])
        storms[-1][1] = last = time
    return [frame.loc[first:end] for first, end in storms]


def quick_fit(frame, **choices):
    return genac.fit(frame, "clayton", flips=["wave", "surge"], tails="pareto", **choices)


SERIES = drawn_series()
STORMS = {"peaks": "wave", "threshold": 2.5, "gap": "3d"}


@pytest.fixture(scope="module")
def model():
    return quick_fit(SERIES, events=STORMS, resamples=30)


@pytest.fixture(scope="module")
def raw():
    return quick_fit(SERIES)


def test_the_other_columns_are_taken_at_a_storms_peak():
    storms = storms_by_loop(SERIES, {"wave": 2.5}, pd.Timedelta("3D"))
    peaks = SERIES.loc[[storm["wave"].idxmax() for storm in storms]]
    assert np.array_equal(found(SERIES, **STORMS).table.values, peaks)


def test_each_of_several_peaks_gives_its_own_maximum():
    storms = storms_by_loop(SERIES, {"wave": 2.5, "surge": 3}, pd.Timedelta("2D"))
    events = found(SERIES, peaks=["wave", "surge"], threshold=[2.5, 3], gap=pd.Timedelta("48h"))
    assert np.array_equal(events.table.values, [storm.max() for storm in storms])


def test_the_defaults_come_from_the_series():
    rule = found(SERIES, peaks="wave").rule
    assert rule.thresholds == pytest.approx([SERIES["wave"].quantile(0.98)])
    assert 2 <= rule.gap / 86_400 <= 9
    lags = [
        dependence_lag(drawn_series(400_000, memory=memory, freq="h")["wave"].to_numpy() > 2.8)
        for memory in (0, 0.7, 0.97)
    ]
    # Rows of these series that lie ln 0.27 / ln memory apart have exceedances correlated by 0.05.
    assert lags[0] == 1 and 3 <= lags[1] <= 7 and 30 <= lags[2] <= 65


@pytest.mark.parametrize("outage", ["rows", "cells"])
def test_an_outage_is_not_a_calm(outage):
    is_out = SERIES.index.year.isin(range(2005, 2013))
    frame = SERIES[~is_out] if outage == "rows" else SERIES.assign(wave=SERIES.wave.mask(is_out))
    rule = found(frame, **STORMS).rule
    assert rule.years == pytest.approx(12, rel=0.01)
    assert rule.count == len(storms_by_loop(SERIES[~is_out], {"wave": 2.5}, pd.Timedelta("3D")))


@pytest.mark.parametrize(
    ("keys", "frequency", "short"),
    [
        ({"maxima": "year"}, "YS", 0),
        ({"maxima": "month"}, "MS", 0),
        ({"maxima": "year", "first_month": 10}, "YS-OCT", 2),
    ],
)
def test_maxima_are_those_of_pandas_less_short_blocks(keys, frequency, short, caplog):
    expected = SERIES.resample(frequency).max()
    with caplog.at_level(logging.INFO, "genac"):
        events = found(SERIES, **keys)
    assert np.array_equal(events.table.values, expected.iloc[1:-1] if short else expected)
    assert ("Left out 2 year(s)" in caplog.text) == bool(short)
    assert events.rule.per_year == (12 if frequency == "MS" else 1)


def test_a_column_that_misses_much_of_a_year_has_no_maximum_there():
    is_out = (SERIES.index.year == 2003) & (SERIES.index.month > 8)
    expected = SERIES.resample("YS").max()
    expected.loc["2003-01-01", "surge"] = np.nan
    events = found(SERIES.assign(surge=SERIES.surge.mask(is_out)), maxima="year")
    np.testing.assert_array_equal(events.table.values, expected)


@pytest.mark.parametrize("keys", [{"peaks": "wave", "threshold": 3, "gap": 2}, {"maxima": "month"}])
def test_a_maximum_is_censored_if_any_of_its_rows_is(keys):
    wave = np.full(91, "1.5", object)
    # In February, the gauge failed at 4 on the day before its highest exact reading.
    wave[[10, 11, 40, 41, 70, 71]] = "4", "5", ">4", "6", "3.5", ">7"
    table = found(SERIES[:91].assign(wave=wave), **keys).table
    assert table.values["wave"].tolist() == [5, 6, 7]
    assert table.sides.tolist() == [[0, 0], [ABOVE, 0], [ABOVE, 0]]


def test_peaks_take_column_numbers_wherever_other_keys_do():
    """Those of an array are its columns' names, and those of an Arrow table count its dates."""
    keys = STORMS | {"gap": 3}
    expected = found(SERIES, **keys).table.values
    for source, number in (SERIES.to_numpy(), 0), (pa.table(SERIES.reset_index()), 1):
        assert np.array_equal(found(source, **keys | {"peaks": number}).table.values, expected)
    with pytest.raises(genac.InputError, match="Lower the threshold"):
        genac.fit(SERIES.to_numpy(), events={"peaks": 0, "threshold": 99})


def test_a_return_period_is_in_storms_and_years(model):
    storms = storms_by_loop(SERIES, {"wave": 2.5}, pd.Timedelta("3D"))
    count = sum(storm["wave"].max() > 3.5 for storm in storms)
    answer = model.return_period(["wave>3.5"])
    assert model.events["count"] == len(storms) and answer.unit == "years"
    assert answer.return_period_years == pytest.approx(20 / count, rel=0.12)
    again = pickle.loads(pickle.dumps(model))
    assert again.return_period(["wave>3.5"]) == answer


def test_a_period_of_maxima_is_in_years_and_takes_no_other_rate():
    monthly, maxima = quick_fit(SERIES, events={"maxima": "month"}), SERIES.resample("MS").max()
    period = monthly.return_period(["wave>3"]).return_period_years
    assert period == pytest.approx(20 / (maxima["wave"] > 3).sum(), rel=0.1)
    with pytest.raises(genac.InputError, match="Leave out --per-year"):
        monthly.return_period(["wave>3"], per_year=365)


def test_the_interval_holds_the_rates_own_error(model):
    """Every storm is above the threshold, so only their number is in doubt."""
    low, high = model.return_period(["wave>2.5"]).return_period_interval
    poisson = 20 / stats.poisson.ppf([0.95, 0.05], model.events["count"])
    assert np.log(high / low) == pytest.approx(np.log(poisson[1] / poisson[0]), rel=0.4)


def test_rows_in_any_order_of_dates_give_the_same_storms(model):
    assert quick_fit(SERIES[::-1], events=STORMS).events == model.events


def test_undated_storms_are_counted_in_rows_of_the_series(model):
    undated = quick_fit(SERIES.reset_index(drop=True), events=STORMS | {"gap": 3})
    years, answer = model.return_period(["wave>4"]), undated.return_period(["wave>4"])
    assert answer.unit == "rows" and answer.return_period_years is None
    assert answer.return_period == pytest.approx(years.return_period_years * 365.25, rel=0.01)
    in_years = undated.return_period(["wave>4"], per_year=365.25).return_period_years
    assert in_years == pytest.approx(years.return_period_years, rel=0.01)


@pytest.mark.parametrize(
    ("event", "how"), [(["wave>2"], "all"), (["surge>3"], "all"), (["wave>4", "surge>4"], "any")]
)
def test_a_question_below_the_threshold_gets_a_warning(model, event, how):
    with pytest.warns(genac.GenacWarning, match="below the threshold"):
        model.probability(event, how=how)


def test_a_later_series_is_counted_in_storms(model):
    later = drawn_series(3652, seed=1)
    storms = storms_by_loop(later, {"wave": 2.5}, pd.Timedelta("3D"))
    counted = model.table_count(later, ["wave>3.5"])
    assert counted.count == sum(storm["wave"].max() > 3.5 for storm in storms)
    expected = 10 / model.return_period(["wave>3.5"]).return_period_years
    assert counted.expected == pytest.approx(expected, rel=0.01)
    assert counted.interval == tuple(stats.poisson.ppf([0.025, 0.975], counted.expected))
    assert len(model.score(model.sample(30, seed=0))) == 30
    assert len(model.score(later)) == len(storms)


def test_an_undated_series_expects_storms_by_its_rows():
    undated = quick_fit(SERIES.reset_index(drop=True), events=STORMS | {"gap": 3})
    later = drawn_series(len(SERIES) // 5, seed=1).reset_index(drop=True)
    storms = storms_by_loop(SERIES, {"wave": 2.5}, pd.Timedelta("3D"))
    expected = undated.table_count(later, ["wave>2.5"]).expected
    assert expected == pytest.approx(len(storms) / 5, rel=0.01)


def test_the_count_of_a_raw_series_allows_for_its_runs(raw):
    later = drawn_series(seed=1)
    counted = raw.table_count(later, ["wave>3"])
    assert counted.count == (later["wave"] > 3).sum()
    low, high = stats.binom.ppf([0.025, 0.975], len(later), counted.expected / len(later))
    assert counted.interval[1] - counted.interval[0] > 1.25 * (high - low)


def test_censored_rows_that_may_be_in_the_event_are_counted_apart():
    rows = pd.DataFrame({"wave": ["1", "4", ">2", ">3.5", "<5", "<2"], "surge": 1.0})
    with pytest.warns(genac.GenacWarning, match="2 censored row"):
        counted = quick_fit(drawn_series(500, memory=0)).table_count(rows, ["wave>3"])
    assert (counted.rows, counted.count, counted.undecided) == (6, 2, 2)


def test_a_raw_series_says_what_its_periods_count(raw):
    for question in "probability", "contour":
        text = " ".join(raw.caveats(question))
        assert "counts rows, not storms" in text and "data.events.peaks=wave" in text
    exceeding = (SERIES["wave"] > SERIES["wave"].quantile(0.98)).sum()
    run = state_of(raw).provenance.runs[0]
    assert run.rows == pytest.approx(exceeding / found(SERIES, peaks="wave").rule.count)
    assert "storms" not in " ".join(quick_fit(drawn_series(memory=0)).caveats("probability"))


@pytest.mark.parametrize(
    ("frame", "events", "message"),
    [
        (SERIES, {"peaks": "wav"}, "wave"),
        (SERIES, {"peaks": "wave", "maxima": "year"}, "not both"),
        (SERIES, {"peaks": "wave", "gap": "soon"}, "36h"),
        (SERIES, {"peaks": "wave", "threshold": [1, 2]}, "one for each"),
        (SERIES, {"peaks": "wave", "threshold": 99}, "0 storms"),
        (SERIES, {"gap": "2d"}, "need events.peaks"),
        (SERIES[:2000], {"maxima": "year"}, "5 years"),
        (SERIES.reset_index(drop=True), {"maxima": "year"}, "needs a date"),
        (SERIES.reset_index(drop=True), {"peaks": "wave", "gap": "2d"}, "number of rows"),
    ],
)
def test_mistakes_are_named(frame, events, message):
    with pytest.raises(genac.InputError, match=message):
        genac.fit(frame, events=events)


def test_the_commands(cli, model):
    SERIES.to_csv("sea.csv")
    keys = [f"data.events.{key}={value}" for key, value in STORMS.items()]
    storms = f"{model.events['count']} storms in 20 observed years"
    assert storms in " ".join(cli("inspect", "sea.csv", *keys)[1].split())
    keys += ["model=clayton", "data.flips=[wave,surge]", "resamples=0", "hydra.run.dir=r"]
    status, out, _ = cli("fit", "sea.csv", *keys)
    assert status == 0 and storms in " ".join(out.split()) and Path("r/events.png").exists()
    event = "wave>4", "surge>2"
    answer = json.loads(cli("probability", "r", *event, "--data", "sea.csv", "--json")[1])
    saved = genac.load("r")
    assert json.loads(Path("r/metrics.json").read_text())["events"] == saved.events
    assert set(answer["data"]) == {"rows", "count", "undecided", "expected", "interval"}
    assert answer["return_period_years"] == saved.return_period(event).return_period_years
    assert answer["data"]["count"] == saved.table_count(SERIES, event).count
    assert answer["probability"] == pytest.approx(model.probability(event), rel=0.02)
