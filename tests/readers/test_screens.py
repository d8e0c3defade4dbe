"""Rows and columns that would be misread without a word, and data that hold no answer."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.panel.diagnosis import warnings_in
from dyndemand.panel.diagnosis.identification import doubts

PRICES = pd.DataFrame({"category": "dairy", "product": ["milk", "oat"], "time": 0, "price": 2.0})


def receipts(**others):
    """Twenty households with five trips each, and so many trips under each other id."""
    cards = [*np.repeat([f"h{n}" for n in range(20)], 5), *np.repeat([*others], [*others.values()])]
    time = np.arange(len(cards))
    product = np.where(time % 3, "milk", "oat")
    return pd.DataFrame({"consumer": cards, "time": time, "category": "dairy", "product": product})


def read(purchases, prices=PRICES, **options):
    return dd.read_transactions(purchases, prices, split="none", **options)


def choices(utility=lambda d: -1.5 * d.price, **columns):
    rng = np.random.default_rng(0)
    keys = {"consumer": range(150), "occasion": range(8), "product": list("abcd")}
    d = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    d = d.assign(price=rng.uniform(1.5, 3.5, len(d))).assign(**columns)
    noisy = (utility(d).to_numpy() + rng.gumbel(size=len(d))).reshape(-1, 4)
    return d.assign(chosen=(noisy == noisy.max(1, keepdims=True)).ravel().astype(int))


def said(panel):
    return " ".join(panel.notes)


def warned(panel):
    return " ".join(warnings_in([*panel.notes, *doubts(panel)]))


@pytest.mark.parametrize("word", ["NULL", "NaN", "n/a", "#DIV/0!", "", "0", "NA", "999999"])
def test_lines_without_a_card_are_counted_and_are_no_household(word, tmp_path):
    receipts(**{word: 50}).to_csv(tmp_path / "p.csv", index=False)
    panel = read(tmp_path / "p.csv")
    assert (len(panel.consumers), len(panel.purchases)) == (20, 100)
    assert "without a consumer's card: 50, or 33.3%" in said(panel)


@pytest.mark.parametrize("card", ["NA", "0"])
def test_a_household_may_have_an_id_that_looks_like_none(card):
    assert card in read(receipts(**{card: 5})).consumers


def test_a_card_with_far_too_many_trips_is_named_and_the_advice_works():
    lent = receipts(**{"4711": 200})
    assert "'4711' (200 rows)" in warned(read(lent))
    assert "data.cards.anonymous=[4711]" in warned(read(lent))
    assert len(read(lent, cards={"anonymous": [4711]}).purchases) == 100
    assert not warned(read(lent, cards={"real": [4711]}))
    assert len(read(receipts(NULL=5), cards={"real": ["NULL"]}).consumers) == 21


@pytest.mark.parametrize("spelling", ["MILK", "ｍｉｌｋ"])
def test_another_spelling_is_the_same_product(spelling):
    clean, mixed = receipts(), receipts()
    mixed.loc[[1, 2], "product"] = spelling
    assert read(mixed).fingerprint == read(clean).fingerprint


def test_products_that_differ_only_in_case_stay_apart_where_both_have_prices():
    both = receipts().replace({"product": {"oat": "MILK"}})
    panel = read(both, PRICES.assign(product=["milk", "MILK"], price=[2.0, 3.0]))
    assert sorted(panel.catalog.products) == ["MILK", "milk"]


def test_prices_of_0_that_stand_for_not_sold_leave_the_coefficient_alone():
    gone = np.random.default_rng(1).random(4800) < 0.05
    table = choices(lambda d: -1.5 * d.price - 99 * gone)
    zeros = dd.read_long(table.assign(price=table.price * ~gone), split="none")
    marked = dd.read_long(table.assign(available=~gone), split="none")
    assert np.array_equal(zeros.shelves.available, marked.shelves.available)
    assert "Prices of 0 are taken as not on offer" in said(zeros)


def test_free_offers_that_are_taken_stay_on_the_shelf():
    free = np.random.default_rng(1).random(4800) < 0.05
    panel = dd.read_long(choices(price=lambda d: d.price * ~free), split="none")
    assert panel.shelves.available.all()
    assert not warned(panel)


@pytest.mark.parametrize(
    ("column", "seems"),
    [("in_stock", "what was on offer"), ("SampleWeight", "weights"), ("display", "promotions")],
)
def test_an_unused_column_that_seems_to_matter_is_a_warning(column, seems):
    panel = dd.read_long(choices(**{column: np.arange(4800) % 7 > 0}, colour="red"), split="none")
    assert seems in warned(panel)
    assert column in warned(panel)
    assert "colour" in said(panel)
    assert "colour" not in warned(panel)


def test_a_row_of_units_under_the_header_is_dropped_and_counted(tmp_path):
    rows = "category,product,time,price\n,,week,EUR\ndairy,milk,0,2\ndairy,oat,0,2\n"
    (tmp_path / "prices.csv").write_text(rows)
    panel = read(receipts(), tmp_path / "prices.csv")
    assert panel.fingerprint == read(receipts()).fingerprint
    assert "units" in said(panel)


def test_a_sheet_that_no_workbook_has_is_refused(tmp_path):
    receipts().to_excel(tmp_path / "p.xlsx", sheet_name="2024.1", index=False)
    with pytest.raises(dd.InputError, match=r"no sheet '2024\.10'.*2024\.1"):
        read(tmp_path / "p.xlsx", format={"sheet": "2024.10"})


@pytest.mark.parametrize("move", [np.add, np.multiply])
def test_prices_that_move_together_are_named(move):
    week = np.repeat(np.random.default_rng(2).uniform(0.7, 1.3, 1200), 4)
    table = choices(price=move(np.tile([2, 2.5, 3, 3.5], 1200), week))
    assert "Prices move together" in warned(dd.read_long(table, split="none"))
    assert not warned(dd.read_long(choices(), split="none"))


def test_a_covariate_that_is_recorded_only_for_what_was_bought_is_named():
    table = choices().assign(coupon=lambda d: d.chosen * (d.consumer % 3 == 0))
    panel = dd.read_long(table, covariates=["coupon"], split="none")
    assert "The covariate coupon separates the choices" in warned(panel)


def test_a_file_of_the_chosen_rows_alone_cannot_be_fitted():
    with pytest.raises(dd.InputError, match=r"only one product.*data=transactions"):
        dd.fit(dd.read_long(choices().query("chosen == 1")), dd.Logit())


def test_a_time_of_travel_is_no_occasions_time_and_the_advice_works():
    table = choices(time=np.arange(4800) % 37)
    assert "data.columns.minutes=time data.covariates=[minutes]" in warned(dd.read_long(table))
    panel = dd.read_long(table, columns={"minutes": "time"}, covariates=["minutes"])
    assert panel.shelves.by_name["minutes"].sum() == table["time"].sum()
