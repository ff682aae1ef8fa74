"""Changes run forward in time, however the dates are written, and within one series."""

import logging

import numpy as np
import pandas as pd
import pytest
from support import CASES

import genac
from genac.tables.preparing import split, transformed
from genac.tables.reading.formats import read_table
from genac.tables.reading.options import ReadOptions
from genac.tables.reading.parsed_table import as_table
from genac.tables.transforms import TRANSFORMS

pytestmark = pytest.mark.filterwarnings("error")

PRICES = pd.read_csv(CASES / "reference_ascending.csv").drop(columns="Date")
RETURNS = np.diff(np.log(PRICES), axis=0)
# Each crosses the turn of a century.
DAYS = pd.bdate_range("1999-11-22", periods=60)
MONTHS = pd.date_range("1997-03-01", periods=60, freq="MS")
QUARTERS = pd.period_range("1992Q3", periods=60, freq="Q")
HOURS = pd.date_range("1999-12-30 20:30", periods=60, freq="h")
FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août"]
FRENCH += ["sept.", "oct.", "nov.", "déc."]

DATES = {
    **{
        form: {"when": DAYS.strftime(form)}
        for form in (
            "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%y/%m/%d", "%Y%m%d", "%d %b %y", "%d%b%Y",
            "%A, %B %d, %Y", "%Y年%m月%d日", "%Y-%b-%d",
        )
    },
    **{
        form: {"when": MONTHS.strftime(form)}
        for form in ("%b-%y", "%y-%b", "%Y %b", "%Y-%m", "%m/%Y", "%YM%m", "%Y%m", "%d/%m/%Y")
    },
    **{form: {"when": QUARTERS.strftime(form)} for form in ("%Y-Q%q", "Q%q %Y", "%qQ%y")},
    **{
        form: {"when": HOURS.strftime(form)}
        for form in ("%Y-%m-%dT%H:%M+01:00", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%Y%m%d%H")
    },
    "weeks": {"when": pd.date_range("1999-08-02", periods=60, freq="7D").strftime("%G-W%V")},
    "french": {"when": [f"mar. {day.day} {FRENCH[day.month - 1]} {day.year}" for day in MONTHS]},
    "accent, dotted clock": {"when": (HOURS + pd.Timedelta("70D")).strftime("%d Mär %Y %H.%M.%S")},
    "ddmmyyyy": {"date": DAYS.strftime("%d%m%Y")},
    "mm.yyyy": {"Monat": MONTHS.strftime("%m.%Y")},
    "serial days": {"when": (DAYS - pd.Timestamp("1899-12-30")).days},
    "seconds": {"when": (HOURS - pd.Timestamp("1970")) // pd.Timedelta("1s")},
    "decimal years": {"Date": (MONTHS.year + (MONTHS.month - 1) / 12).to_numpy().round(3)},
    "years": {"Jahr": range(1961, 2021)},
    "day, month, year": {"Day": DAYS.day, "Month": DAYS.month, "Year": DAYS.year},
    "year, named month": {"year": MONTHS.year, "month": MONTHS.month_name()},
    "year, quarter": {"year": QUARTERS.year, "quarter": QUARTERS.strftime("Q%q")},
    "year, day of year": {"YEAR": DAYS.year, "DOY": DAYS.day_of_year},
    "buoy": {"YY": HOURS.year % 100, "MM": HOURS.month, "DD": HOURS.day, "hh": HOURS.hour},
    "date, clock": {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H:%M")},
    "date, hour": {"YYYYMMDD": HOURS.strftime("%Y%m%d"), "HH": HOURS.hour + 1},
    "date, hhmmss": {"Date": HOURS.strftime("%Y.%m.%d"), "Time": HOURS.strftime("%H%M%S")},
    "unix": {"when": HOURS.strftime("%a %b %d %H:%M:%S %Y")},
    "year, period": {"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")},
    "two dates": {"fetched": "2024-05-05", "date": DAYS},
}  # fmt: skip


def assert_has_the_returns(observed):
    np.testing.assert_allclose(
        transformed(observed, TRANSFORMS["log_returns"]).values, RETURNS, atol=1e-12
    )


@pytest.mark.parametrize("name", ["text_then_date_desc", "mon_yy_desc", "german_months_desc"])
def test_files_that_start_with_the_newest(name):
    assert_has_the_returns(read_table(CASES / f"{name}.csv"))


@pytest.mark.parametrize("name", ["date_serial_desc", "units_row_desc"])
def test_serial_dates_and_a_row_of_units(name):
    prices = pd.read_csv(CASES / "date_serial_desc.csv").sort_values("date").iloc[:, 2:]
    changes = transformed(read_table(CASES / f"{name}.csv"), TRANSFORMS["differences"]).values
    np.testing.assert_allclose(changes, np.diff(prices, axis=0))


@pytest.mark.parametrize("form", DATES)
def test_any_spelling_in_any_column(read, form):
    table = PRICES.assign(book="rates", **DATES[form])
    assert_has_the_returns(read(table[::-1]))


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d %b %y", "day, month, year", "date, clock"])
def test_shuffled_rows_are_sorted(read, form):
    table = PRICES.assign(**DATES[form]).sample(frac=1, random_state=0)
    with pytest.warns(genac.GenacWarning, match="out of order, so the rows were sorted"):
        assert_has_the_returns(read(table))


@pytest.mark.parametrize(
    "frame",
    [
        PRICES.set_axis(DAYS),
        PRICES.set_axis(DAYS.tz_localize("UTC").rename("day")).assign(book="rates"),
        PRICES.set_axis(QUARTERS),
        PRICES.set_axis(DAYS.strftime("%d.%m.%Y")),
        PRICES.assign(book="rates", when=DAYS),
        PRICES.assign(when=DAYS.date),
        PRICES.set_axis(pd.MultiIndex.from_arrays([DAYS.year, DAYS], names=[None, None])),
    ],
)
def test_dates_in_a_data_frame(frame):
    for step in (1, -1):
        assert_has_the_returns(as_table(frame[::step]).choose())


def test_a_date_that_is_fitted_still_orders_the_rows(read):
    observed = read(PRICES.assign(year=range(1961, 2021))[::-1], ["A", "year"])
    assert split(observed, "chronological", 0.25, 0)[1].values["year"].min() == 2006


def test_an_order_that_is_unknown_is_said_to_be(read, caplog):
    with caplog.at_level(logging.INFO):
        assert_has_the_returns(read(PRICES))
    assert "no dates, so the rows were taken as they stand" in caplog.text
    with pytest.warns(genac.GenacWarning, match="in 'moon', so the rows were taken as they stand"):
        assert_has_the_returns(read(PRICES.assign(moon=[f"phase {k}" for k in range(60)])))
    either = pd.DataFrame({"day": ["01/02/24", "02/01/24"], "a": [1.5, 2], "b": [1.5, 4]})
    with pytest.warns(genac.GenacWarning, match="do not settle the order"):
        assert transformed(read(either), TRANSFORMS["differences"]).values["a"].tolist() == [0.5]


def test_a_holiday_costs_no_other_return():
    prices = pd.read_csv(CASES / "holiday_dots.csv", na_values=".", index_col=0).dropna()
    returns = transformed(read_table(CASES / "holiday_dots.csv"), TRANSFORMS["log_returns"]).values
    assert len(returns) == 56
    np.testing.assert_allclose(returns, np.diff(np.log(prices), axis=0))


LONG = PRICES.assign(date=DAYS).melt("date", var_name="ticker", value_name="close")
LONG["volume"] = np.random.default_rng(0).integers(1, 9000, len(LONG))


def test_the_long_file():
    path, remedy = CASES / "long_by_date.csv", r"data.pivot=\[ticker,close\]"
    with pytest.warns(genac.GenacWarning, match=remedy):
        pooled = read_table(path)
    with pytest.raises(genac.InputError, match=remedy):
        transformed(pooled, TRANSFORMS["log_returns"])
    wide = read_table(path, options=ReadOptions(pivot=["ticker", "close"])).values
    expected = pd.read_csv(path).pivot(index="date", columns="ticker", values="close")
    assert wide.to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.sort_values("date", ascending=False, kind="stable"),
        LONG.assign(ticker=LONG["ticker"].map({"A": 7, "B": 8, "C": 9})),
        LONG.assign(result_id=range(500, 680), source="feed " + LONG["ticker"]),
    ],
)
def test_a_long_table_is_pivoted_or_refused(read, table):
    assert_has_the_returns(read(table, pivot=["ticker", "close"]))
    with pytest.raises(genac.InputError, match=r"data\.pivot"):
        transformed(read(table, ["close", "volume"]), TRANSFORMS["log_returns"])


def test_repeated_dates_with_no_name_beside_them(read):
    by_date = LONG.assign(close=LONG["close"] * np.repeat([1, 5, 9], 60)).sort_values(
        ["date", "ticker"]
    )
    with pytest.raises(genac.InputError, match=r"data\.pivot"):
        transformed(read(by_date[["date", "close", "volume"]]), TRANSFORMS["log_returns"])
    with pytest.warns(genac.GenacWarning, match="taken as steps of one series"):
        assert_has_the_returns(read(PRICES.assign(date=DAYS[:20].repeat(3))[::-1]))


def test_a_long_table_where_a_wide_one_is_expected(read):
    for table, columns in ((LONG.drop(columns="volume"), None), (LONG, ["A", "B"])):
        with pytest.raises(genac.InputError, match=r"data.pivot=\[ticker,"):
            read(table, columns)


def test_a_long_table_with_one_column_of_numbers(read, tmp_path):
    table = LONG[["date", "ticker", "close"]].assign(date=LONG["date"].dt.strftime("%d %b %Y"))
    for text in (
        table.to_csv(index=False),
        table.to_csv(index=False, sep=";", decimal=","),
        "Details,,Values\n" + table.to_csv(index=False),
    ):
        (path := tmp_path / "long.csv").write_text(text)
        assert_has_the_returns(read_table(path, options=ReadOptions(pivot=["ticker", "close"])))
    table.loc[0, "ticker"] = "a"
    with pytest.warns(genac.GenacWarning, match="'a', 'A' in 'ticker' are spelt alike"):
        read(table, pivot=["ticker", "close"])


def test_a_pivot_keeps_gaps_bounds_and_sites(read):
    rows = [("2024-01-01", "up", "lead", "<1"), ("2024-01-01", "up", "zinc", "2.5")]
    rows += [("2024-01-01", "down", "zinc", "3.5"), ("2024-01-02", "up", "lead", "4.5")]
    table = pd.DataFrame(rows, columns=["date", "site", "metal", "level"])
    observed = read(table, pivot=["metal", "level"])
    np.testing.assert_array_equal(observed.values, [[1, 2.5], [np.nan, 3.5], [4.5, np.nan]])
    assert observed.sides.tolist() == [[-1, 0], [0, 0], [0, 0]]
    with pytest.raises(genac.InputError, match="Row 6 gives 'lead' a second value for 2024-01-01"):
        read(pd.concat([table, table[:1]]), pivot=["metal", "level"])
    with pytest.raises(genac.InputError, match="two columns"):
        ReadOptions.parse({"pivot": ["metal"]})
