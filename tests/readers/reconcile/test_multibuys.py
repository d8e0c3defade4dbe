"""Offers such as three for two, whose free unit is a line of its own."""

import numpy as np
import pandas as pd
import pytest
from shop import clean, days, finding, findings, met, read, regular, shop, spent, units

import dyndemand as dd


def multibuys(lines, paid=2, takers=1.0):
    """The deepest deals become offers. Also the lines that were bought in an offer."""
    offer = lines["price"] < 0.75 * regular(lines)
    taken = offer & (np.random.default_rng(0).random(len(lines)) < takers)
    lines = lines.assign(price=lines["price"].mask(offer, regular(lines)))
    lines["quantity"] = lines["quantity"].mask(offer, 1).mask(taken, paid)
    return pd.concat([lines, lines[taken].assign(quantity=1, price=0.0)], ignore_index=True)


def without_offers(prices):
    return prices.assign(price=prices["price"].mask(is_offer(prices), regular(prices)))


def is_offer(prices):
    return prices["price"] < 0.75 * regular(prices)


def lowered(prices, factor):
    return prices.assign(price=prices["price"].mask(is_offer(prices), factor * regular(prices)))


@pytest.mark.parametrize(
    ("written", "paid", "with_table"),
    [
        (pd.DataFrame.copy, 2, False),
        (spent, 1, False),
        (spent, 3, True),
        (pd.DataFrame.copy, 1, True),
    ],
)
def test_a_free_unit_lowers_the_price_of_its_week(written, paid, with_table):
    lines, prices = shop(households=300)
    offers = multibuys(lines, paid)
    panel = read(written(offers), without_offers(prices) if with_table else None)
    truth = read(lines.drop(columns="price"), lowered(prices, paid / (paid + 1)))
    assert np.isclose(met(panel), met(truth), rtol=1e-3).mean() > 0.99
    assert units(panel) == offers["quantity"].sum()
    assert panel.counts()["train"] >= 0.99 * len(lines)
    assert f"usually {1 / (paid + 1):.0%}" in finding(panel)


@pytest.mark.slow
def test_the_weeks_of_an_offer_stay_out_of_the_baseline():
    lines, _ = shop(weeks=40, households=300)
    fit = dd.fit(read(multibuys(lines)), dd.Logit(incidence=True, quantity=True))
    odds = 4 * np.exp(-1.6)
    weekly = 300 * 7 * 0.2 * odds / (1 + odds) * 1.4
    assert fit.forecast(periods=4)["units_before"].sum() / 4 == pytest.approx(weekly, rel=0.12)


def test_an_offer_that_only_some_take_is_a_smaller_deal():
    lines, prices = shop(households=300)
    panel = read(multibuys(lines, takers=0.5), without_offers(prices))
    truth = read(lines.drop(columns="price"), lowered(prices, 0.75))
    np.testing.assert_allclose(met(panel), met(truth), rtol=0.04)


def test_a_table_that_has_the_offers_is_not_lowered_again():
    lines, prices = shop()
    table = lowered(prices, 2 / 3)
    panel = read(multibuys(lines), table)
    np.testing.assert_allclose(met(panel), met(read(lines.drop(columns="price"), table)))
    assert not findings(panel)


def test_offers_may_begin_on_any_weekday():
    lines, prices = (table.assign(time=table["time"] + days(3)) for table in shop(households=300))
    panel = read(multibuys(lines), without_offers(prices))
    truth = read(lines.drop(columns="price"), lowered(prices, 2 / 3))
    np.testing.assert_allclose(met(panel), met(truth), rtol=1e-3)


def test_a_till_may_print_a_line_for_each_unit():
    lines, _ = shop(households=300)
    offers = multibuys(lines)
    single = offers.loc[offers.index.repeat(offers["quantity"])].drop(columns="quantity")
    panel = read(single, None, {"columns": {"quantity": "row"}})
    np.testing.assert_allclose(met(panel), met(read(offers)))


def test_a_free_unit_without_quantities_is_a_warning():
    offers = multibuys(shop()[0]).drop(columns="quantity")
    assert "lines at 0 stand beside a paid line" in finding(read(offers))


def test_a_free_unit_that_is_taken_off_as_an_amount_is_a_warning():
    lines, _ = shop()
    offers = spent(multibuys(lines))
    free = offers["spend"] == 0
    rebates = offers[free].assign(spend=-regular(offers[free]), quantity=0)
    offers.loc[free, "spend"] = regular(offers[free])
    assert "negative amount" in finding(read(pd.concat([offers, rebates])))


def test_a_free_unit_of_another_product_is_a_warning():
    lines, _ = shop()
    offers = multibuys(lines)
    free = offers["price"] == 0
    offers.loc[free, "product"] = np.where(offers.loc[free, "product"] == "a", "b", "a")
    assert "lines at 0 stand beside a paid line" in finding(read(offers))


def test_a_few_gifts_are_no_offer():
    lines, prices = shop()
    gifts = lines.sample(15, random_state=0).assign(quantity=1, price=0.0)
    panel = read(pd.concat([lines, gifts]), prices)
    assert not findings(panel)
    np.testing.assert_array_equal(met(panel), met(clean()))


def test_the_prices_can_be_kept():
    lines, prices = shop()
    panel = read(multibuys(lines), table := without_offers(prices), free_units="keep")
    np.testing.assert_array_equal(met(panel), met(read(lines.drop(columns="price"), table)))
