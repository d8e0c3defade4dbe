"""The one reader of tables: values, rows and containers as people have them."""

import gzip
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dyndemand.errors import InputError
from dyndemand.readers.tables import Format, Table

SALES = pd.DataFrame({"product": ["007", "7", "NA"], "price": [1234.56, 2.49, 3.0]})
HEADER = "category,product,time,price\n"


@pytest.fixture
def written(tmp_path):
    def read(content, name="x.csv", **format):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return opened(path, **format)

    return read


@pytest.fixture
def column(written):
    def read(*values, separator=";", **format):
        rows = [f'{n}{separator}"{value}"' for n, value in enumerate(values)]
        return written("\n".join([f"product{separator}x", *rows]), **format)

    return read


def opened(path, **format):
    return Table.read(path, "prices", {}, Format(**format))


def ids(table, name="product"):
    found = table.ids(name)
    return list(found.labels[found.codes])


def sales(table):
    return pd.DataFrame({"product": ids(table), "price": table.numbers("price")})


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("values", "numbers"),
    [
        (["1.234,56 €", "2,- €", "1.234 €"], [1234.56, 2, 1234]),
        (["$1,234.56", "-$2", "($3.50)", "$1,234"], [1234.56, -2, -3.5, 1234]),
        (["CHF 1’234.50", "1 234.5", "1,23,456.5"], [1234.5, 1234.5, 123456.5]),
        (["1\u202f234,5", "2,50-", "−1", ",5"], [1234.5, -2.5, -1, 0.5]),
        (["1.234", "0.125", "1e-3"], [1.234, 0.125, 0.001]),
        (["1,234", "1.234.567"], [1.234, 1234567]),
    ],
)
def test_numbers(column, values, numbers):
    assert list(column(*values).numbers("x")) == numbers


def test_three_digits_after_a_mark_need_evidence_or_an_option(column, written):
    for values, separator in ((["2", "1.234"], ";"), (["2", "1,234"], ","), ([950, "1.234"], ",")):
        with pytest.raises(InputError, match=r"x\.csv, row 3, column 'x' holds '1.234'.*decimal="):
            column(*values, separator=separator).numbers("x")
    assert column("1.234", decimal="comma").numbers("x") == 1234
    assert column("1.234", decimal="point").numbers("x") == 1.234
    assert column("1.234", separator=",").numbers("x") == 1.234
    assert written("price;quantity\n2,49;1,000").numbers("quantity") == 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1.5", "2.5", "3,5"], "row 4.*decimal point"),
        (["$1", "€2"], "row 3.*one currency"),
        *((["1", value], "row 3.*Write a number") for value in ("1,2,3", "99¢", "5%", "inf", "")),
    ],
)
def test_other_numbers_are_refused(column, values, message):
    with pytest.raises(InputError, match=message):
        column(*values).numbers("x")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%d%m%Y"),
        *("%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日", "%G-W%V-%u"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d%b%Y:%H:%M:%S", "%Y%m%dT%H%M%S"),
    ],
)
def test_dates(column, spelling):
    days = pd.date_range("2024-12-01 00:05", periods=40, freq="25h")
    expected = days if "%M" in spelling else days.normalize()
    assert list(column(*days.strftime(spelling)).times("x")) == list(expected)


@pytest.mark.parametrize(
    ("values", "option", "times"),
    [
        (["45322", "45322,75"], None, ["2024-01-31", "2024-01-31 18:00"]),
        (["35000"], "excel", ["1995-10-28"]),
        (["2024-W05", "KW 1/2025"], None, ["2024-01-29", "2024-12-30"]),
        (["202405", "202501"], "week", ["2024-01-29", "2024-12-30"]),
        (["2024-05", "2024-52"], None, ["2024-01-29", "2024-12-23"]),
        (["03.2024", "1.2025"], None, ["2024-03-01", "2025-01-01"]),
        (["3. März 2024", "1er févr. 2024"], None, ["2024-03-03", "2024-02-01"]),
        (["01/02/2024"], "day_first", ["2024-02-01"]),
        (["01/02/2024"], "month_first", ["2024-01-02"]),
        (["24/01/02"], "year_first", ["2024-01-02"]),
        (["31.03.2024 01:00 CET"], None, ["2024-03-31 00:00Z"]),
        (["1/31/2024 9:30 PM -0500"], None, ["2024-02-01 02:30Z"]),
    ],
)
def test_other_times(column, values, option, times):
    assert list(column(*values, time=option).times("x")) == list(map(pd.Timestamp, times))


def test_week_numbers_stay_numbers(column):
    assert list(column("Week 9", "W10", "11").times("x")) == [9, 10, 11]
    assert list(column(45322, time="number").times("x")) == [45322]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/01/2024", "01/02/2024"], "row 3, column 'x' holds '01/02/2024'.*time=day_first or"),
        (["24/01/30", "24/01/31"], "time=year_first"),
        (["23/12/01", "24/01/01"], "time=year_first"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "row 4.*read day first"),
        (["2024-12-01", "13/01/2024"], "swaps day and month"),
        (["2024-01-31 25:00"], "09:30"),
        (["2024-01-31 09:30 CST"], "zone"),
        (["2024-W53"], "date such as"),
        (["31.01", "01.02"], "needs its year"),
    ],
)
def test_unclear_dates_are_refused(column, values, message):
    with pytest.raises(InputError, match=message):
        column(*values).times("x")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["007", "7", "NA", "9" * 19], ["007", "7", "NA", "9" * 19]),
        (["7.0", "1e+05"], [7, 100000]),
        (["12", "1,003"], [12, 1003]),
        (["1.10", "1.1", "1E5"], ["1.10", "1.1", "1E5"]),
        (["Cafe\u0301\xa0noir ", '=""007""'], ["Café noir", "007"]),
    ],
)
def test_ids(column, values, expected):
    assert ids(column(*values), "x") == expected


def test_ids_that_a_spreadsheet_has_rounded_are_refused(column, tmp_path):
    book = opened(workbook(tmp_path / "x.xlsx", one=[["x", "y"], [1234567890123456, 1]]))
    for table in (column("1,23457E+18"), book):
        with pytest.raises(InputError, match=r"row 2.*loses digits"):
            table.ids("x")


def test_flags(column):
    assert list(column("TRUE", "no", "1.0", "0", "Y", "FALSCH").flags("x")) == [True, False] * 3


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Crème fraîche", "Müsli®", "Café"]),
        ("cp1252", ["Jalapeño", "£2 deal"]),
        ("cp1250", ["Masło", "Żółty ser"]),
        ("cp1250", ["Kuřecí", "Čokoláda hořká"]),
        ("cp1254", ["Yoğurt", "Kaşar"]),
        *((name, ["Молоко", "牛乳"]) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
    ],
)
def test_encodings_that_show_themselves(written, encoding, names):
    text = "product;price\n" + "".join(f"{name};1\n" for name in names)
    assert ids(written(text.encode(encoding))) == names


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Kačka"), ("cp1251", "Молоко и хлеб")])
def test_other_code_pages_are_asked_for(written, encoding, name):
    content = f"product;price\ntea;1\n{name};1\n".encode(encoding)
    with pytest.raises(
        InputError, match=f"row 3, column 'product'.*={encoding} if it reads '{name}"
    ):
        written(content)
    assert ids(written(content, encoding=encoding)) == ["tea", name]


def test_rows_that_are_no_data_are_dropped_and_counted(written):
    table = written(
        "Price list; all stores\n\n Category ;PRODUCT;Time;price;\nyogurt;Total;1;2,5;\n  \n;;;;\n"
        "yogurt Total;;;2,5;\n Category ;PRODUCT;Time;price;\nTotal;tea;1;x;\n"
        "Total;;;9;\n(2 rows)\n"
    )
    assert ids(table) == ["Total", "tea"]
    assert [note.rpartition("row ")[2] for note in table.origin.notes] == [
        "3: 1.",
        "8: 1.",
        "7: 3.",
    ]
    with pytest.raises(InputError, match="row 9, column 'price' holds 'x'"):
        table.numbers("price")
    assert len(written("product,price,available\nCrest,2,\nColgate Total,,0\n")) == 2


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.csv", f"{HEADER}tea,9,1,2,49\ntea,10,1,1,99\n", "row 2 has more fields"),
        ("x.csv", f"{HEADER[:-1]},\ntea,9,1,2,\ntea,10,1,1,99,\n", "row 3 has more fields"),
        ("x.csv", f'{HEADER}tea,"9,1,2\ntea,8,1,2\ntea,7",1,2\n', "row 2, column 'product' opens"),
        ("x.csv", f'{HEADER}tea,1,1,2\ntea,"9,1,2\ntea,8,1,2\n', "row 3, column 'product' opens"),
        ("x.csv", f"{HEADER[:-1]},Price\ntea,9,1,2,3\n", "2 columns called 'price'"),
        ("x.csv", f"{HEADER}\ntea,9,1,2\ntea,10,1\n", "row 4, column 'price' is empty"),
        ("x.csv", f"{HEADER}thé,9,1,2\n".encode() + b"th\xe9,8,1,2", "row 3.*one encoding"),
        ("x.csv", "product;Preis (€)\n9;2\n", "closest: Preis.*\"data.columns.price='Preis "),
        ("x.csv", HEADER, "no rows"),
        ("x.csv", "", "empty"),
        ("x.csv", bytes(range(128)), "not text"),
        ("x.csv.gz", gzip.compress(HEADER.encode(), mtime=0)[:-9], "Cannot read"),
        *((f"x.{suffix}", "PK", "Cannot read") for suffix in ("xlsx", "zip", "parquet", "dta")),
    ],
)
def test_broken_files_are_refused(written, name, content, message):
    with pytest.raises(InputError, match=message):
        written(content, name).numbers("price")


@pytest.mark.parametrize("name", ["x.csv.gz", "x.csv.bz2", "x.zip", "x.xlsx", "x.dta", "x.parquet"])
def test_every_format_gives_the_same_values(tmp_path, name):
    path = tmp_path / "Données [2024]" / name
    path.parent.mkdir()
    if path.suffix == ".dta":
        SALES.astype({"price": "float32", "product": "category"}).to_stata(path, write_index=False)
    else:
        method = {".xlsx": "to_excel", ".parquet": "to_parquet"}.get(path.suffix, "to_csv")
        getattr(SALES, method)(path, index=False)
    assert sales(opened(path)).equals(SALES)


def test_a_workbook_keeps_the_types_of_its_cells(tmp_path):
    rows = [
        *(["Prices"], [], [None, "product", "time", "price", "available"]),
        [None, 7, date(2024, 1, 2), 1.234, True],
        [None, "007", datetime(2024, 1, 31, 9), "2,50 €", "no"],
        [None, "Total", None, 3.734],
    ]
    table = opened(workbook(tmp_path / "x.xlsx", about=[["Made by hand"]], data=rows))
    assert sales(table).to_dict("list") == {"product": ["7", "007"], "price": [1.234, 2.5]}
    assert list(table.times("time")) == [datetime(2024, 1, 2), datetime(2024, 1, 31, 9)]
    assert list(table.flags("available")) == [True, False]
    assert table.where(1).endswith("x.xlsx, sheet 'data', row 5")


def test_of_several_sheets_one_must_be_named(tmp_path):
    sheets = {title: [["product", "price"], [title, 1]] for title in ("May", "June")}
    path = workbook(tmp_path / "x.xlsx", **sheets)
    with pytest.raises(InputError, match=r"May, June. Set data\.format\.sheet"):
        opened(path)
    assert ids(opened(path, sheet="june")) == ["June"]
    assert ids(opened(path, sheet="*")) == ["May", "June"]
    assert ids(opened(workbook(path, **sheets, Prices=sheets["May"]))) == ["May"]


def test_monthly_files_are_one_table_and_errors_name_the_month(tmp_path):
    folder = tmp_path / "sales [all]"
    folder.mkdir()
    (folder / "m2.csv").write_text("product,time\n" + "007,01/02/2024\n" * 8)
    (folder / "m10.csv").write_text("Time;note;PRODUCT\n13/10/2024;x;8\n")
    pd.DataFrame({"product": [2**62 + 1], "time": ["01/11/2024"]}).to_parquet(folder / "m11.pq")
    (folder / "m12.csv").write_text("product,time\n")
    (folder / "README.txt").write_text("Sales by month")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    for source in (folder, folder / "m*", tmp_path / "all.zip"):
        table = opened(source)
        assert ids(table)[7:] == ["007", "8", str(2**62 + 1)]
        assert list(table.times("time").month[7:]) == [2, 10, 11]
        assert table.where(7).endswith("m2.csv, row 9")
        assert table.where(8).endswith("m10.csv, row 2")


def test_a_partitioned_parquet_folder_keeps_its_column(tmp_path):
    SALES.assign(store=[1, 1, 2]).to_parquet(tmp_path / "x", partition_cols=["store"])
    assert ids(opened(tmp_path / "x"), "store") == [1, 1, 2]


@pytest.mark.parametrize("name", ["x.csv.gz", "x.zip", "x.xlsx"])
def test_unpacking_stops_at_the_limit(tmp_path, name):
    long = pd.DataFrame({"product": [f"{n:01000}" for n in range(200)], "price": 1})
    (long.to_excel if name == "x.xlsx" else long.to_csv)(tmp_path / name)
    assert (tmp_path / name).stat().st_size < 1e5
    with pytest.raises(InputError, match=r"unpacks to more than 0\.0001 GB.*max_unpacked_gb"):
        opened(tmp_path / name, max_unpacked_gb=1e-4)
    assert len(opened(tmp_path / name, max_unpacked_gb=1e-3)) == 200


def test_a_stray_cell_far_out_in_a_sheet_counts_towards_the_limit(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000"] = "product", "x"
    book.save(tmp_path / "x.xlsx")
    with pytest.raises(InputError, match="unpacks to more"):
        opened(tmp_path / "x.xlsx", max_unpacked_gb=0.01)


def test_full_precision_survives_text(column):
    numbers = np.random.default_rng(0).lognormal(0, 9, 200)
    local = (str(number).replace(".", ",") for number in numbers)
    assert list(column(*local).numbers("x")) == list(numbers)
