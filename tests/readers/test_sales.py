"""Files of sales as they come. Each is made from one known table, which reading must give back."""

import numpy as np
import pandas as pd
import pytest
from small_chain import FIRST, KEYS, PRODUCTS, WEEKS, units_one_by_one, weekly

import dyndemand as dd
from dyndemand.panel.calendar import days_of
from dyndemand.panel.diagnosis import warnings_in
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.layouts.sales.layout import StoreSales
from dyndemand.readers.plans import read_price_list

SALES = weekly()
WEEK = (SALES["time"] - FIRST).dt.days // 7
SOLD, REVENUE = SALES[SALES["units"] > 0], (SALES["units"] * SALES["price"]).round(2)


def offers(panel):
    return dd.to_tables(panel)["sales"].query("available == 1").set_index(KEYS).sort_index()


def assert_read(panel, true=SALES, columns=("units", "price")):
    found, true = offers(panel), true.set_index(KEYS).sort_index()
    assert found.index.tolist() == true.index.tolist()
    np.testing.assert_allclose(found[list(columns)], true[list(columns)].astype(float))


def noted(panel, text):
    (note,) = (note for note in panel.notes if text in note)
    return note


def test_sales_come_back_with_their_costs_traits_and_split():
    sales = SALES.assign(cost=(SALES["price"] / 2).round(2), regular_price=6.0)
    stores = pd.DataFrame({"store": range(11, 17), "income": [1.0, 2, 3, 4, 5, 6]})
    options = {"covariates": ["display"], "instruments": ["cost", "other_stores"]}
    panel = dd.read_sales(
        sales.drop(columns="category"), attributes=PRODUCTS, demographics=stores, **options
    )
    assert_read(panel, sales, ["units", "price", "display", "cost", "regular_price"])
    assert list(panel.catalog.categories) == ["bread", "tea"]
    assert panel.demographics.names == ("income",)
    assert panel.counts()["test"] == len(SALES) // 10
    again = dd.read_sales(**dd.to_tables(panel), split="column", **options)
    assert again.fingerprint == panel.fingerprint


def test_other_stores_is_their_mean_gap_from_their_own_usual_price():
    found = offers(dd.read_sales(SALES, instruments=["other_stores"]))["other_stores"]
    price = SALES.query("product == 'rye'").pivot_table("price", "time", "store")
    true = price.to_numpy().mean() + (price - price.mean()).drop(columns=11).mean(axis=1)
    np.testing.assert_allclose(found[11, :, "rye"], true)


def test_missing_rows_of_slow_sellers_are_zeros_at_the_price_of_their_zone():
    panel = dd.read_sales(SOLD, covariates=["display"])
    found, true = offers(panel), SALES.set_index(KEYS).sort_index()
    np.testing.assert_array_equal(found["units"], true["units"])
    zeros = true["units"] == 0
    assert noted(panel, "weeks without a sale").endswith(f": {zeros.sum()}.")
    assert np.isclose(found["price"], true["price"])[zeros].mean() > 0.95
    assert (found["display"] == true["display"])[zeros].mean() > 0.95
    assert_read(dd.read_sales(SOLD, weekly={"missing_rows": "not_stocked"}), SOLD)


def test_zeros_beside_a_deal_that_some_stores_stay_out_of_leave_its_lift_right():
    rng = np.random.default_rng(0)
    week, store, product = np.indices((60, 30, 6)).reshape(3, -1)
    on_deal = (rng.random((60, 6)) < 0.25)[week, product] & (rng.random(len(week)) < 0.8)
    sales = pd.DataFrame({"time": week, "store": store, "product": product})
    sales = sales.assign(units=rng.poisson(0.6 + 1.2 * on_deal), price=2 - 0.5 * on_deal)
    mean = offers(dd.read_sales(sales.query("units > 0"))).groupby("price")["units"].mean()
    assert mean[1.5] / mean[2.0] == pytest.approx(3, rel=0.06)  # the peers' price alone gives 2.5


def test_a_deals_price_is_not_carried_into_the_weeks_without_a_sale():
    own = SALES.query("store == 11").assign(revenue=REVENUE).drop(columns=["price"])
    found = offers(dd.read_sales(own)).xs("sencha", level="product")
    assert set(found["price"][found["units"] == 0]) == {4.99}


@pytest.mark.parametrize("written", [False, True], ids=["no rows", "zeros"])
def test_a_launch_a_delisting_and_a_fast_sellers_gap_are_not_stocked(written):
    product, store = SALES["product"], SALES["store"]
    gone = (product == "sencha") & (WEEK < 10)
    gone |= (product == "ceylon") & (store == 12) & (WEEK >= 33)
    gone |= (product == "assam") & (store == 13) & WEEK.between(20, 21)
    sales = SALES.assign(units=SALES["units"].mask(gone, 0))
    panel = dd.read_sales(sales if written else sales[sales["units"] > 0])
    assert_read(panel, SALES[~gone], ["units"])
    assert noted(panel, "not stocked").endswith(f": {gone.sum()}.")
    kept = {"zero_runs": "keep", "missing_rows": "zero"}
    assert_read(
        dd.read_sales(sales if written else sales.query("units > 0"), weekly=kept), sales, ["units"]
    )


def test_a_stores_week_without_any_row_is_a_gap():
    gone = (SALES["store"] == 12) & WEEK.isin([5, 6])
    panel = dd.read_sales(SALES[~gone], weekly={"missing_rows": "zero"})
    assert_read(panel, SALES[~gone])
    assert noted(panel, "gaps and no zeros").endswith(": 2.")


def test_a_store_that_sold_nothing_at_all_was_closed():
    closed = (SALES["store"] == 12) & (WEEK == 5)
    assert_read(dd.read_sales(SALES.assign(units=SALES["units"].mask(closed, 0))), SALES[~closed])


def test_a_file_that_writes_its_zeros_means_the_rows_that_it_leaves_out():
    gone = (SALES["product"] == "sencha") & (SALES["store"] == 11) & (WEEK == 7)
    assert_read(dd.read_sales(SALES[~gone]), SALES[~gone])


def test_rounded_revenue_moves_no_price():
    own = SALES.query("product in ['assam', 'ceylon', 'rye']")
    assert_read(dd.read_sales(own.drop(columns="price").assign(revenue=REVENUE.round())), own)
    kilos = own.assign(units=own["units"] * 0.0437)
    weighed = kilos.assign(revenue=(kilos["units"] * kilos["price"]).round(2))
    weighed = weighed.drop(columns="price").round({"units": 3})
    assert_read(dd.read_sales(weighed), kilos, ["price"])


def test_days_are_summed_to_the_weeks_in_which_prices_hold():
    lines = units_one_by_one(SALES.query("store < 13"))
    days = lines.groupby([*KEYS, "category", "price"], as_index=False).agg(units=("price", "size"))
    panel = dd.read_sales(days[days["time"].between("2024-01-06", "2024-10-06")])
    assert_read(panel, SALES[(SALES["store"] < 13) & WEEK.between(1, WEEKS - 2)], ["units"])
    assert "begin on Thursday" in noted(panel, "summed to weeks")
    assert noted(panel, "partial weeks at the ends")
    np.testing.assert_allclose(panel.tills.weekday / 7, [0.1] * 4 + [0.2, 0.3, 0.1], atol=0.01)
    sunday = dd.read_sales(days, weekly={"week_start": "sunday"})
    assert set(sunday.purchases.time.day_name()) == {"Sunday"}


def test_weeks_may_be_dated_by_their_end_or_numbered():
    bare, ends = SALES.drop(columns="time"), SALES["time"] + pd.Timedelta(days=6)
    assert_read(dd.read_sales(bare.assign(week_ending=ends)))
    assert_read(dd.read_sales(bare.assign(time=ends), weekly={"dated_by": "last_day"}))
    assert_read(dd.read_sales(bare.assign(time=ends), weekly={"week_start": "thursday"}))
    mondays = SALES.assign(time=SALES["time"] - pd.Timedelta(days=3))
    assert_read(dd.read_sales(bare.assign(week=202401 + WEEK)), mondays)
    assert_read(dd.read_sales(bare.assign(week=WEEK + 40)), SALES.assign(time=WEEK + 40))


def test_a_last_week_that_the_export_cut_short_is_left_out():
    cut = SALES.assign(units=SALES["units"].mask(WEEK == WEEKS - 1, SALES["units"] // 4))
    assert_read(dd.read_sales(cut), SALES[WEEK < WEEKS - 1])
    assert_read(dd.read_sales(cut, weekly={"partial_weeks": "keep"}), cut)


def test_returns_are_set_off_against_their_week_and_set_no_price():
    returns = SALES.iloc[[0, 1, 3]].assign(units=[-2, -1000, -1], price=9.0)
    both = pd.concat([SALES, returns])
    net = SALES.assign(units=SALES["units"].add(returns["units"], fill_value=0).clip(lower=0))
    panel = dd.read_sales(both, weekly={"zero_runs": "keep"})
    assert_read(panel, net)
    assert noted(panel, "more returns than sales").endswith(": 1.")
    assert_read(dd.read_sales(both, weekly={"returns": "ignore"}))


def test_exports_that_overlap_count_once(tmp_path):
    first = SALES[WEEK <= 25].assign(units=SALES["units"].mask(WEEK == 25, SALES["units"] // 3))
    first.to_csv(tmp_path / "a.csv", index=False)
    SALES[WEEK >= 20].to_csv(tmp_path / "b.csv", index=False)
    assert_read(dd.read_sales(tmp_path))
    twice = pd.concat([SALES, SALES[WEEK == 3]])
    assert_read(dd.read_sales(twice))
    doubled = SALES.assign(units=SALES["units"] * (1 + (WEEK == 3)))
    assert_read(dd.read_sales(twice, reconcile={"repeats": "keep"}), doubled)


def test_equal_lines_of_a_till_are_no_copies():
    lines = units_one_by_one(own := SALES.query("store == 11")).rename(
        columns={"quantity": "units"}
    )
    assert_read(dd.read_sales(lines), own, ["units"])


@pytest.mark.parametrize(
    ("column", "label"), [("store", "All stores"), ("store", 999), ("product", "Total")]
)
def test_sums_of_other_rows_are_dropped(column, label):
    others = [key for key in (*KEYS, "category") if key != column]
    sums = SALES.groupby(others, as_index=False).agg({"units": "sum", "price": "mean"})
    panel = dd.read_sales(pd.concat([SALES, sums.assign(**{column: label})]))
    assert panel.counts() == dd.read_sales(SALES).counts()
    assert noted(panel, "sums of others")


def test_a_product_called_total_stays():
    named = SALES.replace({"product": {"assam": "Total"}})
    assert_read(dd.read_sales(named), named)


def test_a_price_of_zero_is_none():
    panel = dd.read_sales(SALES.assign(price=SALES["price"].mask(SALES.index == 0, 0)))
    assert_read(panel)
    assert noted(panel, "price of 0").endswith(": 1.")


def _wide(values, sales=SALES):
    dated = sales.assign(time=sales["time"].dt.strftime("%Y-%m-%d"))
    return dated.pivot_table(values, ["store", "category", "product"], "time")


def test_weeks_may_be_columns(tmp_path):
    both = _wide(["units", "price"])
    named = both.set_axis([f"{measure}_{week}" for measure, week in both.columns], axis=1)
    assert_read(dd.read_sales(named.reset_index()))
    by_row = both.rename_axis(columns=["fact", None]).stack("fact").reset_index()
    by_row.to_csv(tmp_path / "rows.csv", index=False)
    assert_read(dd.read_sales(tmp_path / "rows.csv"))
    units = _wide("units", SOLD).assign(Total=1).reset_index()
    assert_read(dd.read_sales(units, prices=_wide("price").reset_index()))
    ends = [f"W/E {pd.Timestamp(day) + pd.Timedelta(days=6):%d.%m.%Y}" for day in _wide("units")]
    units = _wide("units").set_axis(ends, axis=1).reset_index()
    assert_read(dd.read_sales(units, prices=SALES.drop(columns="units")))


def test_a_log_of_price_changes_and_a_table_of_promotions_complete_the_units():
    changed = SALES.groupby(["store", "product"])["price"].diff() != 0
    shown = SALES.query("display == 1")[[*KEYS, "display"]]
    panel = dd.read_sales(
        SOLD[[*KEYS, "units"]], prices=SALES[changed][[*KEYS, "price"]], promotions=shown
    )
    assert_read(panel, SALES, ["units", "price", "display"])


def test_rare_products_are_pooled_with_their_units_or_dropped():
    sales = SALES.assign(cost=1.0)
    pooled = offers(dd.read_sales(sales, rare={"most_products": 1}))
    assert pooled["units"].sum() == SALES["units"].sum()
    assert set(pooled.index.get_level_values("product")) == {"assam", "rye", "(pooled)"}
    assert set(pooled["cost"]) == {1.0}
    dropped = dd.read_sales(sales, rare={"min_purchases": 1000, "action": "drop"})
    assert_read(dropped, SALES.query("product not in ['sencha', 'spelt']"))


def test_whole_weeks_are_held_out():
    def weeks(split, sales=SALES):
        counts = dd.read_sales(sales, split=split).counts()
        return [counts.get(role, 0) // 30 for role in ("train", "validation", "test")]

    assert weeks(dd.Split("time", 0.25, validation_fraction=0.1)) == [26, 4, 10]
    assert weeks(dd.Split("time", 0.25, validation_fraction=0.1, fold=2)) == [22, 4, 0]
    years = pd.concat(SALES.assign(time=WEEK + n * WEEKS) for n in range(4))
    assert weeks("time", years) == [147, 0, 13]


def test_later_price_lists_are_read_as_the_sales_were():
    names = {"product": "sku", "price": "preis", "time": "week_ending", "units": "menge"}
    source = StoreSales(sales=SALES.rename(columns=names), columns=names)
    dialect = Dialect.of(source)
    listed = pd.DataFrame({"sku": ["rye"], "preis": [1.5], "week_ending": ["2024-10-10"]})
    found, _ = read_price_list(listed, source.load(0), dialect, ())
    assert (dialect.layout, found.log.values[0, 0]) == ("sales", 1.5)
    assert found.log.moment[0] == days_of(pd.DatetimeIndex(["2024-10-04"]))[0]


MONTHS = pd.Timestamp("2020-01-01") + WEEK.map(lambda n: pd.DateOffset(months=n)).astype(object)
REFUSED = {
    "by week or by day": (SALES.assign(time=pd.to_datetime(MONTHS)), {}),
    "seem not to count weeks": (SALES.assign(time=7 * WEEK), {}),
    "start anew each year": (SALES.assign(time=(WEEK + 30) % 52 + 1), {}),
    "data.columns.revenue=price": (SALES.assign(price=REVENUE), {}),
    "data.columns.revenue, or": (SALES.drop(columns="price"), {}),
    "No row has units above 0": (SALES.assign(units=-SALES["units"]), {}),
    "row 1, column 'units' holds 'many'": (
        SALES.astype(str).replace({"units": {str(SALES["units"][0]): "many"}}),
        {},
    ),
    "method to time, column or none": (SALES, {"split": "random"}),
    "Mark all rows of the last weeks": (
        SALES.assign(split=np.where(SALES["store"] == 11, "test", "train")),
        {"split": "column"},
    ),
    "two or more stores": (SALES.query("store == 11"), {"instruments": ["other_stores"]}),
    "data.weekly.missing_rows": (SALES, {"weekly": {"missing_rows": "fill"}}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_refused_with_a_remedy(message):
    sales, options = REFUSED[message]
    with pytest.raises(dd.InputError, match=message):
        dd.read_sales(sales, **options)


CARDS = units_one_by_one(SALES, share=0.1)
BARE = CARDS.drop(columns=["price", "display"])


def test_totals_suit_the_cards_in_ids_covariates_and_held_out_weeks():
    totals = SALES.drop(columns="category").rename(columns={"units": "sold", "time": "week"})
    totals["store"] = totals["store"].map("{:04}".format)
    panel = dd.read_transactions(
        BARE, SALES, totals=totals, totals_columns={"units": "sold"}, covariates=["display"]
    )
    assert_read(panel.totals, SALES.astype({"store": "str"}), ["units", "price", "display"])
    first = [each.period(each.for_test)[0] for each in (panel, panel.totals)]
    assert abs(first[0] - first[1]).days <= 3
    assert noted(panel, f"cards have {len(BARE) / SALES['units'].sum():.1%} of the totals' units")
    assert not [note for note in warnings_in(panel.notes) if "disagree" in note]


def test_receipts_without_a_price_file_get_the_totals_shelves():
    panel = dd.read_transactions(CARDS.drop(columns="display"), totals=SOLD, covariates=["display"])
    met = dd.to_tables(panel)["purchases"].join(
        pd.DataFrame(panel.shelves.values[:, panel.chosen_cell].T, columns=["met", "shown"])
    )
    met = met.merge(CARDS, on=["consumer", "time", "product"])
    assert (met["met"] == met["price"]).all()
    assert (met["shown"] == met["display"]).all()
    dearer = CARDS.drop(columns="display").assign(price=CARDS["price"] * 1.2)
    own = dd.read_transactions(dearer, totals=SALES, covariates=["display"])
    assert "100% paid more" in noted(own, "not taken for the cards' shelves")
    tea = dd.read_transactions(CARDS, totals=SALES.query("category == 'tea'"))
    assert list(tea.catalog.categories) == ["bread", "tea"]
    assert own.covariates == own.totals.covariates == ("display",)


def test_totals_are_pooled_and_folded_like_the_cards():
    split = dd.Split("time", 0.2, validation_fraction=0.1, fold=1)
    panel = dd.read_transactions(BARE, SALES, totals=SALES, rare={"most_products": 1}, split=split)
    assert list(panel.totals.catalog.products) == list(panel.catalog.products)
    assert abs(panel.period()[1] - panel.totals.period()[1] - pd.Timedelta(days=6)).days <= 4
    assert panel.totals.counts()["test"] == 0 < panel.totals.counts()["validation"]


DISAGREEING = {
    "more units than the totals for 1 products, such as assam": SALES.assign(
        units=SALES["units"].mask(SALES["product"] == "assam", SALES["units"] / 24)
    ),
    "data.weekly.dated_by=last_day": SALES.assign(time=SALES["time"] + pd.Timedelta(days=6)),
    "that the totals lack": SALES.query("store < 13"),
}


@pytest.mark.parametrize("message", DISAGREEING)
def test_cards_that_are_no_part_of_the_totals_are_warned_of(message):
    panel = dd.read_transactions(BARE, SALES, totals=DISAGREEING[message])
    assert any(message in warning for warning in warnings_in(panel.notes))


def test_a_barcode_among_the_units_is_left_out_and_counted():
    sales = weekly()
    slip = sales.assign(units=sales["units"].mask(sales.index == 102, 4006381333931))
    panel = dd.read_sales(slip)
    assert panel.purchases.units.sum() == sales["units"].drop(102).sum()
    assert any(note.endswith("(data.weekly.slips): 1.") for note in panel.notes)
    assert dd.read_sales(slip, weekly={"slips": "keep"}).purchases.units.max() == 4006381333931
