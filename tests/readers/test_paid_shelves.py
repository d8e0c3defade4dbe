"""Shelves built from what was paid, on a known logit in which consumers hold personal coupons."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_softmax

from dyndemand.errors import InputError
from dyndemand.panel import Role
from dyndemand.readers.layouts.transactions import read_transactions

SLOPE, PRODUCTS, WEEKS = -1.5, 6, 30
INTERCEPTS = np.linspace(0, 1, PRODUCTS)


class Market(NamedTuple):
    purchases: pd.DataFrame  # in the panel's order
    shelf: np.ndarray  # the true prices at each purchase
    truth: np.ndarray  # the log probability of each choice, given those prices


def market(consumers, stores, enticing=False):
    """A fifth of the offers come with a coupon. Unless `enticing`, it is found only at the till."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(0, 0.25, (WEEKS, PRODUCTS)) + rng.normal(0, 0.15, (stores, WEEKS, PRODUCTS))
    consumer, week = np.indices((consumers, WEEKS)).reshape(2, -1)
    shelf = np.round(3 + shocks, 2)[consumer % stores, week]
    own = shelf - 0.8 * (rng.random(shelf.shape) < 0.2)
    utility = INTERCEPTS + SLOPE * (own if enticing else shelf)
    choice = (utility + rng.gumbel(size=shelf.shape)).argmax(axis=1)
    rows, quantity = np.arange(len(choice)), rng.integers(1, 4, len(choice))
    purchases = pd.DataFrame(
        {"consumer": consumer, "time": week, "store": consumer % stores, "product": choice}
    ).assign(category="tea", quantity=quantity, spend=np.round(own[rows, choice] * quantity, 2))
    return Market(purchases, shelf, log_softmax(INTERCEPTS + SLOPE * shelf, axis=1)[rows, choice])


def met(panel, cells):
    return cells.reshape(-1, len(panel.catalog.products))[panel.purchases.shelf]


def logit(panel, price=None):
    """The price coefficient, its standard error, and each held-out log probability."""
    price = met(panel, panel.shelves.values[0]) if price is None else price
    offered, train = met(panel, panel.shelves.available), panel.has_role(Role.TRAIN)
    dummies = np.broadcast_to(np.eye(PRODUCTS)[:, 1:], (*price.shape, PRODUCTS - 1))
    x, y = np.dstack([price, dummies]), np.eye(PRODUCTS, dtype=bool)[panel.purchases.choice]
    beta = np.zeros(PRODUCTS)
    for _ in range(8):
        log_p = log_softmax(np.where(offered, x @ beta, -1e3), axis=1)
        p = np.exp(log_p[train])
        gap = x[train] - np.einsum("nj,njf->nf", p, x[train])[:, None]
        information = np.tensordot(gap * p[..., None], gap, axes=((0, 1), (0, 1)))
        beta += np.linalg.solve(information, gap[y[train]].sum(axis=0))
    return beta[0], np.sqrt(np.linalg.inv(information)[0, 0]), log_p[y][panel.has_role(Role.TEST)]


def lead(panel, truth, price=None):
    """By how many standard errors the held-out log loss is better than the truth's."""
    gain = logit(panel, price)[2] - truth[panel.has_role(Role.TEST)]
    return gain.mean() / gain.std() * np.sqrt(len(gain))


@pytest.mark.parametrize("stores", [4, 200], ids=["busy stores", "three buyers a store"])
def test_coupons_do_not_give_the_choice_away(stores):
    purchases, shelf, truth = market(600, stores)
    panel = read_transactions(purchases)
    assert not panel.has_role(Role.HISTORY).any()
    assert met(panel, panel.shelves.available).all()
    assert lead(panel, truth) < 2

    # The test has teeth: with the buyer's own price on her shelf, the fit beats the truth.
    chosen = np.eye(PRODUCTS, dtype=bool)[purchases["product"]]
    leaky = np.where(
        chosen, (purchases["spend"] / purchases["quantity"]).to_numpy()[:, None], shelf
    )
    assert lead(panel, truth, leaky) > 5


@pytest.mark.parametrize(("stores", "enticing"), [(4, False), (4, True), (30, False), (200, False)])
def test_the_price_coefficient_is_that_of_the_true_shelves(stores, enticing):
    purchases, shelf, _ = market(1200, stores, enticing)
    panel = read_transactions(purchases)
    (built, error, _), true = logit(panel), logit(panel, shelf)[0]
    assert built == pytest.approx(true, abs=3 * error)
    assert enticing or built == pytest.approx(SLOPE, abs=3 * error)


def test_imputed_prices_are_counted_and_may_be_left_out():
    purchases = market(1200, 200).purchases
    panel, strict = (read_transactions(purchases, shelves={"impute": on}) for on in (True, False))
    slope, error, _ = logit(strict)
    assert slope == pytest.approx(SLOPE, abs=3 * error)
    seen, offered = (met(p, p.shelves.available).sum() for p in (strict, panel))
    assert f"Imputed prices: {offered - seen:,} of {offered:,}" in panel.notes[0]
    assert "less certain than its interval" in panel.notes[1]


@pytest.mark.parametrize("impute", [True, False])
def test_nothing_that_a_consumer_buys_or_pays_changes_her_shelves(impute):
    purchases = market(40, 8).purchases.assign(ad=lambda rows: rows.index % 2)
    hers = (purchases["consumer"] == 7).to_numpy()
    other = purchases.copy()
    other.loc[hers, ["product", "spend", "ad"]] = 0, 0.01, 1
    options = {"covariates": ["ad"], "shelves": {"impute": impute}}
    one, two = (read_transactions(rows, **options) for rows in (purchases, other))
    for first, second in zip(
        *([p.shelves.available, *p.shelves.values] for p in (one, two)), strict=True
    ):
        assert np.array_equal(met(one, first)[hers], met(two, second)[hers])
    assert not np.array_equal(one.shelves.values, two.shelves.values)


def test_a_product_is_off_the_shelf_where_its_absence_is_no_chance():
    purchases = market(200, 2).purchases
    store, week, product = (purchases[name] for name in ("store", "time", "product"))
    purchases["product"] = product.mask((product == 1) & (store == 1), 0)
    purchases["product"] = purchases["product"].mask((product == 2) & ~week.between(10, 19), 0)
    purchases.loc[0, "product"] = 99
    panel = read_transactions(purchases)
    offered = met(panel, panel.shelves.available)
    assert np.array_equal(offered[:, 1], store == 0)
    assert np.array_equal(offered[:, 2], week.between(10, 19))
    assert list(np.flatnonzero(panel.has_role(Role.HISTORY))) == [0]  # nobody else bought 99


WEEK = pd.DataFrame(
    {"consumer": [1, 2, 3, 4], "time": pd.to_datetime(["2024-01-03"] * 2 + ["2024-01-04"] * 2)}
).assign(category="tea", product="a", price=[1.0, 1, 2, 2])


@pytest.mark.parametrize(
    ("shelves", "prices"),
    [({}, [2, 2, 2, 2]), ({"week_start": "thursday"}, [1, 1, 2, 2]), ({"period": 1}, [1, 1, 2, 2])],
)
def test_periods(shelves, prices):
    panel = read_transactions(WEEK, shelves=shelves, split="none")
    assert list(panel.shelves.values[0, panel.chosen_cell]) == prices


@pytest.mark.parametrize(
    ("purchases", "shelves", "message"),
    [
        (WEEK.assign(consumer=1), {}, "give the choice away"),
        (WEEK.rename(columns={"price": "spend"}), {}, "no column 'quantity'"),
        (market(5, 1).purchases.rename(columns={"spend": "price"}), {}, "columns.spend=price"),
        (WEEK.assign(time=1), {"period": "week"}, "times are numbers"),
        (WEEK, {"period": "fortnight"}, "day, week, month or a number"),
        (WEEK, {"periods": 1}, "A key of data.shelves"),
    ],
)
def test_what_cannot_give_shelves_is_refused(purchases, shelves, message):
    with pytest.raises(InputError, match=message):
        read_transactions(purchases, shelves=shelves)
