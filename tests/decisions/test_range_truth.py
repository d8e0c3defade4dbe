"""The range against a world with twins and a unique product."""

import numpy as np
import pandas as pd
import pytest
from range_world import COSTS, PRODUCTS, REGULAR, TWINS, UNIQUE, RangeWorld

import dyndemand as dd

pytestmark = pytest.mark.slow

WORLD, LEFT_OUT = RangeWorld(seed=2, households=600, weeks=60), "mild 3"


@pytest.fixture(scope="module")
def planner():
    panel = dd.read_transactions(**WORLD.cards(), attributes=PRODUCTS, split="none")
    model = dd.HierarchicalFactor(factors=3, incidence=True, quantity=True, nests="type")
    return dd.fit(panel, model).planner(costs=COSTS, periods=1, draws=32)


def test_cards_tell_a_unique_product_from_a_duplicate(planner):
    table, truth = planner.delisting().set_index("product"), WORLD.delisting()
    assert table["passed_on"][UNIQUE] < 0.5 < table["passed_on"].drop(UNIQUE).min()
    assert table["diverted_to"][TWINS].tolist() == TWINS[::-1]
    assert (table["units_change"] / truth["units_change"] - 1).abs().median() < 0.2


def test_twins_that_are_each_worth_dropping_do_not_both_go(planner):
    alone = planner.delisting().set_index("product")["margin_change"][TWINS]
    both = planner.evaluate(pd.DataFrame({"product": TWINS, "available": 0})).promotion
    assert both["margin_change"].iloc[-1] < 1.2 * alone.sum() < 0
    saving = pd.DataFrame({"product": TWINS, "saving": -1.1 * alone.to_numpy()})
    others = PRODUCTS[~PRODUCTS["product"].isin(TWINS)][["product"]]
    assert len(planner.trim(saving=saving, keep=others).plan) == 1


def test_weekly_sales_forecast_a_product_that_they_never_had():
    sales, is_new = RangeWorld(seed=2).sales(), PRODUCTS["product"] == LEFT_OUT
    panel = dd.read_sales(
        sales[sales["product"] != LEFT_OUT], attributes=PRODUCTS[~is_new], split="none"
    )
    planner = dd.fit(panel).planner(periods=1)
    new = PRODUCTS[is_new].assign(price=REGULAR[is_new])
    launch, truth = planner.launch(new), RangeWorld(seed=2).weekly()[LEFT_OUT]
    found = launch.products.iloc[0]
    assert found["units_lower"] < truth < found["units_upper"]
    assert 0.5 < found["units_median"] / truth < 2  # one product, judged by only seven
    assert set(launch.sources["product"][:2]) == {"mild 1", "mild 2"}
    assert "no_cards" in [each.kind for each in launch.warnings]

    # A type of its own takes less from ours, and about as much of its share from each.
    apart = planner.launch(new.assign(type="goat", brand="w"))
    lost = apart.sources["units_change"] / apart.sources["units_before"]
    assert apart.totals["taken"].item() < launch.totals["taken"].item()
    assert np.ptp(lost) < -0.2 * lost.mean()
    assert apart.warnings[0].kind == "extrapolation"
