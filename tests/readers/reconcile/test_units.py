"""Quantities and prices that count different units."""

import numpy as np
import pytest
from shop import assert_alike, both, clean, finding, findings, met, read, shop, spent, units

import dyndemand as dd


def by_weight(lines, rows=True):
    """The quantities of these rows are kilos, and the amounts are rounded to cents."""
    kilos = np.random.default_rng(1).integers(200, 900, len(lines)) / 1000
    return spent(lines.assign(quantity=np.where(rows, kilos, lines["quantity"])))


def counted(lines, factor, rows=True):
    return lines.assign(quantity=(lines["quantity"] * np.where(rows, factor, 1)).round(6))


def test_grams_beside_prices_per_kilo_give_the_revenue_of_the_receipts():
    lines, prices = shop()
    panel = read(counted(kilos := by_weight(lines), 1000), prices)
    bought = panel.purchases
    revenue = bought.units @ met(panel)[np.arange(len(bought)), bought.choice]
    assert revenue == pytest.approx(kilos["spend"].sum(), rel=1e-3)
    assert "multiplied by 0.001" in finding(panel)
    assert "data.reconcile.units=keep" in finding(panel)


@pytest.mark.parametrize(
    ("prices_per_kilo", "lines_per_kilo"),
    [(10, 1000), (10, 1), (1000, 1), (1, 100)],
    ids=["grams, 100 g", "kilos, 100 g", "kilos, gram", "centilitres, litre"],
)
def test_other_metric_units_are_put_into_that_of_the_prices(prices_per_kilo, lines_per_kilo):
    lines, prices = shop()
    lines, prices = by_weight(lines), prices.assign(price=prices["price"] / prices_per_kilo)
    panel = read(counted(lines, lines_per_kilo), prices)
    assert_alike(panel, read(counted(lines, prices_per_kilo), prices, units="keep"))
    assert finding(panel).startswith("Reconciled: The quantities")


def test_only_the_weighed_products_are_converted():
    lines, prices = shop()
    lines = by_weight(lines, weighed := lines["product"] == "b")
    panel = read(counted(lines, 1000, weighed), prices)
    assert_alike(panel, read(lines, prices))
    assert "1 of 4 products (tea/b)" in finding(panel)


def test_only_the_lines_of_a_till_that_counts_grams_are_converted():
    lines, prices = shop()
    lines = by_weight(lines)
    for since in ("2024-03-01", "2024-07-10"):
        assert_alike(read(counted(lines, 1000, lines["time"] > since), prices), read(lines, prices))


@pytest.mark.parametrize("with_table", [True, False])
def test_a_price_per_kilo_on_the_line_is_held_against_its_amount(with_table):
    lines, prices = shop()
    lines, prices = by_weight(lines).assign(price=lines["price"]), prices if with_table else None
    assert_alike(read(counted(lines, 1000), prices), read(lines, prices))


@pytest.mark.parametrize("with_price", [True, False])
def test_grams_without_an_amount_are_suspected(with_price):
    lines, prices = shop()
    grams = counted(by_weight(lines), 1000).drop(columns="spend")
    grams = grams.assign(price=lines["price"]) if with_price else grams
    assert "1,000 times too high" in finding(read(grams, prices))
    assert not findings(read(grams, prices, units="keep"))


def test_grams_beside_a_price_and_no_table_are_suspected():
    lines, _ = shop()
    grams = counted(by_weight(lines), 1000).drop(columns="spend").assign(price=lines["price"])
    assert "1,000 times too high" in finding(read(grams))


def test_pieces_beside_a_price_for_the_pack_become_packs():
    lines, prices = shop()
    panel = read(counted(spent(lines), 6, lines["product"] == "a"), prices)
    assert_alike(panel, clean())


@pytest.mark.parametrize("factor", [12, 1 / 6, 2.2046])
def test_a_factor_that_either_side_may_explain_stops_with_the_choices(factor):
    lines, prices = shop()
    lines, other = spent(lines), np.where(prices["product"] == "a", factor, 1)
    cases = prices.assign(price=prices["price"] * other)
    with pytest.raises(dd.InputError, match=r"tea/a.*units=prices.*units=quantities.*units=keep"):
        read(lines, cases)
    np.testing.assert_allclose(met(read(lines, cases, units="prices")), met(clean()), 1e-4)
    expected = (lines["quantity"] / np.where(lines["product"] == "a", factor, 1)).sum()
    assert units(read(lines, cases, units="quantities")) == pytest.approx(expected, rel=1e-4)
    assert units(read(lines, cases, units="keep")) == lines["quantity"].sum()


@pytest.mark.parametrize("factor", [2.2046, 16, 500], ids=["lb, kg", "oz, lb", "g, 500 g"])
def test_weights_in_another_system_stop_though_all_products_have_them(factor):
    lines, prices = shop()
    with pytest.raises(dd.InputError, match=r"data\.reconcile\.units=quantities"):
        read(counted(by_weight(lines), factor), prices)


def test_receipts_in_cents_leave_the_prices_alone():
    lines, prices = shop()
    panel = read(lines.assign(price=(100 * lines["price"]).round()), prices)
    assert_alike(panel, clean())
    assert "in cents" in finding(panel)


def test_the_prices_of_one_category_in_cents_are_divided():
    lines, prices = both(shop(), shop(1, category="coffee"))
    cents = prices["price"].where(prices["category"] == "tea", (100 * prices["price"]).round())
    assert_alike(read(lines, prices.assign(price=cents)), read(lines, prices))


def test_a_whole_table_in_cents_is_a_warning():
    lines, prices = shop()
    cents = prices.assign(price=(100 * prices["price"]).round())
    assert finding(read(lines, cents)).startswith(
        "Warning: The inputs disagree. The price table is"
    )
    assert_alike(read(lines, cents, units="prices"), clean())


@pytest.mark.parametrize("factor", [1.2, 0.9, 7.46])
def test_a_tax_or_another_currency_is_named_with_its_factor(factor):
    lines, prices = shop()
    panel = read(lines.assign(price=(factor * lines["price"]).round(2)), prices)
    assert f"about {factor} times" in finding(panel)
    assert_alike(panel, clean())


def test_a_table_without_its_deals_is_a_warning():
    lines, prices = shop()
    standing = prices.assign(price=prices.groupby("product")["price"].transform("max"))
    assert "paid other prices" in finding(read(lines, standing))
