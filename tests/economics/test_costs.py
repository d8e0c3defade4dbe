"""Costs in another unit than the prices are converted, refused or named, wherever they are used."""

import re

import numpy as np
import pandas as pd
import pytest
from cola_shop import COSTS, DEAL, PRODUCTS, REGULAR, fitted, tables

import dyndemand as dd
from dyndemand.cli.forecast import write_forecast
from dyndemand.cli.optimize import write_optimum

RIGHT = COSTS["cost"].to_numpy()
OWNERS = pd.DataFrame({"product": PRODUCTS, "owner": list("wxyz")})
USES = {
    "forecast": lambda fit, costs: fit.forecast(costs=costs, periods=1, draws=4),
    "promotion": lambda fit, costs: fit.promotion(DEAL, costs=costs, draws=4),
    "compare": lambda fit, costs: fit.planner(costs=costs, draws=4).compare([DEAL]),
    "target": lambda fit, costs: fit.target(DEAL, costs=costs, periods=2, draws=4),
    "optimize": lambda fit, costs: fit.optimize_prices(costs, "next_trip", draws=3).gains,
    "merger": lambda fit, costs: (
        fit.merger(OWNERS, OWNERS.merge(costs), "next_trip", draws=2).prices
    ),
}


@pytest.fixture(scope="module")
def fit():
    return fitted()


def used(fit, cost, **columns):
    """The cost of each product as a forecast's margin has it, and the warnings about it."""
    costs = COSTS.assign(cost=cost, **columns)
    outcome = fit.planner(costs=costs, periods=1, draws=4).evaluate()
    found = outcome.forecast.eval("(revenue_before - margin_before) / units_before")
    return list(found), [each.message for each in outcome.warnings if each.kind == "costs"]


@pytest.mark.parametrize("use", USES)
def test_every_answer_takes_cents_for_what_they_are_and_logs_it_once(fit, use, caplog):
    expected = USES[use](fit, COSTS)
    assert "regular price" not in caplog.text
    found = USES[use](fit, COSTS.assign(cost=[120, 155, 180, 130]))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
    assert caplog.text.count("taken for cents and divided by 100, in all 4 rows") == 1


@pytest.mark.parametrize("use", USES)
def test_every_answer_refuses_the_cost_of_a_case(fit, use):
    with pytest.raises(dd.InputError, match=r"14\.4 times the regular price of cola/c.*for a case"):
        USES[use](fit, COSTS.assign(cost=RIGHT * [1, 1, 24, 1]))


def test_costs_of_a_hundredth_are_multiplied(fit):
    cost, (doubt,) = used(fit, RIGHT / 100)
    assert cost == pytest.approx(RIGHT)
    assert "multiplied by 100" in doubt


@pytest.mark.parametrize(
    ("cost", "choice"),
    [
        (RIGHT * 4, "for a case"),
        (RIGHT * 96, "for a case"),
        (RIGHT * [100, 100, 1, 1], "in cents"),
        (RIGHT / [0.33, 0.5, 0.33, 0.25], "per kilo"),
        ([40, 38, 40, 41], "margin in percent"),
        ([150, 150, 150, 150], "in cents"),
        (RIGHT / 1000, "larger unit"),
        (RIGHT / [100, 100, 100, 1], "larger unit"),
    ],
)
def test_a_unit_that_is_not_clear_is_refused_with_the_choices(fit, cost, choice):
    with pytest.raises(dd.InputError, match=f"row 1, column 'cost'.*{choice}.*column checked"):
        used(fit, cost)


def test_cents_are_refused_beside_bounds_and_from_a_later_day(fit):
    with pytest.raises(dd.InputError, match="in cents"):
        fit.optimize_prices(COSTS.assign(cost=100 * RIGHT, upper=400))
    later = COSTS.assign(cost=100 * RIGHT, time="2024-06-03")
    with pytest.raises(dd.InputError, match=r"row 5.*in cents"):
        fit.forecast(costs=pd.concat([COSTS, later], ignore_index=True))


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        ([3.6, 1.55, 1.8, 1.3], "exceeds the regular price for 1 product (cola/a: 3.6 beside 2)"),
        (1.1 * REGULAR, "exceeds the regular price for 4 products"),
        ([1.2, 0.0155, 1.8, 0], "under 10% of the regular price for 2 products"),
        ([0.4, 0.38, 0.4, 0.41], "may be margins"),
    ],
)
def test_costs_that_could_be_right_are_used_and_named(fit, cost, words):
    found, (doubt,) = used(fit, cost)
    assert found == pytest.approx(cost, abs=1e-6)
    assert words in doubt


@pytest.mark.parametrize("cost", [RIGHT, 0.25 * REGULAR, REGULAR, [1.0] * 4])
def test_ordinary_costs_get_no_warning(fit, cost):
    assert used(fit, cost) == (pytest.approx(cost), [])


def test_a_checked_cost_is_taken_as_it_is(fit):
    cost = RIGHT * [1, 1, 24, 1]
    assert used(fit, cost, checked=[None, 0, 1, None]) == (pytest.approx(cost), [])
    assert used(fit, RIGHT / 100, checked="yes") == (pytest.approx(RIGHT / 100, abs=1e-6), [])


def test_the_commands_show_the_warning_in_the_summary_and_on_the_page(fit, tmp_path):
    costs, words = COSTS.assign(cost=np.where(PRODUCTS == "a", 2.4, RIGHT)), "The cost exceeds"
    assert words in write_forecast(fit, DEAL, tmp_path, costs=costs, draws=4)
    options = {"horizon": "next_trip", "owner": None, "min_volume": None, "draws": 3}
    assert words in write_optimum(fit, costs, tmp_path, **options)
    for page in ("forecast.html", "optimal_prices.html"):
        assert words in (tmp_path / page).read_text(encoding="utf-8")


def test_a_mergers_units_go_through_the_last_guard(fit):
    """A product that few buy gets free to make, and its rivals dear."""
    lines, prices, trips = tables()
    thinned = lines[(lines["product"] != "c") | (np.arange(len(lines)) % 10 == 0)]
    small = dd.fit(dd.read_transactions(thinned, prices, trips=trips), fit.model, fit.inference)
    new = OWNERS.assign(cost=[4.5, 5.0, 0.0, 4.5], checked=1)
    wild = small.merger(OWNERS, new, "next_trip", draws=4)
    sold = float(re.match(r"cola/c: it is to sell (\d+) units in a week", wild.warnings[0])[1])
    usual = thinned.query("product == 'c'")["quantity"].sum() / 20
    assert sold == pytest.approx(usual * (1 + wild.prices["units_change"][2]), rel=0.35)
    plain = small.merger(OWNERS, OWNERS.head(2).assign(owner="w"), "next_trip", draws=4)
    assert "best week" not in " ".join(plain.warnings)
