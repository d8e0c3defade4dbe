import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.panel.diagnosis.overview import long_tail, narrowed, some_of

PRODUCTS = pd.DataFrame({"product": range(41), "category": "tea", "brand": ["A", "B"] * 20 + ["A"]})
USUAL = np.r_[2.0, np.repeat([1.0, 4.0], 20) + np.arange(40) / 100]


def read(**options):
    """One best seller. The cheapest rare product comes in week 2, and all cost half in week 3."""
    bought = np.r_[np.zeros(100, int), np.tile(np.arange(1, 41), 3)]
    lines = pd.DataFrame({"consumer": np.arange(220), "product": bought})
    lines["time"] = np.where(bought == 1, 2, 1 + np.arange(220) % 3)
    prices = PRODUCTS[["product"]].assign(price=USUAL, time=1 + (PRODUCTS["product"] == 1))
    prices = pd.concat([prices, prices.assign(price=USUAL / 2, time=3)])
    return dd.read_transactions(lines, prices, attributes=PRODUCTS, split="none", **options)


def test_a_pool_holds_one_brand_and_one_price_tier():
    panel = read(rare={"most_products": 1, "by": ["brand", "price"]})
    members = panel.members.assign(place=panel.members["product"].astype(int))
    members = members.assign(brand=members["place"] % 2, dear=members["place"] > 20)
    own = members[members["pool"].str.contains(" [AB] ")].groupby("pool")[["brand", "dear"]]
    assert own.ngroups >= 4
    assert (own.nunique() == 1).all(axis=None)
    assert set(panel.attributes.raw["brand"][1:]) == {"A", "B"}


def test_a_pools_price_follows_its_members_deals_and_not_who_is_on_the_shelf():
    panel = read(rare={"most_products": 1, "by": ["brand"]})
    first, second, third = panel.shelves.values[0].reshape(3, -1)[:, 1:]
    np.testing.assert_allclose(second, first, rtol=0.01)
    np.testing.assert_allclose(third, second / 2)


def test_a_pool_keeps_its_id_when_sales_and_prices_move_a_little():
    def ids(factor, extra):
        bought = np.r_[np.zeros(100, int), np.tile(np.arange(1, 41), 3), extra]
        lines = pd.DataFrame({"consumer": np.arange(len(bought)), "product": bought, "time": 1})
        prices = PRODUCTS[["product"]].assign(price=USUAL * factor, time=1)
        rare = {"most_products": 1, "by": ["brand", "price"]}
        panel = dd.read_transactions(lines, prices, attributes=PRODUCTS, split="none", rare=rare)
        return list(panel.catalog.products)

    assert ids(1, [1]) == ids(1.02, [39, 39, 40, 2])
    assert "(pooled) A about 5.00" in ids(1, [1])


def test_a_pools_price_follows_the_members_that_sell():
    bought = np.repeat([0, 1, 2], [100, 27, 3])
    lines = pd.DataFrame(
        {"consumer": np.arange(130), "product": bought, "time": np.arange(130) % 3}
    )
    prices = pd.DataFrame({"product": [0, 1, 2, 1, 1], "time": [0, 0, 0, 1, 2]})
    prices["price"] = [2, 2, 2, 1, 2]
    rare = {"most_products": 1, "by": ["price"]}
    panel = dd.read_transactions(lines, prices, attributes=PRODUCTS, split="none", rare=rare)
    usual, on_deal, _ = panel.shelves.values[0, 1::2]
    assert on_deal / usual == pytest.approx(1 - 0.9 / 2, abs=0.02)


def test_a_long_tail_is_named_with_advice_that_removes_it():
    assert "40 of 41 products" in long_tail(read())
    assert not long_tail(read(rare={"min_purchases": 30, "most_products": 40, "by": ["price"]}))


def test_a_warning_is_narrowed_to_the_categories_of_an_answer():
    categories = pd.Index(["cola", "tea (green)", "yogurt", "milk", "oil"])
    warning = f"Odd in {some_of(categories, np.array([0, 1, 1, 0, 0], bool))}. Look."
    assert narrowed(warning, categories[:1]) == ""
    assert narrowed(warning, categories[:2]) == "Odd in tea (green). Look."
    many = f"Odd in {some_of(categories, np.ones(5, bool))}. Look."
    assert narrowed(many, categories[4:]) == "Odd in 5 of 5 categories. Look."
