"""Parquet files and folders as pandas, Spark, Hive and databases leave them."""

import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from dyndemand.errors import InputError
from dyndemand.readers.tables import Table

ROWS = 2**20 + 1000


def opened(path):
    return Table.read(path, "prices", {})


def ids(table, name):
    found = table.ids(name)
    return list(found.labels[found.codes])


def write(path, price):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"product": ["a"], "price": price}).to_parquet(path)


def prices_by_store(path):
    table = opened(path)
    return list(zip(ids(table, "store"), table.numbers("price"), strict=True))


@pytest.mark.parametrize("chunk", [400_000, 2**20])
def test_a_large_file_that_pandas_wrote_in_chunks(tmp_path, chunk):
    frame = pd.DataFrame({"product": np.arange(ROWS)})
    chunks = [pa.Table.from_pandas(frame[n : n + chunk]) for n in range(0, ROWS, chunk)]
    with parquet.ParquetWriter(tmp_path / "x.parquet", chunks[0].schema) as writer:
        for each in chunks:
            writer.write_table(each)
    np.testing.assert_array_equal(opened(tmp_path / "x.parquet")["product"], np.arange(ROWS))


def test_the_named_index_of_a_large_file_is_a_column(tmp_path):
    index = pd.RangeIndex(5, 5 + 2 * ROWS, 2, name="product")
    pd.DataFrame({"price": 1.0}, index).to_parquet(tmp_path / "x.parquet")
    np.testing.assert_array_equal(opened(tmp_path / "x.parquet")["product"], index)


@pytest.mark.parametrize("pattern", ["", "store=*", "**"])
def test_linked_partitions_and_files_without_a_suffix_are_read(tmp_path, pattern):
    write(tmp_path / "sales/store=1/part-0.parquet", 1.0)
    write(tmp_path / "archive/part-0.parquet", 2.0)
    write(tmp_path / "sales/store=3/000000_0", 3.0)
    write(tmp_path / "sales/store=4/20240101_abc.c000", 4.0)
    (tmp_path / "sales/store=2").symlink_to(tmp_path / "archive")
    (tmp_path / "sales/latest").symlink_to(tmp_path / "sales/store=1")
    (tmp_path / "sales/store=1/_SUCCESS").touch()
    assert prices_by_store(tmp_path / "sales" / pattern) == [(n, n) for n in (1, 2, 3, 4)]


def test_a_zip_holds_files_without_a_suffix_too(tmp_path):
    write(tmp_path / "sales/store=1/part-0.parquet", 1.0)
    write(tmp_path / "sales/store=2/000000_0", 2.0)
    packed = shutil.make_archive(str(tmp_path / "packed"), "zip", tmp_path / "sales")
    assert prices_by_store(Path(packed)) == [(1, 1), (2, 2)]


def test_a_link_back_up_is_not_followed_and_a_broken_one_is_refused(tmp_path):
    write(tmp_path / "sales/store=1/part-0.parquet", 1.0)
    write(tmp_path / "other.parquet", 9.0)
    (tmp_path / "sales/store=1/up").symlink_to(tmp_path)
    assert prices_by_store(tmp_path / "sales") == [(1, 1)]
    (tmp_path / "sales/store=2").symlink_to(tmp_path / "unmounted")
    with pytest.raises(InputError, match=r"store=2 is a link to .*unmounted, which does not exist"):
        opened(tmp_path / "sales")


@pytest.mark.parametrize("pattern", ["", "**/*.parquet", "**", "**/store=*"])
def test_what_failed_tasks_left_is_counted_and_not_read(tmp_path, pattern):
    sales = tmp_path / "_exports/sales"
    write(sales / "store=1/part-0.parquet", 1.0)
    write(sales / "_temporary/0/task_1/store=1/part-0.parquet", 9.0)
    write(sales / ".spark-staging-1/store=1/part-0.parquet", 9.0)
    assert prices_by_store(sales / pattern) == [(1, 1)]
    (note,) = opened(sales / pattern).origin.remarks()
    assert "_temporary" in note
    assert note.endswith(": 1.")


def test_decimal_ids_lose_their_padding_and_no_digit(tmp_path):
    columns = {"product": ["0", "120"], "consumer": ["7", "1" * 25], "price": ["1.25", "950"]}
    wide = pa.decimal128(38, 10)
    rows = pa.table({k: pa.array(map(Decimal, v), wide) for k, v in columns.items()})
    parquet.write_table(rows, tmp_path / "x.parquet")
    for source in (tmp_path / "x.parquet", rows.to_pandas(types_mapper=pd.ArrowDtype)):
        table = opened(source)
        assert ids(table, "product") == [0, 120]
        assert ids(table, "consumer") == columns["consumer"]
        assert list(table.numbers("price")) == [1.25, 950]
