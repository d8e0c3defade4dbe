"""Baskets, stores and targeted offers, in a chain whose shoppers follow other rules."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browsing import layout_faults

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.datasets.chain import Chain

pytestmark = pytest.mark.slow

WORLD = Chain(11, 3000, categories=3, products=3, weeks=60, stores=2, complement=2.0, roaming=1.5)
CUT = pd.DataFrame({"category": 1, "product": [1, 2, 3], "price_factor": 0.75})
ASKED = {"periods": 1, "draws": 20}


def costs(share):
    listed = WORLD.cells().drop_duplicates(["category", "product"])[["category", "product"]]
    return listed.assign(cost=share * WORLD.regular[0].ravel())


def cut_prices(stores=slice(None)):
    price = WORLD.regular.copy()
    price[stores, 0] *= 0.75
    return price


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    model = dd.HierarchicalFactor(3, quantity=True, baskets=True, stores=True, stockouts=True)
    fit = dd.fit(dd.read_transactions(**WORLD.tables(), split="none"), model, dd.SVI(draws=40))
    fit.save(folder := tmp_path_factory.mktemp("chain") / "model")
    return folder


@pytest.fixture(scope="module")
def fit(saved):
    return dd.load(saved)


def test_a_cheap_category_sells_its_complement_and_no_other(fit):
    table = fit.cross_category_elasticities().query("category != price_of")
    weeks = [WORLD.purchases(WORLD.regular * [[[f], [1], [1]]])[:, :, 1].sum() for f in (1, 1.01)]
    real = table.query("category == 2 and price_of == 1").iloc[0]
    assert real["lower"] < np.log(weeks[1] / weeks[0]) / np.log(1.01) < real["upper"] < 0
    assert (table.drop(real.name)["mean"].abs() < 0.02).all()


def test_trips_move_to_the_cheaper_store(fit):
    """The tolerance is the shortfall that docs/beyond.md reports, plus two standard errors."""
    truth = np.column_stack([WORLD.elasticities(np.s_[s, 2])[:, 2] for s in range(2)])
    np.testing.assert_allclose(fit.store_elasticities(3)["mean"], truth.ravel(), rtol=0.3)


def test_without_true_effects_no_interval_excludes_zero():
    world = replace(WORLD, consumers=1000, categories=5, complement=0, roaming=0)
    panel = dd.read_transactions(**world.tables())
    fit = dd.fit(panel, dd.Logit(baskets=True, stores=True), dd.SVI(draws=100))
    tables = fit.cross_category_elasticities(), fit.store_elasticities()
    across = pd.concat([each[each.iloc[:, 0] != each["price_of"]] for each in tables])
    assert ((across["lower"] > 0) | (across["upper"] < 0)).mean() <= 0.1
    assert {"basket_log_loss", "store_log_loss"} <= fit.metrics().keys()


def test_a_cut_in_one_store_shows_what_it_takes_from_the_other_and_gives_to_baskets(fit):
    change = (WORLD.purchases(cut_prices(0)) - WORLD.purchases(WORLD.regular)).sum(axis=(0, 3))
    total = fit.promotion(CUT.assign(store=1, kind="deal"), **ASKED).iloc[-1]
    assert total["lift"] == pytest.approx(1.3 * change[0, 0], rel=0.2)  # 1.3 units a purchase
    assert total["other_stores"] == pytest.approx(-1.3 * change[1, 0], rel=0.33)
    assert (
        total["other_categories_lower"]
        < -1.3 * change[:, 1:].sum()
        < total["other_categories_upper"]
    )
    sources = ["other_products", "later_weeks", "other_stores", "other_categories", "growth"]
    assert total[sources].sum() == pytest.approx(total["lift"])


def test_a_planned_category_gets_what_another_passes_on(fit):
    both = pd.concat([CUT, pd.DataFrame({"category": [2], "product": 1, "price_factor": 1.0})])
    within = fit.forecast(both, **ASKED).query("category == 2")["units_change"].sum()
    beyond = -fit.promotion(CUT, **ASKED)["other_categories"].iloc[-1]
    assert within == pytest.approx(beyond, rel=0.15)


def test_the_top_fifth_beats_simple_rules_and_keeps_its_promise(fit):
    offer, price, cost = CUT.head(1), WORLD.regular.copy(), 0.4 * WORLD.regular
    price[:, 0, 0] *= 0.75
    after, before = (WORLD.purchases(each) * (each - cost) for each in (price, WORLD.regular))
    true = 1.3 * (after - before).sum(axis=(1, 2, 3))
    ranked, fifth = fit.target(offer, costs=costs(0.4), **ASKED), WORLD.consumers // 5

    def way(consumers):
        return (true[consumers[:fifth]].mean() - true.mean()) / (
            np.sort(true)[-fifth:].mean() - true.mean()
        )

    bought = WORLD.tables()["purchases"].query("category == 1")
    rules = [
        each["consumer"].value_counts().index for each in (bought, bought.query("product > 1"))
    ]
    assert way(ranked["consumer"].to_numpy()) > max(0.4, *map(way, rules))
    gain = ranked["margin_change"].head(fifth).mean() - ranked["margin_change"].mean()
    true_gain = true[ranked["consumer"].head(fifth)].mean() - true.mean()
    assert gain == pytest.approx(true_gain, rel=0.2)


def test_the_command_keeps_to_its_budget_and_judges_the_control_group(
    saved, tmp_path, monkeypatch, capsys, browser
):
    monkeypatch.chdir(tmp_path)
    CUT.head(1).assign(price_factor=0.9).to_csv("plan.csv", index=False)
    costs(0.1).to_csv("costs.csv", index=False)
    flags = "--costs costs.csv --budget 5 --control 0.2 --periods 1 --draws 8 --out coupon"
    main(["target", str(saved), "plan.csv", *flags.split()])
    listed, totals = (pd.read_csv(f"coupon/{name}.csv") for name in ("target", "campaign"))
    given = listed.query("group == 'offer'")
    assert 4.8 < given["cost"].sum() <= 5
    assert (given["margin_change"] > 0).all()
    assert (listed["group"] == "control").sum() == pytest.approx(len(given) / 4, rel=0.3)
    assert list(totals["consumers"]) == [len(given), WORLD.consumers, 0]
    assert "too small to measure the effect on margin" in capsys.readouterr().out
    dd.write_report(dd.load(saved), "report.html")
    for name in ("coupon/target.html", "report.html"):
        with browser.new_page(offline=True) as page:
            page.goto((tmp_path / name).as_uri())
            assert layout_faults(page, 390) + layout_faults(page, 1440) == []


@pytest.mark.parametrize(
    ("ask", "remedy"),
    [
        (lambda fit: fit.stockouts(), "model.stockouts=true"),
        (lambda fit: fit.cross_category_elasticities(), "model.baskets=true"),
        (lambda fit: fit.store_elasticities(), "model.stores=true"),
        (lambda fit: fit.target(CUT), "model.quantity=true"),
        (lambda fit: dd.fit(fit.panel, dd.Logit(stores=True)), "a store column"),
    ],
)
def test_what_a_fit_lacks_is_named(ask, remedy):
    fit = dd.fit(dd.simulate(consumers=20, categories=2, products=3), dd.Logit(), dd.SVI(draws=2))
    with pytest.raises(dd.InputError, match=remedy):
        ask(fit)
