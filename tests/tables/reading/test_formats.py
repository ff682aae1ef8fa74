"""A table, saved in the ways that people save tables, reads as its clean twin."""

import gzip
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import genac
from genac.tables import named, preparing
from genac.tables.reading.formats import read_table
from genac.tables.reading.options import ReadOptions
from genac.tables.table import Table
from genac.tables.transforms import TRANSFORMS

RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "Zürich": (RNG.normal(size=30) * 900 + 2000).round(2),
        "rate": RNG.normal(size=30).round(3) / 100,
        "count": RNG.integers(1, 90_000, 30).astype(float),
    }
)
CLEAN.iloc[4, 1] = np.nan
DATES = pd.date_range("2024-01-01", periods=30, name="Date")
DATED = CLEAN.set_axis(DATES)
CSV = CLEAN.to_csv(index=False)


def styled(separator, decimal, thousands):
    marks = str.maketrans({".": decimal, ",": thousands})
    styles = {"Zürich": "€{:,.2f}", "rate": "{:.3%}", "count": "{:,.0f}"}
    cells = {name: CLEAN[name].map(style.format, "ignore") for name, style in styles.items()}
    return (
        pd.DataFrame(cells)
        .map(lambda x: x.translate(marks), "ignore")
        .to_csv(sep=separator, index=False)
    )


def market_download():
    levels = pd.MultiIndex.from_product([["Close"], CLEAN.columns], names=["Price", "Ticker"])
    return DATED.set_axis(levels, axis=1).to_csv()


TEXTS = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-le"),
    "windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "tabs": CLEAN.to_csv(sep="\t", index=False),
    "spaces": CLEAN.to_string(index=False, float_format=str),
    "decimal comma": CLEAN.to_csv(sep=";", decimal=",", index=False),
    "quoted decimal comma": CLEAN.to_csv(decimal=",", index=False),
    "english style": styled(",", ".", ","),
    "german style": styled(";", ",", "."),
    "french style": styled("\t", ",", "\u202f"),
    "swiss style": styled(";", ".", "'"),
    "declared separator": "sep=|\n" + CLEAN.to_csv(sep="|", index=False),
    "blank rows": CSV.replace("\n", "\n\n,,\n"),
    "titles": "Quarterly report\nExported:,2024\n\n" + CSV,
    "comments": "# made by a script\n# " + CSV,
    "units": CSV.replace("\n", "\nCHF,%,n\n", 1),
    "trailing separators": CSV.replace("\n", ",\n"),
    "spelt missing": CLEAN.to_csv(index=False, na_rep="#N/A"),
    "pandas index": CLEAN.sample(frac=1, random_state=0)
    .sort_index()
    .set_axis(range(90, 0, -3))
    .to_csv(),
    "r row names": CLEAN.to_csv(sep=" ", index_label=False, na_rep="NA", quoting=2),
    "dates": DATED.to_csv(),
    "dates as numbers": DATED.to_csv(date_format="%Y%m%d"),
    "text column": CLEAN.assign(region="north; east").to_csv(index=False),
    "market download": market_download(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table", columns, ReadOptions(**options)).values

    return read


def assert_is_clean(frame, names=CLEAN.columns):
    assert frame.columns.tolist() == list(names)
    np.testing.assert_allclose(frame.to_numpy(), CLEAN.to_numpy(), rtol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", TEXTS)
def test_text(read, form):
    assert_is_clean(read(TEXTS[form]))


def test_binary_files(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made in", 2024]}).to_excel(book, sheet_name="Cover", index=False)
        DATED.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    DATED.to_parquet(tmp_path / "table.parquet")
    np.save(tmp_path / "array.npy", CLEAN.to_numpy())
    for name in ("book.xlsx", "table.parquet"):
        assert_is_clean(frame := read_table(tmp_path / name).values)
        assert str(frame.index[0]).startswith("2024-01-01")
    assert_is_clean(read_table(tmp_path / "array.npy").values, ["x1", "x2", "x3"])


def test_a_workbook_of_several_tables_names_the_others(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        (-CLEAN).to_excel(book, sheet_name="2023", index=False)
        CLEAN.to_excel(book, sheet_name="2024", index=False)
    with pytest.warns(genac.GenacWarning, match="Read the sheet '2023'. For '2024'"):
        read_table(path)
    assert_is_clean(read_table(path, options=ReadOptions(sheet="2024")).values)


def test_headers(read):
    assert_is_clean(read(CLEAN.to_csv(index=False, header=False)), ["x1", "x2", "x3"])
    assert_is_clean(read(DATED.to_csv(header=False)), ["x1", "x2", "x3"])
    years = CLEAN.to_csv(index=False, header=["2020", "2021", "2022"])
    with pytest.warns(genac.GenacWarning, match="taken for the columns' names"):
        assert_is_clean(read(years), ["2020", "2021", "2022"])
    assert len(read(years, header_rows=0)) == 31


def test_rows_that_are_no_data_are_named(read):
    with pytest.warns(genac.GenacWarning, match="Left out row.s. 32, 33"):
        assert_is_clean(read(DATED.to_csv() + "Total,1,2,3\nSource: made up\n"))
    with pytest.warns(genac.GenacWarning, match="from row 32, end early"):
        assert np.isnan(read(CSV + "1.5,2.5").iloc[-1, 2])


def test_a_number_that_means_missing(read):
    text = CLEAN.to_csv(index=False, na_rep="-999")
    with pytest.warns(genac.GenacWarning, match="data.missing=-999"):
        read(text)
    assert_is_clean(read(text, missing="-999"))


def test_an_ambiguous_mark_is_settled_by_the_option(read):
    text = "a\tb\n1,234\t2,345\n3,456\t4,567\n"
    with pytest.raises(genac.InputError, match=r"Row 2, column 'a'.*data.decimal"):
        read(text)
    assert read(text, decimal="comma").iloc[0, 0] == 1.234
    assert read(text, decimal="point").iloc[0, 0] == 1234


def test_a_stray_word_matters_only_in_a_column_that_is_used(read):
    text = CSV.replace(f"\n{CLEAN.iloc[9, 0]},", "\nsee note,")
    with pytest.raises(genac.InputError, match="Row 11, column 'Zürich': 'see note'"):
        read(text)
    assert read(text, ["count", "rate"]).shape == (30, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a\nx\ny\n", "no column of numbers"),
        (CSV + "1,2,3,4\n", "Row 32 has 4 fields"),
        ("a b c\n1 2 3\n4 5 6\n7 8\n", "Row 4 has 2 fields"),
        ("a,a\n1.5,2\n3,4.5\n", "More than one column is called 'a'"),
        (b"PK\x03\x04 cut short", "no workbook"),
        (bytes(range(256)) * 9, "no table of a known kind"),
    ],
)
def test_bad_files(read, content, message):
    with pytest.raises(genac.InputError, match=message):
        read(content)


def test_a_file_past_the_limit(read, monkeypatch):
    monkeypatch.setattr("genac.limits.TABLE_BYTES", 700)
    with pytest.raises(genac.InputError, match="Too many bytes"):
        read(gzip.compress(b"1,2\n" * 1000))


def test_returns_run_forward_in_time(read):
    prices = pd.DataFrame({"a": [1.0, 2, 8], "b": [9.0, 3, 1]}, DATES[11:14])
    for text in (prices.to_csv(), prices[::-1].to_csv(date_format="%d/%m/%Y")):
        returns = preparing.transformed(Table.exact(read(text)), TRANSFORMS["log_returns"]).values
        assert np.exp(returns.to_numpy()) == pytest.approx(np.array([[2, 1 / 3], [4, 1 / 3]]))
    with pytest.raises(genac.InputError, match="positive prices"):
        preparing.transformed(Table.exact(prices - 1), TRANSFORMS["log_returns"])


def test_hold_outs():
    def split(frame, *how):
        return [part.values for part in preparing.split(Table.exact(frame), *how, 0)[:2]]

    train, test = split(DATED[::-1], "chronological", 0.2)
    assert train.equals(DATED[:24]) and test.equals(DATED[24:])
    train, test = split(DATED, "random", 0.25)
    assert len(test) == 8 and pd.concat([train, test]).sort_index().equals(DATED)


@pytest.fixture
def server(tmp_path, monkeypatch):
    (served := tmp_path / "served").mkdir()
    (served / "a.data").write_text("1\n2\n")
    checksum = hashlib.sha256(b"1\n2\n").hexdigest()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(named, "ADDRESS", f"http://127.0.0.1:{http.server_port}/")
        monkeypatch.setattr(named, "DOWNLOADS", {"made_up": {"A": ("a.data", checksum)}})
        monkeypatch.setenv("GENAC_DATA_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        http.shutdown()


def test_a_data_set_is_downloaded_once(server):
    assert named.named_table("made_up")["A"].tolist() == [1, 2]
    (server / "a.data").unlink()
    assert named.named_table("made_up")["A"].tolist() == [1, 2]


def test_a_failed_download_says_what_to_put_where(server, tmp_path):
    (server / "a.data").write_text("tampered")
    with pytest.raises(genac.InputError, match=r"wrong checksum.*/a.data as .*cache.a.data"):
        named.named_table("made_up")
    assert not (tmp_path / "cache" / "a.data").exists()
