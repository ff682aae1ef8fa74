"""The time observed: small cases worked by hand, and the same sea in other spellings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from support import metrics_of

import genac
from genac.tables.events import EventOptions, events_of, settled_rule
from genac.tables.reading.parsed_table import as_table
from genac.tables.time_observed import TimeObserved

STORMS = {"peaks": "wave", "threshold": 2.5, "gap": "2d"}


def sea(years, step="D"):
    times = pd.date_range("2001", str(2001 + years), freq=step, inclusive="left", name="time")
    keep = np.exp(-(times[1] - times[0]) / pd.Timedelta("80h"))
    z = lfilter(
        [(1 - keep**2) ** 0.5], [1, -keep], np.random.default_rng(0).normal(size=(len(times), 2)), 0
    )
    return pd.DataFrame(np.exp(z / 2), times, ["wave", "surge"])


def found(frame, **keys):
    series = as_table(frame).choose()
    return events_of(series, settled_rule(series, EventOptions.of(keys)))


def test_a_pause_is_observed_and_an_outage_counts_as_one_step():
    days = pd.date_range("2004-01-01", "2004-03-31").delete(np.r_[4, 5, 40:50]).to_numpy()
    assert TimeObserved.of(days, 3 * 86400).shares == pytest.approx([1, 19 / 29, 1])
    assert TimeObserved.of(days, 86400).shares == pytest.approx([29 / 31, 19 / 29, 1])


@pytest.mark.parametrize(("silence", "unseen"), [(24, 0), (72, 69)])
def test_irregular_rows_have_an_outage_only_past_fifteen_usual_steps(silence, unseen):
    # Steps of 1 to 5 hours, whose median is 3, and one long step within January.
    steps = np.r_[np.tile([1, 2, 3, 4, 5], 10), silence, np.tile([1, 2, 3, 4, 5], 50)]
    times = np.datetime64("2004-01-01") + np.r_[0, steps.cumsum()].astype("timedelta64[h]")
    assert TimeObserved.of(times, 0).shares[0] == pytest.approx(1 - unseen / (31 * 24))


def test_months_that_are_observed_unevenly_are_weighed_evenly():
    days = pd.DataFrame({"wave": 1.0, "surge": 1.0}, pd.date_range("2001", "2004-12-31"))
    days.loc[pd.to_datetime(["2001-01-05", "2001-01-20", "2002-07-01"]), "wave"] = 3
    # January is seen once, with two storms, and July four times, with one.
    rule = found(days[(days.index.year == 2001) | (days.index.month > 1)], **STORMS).rule
    assert rule.per_year == pytest.approx(2 + 1 / 4, rel=0.04)
    summers = found(days[days.index.month == 7], **STORMS)
    assert rule.expected_in(summers) == pytest.approx(1, rel=0.05)


SEA = sea(2, "6h")


@hypothesis_settings(max_examples=15)
@given(
    st.integers(0, 2**32),
    st.floats(0, 0.6),
    st.sampled_from([STORMS, {"peaks": "wave"}, STORMS | {"gap": 4}, {"maxima": "month"}]),
)
def test_blanking_repeating_and_padding_rows_change_no_rate(seed, share, keys):
    rng = np.random.default_rng(seed)
    is_lost = (rng.random(len(SEA)) < share) | np.roll(np.arange(len(SEA)) < 300, seed)
    kept = SEA[~is_lost]
    spellings = [kept.reindex(SEA.index), kept.asfreq("2h")]
    spellings.append(pd.concat([kept, kept.sample(frac=0.4, random_state=rng)]).sort_index())
    assert [found(table, **keys).rule for table in spellings] == [found(kept, **keys).rule] * 3


def test_a_change_of_step_keeps_the_years():
    table = sea(6, "3h")
    table = table[(table.index.year > 2002) | (table.index.hour % 12 == 0)]
    assert found(table, **STORMS).rule.years == pytest.approx(6, rel=0.001)
    assert found(table, maxima="year").rule.count == 6


def test_months_that_were_never_observed_are_named():
    days = sea(12)
    with pytest.warns(genac.GenacWarning, match="never observed June, July, August\\."):
        model = genac.fit(days[~days.index.month.isin([6, 7, 8])], "gaussian", events=STORMS)
    assert model.events["years"] == pytest.approx(12, rel=0.01)


def test_months_without_a_row_count_in_the_rate_of_maxima():
    floods = sea(30).sample(120, random_state=0).sort_index()
    rule = found(floods, maxima="month").rule
    assert rule.per_year == pytest.approx(rule.count / 30, rel=0.06)


def test_a_day_of_25_hours_or_a_late_reading_splits_no_storm():
    days = sea(4)
    days.loc["2003-10-24":"2003-10-29", "wave"] += 5
    late = pd.to_timedelta(np.random.default_rng(0).integers(0, 600, len(days)), "s")
    tables = days, days.tz_localize("Europe/Berlin"), days.set_axis(days.index + late)
    assert len({found(table, **STORMS | {"gap": "1d"}).rule.count for table in tables}) == 1


def test_one_row_a_day_is_daily_at_any_time_of_day():
    days = sea(3)
    seconds = pd.to_timedelta(np.random.default_rng(0).integers(0, 86400, len(days)), "s")
    assert as_table(days.set_axis(days.index + seconds)).choose().calendar.rows_per_year() == 365.25


def test_monthly_maxima_are_warned_of_only_if_their_months_are_uneven():
    days = sea(30)
    with warnings.catch_warnings(action="error"):
        found(days, maxima="month").warn_of_the_record()
    mostly_summers = days[(days.index.year < 2006) | days.index.month.isin([6, 7, 8])]
    with pytest.warns(genac.GenacWarning, match="has 30 maxima, and another 5,"):
        found(mostly_summers, maxima="month").warn_of_the_record()


def test_a_bound_from_above_is_neither_a_storm_nor_a_maximum():
    wave = np.array(["1", "<9", "1", "1", "1", "3", "<9", "1", "<2"] + ["1"] * 22, object)
    table = sea(1)[:31].assign(wave=wave)
    storms = found(table, **STORMS)
    assert storms.table.values.wave.tolist() == [3] and storms.rule.series_rows == 29
    assert found(table, maxima="month").table.values.wave.tolist() == [3]


def test_thresholds_go_by_name_and_a_gap_may_be_numpys():
    for levels in pd.Series({"wave": 2.0, "surge": 3.0}), {"wave": 2, "surge": np.int64(3)}:
        gap = np.timedelta64(2, "D").astype("m8[ns]")
        rule = found(SEA, peaks=["surge", "wave"], threshold=levels, gap=gap).rule
        assert rule.thresholds == [3, 2] and rule.gap == 2 * 86400
    with pytest.raises(genac.InputError, match="by name"):
        found(SEA, peaks="wave", threshold={"surge": 3})


def test_a_threshold_that_was_meant_as_a_quantile_is_warned_of():
    with pytest.warns(genac.GenacWarning, match="not a quantile"):
        genac.fit(sea(3), "gaussian", events={"peaks": "wave", "threshold": 0.98})


def test_a_date_in_columns_of_one_letter():
    at = SEA.index
    parts = pd.DataFrame({"YEAR": at.year, "M": at.month, "D": at.day, "H": at.hour})
    table = parts.join(SEA.reset_index(drop=True))
    assert found(table, **STORMS).rule == found(SEA, **STORMS).rule
    assert list(as_table(table.drop(columns="YEAR")).choose().values) == [
        "M",
        "D",
        "H",
        "wave",
        "surge",
    ]


def test_several_peaks_show_the_corner_where_all_are_high_and_each_columns_own_level(cli):
    sea(20).to_csv("sea.csv")
    keys = "data.events.peaks=[wave,surge]", "model=gaussian", "resamples=20", "plots=false"
    assert cli("fit", "sea.csv", *keys, "hydra.run.dir=run")[0] == 0
    (pair,) = metrics_of("run")["pairs"]
    assert pair["tau"]["model"] < 0 and not pair["opposed"]
    model = genac.load("run")
    level, low, high = model.contour("wave", "surge", period=10).attrs["own_levels"]["wave"]
    period = model.return_period({"wave": (level, None)}).return_period_years
    assert low < level < high and period == pytest.approx(10)
    _, _, err = cli("contour", "run", "wave", "surge", "--period", 10)
    assert f"own level, exceeded once in 10 years: wave {level:.4g}" in " ".join(err.split())


def test_each_month_is_measured_against_its_own_length():
    # The first fourteen days of each month, from a leap year's January to its April.
    days = pd.date_range("2020-01-01", "2020-04-30")
    found = TimeObserved.of(days[days.day <= 14].to_numpy(), 0)
    assert found.shares == pytest.approx(14 / np.array([31, 29, 31, 30]))
