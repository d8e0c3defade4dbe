"""New data get the demand shocks of their category, store and time, whatever their prices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markets import known_fit
from scipy.special import softmax

import dyndemand as dd

WEEKS, PRICE = 6, np.array([2.0, 2.5, 3.0])
MONDAYS = pd.date_range("2024-01-01", periods=WEEKS, freq="7D")
SHOCK = np.random.default_rng(0).normal(size=(2, WEEKS, 3))  # by store, week and product


def shop(consumers=range(60), first_day=0):
    """Purchases on five days a week, and prices. The two stores' prices have the same sum."""
    week, consumer = (each.ravel() for each in np.meshgrid(range(WEEKS), consumers))
    lines = {
        "consumer": 1000 + consumer,
        "store": np.array(["north", "south"])[consumer % 2],
        "time": MONDAYS[week] + pd.to_timedelta(24 * (consumer % 5) + first_day, "h"),
        "product": (consumer // 2 + week) % 3,
    }
    keys = {"store": ["north", "south"], "time": MONDAYS, "product": range(3)}
    prices = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    prices["price"] = np.repeat([PRICE, PRICE[::-1]], WEEKS, axis=0).ravel()
    return pd.DataFrame(lines).assign(category="tea"), prices.assign(category="tea")


def read(*tables, **options):
    return dd.read_transactions(*tables, split="none", **options)


def place_of(table):
    """The store and the week."""
    return table["consumer"].to_numpy() % 2, np.asarray((table["time"] - MONDAYS[0]).dt.days // 7)


def fit_to(panel):
    """Its choices follow the shocks alone."""
    fit, bought = known_fit(panel, dd.Logit(inertia=False), 0.0, 2, beta=[0]), panel.purchases
    visits = pd.DataFrame({"consumer": panel.consumers[bought.consumer], "time": bought.time})
    shock = np.zeros((len(panel.shelves.store), 3))
    shock[bought.shelf] = SHOCK[place_of(visits)]
    plain = fit.predict(panel)["probability"].head(3).to_numpy()
    estimate = replace(fit._estimate, shock=(shock - np.log(plain)).ravel())
    return dd.Fit(panel, fit.model, fit.inference, 0, estimate)


def has_its_shocks(fit, panel):
    """For each row of the prediction."""
    rows = fit.predict(panel)
    expected = softmax(SHOCK, axis=2)[(*place_of(rows), rows["product"].to_numpy())]
    return np.isclose(rows["probability"], expected, atol=1e-4)


@pytest.fixture(scope="module")
def fit():
    return fit_to(read(*shop()))


@pytest.mark.parametrize("change", [[0, 0, 0], [0.01, 0, 0], [0.5, 0.5, 0.5], [1, 0, -1]])
@pytest.mark.parametrize("newcomers", [False, True])
def test_a_changed_price_keeps_the_shocks_of_its_store_and_week(fit, change, newcomers):
    lines, prices = shop([101, 102], first_day=9) if newcomers else shop()
    prices["price"] += np.tile(change, 2 * WEEKS)
    assert has_its_shocks(fit, read(lines, prices)).all()


def test_one_price_for_several_weeks_gets_the_shocks_of_each(fit):
    lines, prices = shop([101, 102])
    assert has_its_shocks(fit, read(lines, prices[prices["time"] == MONDAYS[0]])).all()


def test_a_store_is_known_by_its_id(fit):
    lines, prices = shop([101, 103])
    assert has_its_shocks(fit, read(lines, prices.query("store == 'south'"))).all()
    elsewhere = (each.replace({"store": {"south": "west"}}) for each in (lines, prices))
    rows = fit.predict(read(*elsewhere))
    assert np.ptp(rows["probability"].to_numpy().reshape(-1, 3), axis=0).max() < 1e-6


def test_later_weeks_get_no_shocks(fit):
    later = (each.assign(time=each["time"] + pd.Timedelta(weeks=WEEKS)) for each in shop())
    rows = fit.predict(read(*later))
    assert np.ptp(rows["probability"].to_numpy().reshape(-1, 3), axis=0).max() < 1e-6


def test_without_stores_the_buyer_or_else_the_prices_tell_the_shelf(fit):
    lines, prices = shop([1, 101])
    prices = prices.query("store == 'south'").drop(columns="store")
    prices["price"] += np.tile([0.3, 0, 0], WEEKS)
    assert has_its_shocks(fit, read(lines.drop(columns="store"), prices)).all()


def test_shelves_from_receipts_keep_their_shocks_among_other_buyers():
    def receipts(consumers, rise):
        lines = shop(consumers)[0]
        return read(lines.assign(price=PRICE[lines["product"]] + rise))

    assert has_its_shocks(fit_to(receipts(range(60), 0)), receipts(range(30, 120), 0.01)).all()
