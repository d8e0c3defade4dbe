"""Every format that the docs promise, and folders that are more than their files."""

import bz2
import lzma
import struct
import uuid
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from pyarrow import parquet

from dyndemand.errors import InputError
from dyndemand.readers.tables import Format, Table

SALES = pd.DataFrame({"product": ["007", "7", "Müsli"], "price": [1234.56, 2.49, 3.0]})
ROWS = [list(SALES), *SALES.to_numpy().tolist()]


def opened(path, **format):
    return Table.read(path, "prices", {}, Format(**format))


def ids(table, name="product"):
    found = table.ids(name)
    return list(found.labels[found.codes])


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sales")
    for r, row in enumerate(ROWS):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    book.save(path)


def write_xlsb(path):
    """No library writes this format, so these are the records of Microsoft's [MS-XLSB]."""

    def record(kind, body=b""):
        head = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return head + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    cells = b""
    for r, row in enumerate(ROWS):
        cells += record(0, struct.pack("<I", r) + bytes(13))
        for c, cell in enumerate(row):
            kind, body = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            cells += record(kind, struct.pack("<II", c, 0) + body)
    extent = record(148, struct.pack("<4I", 0, len(ROWS) - 1, 0, 1))
    sheets = record(143) + record(156, bytes(8) + text("rId1") + text("Sales")) + record(144)
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr("_rels/.rels", link.format(f"{kinds}officeDocument", "xl/workbook.bin"))
        book.writestr("xl/workbook.bin", record(131) + sheets + record(132))
        sheet = "worksheets/sheet1.bin"
        book.writestr("xl/_rels/workbook.bin.rels", link.format(f"{kinds}worksheet", sheet))
        book.writestr(f"xl/{sheet}", record(129) + extent + record(145) + cells + record(146))


WRITERS = {
    "xls": write_xls,
    "xlsb": write_xlsb,
    "xlsx": lambda path: SALES.to_excel(path, index=False),
    "ods": lambda path: SALES.to_excel(path, index=False, engine="odf"),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(SALES.to_csv(index=False).encode())),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(SALES.to_csv(index=False).encode())),
    "dta": lambda path: SALES.to_stata(path, write_index=False, version=118),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_same_values(suffix, tmp_path):
    WRITERS[suffix](path := tmp_path / f"sales.{suffix}")
    table = opened(path)
    assert ids(table) == list(SALES["product"])
    assert list(table.numbers("price")) == list(SALES["price"])


@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ("_delta_log/00000000000000000000.json", "Delta Lake"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ],
)
@pytest.mark.parametrize("path", ["", "data", "data/*.parquet", "data/part.parquet"])
def test_a_lakes_table_is_refused_however_it_is_named(mark, kind, path, tmp_path):
    for file in (tmp_path / mark, tmp_path / "data/part.parquet"):
        file.parent.mkdir(exist_ok=True)
        SALES.to_parquet(file)
    with pytest.raises(InputError, match=f"{kind} table.*since deleted"):
        opened(tmp_path / path)


@pytest.mark.parametrize("pattern", ["", "store=*/*.parquet", "*/*.parquet", "**/*.parquet", "*"])
def test_a_pattern_keeps_the_columns_of_partitions(pattern, tmp_path):
    SALES.assign(store=[7, 7, 12]).to_parquet(tmp_path, partition_cols=["store"])
    assert ids(opened(tmp_path / pattern), "store") == [7, 7, 12]


def test_a_partition_without_a_value_is_no_id(tmp_path):
    SALES.assign(store=["a", "a", None]).to_parquet(tmp_path, partition_cols=["store"])
    with pytest.raises(InputError, match="'store' is empty"):
        opened(tmp_path).ids("store")


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary(16)])
def test_binary_ids_are_uuids(kind, tmp_path):
    cards = [uuid.UUID(int=2**127 + 2**100 * n + 255) for n in (1, 2, 1)]
    table = pa.table({"product": pa.array([card.bytes for card in cards], kind)})
    parquet.write_table(table, tmp_path / "x.parquet")
    assert ids(opened(tmp_path / "x.parquet")) == list(map(str, cards))


def test_a_stata_column_with_a_repeated_label_keeps_its_codes(tmp_path):
    labels = {"region": {1: "north", 2: "north", 3: "south"}, "product": {1: "tea", 2: "oat"}}
    frame = pd.DataFrame({"region": [1, 2, 3], "product": [2, 1, 2]})
    frame.to_stata(tmp_path / "x.dta", write_index=False, value_labels=labels)
    table = opened(tmp_path / "x.dta")
    assert (ids(table), ids(table, "region")) == (["oat", "tea", "oat"], [1, 2, 3])
    assert "keep their codes" in " ".join(table.origin.remarks())
