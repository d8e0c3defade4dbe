"""What `init` makes of a chain's sales. Each test loads the experiment's data as `train` would."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from small_chain import FIRST, PRODUCTS, WEEKS, units_one_by_one, weekly

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.runs.config import SOURCES

SALES = weekly()
TRUE = dd.read_sales(SALES)
STORES = pd.DataFrame({"store": range(11, 17), "income": [31.5, 42.0, 38.2, 55.1, 29.9, 47.3]})


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(*options, **tables):
    """The experiment that was written, and its panel."""
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    main(["init", "--force", *(f"{name}.csv" for name in tables), *options])
    written = yaml.safe_load(Path("conf/experiment/shop.yaml").read_text(encoding="utf-8"))
    return written, SOURCES[written["defaults"][0]["override /data"]](**written["data"]).load(0)


def assert_sales(panel):
    np.testing.assert_array_equal(panel.purchases.units, TRUE.purchases.units)
    assert panel.purchases.time.equals(TRUE.purchases.time)
    assert np.isclose(panel.shelves.values[0], TRUE.shelves.values[0]).mean() > 0.99


def test_sales_products_and_stores_make_an_experiment_a_plan_and_costs():
    sales = SALES.drop(columns="category").assign(cost=1.25)
    written, panel = init(a=STORES, b=PRODUCTS, c=sales)
    assert written["defaults"][1] == {"override /model": "store_factor"}
    assert written["model"] == {"holidays": None, "instruments": []}
    assert_sales(panel)
    assert (panel.covariates, panel.demographics.names) == (("display",), ("income",))
    plan = pd.read_csv("plan.csv", parse_dates=["start"]).iloc[0]
    assert (plan["product"], plan["start"]) == ("assam", FIRST + pd.Timedelta(weeks=WEEKS))
    assert set(pd.read_csv("costs.csv")["cost"]) == {1.25}


NAMES = {
    "english": "Dept Item Outlet Week_Ending Qty Sales",
    "german": "Warengruppe Artikel Filiale Wochenende Absatz Umsatz",
    "untelling": "category a b we n m",
}


@pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)
def test_sales_go_by_any_names(names):
    sales = SALES.assign(time=SALES["time"] + pd.Timedelta(days=6))
    sales = sales.assign(price=(sales["price"] * sales["units"]).round(2)).query("units > 0")
    assert_sales(init(export=sales.drop(columns="display").set_axis(names.split(), axis=1))[1])


def test_units_and_prices_may_have_their_weeks_as_columns():
    dated = SALES.assign(time=SALES["time"].astype("str"))
    units, prices = (
        dated.pivot_table(values, ["store", "product"], "time").reset_index()
        for values in ("units", "price")
    )
    assert_sales(init(sales=units, prices=prices, products=PRODUCTS)[1])


def test_sales_beside_receipts_are_their_totals():
    receipts = units_one_by_one(SALES, share=0.1).drop(columns="display")
    names = {"units": "Absatz", "time": "Woche", "store": "Filiale", "product": "Artikel"}
    written, panel = init(receipts=receipts, tills=SALES.query("units > 0").rename(columns=names))
    assert (written["data"]["totals"], written["data"]["covariates"]) == ("tills.csv", ["display"])
    assert panel.totals.purchases.units.sum() == SALES["units"].sum()
    assert panel.imputed == 0


def test_lines_without_cards_are_sales_on_request():
    lines = units_one_by_one(SALES.query("store == 11")).drop(columns="consumer")
    lines["quantity"] += np.arange(len(lines)) % 2
    written, panel = init("data.sales=lines.csv", "data.weekly.returns=ignore", lines=lines)
    assert written["data"]["weekly"] == {"returns": "ignore"}
    assert panel.purchases.units.sum() == lines["quantity"].sum()
