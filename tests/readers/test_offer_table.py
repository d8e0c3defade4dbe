"""The table of personal offers: what is kept, what is refused, and whether they went by lot."""

import numpy as np
import pandas as pd
import pytest
from coupon_shop import Shop, week_of

import dyndemand as dd
from dyndemand.engines.layout import lay_out
from dyndemand.inference.offers.pilot import with_pilot_gains

SHOP = Shop(cards=300, weeks=12)
FACTOR = SHOP.by_lot(0.2)
TABLES, OFFERS = SHOP.tables(FACTOR), SHOP.offers(FACTOR)
ONE = pd.DataFrame({"consumer": [1], "product": "a", "price_factor": 0.8, **week_of(8)})


def read(offers, **tables):
    return dd.read_transactions(**TABLES | tables, offers=offers)


def is_aimed(panel):
    return any("seem aimed" in note for note in panel.notes)


def test_each_purchase_meets_the_offer_of_its_own_card_and_week():
    panel = read(OFFERS)
    bought, week = panel.purchases, (panel.purchases.time - week_of(0)["start"]).days // 7
    paid = FACTOR[week, panel.consumers[bought.consumer], bought.choice]
    used = panel.coupons.used(panel.catalog, panel.shelves, bought)
    assert (paid < 1).sum() > 50
    np.testing.assert_allclose(np.exp(-used), paid)


def test_offers_add_no_shelf_and_take_room_only_where_a_purchase_met_one():
    plain, panel = read(None), with_pilot_gains(read(OFFERS))
    unit = plain.purchases.consumer[plain.purchases.run_start[:-1]]
    before, after = (lay_out(each, dd.Logit().choice(each), unit) for each in (plain, panel))
    np.testing.assert_array_equal(after.shelves, before.shelves)
    assert before.offers.size == 0
    assert after.offers.size < 2 * len(OFFERS)


def test_the_fingerprint_follows_the_offers_and_not_their_order_or_spelling():
    again = OFFERS[::-1].drop(columns="category").rename(columns={"start": "valid_from"})
    assert read(again).fingerprint == read(OFFERS).fingerprint
    assert len({read(each).fingerprint for each in (OFFERS, OFFERS[1:], None)}) == 3


@pytest.mark.parametrize(
    "written", [{"price_factor": "-20%"}, {"price_factor": None, "price": 1.6}]
)
def test_an_offer_may_be_a_percentage_or_a_price(written):
    assert read(ONE.assign(**written)).coupons.depth == pytest.approx([-np.log(0.8)])


def test_of_two_offers_for_one_product_the_deeper_counts():
    always = ONE.assign(start="2024-01-01", end=None)
    panel = read(pd.concat([always, always.assign(price_factor=0.5)]).assign(product="b"))
    assert set(np.exp(-panel.coupons.used(panel.catalog, panel.shelves, panel.purchases))) <= {
        0.5,
        1,
    }
    met = panel.coupons.at_purchases(panel.catalog, panel.shelves, panel.purchases)
    assert len(met.row) == (TABLES["purchases"]["consumer"] == 1).sum()


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"consumer": 9999}, "their consumer has no purchase: 1."),
        ({"product": "z"}, "not among the fitted ones, or is pooled: 1."),
        (week_of(40), "outside the purchases' period: 1."),
        ({"price_factor": 1}, "not below the shelf's: 1."),
        ({}, "repeat an earlier row: 1."),
        ({"group": "none"}, "which had no offer: 1."),
    ],
)
def test_what_is_left_out_is_counted(change, note):
    one = ONE.assign(group="offer")
    panel = read(pd.concat([one, one.assign(**change)]))
    assert len(panel.coupons.depth) == 1
    assert any(each.endswith(note) for each in panel.notes)


def test_a_table_without_a_usable_offer_is_a_warning():
    panel = read(ONE.assign(**week_of(40)))
    assert panel.coupons is None
    assert any(note.startswith("Warning: None of the offers") for note in panel.notes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ONE.drop(columns="consumer"), "consumer"),
        (ONE.drop(columns="end"), "Add the last day"),
        (ONE.drop(columns="price_factor"), "does not say what is offered"),
        (ONE.assign(price=1.5), "either a price_factor or a price"),
        (ONE.assign(price_factor=20), "An offer lowers the price"),
        (ONE.assign(end="2024-01-01"), "before start"),
        (ONE.assign(start=None), "first day"),
        (ONE.assign(group="test"), "Write offer, control"),
        (ONE.drop(columns="product").assign(group="offer"), "target_offers.csv"),
    ],
)
def test_a_mistake_is_refused_with_a_remedy(table, message):
    with pytest.raises(dd.InputError, match=message):
        read(table)


def test_the_tables_of_a_panel_give_its_offers_back():
    panel = read(OFFERS.assign(group=np.where(OFFERS.index % 5, "offer", "control")))
    again = dd.read_transactions(**dd.to_tables(panel), split="column")
    for ours, theirs in zip(panel.coupons.data(), again.coupons.data(), strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_offers_by_lot_are_rarely_taken_for_aimed():
    lots = (Shop(seed, SHOP.cards, SHOP.weeks).by_lot(0.2) for seed in range(1, 11))
    assert not is_aimed(read(OFFERS))
    assert not any(is_aimed(read(SHOP.offers(factor))) for factor in lots)


def campaign(cards):
    return ONE.drop(columns="consumer").merge(pd.DataFrame({"consumer": cards}), how="cross")


@pytest.mark.parametrize("whom", [slice(100), slice(-100, None)], ids=["to others", "to its fans"])
def test_aimed_offers_are_a_warning_unless_a_lot_held_some_out(whom):
    liking = SHOP.taste[:, 0] - SHOP.taste[:, 1:].max(axis=1)
    offers = campaign(np.argsort(liking)[whom])
    assert is_aimed(read(offers))
    assert not is_aimed(read(offers.assign(group=np.resize(["offer", "offer", "control"], 100))))


def test_a_control_group_that_was_not_drawn_by_lot_is_a_warning():
    offers = campaign(np.argsort(SHOP.taste[:, 0]))
    assert is_aimed(read(offers.assign(group=np.repeat(["control", "offer"], 150))))
