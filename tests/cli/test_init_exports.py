"""What `init` makes of ordinary exports. Each test loads the experiment as `train` would."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from dyndemand.cli import main
from dyndemand.panel.diagnosis.price_lists import regular_prices
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.runs import launch
from dyndemand.runs.starter import drafts
from dyndemand.runs.starter.choices import Setting

WEEKS, FIRST = 16, pd.Timestamp("2024-01-01")
IDS, REGULAR = [f"00{n}" for n in range(41, 47)], np.array([2.0, 2.5, 3.0, 1.2, 1.6, 4.0])


def _shop():
    """Three teas and three breads, whose deals and displays run from Monday to Sunday."""
    rng = np.random.default_rng(0)
    week, place = np.indices((WEEKS, 6)).reshape(2, -1)
    shelf = pd.DataFrame({"date": FIRST + pd.to_timedelta(week, "W"), "sku": np.take(IDS, place)})
    on_deal = (rng.random(len(week)) < 0.25) & (week < WEEKS - 2)
    shelf["category"], shelf["regular"] = np.where(place < 3, "tea", "bread"), REGULAR[place]
    shelf["price"] = REGULAR[place] * np.where(on_deal, 0.75, 1)
    shelf["price"], shelf["display"] = shelf["price"].round(2), (np.arange(len(week)) % 29 == 7) * 1
    card, day = np.nonzero(rng.random((80, 7 * WEEKS)) < 0.2)
    trip, category = np.nonzero(rng.random((len(day), 2)) < 0.7)
    lines = shelf.iloc[6 * (day[trip] // 7) + 3 * category + rng.integers(3, size=len(trip))]
    lines = lines.assign(date=FIRST + pd.to_timedelta(day[trip], "D"), card=7000 + card[trip])
    lines = lines.assign(receipt=500_000 + trip, qty=1 + rng.poisson(0.5, len(trip)))
    return lines.reset_index(drop=True), shelf


LINES, SHELF = _shop()
BARE = LINES[["card", "date", "sku", "category", "qty"]]
PAID, FULL = (LINES["price"] * LINES["qty"]).round(2), (LINES["regular"] * LINES["qty"]).round(2)
CUT, TOTAL = (FULL - PAID).round(2), PAID.groupby(LINES["receipt"]).transform("sum").round(2)
RECEIPTS, PRICES = BARE.assign(amount=PAID), SHELF[["date", "sku", "category", "price"]]
PRODUCTS = SHELF[["sku", "category"]].head(6).assign(brand=list("ababab"))
SHOWN = SHELF.query("display == 1")[["sku", "date", "display"]]
DEALS = SHELF.query("price < regular")[["sku", "date", "price"]]
SALES = LINES.assign(week=LINES["date"].dt.to_period("W").dt.start_time, revenue=PAID, store=1)
SALES = SALES.groupby(["store", "sku", "week"], as_index=False).agg(
    units=("qty", "sum"), revenue=("revenue", "sum"), price=("price", "first")
)


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(*options, **tables):
    """The data of the experiment that was written."""
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    main(["init", "--force", *(f"{name}.csv" for name in tables), *options])
    return yaml.safe_load(Path("conf/experiment/shop.yaml").read_text(encoding="utf-8"))["data"]


def loaded():
    """Right for the plain values that these experiments hold, and faster than Hydra."""
    data = OmegaConf.to_container(OmegaConf.load("conf/experiment/shop.yaml").data, resolve=True)
    return Transactions(**data).load(seed=0)


def assert_shelves(name="price", categories=("bread", "tea")):
    """Each purchase met the true value of this column of the shelf."""
    panel = loaded()
    assert tuple(panel.catalog.categories) == categories
    bought, shelves = panel.purchases, panel.shelves
    met = shelves.values[shelves.names.index(name), shelves.start[bought.shelf] + bought.choice]
    sku = panel.catalog.products[panel.chosen_product].astype(int)
    true = SHELF[name].to_numpy().reshape(WEEKS, 6)[(bought.time - FIRST).days // 7, sku - 41]
    assert len(met) == LINES["category"].isin(categories).sum()
    np.testing.assert_allclose(met, true, atol=0.011)


NOISE = np.random.default_rng(1).gamma(2, 10, LINES["receipt"].max() + 1)[LINES["receipt"]].round(2)
LAST = ~LINES["receipt"].duplicated(keep="last")
MONEY = {
    "total beside a price": {"unit_price": LINES["price"], "order_total": TOTAL},
    "total beside an amount": {"amount": TOTAL, "value": PAID},
    "total with other goods": {"total": TOTAL + NOISE, "each": LINES["price"]},
    "total on the last line": {"total": TOTAL.where(LAST), "amount": PAID},
    "running total": {"total": PAID.groupby(LINES["receipt"]).cumsum().round(2), "value": PAID},
    "tax": {"net": (PAID / 1.19).round(2), "vat": (PAID * 0.16).round(2), "gross": PAID},
    "tax in the names": {"price_excl_vat": (PAID / 1.07).round(2), "price_incl_vat": PAID},
    "tax at the till": {"total": (PAID * 1.08).round(2), "price": LINES["price"], "net": PAID},
    "no names": {"a": (PAID * 0.16).round(2), "b": (FULL * 0.55).round(2), "c": PAID, "d": TOTAL},
    "cost": {"purchase_price": LINES["regular"] * 0.6, "selling_price": LINES["price"]},
    "list price": {"price": LINES["regular"], "amount_after_discount": PAID},
    "discount to take off": {"amount": FULL, "discount": CUT},
    "negative discount": {"price": LINES["regular"], "savings": -CUT},
    "discount taken off": {"amount": PAID, "discount": -CUT},
    "percentage taken off": {"amount": PAID, "discount": 25 * (CUT > 0)},
    "two discounts": {"amount": FULL, "card_discount": 0.6 * CUT, "promo_discount": 0.4 * CUT},
    "discounts and their sum": {"amount": FULL, "disc_a": 0.6 * CUT, "total_discount": CUT},
    "discount of a unit": {"price": LINES["regular"], "unit_discount": CUT / LINES["qty"]},
    "percentage to take off": {"price": LINES["regular"], "discount_pct": 25 * (CUT > 0)},
    "both amounts": {"gross": FULL, "discount": CUT, "net": PAID},
}


@pytest.mark.parametrize("columns", MONEY.values(), ids=MONEY)
def test_the_data_say_which_amount_was_paid(columns):
    init(receipts=BARE.assign(**columns))
    assert_shelves()


def test_the_reason_for_leaving_a_total_out_is_given(capsys):
    init(receipts=BARE.assign(**MONEY["total beside a price"]))
    assert "order_total is not used: it is the receipt's total" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="total will not do: it is the same on all lines"):
        init(receipts=BARE.assign(total=TOTAL))


def test_amounts_that_the_data_cannot_tell_apart_are_asked_for():
    receipts = BARE.assign(amount_a=PAID * 7.5, price_b=LINES["price"])
    with pytest.raises(SystemExit, match=r"spend=amount_a\n.*price=price_b") as stopped:
        init(receipts=receipts)
    init(*shlex.split(str(stopped.value).splitlines()[2]), receipts=receipts)
    assert_shelves()


LATE = PAID.mask((LINES["sku"] == "0041") & (LINES["date"] >= "2024-01-22"), 1.5 * LINES["qty"])
LONG_DEAL = {
    "list price": {"price": LINES["regular"], "amount_after_discount": LATE},
    "to take off": {"price": LINES["regular"], "savings": LATE - FULL},
    "both amounts": {"gross": FULL, "discount": FULL - LATE, "net": LATE},
    "taken off": {"sales_value": LATE, "retail_disc": FULL - LATE},
    "taken off a unit": {"amount": LATE, "discount": (FULL - LATE) / LINES["qty"]},
    "percentage taken off": {"amount": LATE, "discount": (100 - 100 * LATE / FULL).round()},
}


@pytest.mark.parametrize("columns", LONG_DEAL.values(), ids=LONG_DEAL)
def test_a_discount_shows_a_regular_price_that_nobody_paid_lately(columns):
    init(receipts=BARE.assign(**columns))
    np.testing.assert_allclose(regular_prices(loaded())[0], np.roll(REGULAR, 3))


def test_receipts_in_several_files_are_never_copied_into_one(capsys):
    receipts = BARE.assign(**LONG_DEAL["taken off"])
    assert init(part1=receipts[:900], part2=receipts[900:])["purchases"] == "part*.csv"
    assert capsys.readouterr().out.startswith("Warning: By retail_disc, some deals in part*.csv")
    receipts = BARE.assign(**MONEY["two discounts"])
    with pytest.raises(SystemExit, match="line_discount is card_discount plus promo_discount"):
        init(part1=receipts[:900], part2=receipts[900:])


@pytest.mark.parametrize(
    ("discount", "why"),
    [(25 * (CUT > 0), "is a percentage"), (CUT / LINES["qty"], "does not grow with qty")],
)
def test_a_discount_that_is_not_the_lines_money_is_not_taken_off_as_that(discount, why):
    receipts = BARE.assign(price=LINES["regular"], discount=discount)
    with pytest.raises(SystemExit, match=f"discount is yet to be taken off price, and it {why}"):
        init(receipts=receipts)
    data = init("data.columns.line_discount=none", receipts=receipts)
    assert "line_discount" not in data["columns"]


@pytest.mark.parametrize("names", [{}, {"units": "x", "revenue": "value"}])
def test_a_stores_revenue_is_never_a_price(names):
    data = init(receipts=RECEIPTS, sales=SALES.drop(columns="price").rename(columns=names))
    assert "prices" not in data
    assert data["totals_columns"]["revenue"] == names.get("revenue", "revenue")
    assert init(receipts=RECEIPTS, sales=SALES.rename(columns=names))["columns"]["price"] == "price"
    assert_shelves()


def test_a_revenue_without_units_or_a_telling_name_is_no_price(capsys):
    sales = SALES[["sku", "week"]].assign(amount=SALES["revenue"])
    assert "prices" not in init(receipts=RECEIPTS, sales=sales)
    assert "amount is not a price" in capsys.readouterr().out


def test_the_prices_of_deals_alone_are_no_price_list_but_those_before_a_tax_are(capsys):
    assert "prices" not in init(receipts=RECEIPTS, deals=DEALS)
    assert "price has the prices of deals, and no others" in capsys.readouterr().out
    assert "prices" in init(receipts=RECEIPTS, net=PRICES.assign(price=PRICES["price"] / 1.19))


def test_prices_alone_and_lines_without_cards_need_a_consumer():
    with pytest.raises(SystemExit, match=r"neither units nor a consumer\..* a consumer column"):
        init(prices=PRICES)
    with pytest.raises(SystemExit, match=r"seems to hold consumers' ids\..* a consumer column"):
        init(lines=RECEIPTS.drop(columns="card"))


@pytest.mark.parametrize("header", ["Description", "DESCRIPTION ", "description"])
def test_a_description_that_products_share_names_them(header):
    products = PRODUCTS.assign(**{header: ["PLAIN"] * 5 + ["FINE"]})
    init(receipts=RECEIPTS.drop(columns="category"), products=products)
    assert list(loaded().labels) == ["PLAIN", "PLAIN", "FINE", "PLAIN", "PLAIN", "PLAIN"]


def test_a_column_with_one_of_our_names_does_not_take_anothers_place():
    prices = PRICES.assign(price=SHELF["regular"], current_price=SHELF["price"])
    products = PRODUCTS.assign(category=["drinks"] * 3 + ["bakery"] * 3)
    init(receipts=BARE.assign(price=LINES["price"]), prices=prices, products=products)
    assert_shelves()


@pytest.mark.parametrize("more", [{}, {"products": PRODUCTS.drop(columns="category").head(5)}])
def test_prices_take_their_categories_from_the_receipts(more):
    data = init(receipts=BARE, prices=PRICES.drop(columns="category"), **more)
    assert data["prices"] == "prices.csv"
    assert_shelves()


def test_prices_may_leave_some_categories_blank():
    init(receipts=RECEIPTS, prices=PRICES.replace({"category": {"bread": ""}}))
    assert_shelves()


def test_prices_of_some_categories_limit_the_fit_to_those():
    receipts = pd.concat([RECEIPTS, RECEIPTS.assign(category="milk", sku="9" + RECEIPTS["sku"])])
    tables = {"receipts": receipts, "prices": PRICES.query("category == 'tea'")}
    assert init(**tables)["prices"] == "prices.csv"
    assert_shelves(categories=("tea",))
    with pytest.raises(SystemExit, match=r"prices\.csv has no price for most purchases of milk"):
        init("data.only_categories=[tea,milk]", **tables)


def test_lines_without_a_category_are_left_out():
    init(receipts=pd.concat([RECEIPTS, RECEIPTS.head(9).assign(category="", sku="bag")]))
    assert_shelves()


@pytest.mark.parametrize("lost", [("receipts",), ("products", "prices")])
def test_ids_match_without_their_leading_zeros(lost, capsys):
    tables = {"receipts": BARE.drop(columns="category"), "products": PRODUCTS}
    tables["prices"] = PRICES.drop(columns="category")
    init(**tables | {name: tables[name].astype({"sku": int}) for name in lost})
    assert "6 ids in sku have the leading zeros" in capsys.readouterr().out
    assert_shelves()


def test_ids_that_do_not_match_for_sure_stop_it():
    receipts = RECEIPTS.drop(columns="category")
    with pytest.raises(SystemExit, match="unclear which of 0041, 041, 41 are one"):
        init(
            receipts=receipts.replace({"sku": {"0046": "041"}}),
            products=PRODUCTS.astype({"sku": int}),
        )
    with pytest.raises(SystemExit, match=r"Only products\.csv has categories.*'X0041'"):
        init(receipts=receipts, products=PRODUCTS.assign(sku="X" + PRODUCTS["sku"]))


def test_a_pattern_takes_in_no_other_file():
    early = RECEIPTS["date"] < "2024-03-01"
    init(january=RECEIPTS[early], march=RECEIPTS[~early].assign(till=1), products=PRODUCTS)
    for name in ("built.csv", "march_forecast.csv"):
        RECEIPTS.to_csv(name)
    assert_shelves()


@pytest.mark.parametrize("typed", [["*.csv"], ["."], ["costs.csv", "plan.csv", "receipts.csv"]])
def test_its_own_templates_are_no_input(typed, capsys):
    first = init(receipts=RECEIPTS)
    assert init(*typed) == first
    assert "plan.csv is not used: it is a plan" in capsys.readouterr().out


def test_a_prices_last_day_is_not_its_time():
    prices = PRICES.rename(columns={"date": "start"})
    prices.insert(0, "end_date", prices["start"] + pd.Timedelta(days=6))
    data = init(receipts=RECEIPTS, prices=prices.assign(updated_date=prices["end_date"]))
    assert (data["columns"]["time"], "covariates" in data) == ("date|start", False)
    assert_shelves()


def test_a_week_is_the_time_beside_a_year_and_other_dates():
    week = RECEIPTS["date"].dt.isocalendar()["week"]
    born = pd.Timestamp("1970-01-01") + pd.to_timedelta(RECEIPTS["card"], "D")
    receipts = RECEIPTS.assign(year=2024, week=week, weekday=RECEIPTS["date"].dt.day_of_week)
    data = init(receipts=receipts.assign(birth_date=born).drop(columns="date"))
    assert data["columns"]["time"] == "week"


NO_TIME = pd.Timedelta(0)


def by_week(table, spelling, back=NO_TIME):
    iso = (table["date"] - back).dt.isocalendar()
    weeks = {"week": 100 * iso["year"] + iso["week"]} if spelling == "202053" else iso.iloc[:, :2]
    return table.drop(columns="date").assign(**weeks)


@pytest.mark.parametrize("spelling", ["202053", "year and week"])
def test_weeks_run_on_through_the_new_year(spelling, capsys):
    back = FIRST - pd.Timestamp("2020-11-16")
    tables = {"receipts": RECEIPTS, "prices": PRICES, "promotions": SHOWN}
    init(**{name: by_week(table, spelling, back) for name, table in tables.items()})
    assert list(loaded().purchases.time.unique().sort_values()) == list(SHELF["date"][::6] - back)
    assert pd.read_csv("plan.csv")["start"][0] == "2021-03-08"
    printed = capsys.readouterr().out
    assert "read as ISO weeks" in printed
    assert "not used" not in printed


@pytest.mark.parametrize("spelling", ["202053", "year and week"])
def test_weeks_of_one_year_meet_receipts_with_dates(spelling):
    init(receipts=RECEIPTS, prices=by_week(PRICES, spelling), shown=by_week(SHOWN, spelling))
    assert_shelves()
    assert_shelves("display")


def test_a_day_beside_its_month_and_year_is_a_date():
    date = RECEIPTS["date"].dt
    receipts = RECEIPTS.drop(columns="date").assign(month=date.month, day=date.day)
    init(receipts=receipts.assign(year=2024))
    assert_shelves()
    with pytest.raises(SystemExit, match="has month and day, but no year"):
        init(receipts=receipts)


SUNDAY = SHOWN["date"] + pd.Timedelta(days=6)
PROMOTIONS = {
    "weeks": SHOWN.rename(columns={"date": "week"}),
    "spells": SHOWN.rename(columns={"date": "promo_start"}).assign(promo_end=SUNDAY),
    "weeks' ends": SHOWN.drop(columns="date").assign(period_ending=SUNDAY, display="front"),
    "with a deal's price": SHOWN.assign(promo_price=1.49, on_deal=1),
    "with plain prices": SHOWN.assign(price=1.49, regular_price=2),
    "with a description": SHOWN.assign(Description="spring", end_date=SUNDAY),
    "by store": pd.concat([SHOWN.assign(store_id=1), SHOWN.assign(store_id=2)]),
}


@pytest.mark.parametrize("promotions", PROMOTIONS.values(), ids=PROMOTIONS)
def test_a_table_of_promotions_gives_covariates(promotions, capsys):
    data = init(receipts=RECEIPTS, other=promotions)
    assert (data["covariates"], "prices" in data) == (["display"], False)
    assert "other.csv holds the displays and mailers" in capsys.readouterr().out
    assert_shelves("display")


def test_promotions_that_are_not_read_are_named(capsys):
    mailers = SHOWN.rename(columns={"display": "mailer"})
    init(receipts=RECEIPTS, displays=SHOWN, mailers=mailers)
    assert "so price gets the credit for those in mailers.csv" in capsys.readouterr().out
    data = init("data.only_categories=[bread]", receipts=RECEIPTS, tea=SHOWN.query("sku < '0044'"))
    assert not {"promotions", "covariates"} & data.keys()
    assert "tea.csv is not used: none of its products is in the" in capsys.readouterr().out


def test_a_table_of_products_with_a_date_and_a_feature_is_not_one_of_promotions():
    products = PRODUCTS.assign(featured=[1, 0, 0, 0, 0, 1], valid_to="2029-05-01")
    assert init(receipts=RECEIPTS, products=products)["attributes"] == "products.csv"


def test_promotions_may_describe_the_place_in_words():
    places = SHELF["display"].map({0: "Not on Feature", 1: "Interior Page Feature"})
    init(receipts=RECEIPTS, causal=SHELF[["sku", "date"]].assign(feature_desc=places))
    shelves = loaded().shelves
    assert set(shelves.values[shelves.names.index("feature_desc")]) == {0, 1}


def test_the_place_in_a_mailer_is_no_store():
    data = init(receipts=RECEIPTS.assign(mailer_location=LINES["display"].map({0: "0", 1: "A"})))
    assert (data["covariates"], "store" in data["columns"]) == (["mailer_location"], False)


BLANK = {0: "", 1: "Y"}
DISPLAYS = {
    "rare": {"receipts": RECEIPTS.assign(display=LINES["display"])},
    "blank": {"receipts": RECEIPTS.assign(display=LINES["display"].map(BLANK))},
    "beside prices": {"receipts": RECEIPTS.assign(display=LINES["display"]), "prices": PRICES},
    "blank in prices": {
        "receipts": BARE,
        "prices": PRICES.assign(display=SHELF["display"].map(BLANK)),
    },
}


@pytest.mark.parametrize("tables", DISPLAYS.values(), ids=DISPLAYS)
def test_displays_on_the_receipts_or_the_prices_are_covariates(tables):
    assert init(**tables)["covariates"] == ["display"]
    assert_shelves("display")


def test_the_readers_warnings_come_first(capsys):
    init(receipts=RECEIPTS.assign(voided=np.arange(len(RECEIPTS)) % 50 == 0))
    assert capsys.readouterr().out.startswith("Warning: Columns of receipts.csv that are not used")


def test_what_the_readers_reconciled_comes_first(capsys):
    init(part1=RECEIPTS.query("date < '2024-03-10'"), part2=RECEIPTS.query("date >= '2024-03-01'"))
    assert capsys.readouterr().out.startswith("Reconciled: Dropped lines that another file holds")
    assert_shelves()


PIECES = st.sampled_from(["\\", "${", "}", "$", "oc.env:HOME", "'", '"', "#", ": ", "???", "a"])


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.lists(PIECES | st.text(max_size=2), max_size=6).map("".join))
@example("???")
@example("a\x85b\x7f\u2028")
def test_any_text_comes_back_from_the_experiment(text):
    chosen = [Setting("data.purchases", text, text), Setting("data.only_categories", [text])]
    data = OmegaConf.create(drafts.experiment("shop", chosen)).data
    assert (data.purchases, data.only_categories[0]) == (text, text)


def test_text_that_looks_like_an_interpolation_comes_back_through_hydra():
    names = {"tea": "tea\\${oc.env:HOME}", "bread": "${bread} \\"}
    bags = RECEIPTS.head(9).assign(category="bags", sku="bag")
    init(receipts=pd.concat([RECEIPTS.replace({"category": names}), bags]))
    data = launch.configured(launch.prepared(["experiment=shop"])).data
    assert set(data.only_categories) == set(names.values())
