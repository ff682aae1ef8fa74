"""Every way of writing the same times gives one calendar, which knows its rows a year."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import genac
from genac.tables.calendar import Calendar
from genac.tables.preparing import oldest_first
from genac.tables.reading.formats import read_table
from genac.tables.reading.parsed_table import as_table


def calendar_of(labels):
    return as_table(pd.DataFrame(labels).assign(x=0.5)).choose(["x"]).calendar


def spelt(form):
    return lambda t: {"when": t.strftime(form)}


def hour_ending(t, date, clock):
    """Midnight as 24:00 of the day before."""
    before = t - pd.Timedelta("1h")
    return before.strftime(date), pd.Index([clock.format(hour + 1) for hour in before.hour])


SPELLINGS = {
    **{
        form: spelt(form)
        for form in (
            "%Y-%m-%d %H:%M:%S", "%Y-%m-%d-%H", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%dT%H%M%S",
            "%m/%d/%y %I:%M %p", "%d %b %Y %H.%M.%S", "%a %b %d %H:%M:%S %Y",
            "%Y-%m-%dT%H:%M+05:30", "%d/%m/%Y %H:%M -0800",
        )
    },
    "range": lambda t: {
        "MTU": t.strftime("%d.%m.%Y %H:%M - ") + (t + pd.Timedelta("1h")).strftime("%d.%m.%Y %H:%M")
    },
    "date, range": lambda t: {
        "Date": t.strftime("%d.%m.%Y"),
        "Time": t.strftime("%H:%M-") + (t + pd.Timedelta("1h")).strftime("%H:%M"),
    },
    "date, clock": lambda t: {"Date": t.strftime("%Y.%m.%d"), "Time": t.strftime("%H:%M")},
    "date, hhmm": lambda t: {"Date": t.strftime("%Y%m%d"), "Time": 100 * t.hour},
    "24:00": lambda t: {"when": pd.Index.__add__(*hour_ending(t, "%Y-%m-%d ", "{:02}:00"))},
    "hour 24": lambda t: dict(zip(("date", "hour"), hour_ending(t, "%F", "{}"), strict=True)),
    "parts": lambda t: {"YY": t.year % 100, "MM": t.month, "DD": t.day, "hh": t.hour},
    "day of year": lambda t: {"year": t.year, "doy": t.day_of_year, "hour": t.hour},
    "serial": lambda t: {"date": (t - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")},
    "unix": lambda t: {"timestamp": (t - pd.Timestamp("1970")) // pd.Timedelta("1s")},
}  # fmt: skip
HOURS = pd.date_range("1999-12-20 07:00", periods=330, freq="h")
NOISE = np.random.default_rng(0).standard_normal((len(HOURS), 2)) @ [[1, 0.6], [0, 0.8]]
# The last rows are wild, so a forecast that drops one of them is far off.
NOISE[-4:] *= 8
NOISE *= np.exp(np.sin(np.arange(len(HOURS)) / 15))[:, None]
PRICES = pd.DataFrame(100 * np.exp(NOISE.cumsum(0) / 300), columns=["a", "b"])


def written(path, labels, rows):
    pd.DataFrame(labels).join(PRICES).iloc[rows].to_csv(path, index=False)
    return path


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("form", SPELLINGS)
def test_any_spelling_gives_the_same_times(tmp_path, form, step):
    path = written(tmp_path / "t.csv", SPELLINGS[form](HOURS), slice(None, None, step))
    table = oldest_first(read_table(path))
    np.testing.assert_array_equal(table.calendar.times, HOURS)
    np.testing.assert_allclose(table.values, PRICES)


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_any_spelling_gives_the_same_model_and_the_same_after():
    def frame(form, rows, step=1):
        return pd.DataFrame(SPELLINGS[form](HOURS)).join(PRICES)[rows][::step]

    def risks(form, step):
        old = frame(form, slice(-4), step)
        model = genac.fit(old, "gaussian", transform="log_returns", dynamics="garch")
        assert model.rows_per_year == pytest.approx(8766)
        # The new rows come with the old, or alone, and need not be spelt as those were.
        new = [frame(form, slice(None), step), frame("date, clock", slice(-4, None))]
        moved = [model.after(table, transform="log_returns") for table in new]
        return [each.probability(["a<-0.01", "b<-0.01"]) for each in (model, *moved)]

    before, *after = expected = risks("%Y-%m-%d %H:%M:%S", 1)
    assert after[0] == pytest.approx(after[1]) and after[0] > 2 * before
    for form, step in (("date, clock", -1), ("parts", 1), ("%Y-%m-%dT%H:%M+05:30", -1)):
        assert risks(form, step) == pytest.approx(expected)


@pytest.mark.parametrize(
    "write",
    [
        lambda t: {"when": t},
        lambda t: {"when": pd.arrays.ArrowExtensionArray(pa.array(t))},
        lambda t: {"when": t.astype(str)},
        spelt("%d.%m.%Y %H:%M %Z"),
        lambda t: {"date": t.strftime("%d.%m.%Y"), "time": t.strftime("%H:%M%z")},
    ],
)
def test_the_clocks_go_back(write):
    times = pd.date_range("2023-10-28", periods=120, freq="30min", tz="Europe/Berlin")
    frame = pd.DataFrame(write(times)).assign(x=0.5)[::-1]
    calendar = oldest_first(as_table(frame).choose(["x"])).calendar
    np.testing.assert_array_equal(calendar.times, times.tz_localize(None))
    np.testing.assert_array_equal(calendar.on_clock(0), times.tz_convert(None))


@pytest.mark.parametrize(
    ("zone", "minutes"), [("+05:30", 330), (" -0330", -210), (" UTC-8", -480), (" EST", -300)]
)
def test_a_zone_gives_the_same_moments_as_utc(zone, minutes):
    local = HOURS[:30] + pd.Timedelta(minutes=minutes)
    calendar = calendar_of({"when": local.strftime("%Y-%m-%d %H:%M") + zone})
    np.testing.assert_array_equal(calendar.times, local)
    np.testing.assert_array_equal(calendar.on_clock(0), HOURS[:30])


MONTHS = pd.date_range("1987-03", periods=40, freq="MS")
QUARTERS = pd.date_range("1987-04", periods=40, freq="QS")
MONDAYS = pd.date_range("2019-11-04", periods=70, freq="7D")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        *(({"date": MONTHS.strftime(form)}, MONTHS) for form in ("%b-%y", "%YM%m", "%Y-%m")),
        *(({"date": MONTHS.strftime(form)}, MONTHS) for form in ("%d/%m/%Y", "%m/%d/%Y")),
        ({"date": MONTHS.to_period()}, MONTHS),
        ({"time": np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3)}, MONTHS),
        ({"date": MONTHS.year + MONTHS.month / 100}, MONTHS),
        ({"year": MONTHS.year, "period": MONTHS.strftime("M%m")}, MONTHS),
        ({"date": QUARTERS.to_period("Q").strftime("%qQ%y")}, QUARTERS),
        ({"year": QUARTERS.year, "quarter": QUARTERS.quarter}, QUARTERS),
        ({"date": MONDAYS.strftime("%G-W%V")}, MONDAYS),
        ({"date": MONDAYS.to_period("W").astype(str)}, MONDAYS),
    ],
)
def test_a_period_is_dated_by_its_start(labels, expected):
    np.testing.assert_array_equal(calendar_of(labels).times, expected)


@pytest.mark.parametrize(
    "labels",
    [
        {"date": [f"01/{month:02}/2024" for month in range(1, 13)]},
        {"date": ["03/04/2024"]},
        {"date": pd.date_range("2021-03-01", periods=70).strftime("%b %d")},
        {"day": range(1, 50)},
        {"year": range(1, 50)},
        {"time": range(30_000, 30_050)},
    ],
)
def test_counters_and_dates_in_doubt_give_no_calendar(labels):
    assert calendar_of(labels) is None


DAILY = pd.date_range("2010", "2015-12-31")
HOURLY = pd.date_range("2011-02-01", periods=9000, freq="h")
WEEKDAYS = DAILY[DAILY.day_of_week < 5]
OFFICE = HOURLY[(HOURLY.day_of_week < 5) & (HOURLY.hour >= 9) & (HOURLY.hour < 17)]
CALENDARS = {
    "days": (DAILY, 365.25),
    "summers": (DAILY[DAILY.month.isin([6, 7, 8])], 92),
    "winters": (DAILY[DAILY.month.isin([11, 12, 1, 2, 3])], 151),
    "Sunday to Thursday": (DAILY[~DAILY.day_of_week.isin([4, 5])], 261),
    "three days a week": (DAILY[DAILY.day_of_week.isin([0, 2, 4])], 156.5),
    "trading days": (WEEKDAYS.difference(USFederalHolidayCalendar().holidays()), 251),
    "London's weekdays in UTC": (WEEKDAYS.tz_localize("Europe/London").tz_convert(None), 261),
    "hours": (HOURLY, 8766),
    "office hours": (OFFICE, 8 * 261),
    "office hours in UTC": (OFFICE.tz_localize("America/New_York").tz_convert(None), 8 * 261),
    "three readings a day": (HOURLY[HOURLY.hour.isin([7, 14, 21])], 3 * 365.25),
    "weeks": (DAILY[::7], 52.2),
    "half months": (DAILY[DAILY.day.isin([1, 15])], 24),
    "months": (pd.date_range("1980", periods=300, freq="BME"), 12),
    "summer months": (pd.DatetimeIndex([f"{y}-{m}" for y in range(1950, 2020) for m in "5678"]), 4),
    "a flood in each water year": (
        pd.date_range("1930-10", periods=80, freq="YS-OCT")
        + pd.to_timedelta(np.random.default_rng(1).integers(0, 365, 80), "D"),
        1,
    ),
}


@pytest.mark.parametrize("loss", ["none", "outage", "at random"])
@pytest.mark.parametrize("name", CALENDARS)
def test_rows_per_year_of_a_regular_calendar(name, loss):
    times, expected = CALENDARS[name]
    place = np.linspace(0, 1, len(times))
    kept = {
        "none": place >= 0,
        "outage": (place < 0.3) | (place > 0.57),
        "at random": np.random.default_rng(0).random(len(times)) > 0.15,
    }[loss]
    calendar = Calendar(times[kept].to_numpy("datetime64[s]"))
    assert calendar.rows_per_year() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("unit", ["s", "D"])
@pytest.mark.parametrize("days_apart", [0.01, 0.5, 3, 20, 100, 400])
def test_irregular_events_have_no_rows_per_year(days_apart, unit):
    seconds = np.random.default_rng(0).exponential(86_400 * days_apart, 150).cumsum()
    times = seconds.astype(np.int64).astype("M8[s]").astype(f"M8[{unit}]").astype("M8[s]")
    assert Calendar(times).rows_per_year() is None


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({"year": [1990, 1991, 1992, 1993, 1995, 1996]}, 1),
        ({"year": np.repeat([2000, 2001], 12), "month": [*range(1, 13)] * 2}, 12),
        ({"date": pd.date_range("2020", periods=40).strftime("%d.%m.%Y")}, 365.25),
        ({"date": pd.date_range("2020", periods=30, freq="MS").strftime("%Y%m").astype(int)}, 12),
        ({"date": pd.bdate_range("2020", periods=500)}, pytest.approx(261, abs=1)),
        ({"date": pd.period_range("2020", periods=9, freq="Q").astype(str)}, 4),
        ({"date": ["2020-01-01", "2020-01-03", "2020-03-01", "2020-03-20", "2021-01-01"]}, None),
        ({"row": range(50)}, None),
    ],
)
def test_rows_per_year_come_from_evenly_spaced_dates(labels, expected):
    calendar = calendar_of(labels)
    assert (calendar and calendar.rows_per_year()) == expected


@pytest.mark.parametrize(("step", "expected"), [(1, 12), (2, 6), (3, 4), (6, 2)])
def test_months_on_any_day_of_them_make_exactly_a_year(step, expected):
    for days in np.random.default_rng(0).integers(0, 28, (50, 90)):
        times = (np.datetime64("1980-01") + step * np.arange(90)).astype("datetime64[D]") + days
        assert Calendar(times.astype("datetime64[s]")).rows_per_year() == expected


@pytest.mark.parametrize(("hours", "expected"), [(1, 8766), (24, 365.25), (240, 36.525)])
def test_even_steps_divide_a_year_of_365_days_and_a_quarter(hours, expected):
    times = np.datetime64("2001-01-01", "s") + np.arange(900) * np.timedelta64(hours, "h")
    assert Calendar(times).rows_per_year() == pytest.approx(expected)
