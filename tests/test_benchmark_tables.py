"""Benchmarks write their tables into the manual, and each marked place has one."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
publish = runpy.run_path(str(ROOT / "benchmarks/tables.py"))["publish"]
PLACE = re.compile(r"<!-- table: (\S+) -->\n(.*?)<!-- end of table -->", re.S)


def test_a_table_replaces_its_earlier_figures_and_nothing_else(tmp_path):
    places = "".join(f"<!-- table: {name} -->\nOld.\n<!-- end of table -->\n" for name in "ab")
    (page := tmp_path / "page.md").write_text(f"Before.\n{places}After.\n")
    publish("a", ["Work", "Seconds"], [["Fit", 1.5]], tmp_path)
    tables = dict(PLACE.findall(page.read_text()))
    assert tables["a"].startswith(
        "\n| Work | Seconds |\n|---|--:|\n| Fit | 1.5 |\n\n*Measured with"
    )
    assert tables["b"] == "Old.\n"
    assert PLACE.sub("", page.read_text()) == "Before.\n\n\nAfter.\n"
    with pytest.raises(SystemExit, match="Add its two marks"):
        publish("c", ["Work"], [["Fit"]], tmp_path)


def test_every_place_in_the_manual_has_a_measured_table_of_its_own():
    pages = (page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    places = [place for page in pages for place in PLACE.findall(page)]
    assert [name for name, table in places if "*Measured with" not in table] == []
    assert len(dict(places)) == len(places) > 0
