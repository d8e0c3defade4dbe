"""What a fit learns from personal offers, and the loop from a list to the next fit."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import cola_shop
import numpy as np
import pandas as pd
import pytest
import yaml
from coupon_shop import COSTS, PRODUCTS, Shop, week_of

import dyndemand as dd
from dyndemand.cli import main

SHOP = Shop()
MODEL = dd.HierarchicalFactor(
    3, incidence=True, quantity=True, drift=False, deals=False, shocks=False
)
CANDIDATES = pd.DataFrame({"product": PRODUCTS.repeat(2), "price_factor": [0.6, 0.8] * 4})
CANDIDATES = CANDIDATES.assign(**week_of(SHOP.weeks))
ASKED = {"start": week_of(SHOP.weeks)["start"], "periods": 1, "draws": 32}


def fit_of(shop, factor, offers):
    panel = dd.read_transactions(**shop.tables(factor), offers=offers)
    return dd.fit(panel, MODEL, dd.SVI(draws=32))


@cache
def by_lot():
    return fit_of(SHOP, factor := SHOP.by_lot(0.3), SHOP.offers(factor))


@cache
def planner():
    return by_lot().planner(costs=COSTS, **ASKED)


def promised(planner, product, factor):
    plan = CANDIDATES[:1].assign(product=product, price_factor=factor)
    return planner.target(plan).consumers().set_index("consumer")["promoted_change"].sort_index()


@pytest.mark.slow
def test_a_coupons_lift_is_learnt_apart_from_that_of_a_shelf_price():
    errors = []
    for product in PRODUCTS:
        ours, true = promised(planner(), product, 0.7), SHOP.lift(product, 0.7)
        errors.append(ours.sum() / true.sum() - 1)
        assert true[ours.nlargest(200).index].sum() > 0.75 * np.sort(true)[-200:].sum()
    assert np.median(np.abs(errors)) < 0.15
    on_shelf = planner().evaluate(CANDIDATES[:1].assign(price_factor=0.7)).deals["lift"].item()
    assert on_shelf > 1.5 * SHOP.lift("a", 0.7).sum()  # since half of the offers go unnoticed
    assert not any("aimed" in warning for warning in by_lot().warnings())


@pytest.mark.slow
def test_the_discount_is_paid_on_every_unit_of_the_offer():
    plan = CANDIDATES[:1]
    table = planner().target(plan).consumers()
    units = planner().evaluate(plan).deals["baseline"].item() + table["promoted_change"].sum()
    assert table["cost"].sum() == pytest.approx(0.4 * 2.0 * units, rel=0.03)
    others = (table["units_change"] - table["promoted_change"]).sum()
    revenue = 2.0 * table["promoted_change"].sum() - table["cost"].sum() + 2.57 * others
    assert table["revenue_change"].sum() == pytest.approx(revenue, abs=0.05 * table["cost"].sum())


@pytest.mark.slow
def test_each_consumer_gets_the_best_of_the_rows():
    chosen = planner().target(CANDIDATES, choose=True).consumers().set_index("consumer")
    alone = [planner().target(CANDIDATES[n : n + 1]).consumers() for n in range(len(CANDIDATES))]
    best = pd.concat(alone).sort_values("margin_change").groupby("consumer").last()
    pd.testing.assert_frame_equal(chosen.sort_index(), best, atol=1e-4)
    assert chosen["product"].nunique() > 1


@pytest.mark.slow
def test_an_offer_deeper_than_all_in_the_data_is_a_warning():
    def kinds(factor):
        return [each.kind for each in planner().target(CANDIDATES[:1].assign(**factor)).warnings]

    assert "extrapolation" not in kinds({"price_factor": 0.6})  # no shelf has gone below 0.75
    assert "extrapolation" in kinds({"price_factor": 0.4})


@pytest.mark.slow
def test_a_saved_fit_keeps_its_offers(tmp_path):
    by_lot().save(tmp_path / "model")
    loaded = dd.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.offer_effects(), by_lot().offer_effects())
    again = promised(loaded.planner(costs=COSTS, **ASKED), "b", 0.8)
    np.testing.assert_allclose(again, promised(planner(), "b", 0.8), atol=1e-5)


@pytest.mark.slow
def test_an_aimed_list_with_a_control_group_shows_that_nobody_noticed():
    """The list has the product's fans, and lies in the held-out weeks."""
    shop, factor = replace(SHOP, noticed=0), np.ones((SHOP.weeks, SHOP.cards, 4))
    listed = np.flatnonzero(shop.taste[:, 0] > 0)
    given = np.random.default_rng(0).random(len(listed)) < 0.6
    factor[-5:, listed[given], 0] = 0.7
    offers = pd.DataFrame({"consumer": listed, "group": np.where(given, "offer", "control")})
    offers = offers.assign(product="a", price_factor=0.7, start=week_of(25)["start"], end=None)
    fit = fit_of(shop, factor, offers)
    lift = promised(fit.planner(**ASKED), "a", 0.7).sum()
    assert abs(lift) < 0.3 * replace(shop, noticed=1).lift("a", 0.7).sum()
    assert not any("aimed" in warning for warning in fit.warnings())


def test_a_budget_holds_and_gains_more_with_a_choice_of_offers():
    costs = cola_shop.COSTS.assign(cost=[0.3, 0.3, 2.9, 2.1])
    rows = pd.DataFrame({"product": [*"aabb"], "price_factor": [0.7, 0.9] * 2, "end": "2024-06-02"})
    planner = cola_shop.fitted().planner(costs=costs, periods=2, draws=4)

    def listed(plan, **options):
        return planner.target(plan, budget=10, **options).consumers().query("group == 'offer'")

    chosen = listed(rows, choose=True)
    assert 9 < chosen["cost"].sum() <= 10
    alone = max(listed(rows[n : n + 1])["margin_change"].sum() for n in range(4))
    assert chosen["margin_change"].sum() >= 0.99 * alone
    with pytest.raises(dd.InputError, match="already set"):
        planner.target(rows)


@pytest.mark.parametrize("name", ["target", "target_offers"])
def test_init_takes_a_list_back_as_target_wrote_it(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cola_shop.fitted().save("model")
    pd.concat([cola_shop.DEAL, cola_shop.DEAL.assign(price_factor=0.9)]).to_csv("rows.csv")
    cola_shop.COSTS.assign(cost=[0.3, 2.4, 2.9, 2.1]).to_csv("own_costs.csv", index=False)
    flags = "--choose --costs own_costs.csv --periods 2 --draws 4 --control 0.3 --out coupon"
    main(["target", "model", "rows.csv", *flags.split()])
    files = "lines.csv", "prices.csv", "trips.csv"
    for table, file in zip(cola_shop.tables(weeks=22), files, strict=True):
        table.rename(columns={"consumer": "card"}).to_csv(file, index=False)
    main(["init", *files, f"coupon/{name}.csv"])
    data = yaml.safe_load(Path("conf/experiment/shop.yaml").read_text(encoding="utf-8"))["data"]
    assert data["offers"] == f"coupon/{name}.csv"
    panel = dd.read_transactions(**data)
    listed = pd.read_csv("coupon/target.csv").query("group == 'control'")["consumer"]
    assert len(listed) > 20
    assert set(panel.consumers[panel.coupons.consumer[~panel.coupons.given]]) == set(listed)


def test_a_fit_without_offers_says_how_to_give_them():
    with pytest.raises(dd.InputError, match=r"data\.offers"):
        cola_shop.fitted().offer_effects()
