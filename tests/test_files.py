import json
import resource

import numpy as np
import pandas as pd
import pytest

from dyndemand.errors import DiskFullError
from dyndemand.files import atomic, shipped, write_json, write_table, write_text
from dyndemand.report.figures import elbo_figure, write_figure


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in files}


def write_then_fail(path, name=None):
    with atomic(path) as draft:
        write_text(draft / name if name else draft, "half")
        raise KeyboardInterrupt


def test_a_file_appears_only_when_it_is_whole(tmp_path):
    path = tmp_path / "new" / "a.txt"
    with atomic(path) as draft:
        draft.write_text("whole")
        assert not path.exists()
    assert contents(tmp_path) == {"new/a.txt": "whole"}


@pytest.mark.parametrize("name", [None, "inner"])
def test_a_failed_write_keeps_the_old_file_or_folder(tmp_path, name):
    path = tmp_path / "result"
    write_text(path / name if name else path, "café")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write_then_fail(path, name)
    assert contents(tmp_path) == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_is_replaced_as_a_whole(tmp_path):
    write_text(tmp_path / "model" / "old", "1")
    with atomic(tmp_path / "model") as draft:
        write_text(draft / "new", "2")
    assert contents(tmp_path) == {"model/new": "2"}


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.png", "t.pdf"])
def test_a_file_without_room_is_reported_and_the_old_one_kept(tmp_path, name):
    table = pd.DataFrame({"step": np.arange(2000), "elbo": np.sin(np.arange(2000))})
    is_figure = name.endswith(("png", "pdf"))
    write, content = (write_figure, elbo_figure(table, "")) if is_figure else (write_table, table)
    write_text(tmp_path / name, "old")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, usual[1]))
    try:
        with pytest.raises(DiskFullError, match=f"no room to write .*{name}"):
            write(tmp_path / name, content)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert contents(tmp_path) == {name: "old"}


def test_json_never_holds_nan(tmp_path):
    write_json(tmp_path / "m.json", {"a": 1.5})
    with pytest.raises(ValueError, match="JSON"):
        write_json(tmp_path / "m.json", {"a": float("nan")})
    assert json.loads((tmp_path / "m.json").read_text()) == {"a": 1.5}


@pytest.mark.parametrize("dtype", ["str", "string", "object", "category"])
def test_csv_keeps_text_from_running_as_a_formula(tmp_path, dtype):
    text = ["=1+1", "+a", "-a", "@a", "-7", "-1e-05", "a=b", None]
    table = pd.DataFrame({"=name": pd.Series(text, dtype=dtype), "mean": -1.5})
    before = table.copy()
    write_table(tmp_path / "t.csv", table)
    written = pd.read_csv(tmp_path / "t.csv", keep_default_na=False)
    assert written.to_dict("list") == {
        "'=name": ["'=1+1", "'+a", "'-a", "'@a", "-7", "-1e-05", "a=b", ""],
        "mean": [-1.5] * 8,
    }
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("name", ["t.parquet", "t.PQ"])
def test_parquet_keeps_values_and_types(tmp_path, name):
    table = pd.DataFrame({"id": ["=1", "007"], "time": pd.to_datetime(["2024-01-31"] * 2)})
    write_table(tmp_path / name, table)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / name), table)


def test_shipped_folders_are_found_in_a_checkout():
    assert (shipped("tests") / "test_files.py").is_file()
