"""Headers among notes, remarks, transposed tables, and columns that must not stop a file."""

import bz2
import gzip
import lzma
import zipfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from support import CASES, assert_holds

import genac
from genac.tables.reading.formats import read_table
from genac.tables.reading.options import ReadOptions
from genac.tables.reading.timeline import best_timeline

pytestmark = pytest.mark.filterwarnings("error")

TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(5, 1, (40, 3)).round(2), columns=["oil", "gold", "tin"]
)


def rows(separator):
    return TABLE.to_csv(sep=separator, index=False, header=False, lineterminator="\n")


@pytest.mark.parametrize(
    ("name", "skipped"),
    [("notes_above_header.txt", [0, 1, 2, 4]), ("header_spaces_rows_tabs.txt", 2)],
)
def test_the_header_lines_up_with_the_rows(name, skipped):
    expected = pd.read_csv(CASES / name, sep=r"\s+", skiprows=skipped).iloc[:, -3:]
    assert_holds(read_table(CASES / name), expected)


@pytest.mark.parametrize(
    ("top", "separator"),
    [
        ("Daily metal prices\noil gold tin\n", " "),
        ("oil gold tin\nAll were checked by hand\n--- ---- -----\n", " "),
        ("Prices of metals, as quoted, in the morning.\noil,gold,tin\n", ","),
        ("The scales were moved, and replaced, in May\noil,gold,tin\n", ","),
        ("oil gold tin\nbarrels ounces\n", " "),
        ("London,Paris,Rome,Oslo\noil,gold,tin\n", ","),
    ],
)
def test_a_title_gives_no_names(read, top, separator):
    assert_holds(read(top + rows(separator)), TABLE)


@pytest.mark.parametrize("separator", [" ", ","])
def test_two_rows_that_could_be_the_names(read, separator):
    top = "oil gold tin\nbarrels ounces tonnes\n".replace(" ", separator)
    with pytest.warns(genac.GenacWarning, match="Row 1 was taken.*data.skip_rows=1"):
        assert_holds(read(top + rows(separator)), TABLE)


@pytest.mark.parametrize(("above", "below"), [(" ", ","), (",", "\t"), (";", " ")])
def test_a_header_with_another_separator(read, above, below):
    with pytest.warns(genac.GenacWarning, match="Row 2 has another separator"):
        assert_holds(read(f"Prices\n{above.join(TABLE)}\n{rows(below)}"), TABLE)


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize("count", [3, 30, 40])
def test_a_word_after_the_end_of_a_row(read, separator, count):
    body = rows(separator).replace("\n", f"{separator}Draft\n", count)
    with pytest.warns(genac.GenacWarning, match=f"{count} row.*from row 2.*'Draft'"):
        assert_holds(read(f"{separator.join(TABLE)}\n{body}"), TABLE)


@pytest.mark.parametrize("row", [0, 20, 39])
def test_a_row_with_only_a_flag(read, row):
    table = TABLE.copy()
    table.iloc[row] = np.nan
    assert_holds(read(table.assign(flag=["x", "y"] * 20).to_csv(index=False)), table)


def test_years_across_the_top():
    path = CASES / "years_across.csv"
    with pytest.warns(genac.GenacWarning, match="from 1981.*data.transpose=true"):
        read_table(path)
    observed = read_table(path, options=ReadOptions(transpose=True))
    assert_holds(observed, expected := pd.read_csv(path, index_col=0).T)
    assert observed.values.index.astype(str).tolist() == expected.index.tolist()


@pytest.mark.parametrize("form", ["%Y-%m", "%Y [YR%Y]", "day %j of %Y at noon"])
@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_transposing(read, form, write):
    names = pd.date_range("1980", periods=40, freq="YS").strftime(form)
    wide = TABLE.set_axis(names).T
    wide.insert(0, "unit", "USD")
    assert_holds(read(write(wide), transpose=True), TABLE)


def test_times_with_dots():
    moments = pd.date_range("2011-05-20", periods=60, freq="h")[::-1]
    apart = {"Date": moments.strftime("%d/%m/%Y"), "Time": moments.strftime("%H.%M.%S")}
    for labels in (apart, {"when": moments.strftime("%d.%m.%Y %H.%M.%S")}):
        assert (np.diff(best_timeline(pd.DataFrame(labels)).readings[0]) < 0).all()


def test_dates_outside_the_range_of_nanoseconds():
    years = pd.period_range("1601", periods=700, freq="Y")
    wide = pd.to_datetime(["1700-01-01", "1900-01-01", "2200-01-01"]).as_unit("ns")
    for column in (years, wide, [f"{year}-01-01" for year in range(1670, 1900)]):
        assert (np.diff(best_timeline(pd.DataFrame({"when": column})).readings[0]) > 0).all()


def test_parquet_columns_that_are_not_loaded(read):
    essay = pa.DictionaryArray.from_arrays([0] * 40, ["word " * 200])
    odd = {
        "blob": [b"\xff\xfe"] * 40,
        "list": [[1, 2]] * 40,
        "record": [{"a": 1}] * 40,
        "essay": essay.cast(pa.string()),
        "class": essay,
        "when": pa.array(range(40), pa.timestamp("s", "Mars/Olympus")),
    }
    pyarrow.parquet.write_table(pa.table({**TABLE, **odd}), sink := pa.BufferOutputStream())
    raw = sink.getvalue().to_pybytes()
    assert_holds(observed := read(raw), TABLE)
    assert observed.set_aside == {"when": "dates"}
    with pytest.raises(genac.InputError, match="'list' hold no numbers"):
        read(raw, ["oil", "list"])


@pytest.mark.parametrize("note", ['a "b"; c\n' * 400, "x" * 200_000], ids=["lines", "one line"])
def test_a_long_quoted_cell(read, note):
    assert_holds(read(TABLE.assign(note=[note] + ["ok"] * 39).to_csv(index=False)), TABLE)


@pytest.mark.parametrize("strays", [[35], [5, 10]])
def test_a_stray_quote_swallows_no_rows(read, strays):
    lines = TABLE.assign(note="ok").to_csv(index=False).splitlines()
    text = "\n".join(x.replace("ok", '"') if k in strays else x for k, x in enumerate(lines))
    with pytest.raises(genac.InputError, match=f"Row {strays[0] + 1} .*never closed"):
        read(text)


@pytest.mark.parametrize(("name", "column"), [("labelled_ends", "rating"), ("repeated_label", "q")])
def test_labelled_codes(name, column):
    codes = pd.read_stata(path := CASES / f"{name}.dta", convert_categoricals=False)
    with pytest.warns(genac.GenacWarning, match=f"'{column}'.*name it in data.columns"):
        assert_holds(read_table(path), codes[["a", "b"]])
    assert_holds(read_table(path, ["a", column]), codes[["a", column]])


def test_members_of_a_zip(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        TABLE.to_excel(book, sheet_name="one", index=False)
        (-TABLE).to_excel(book, sheet_name="two", index=False)
    with zipfile.ZipFile(path := tmp_path / "files.zip", "w") as archive:
        archive.writestr("LICENSE.txt", "Free to use.")
        archive.writestr("licenses_by_county.csv", TABLE.to_csv(index=False))
    assert_holds(read_table(path), TABLE)
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(tmp_path / "book.xlsx", "book.xlsx")
    with pytest.warns(genac.GenacWarning, match="data.sheet=book.xlsx/NAME"):
        assert_holds(read_table(path, options=ReadOptions(sheet="book.xlsx")), TABLE)
    assert_holds(read_table(path, options=ReadOptions(sheet="book.xlsx/two")), -TABLE)


def test_a_panic_of_the_workbook_reader_is_one_line(capfd):
    with pytest.raises(genac.InputError, match=r"A cell cannot be read.*save the sheet as CSV"):
        read_table(CASES / "bad_date_cell.xlsx")
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"$FL2@(#) IBM SPSS STATISTICS", "an SPSS file.*Export"),
        (bytes(12) + b"\xc2\xea\x81\x60", "a SAS file.*PROC EXPORT"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD", "a SAS file"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "an R file.*write.csv"),
        (bz2.compress(b"RDX3\nX\n"), "an R file"),
        (lzma.compress(b"RDX2\nX\n"), "an R file"),
    ],
    ids=["sav", "sas7bdat", "xpt", "rds", "rda in bzip2", "rda in xz"],
)
def test_files_of_other_programs_are_named(read, start, message):
    with pytest.raises(genac.InputError, match=message):
        read(start)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("title", ["Station report\n\n", "Station Report\n"])
@pytest.mark.parametrize("names", [["flow m³/s", "2020"], ["flow", "2020"], ["flow", "level"]])
def test_a_title_of_two_words_names_no_columns(read, separator, title, names):
    table = TABLE.iloc[:, :2].set_axis(names, axis=1)
    with pytest.warns(match="holds numbers") if "2020" in names else nullcontext():
        assert_holds(read(title + table.to_csv(sep=separator, index=False)), table)


def test_padded_semicolons_below_comments():
    path = CASES / "padded_semicolons.txt"
    expected = pd.read_csv(path, sep=";", comment="#", skipinitialspace=True)[["Value"]]
    observed = read_table(path, ["Value"])
    assert_holds(observed, expected)
    assert observed.set_aside["YYYY-MM-DD"] == "dates"


@pytest.mark.parametrize(("separator", "name"), [(";", "Q1"), ("|", "Q1"), (",", "flow")])
def test_padding_is_no_separator(read, separator, name):
    lines = [f"1990-01-{day:02};--:--;    {day}.5" for day in range(1, 30)]
    text = "# Note:   none\n" * 25 + "\n".join([f"date;time; {name}", *lines])
    observed = read(text.replace(";", separator), [name])
    assert observed.values[name].tolist() == [day + 0.5 for day in range(1, 30)]
    assert "date" in observed.set_aside
