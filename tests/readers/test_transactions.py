from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from dyndemand.errors import InputError
from dyndemand.panel import Role
from dyndemand.readers.layouts.transactions import read_transactions

PURCHASES = pd.DataFrame(
    {"consumer": [1, 1, 2], "time": [1, 3, 2], "category": "tea", "product": [10, 9, 9]}
)
PRICES = pd.DataFrame(
    {"category": "tea", "product": [9, 10, 9], "time": [1, 1, 3], "price": [0.1 + 0.2, 2.0, 1 / 3]}
)
PAID = [2.0, 1 / 3, 0.1 + 0.2]


def read(purchases=PURCHASES, prices=PRICES, **options):
    return read_transactions(purchases, prices, **{"split": "none", **options})


def paid(panel):
    return list(panel.shelves.values[0, panel.chosen_cell])


def saved(folder, suffix, *tables):
    paths = [folder / f"{name}.{suffix}" for name in ("purchases", "prices")]
    for path, table in zip(paths, tables, strict=True):
        (table.to_parquet if suffix == "parquet" else table.to_csv)(path, index=False)
    return paths


def described(panel):
    """Each purchase in the user's ids, with whether it counts and what was on its shelf."""
    p, shelves, rows = panel.purchases, panel.shelves, []
    for n, product in enumerate(panel.catalog.products[panel.chosen_product]):
        cells = range(*shelves.start[p.shelf[n] : p.shelf[n] + 2])
        shelf = {
            panel.catalog.products[panel.product_of_cell[cell]]: tuple(shelves.values[:, cell])
            for cell in cells
            if shelves.available[cell]
        }
        who, category = panel.consumers[p.consumer[n]], panel.catalog.categories[p.category[n]]
        rows.append((who, category, p.time[n], product, p.role[n] != Role.HISTORY, shelf))
    return rows


def slowly(purchases, prices):
    """What `described` must give, found by replaying the price table for each purchase."""
    rows = {}
    for bought in purchases.itertuples():
        own = [row for row in prices.itertuples() if row.category == bought.category]
        if bought.quantity <= 0 or all(row.product != bought.product for row in own):
            continue
        line = (
            purchases[["consumer", "time", "category", "product"]].eq(list(bought[1:5])).all(axis=1)
        )
        if purchases["quantity"][line].sum() <= 0:
            continue
        shelf = {}
        for row in sorted(own, key=lambda row: row.time):
            if row.time <= bought.time and ("store" not in prices or row.store == bought.store):
                shelf[row.product] = (row.price, row.promo)
                if not row.available:
                    del shelf[row.product]
        key = (bought.consumer, bought.category, bought.time, bought.product)
        rows[key] = (*key, bought.product in shelf, shelf)
    return [rows[key] for key in sorted(rows)]


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.integers(5, 60), st.booleans())
def test_the_panel_equals_a_slow_replay_in_any_row_order(seed, size, by_store):
    rng = np.random.default_rng(seed)
    keys = {"category": ["milk", "tea"], "product": [2, 10, 33], "time": range(0, 12, 3)}
    keys |= {"store": ["n", "s"]} if by_store else {}
    prices = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    prices = prices.sample(frac=0.7, random_state=rng)
    prices["available"] = rng.random(len(prices)) < 0.9
    prices["price"] = np.where(prices["available"], rng.random(len(prices)), np.nan)
    prices["promo"] = rng.integers(2, size=len(prices))
    purchases = pd.DataFrame(
        {
            "consumer": rng.integers(3, size=size),
            "time": rng.integers(-1, 13, size),
            "category": rng.choice(["milk", "tea"], size),
            "product": rng.choice([2, 10, 33, 99], size, p=[0.3, 0.3, 0.3, 0.1]),
            "quantity": rng.integers(-1, 9, size),
        }
    )
    purchases["store"] = np.array([*"nsnsnsnsnx"])[(purchases["consumer"] + purchases["time"]) % 10]
    expected = slowly(purchases, prices)
    assume(sum(row[4] for row in expected) > size / 2)
    options = {"covariates": ["promo"], "split": "random"}
    panel = read(purchases, prices, **options)
    assert described(panel) == expected
    shuffled = (table.sample(frac=1, random_state=rng) for table in (purchases, prices))
    assert read(*shuffled, **options).fingerprint == panel.fingerprint


def test_a_weekly_list_equals_its_change_log():
    weekly = pd.concat([PRICES, PRICES[:2].assign(time=2), PRICES[1:2].assign(time=3), PRICES])
    assert described(read(prices=weekly)) == described(read())
    assert paid(read()) == PAID


def test_all_that_is_dropped_is_counted():
    extra = pd.DataFrame({"time": [4, 4, 0, 1], "product": [9, 77, 9, 10]})
    purchases = pd.concat([PURCHASES, extra.assign(consumer=1, category="tea")])
    purchases = purchases.assign(quantity=[1, 1, 1, -1, 1, 1, 2], price=5)
    assert read(purchases, pd.concat([PRICES, PRICES.assign(category="jam")])).notes == (
        "The purchases' price column only marks refunds and free items: the price table gives "
        "prices.",
        "Dropped returns and rows with a quantity of zero: 1.",
        "Dropped price rows of categories without a purchase: 3.",
        "Dropped purchases of products without a price row, such as '77': 1.",
        "Purchases used only as history, as the product was not on the shelf: 1.",
        "Merged rows that repeat a product on one trip: 1.",
    )


def test_products_of_one_trip_are_not_each_others_history():
    together = PURCHASES.assign(consumer=1, time=[1, 1, 2])
    assert list(read(together).purchases.trips_before) == [0, 0, 1]
    assert list(read(together.assign(trip=[1, 2, 1])).purchases.trips_before) == [0, 1, 2]


@pytest.mark.parametrize("second_line", ["2024-01-01 23:59", "2024-01-02 00:01"])
def test_a_trip_id_joins_the_lines_of_a_basket_and_may_return_on_a_later_day(second_line):
    times = ["2024-01-01 23:58", second_line, "2024-01-03 09:00"]
    prices = PRICES[:2].assign(time="2024-01-01")
    bought = read(PURCHASES.assign(consumer=1, time=times, trip=1), prices).purchases
    assert list(bought.trips_before) == [0, 0, 1]
    assert list(bought.time) == [pd.Timestamp(times[n]) for n in (0, 0, 2)]


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet"])
@pytest.mark.parametrize(
    "ids",
    [[10, 9], ["007", "7"], ["NA", "null"], [2**62 + 1, 2**62], ["9" * 19, "9" * 18 + "8"]],
    ids=str,
)
def test_files_equal_dataframes_and_ids_survive(tmp_path, suffix, ids):
    names = dict(zip([10, 9], ids, strict=True))
    tables = [t.assign(product=t["product"].map(names)) for t in (PURCHASES, PRICES)]
    panel = read(*saved(tmp_path, suffix, *tables))
    assert list(panel.catalog.products[panel.chosen_product]) == [ids[0], ids[1], ids[1]]
    assert paid(panel) == PAID
    assert panel.fingerprint == read(*tables).fingerprint


@pytest.mark.parametrize(
    "dtype", ["str", "object", "float32", "Int64", "Float32", "category", "int64[pyarrow]"]
)
def test_ids_and_times_match_whatever_their_type(dtype):
    types = {"product": dtype, "time": dtype}
    panel = read(PURCHASES.astype(types))
    assert paid(panel) == PAID
    assert list(panel.catalog.products) == (["9", "10"] if dtype == "str" else [9, 10])
    assert read(prices=PRICES.astype(types)).fingerprint == read().fingerprint


@pytest.mark.parametrize("dtype", ["str", "object", "Float64", "category"])
def test_prices_of_any_type(dtype):
    assert paid(read(prices=PRICES.astype({"price": dtype}))) == PAID


def test_a_named_index_counts_as_columns():
    assert read(PURCHASES.set_index(["consumer", "time"])).fingerprint == read().fingerprint


def in_berlin(day):
    """Midnights around the start of summer time."""
    return pd.Timestamp(2024, 3, 29, tz="Europe/Berlin") + pd.DateOffset(days=day)


CALENDARS = {
    "date": lambda day: in_berlin(day).date(),
    "text": lambda day: str(in_berlin(day).date()),
    "naive": lambda day: in_berlin(day).tz_localize(None),
    "zoned": in_berlin,
    "offsets": lambda day: in_berlin(day).isoformat(),
}


@pytest.mark.parametrize("first", CALENDARS)
@pytest.mark.parametrize("second", CALENDARS)
def test_dates_of_any_kind_meet_their_prices(first, second):
    purchases = PURCHASES.assign(time=PURCHASES["time"].map(CALENDARS[first]))
    panel = read(purchases, PRICES.assign(time=PRICES["time"].map(CALENDARS[second])))
    assert isinstance(panel.purchases.time, pd.DatetimeIndex)
    assert paid(panel) == PAID


def test_two_zones_are_compared_as_instants():
    purchases, prices = (t.assign(time=t["time"].map(in_berlin)) for t in (PURCHASES, PRICES))
    panel = read(purchases.assign(time=purchases["time"].dt.tz_convert("America/Lima")), prices)
    assert paid(panel) == PAID
    assert str(panel.purchases.time.tz) == "America/Lima"


def test_numeric_times_in_a_csv_file_sort_as_numbers(tmp_path):
    tables = [t.assign(time=t["time"] * 4.5) for t in (PURCHASES, PRICES)]
    panel = read(*saved(tmp_path, "csv", *tables))
    assert list(panel.purchases.time) == [4.5, 13.5, 9]
    assert paid(panel) == PAID


def test_renamed_columns_and_yes_or_no_covariates(tmp_path):
    purchases = PURCHASES.rename(columns={"consumer": "Card", "time": "day"})
    prices = PRICES.assign(ad=[True, False, True]).rename(columns={"product": " Product"})
    columns = {"consumer": "card", "time": "day", "promo": "ad"}
    panel = read(*saved(tmp_path, "csv", purchases, prices), columns=columns, covariates=["promo"])
    plain = read(prices=PRICES.assign(promo=[1, 0, 1]), covariates="promo")
    assert panel.fingerprint == plain.fingerprint


@pytest.mark.parametrize(
    ("purchases", "prices", "message"),
    [
        ({"consumer": None}, {}, "'consumer' is empty"),
        ({"consumer": 1e18}, {}, "loses digits"),
        ({"time": [1, 2, "soon"]}, {}, "row 3, column 'time' holds 'soon'"),
        ({"time": [1, 2, np.inf]}, {}, "holds 'inf'"),
        ({"time": "01/02/2024"}, {}, "data.format.time=day_first"),
        ({"time": "2024-02-30"}, {}, "date such as 2024-01-31"),
        ({"time": "now"}, {}, "date such as 2024-01-31"),
        ({"time": ["2024-01-01 10:00Z", "2024-01-02", "2024-01-03"]}, {}, "a zone, or none"),
        ({"time": date(2024, 1, 1)}, {}, "dates in one and numbers in the other"),
        ({"quantity": 0}, {}, "No row has a quantity above 0"),
        ({"category": "jam"}, {}, "such as 'jam'"),
        ({"product": "009"}, {}, "same ids"),
        ({"time": 0}, {}, "start no later"),
        ({}, {"store": 1}, "no column 'store' in the purchases"),
        ({}, {"price": [1, -1, 1]}, "row 2.*cannot be negative"),
        ({}, {"price": "2 for 5"}, "holds '2 for 5'. Write a number"),
        ({}, {"price": [1, None, 1]}, "'price' is empty"),
        ({}, {"price": pd.Timestamp(2024, 1, 1)}, "Write a number"),
        ({}, {"available": "maybe"}, "Write 1 or 0"),
        ({}, {"time": 1}, "row 3, the product, store and time are those of row 1"),
    ],
)
def test_bad_values_are_named(purchases, prices, message):
    with pytest.raises(InputError, match=message):
        read(PURCHASES.assign(**purchases), PRICES.assign(**prices))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": None}, "data.prices=FILE"),
        ({"prices": "absent.csv"}, "absent.csv does not exist"),
        ({"prices": PRICES[:0]}, "no rows"),
        ({"prices": PRICES.rename(columns={"price": "prices"})}, "data.columns.price=prices"),
        ({"columns": {"price": "net"}}, "no column 'net' in the prices"),
        ({"columns": {"store": "shop"}}, "no column 'shop'"),
        ({"columns": {"shop": "store"}}, "A key of data.columns"),
        ({"covariates": ["promo"]}, "no column 'promo'"),
        ({"covariates": ["Price"]}, "in use already"),
        ({"covariates": ["inertia"]}, "in use already"),
        ({"first_purchase": "random"}, "none, drop"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        read(**options)
