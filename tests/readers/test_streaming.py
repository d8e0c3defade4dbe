"""Parquet files that are read in many batches."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.readers.tables import Table, typed


@pytest.fixture
def receipts(monkeypatch):
    monkeypatch.setattr(typed, "_AT_ONCE", 64)
    rng, rows = np.random.default_rng(0), 1000
    return pd.DataFrame(
        {
            # The later batches alone need 64 bits, and the last alone has the product "new".
            "consumer": np.sort(rng.choice([*range(1, 30), 2**53 + 1, 2**53 + 2], rows)),
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 90, rows), "D"),
            "category": "milk",
            "product": [*rng.choice(["007", "a", "b"], rows - 1), "new"],
            "price": rng.choice([1.0, 1.19], rows),
        }
    )


@pytest.mark.parametrize("partitions", [None, ["category"]])
def test_batches_give_the_panel_of_the_whole_table(receipts, tmp_path, partitions):
    receipts.to_parquet(path := tmp_path / "receipts.parquet", partition_cols=partitions)
    streamed, whole = map(dd.read_transactions, (path, receipts))
    assert streamed.consumers[-2:].tolist() == [2**53 + 1, 2**53 + 2]
    assert streamed.fingerprint == whole.fingerprint


def test_text_is_held_as_codes_and_read_as_text(receipts, tmp_path):
    receipts.to_parquet(path := tmp_path / "receipts.parquet")
    table = Table.read(path, "purchases", {})
    assert table.frame["product"].memory_usage(index=False, deep=True) < 2 * len(receipts)
    assert table["product"].dtype == receipts["product"].dtype
    assert table["product"].tolist() == receipts["product"].tolist()


def test_an_index_of_consecutive_ids_survives_the_batches(receipts, tmp_path):
    traits = receipts[["price"]].set_axis(pd.RangeIndex(5, 1005, name="consumer"))
    traits.to_parquet(path := tmp_path / "consumers.parquet")
    assert Table.read(path, "demographics", {})["consumer"].tolist() == list(range(5, 1005))
