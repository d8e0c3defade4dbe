"""Ids that a spreadsheet would run, or matplotlib would typeset, from the data to the files."""

import csv
import xml.etree.ElementTree as ET

import matplotlib as mpl
import pandas as pd

import dyndemand as dd
from dyndemand.cli import scenario, substitution
from dyndemand.runs.outputs import write_results
from dyndemand.runs.tracking.store import TrackedRun

CATEGORY, PRODUCTS = "@tea $1_$", ["=SUM(A1)", "+a", "-b", r"_$\x^$ 5%"]


def test_ids_stay_text_in_every_table_and_figure(tmp_path, monkeypatch):
    rows = [
        {"consumer": f"={visit // 8}+1", "occasion": visit, "category": CATEGORY}
        | {"product": product, "price": 1 + (visit + place) % 3, "chosen": place == visit % 5 % 4}
        for visit in range(80)
        for place, product in enumerate(PRODUCTS)
    ]
    fit = dd.fit(dd.read_long(pd.DataFrame(rows)), dd.Logit(), dd.SVI(draws=40))
    write_results(fit, None, tmp_path, TrackedRun(f"sqlite:///{tmp_path}/m.db", "a", CATEGORY))
    substitution.write_substitution(fit, tmp_path)
    monkeypatch.setattr(scenario, "_FIGURE", "scenario.svg")  # whose text can be read
    changes = pd.DataFrame({"product": [PRODUCTS[3]], "price_factor": [0.9]})
    with mpl.rc_context({"svg.fonttype": "none"}):
        scenario.write_scenario(fit, changes, 2, tmp_path)

    cells = set()
    for path in tmp_path.glob("*.csv"):
        cells.update(*csv.reader(path.read_text(encoding="utf-8").splitlines()))
    assert {f"'{CATEGORY}", "'=SUM(A1)", "'+a", "'-b", PRODUCTS[3]} <= cells
    risky = pd.Series([cell for cell in cells if cell.startswith(tuple("=+-@"))])
    assert (pd.to_numeric(risky) <= 0).all()
    drawn = "\n".join(ET.parse(tmp_path / "scenario.svg").getroot().itertext())
    assert all(name in drawn for name in (CATEGORY, *PRODUCTS))
