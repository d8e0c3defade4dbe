"""Returns, odd choice sets, covariates and rare products."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.panel import Role
from dyndemand.panel.diagnosis.identification import estimable
from dyndemand.panel.rare import pooled_like

EFFECTS = {"price": -1.0, "reach": 5e-7, "display[front vs none]": 1.0, "display[end vs none]": 0.4}
PRICES = pd.DataFrame({"category": "tea", "product": [*"abcd"], "time": 0, "price": [1, 2, 4, 8]})


def lines(*rows, columns=("consumer", "time", "product")):
    return pd.DataFrame(rows, columns=list(columns)).assign(category="tea")


def bought(panel):
    return list(panel.catalog.products[panel.chosen_product])


@pytest.fixture(scope="module")
def long():
    """A logit with sets of one to four products, of which the last is never bought."""
    rng = np.random.default_rng(0)
    occasion, product = np.indices((3000, 4)).reshape(2, -1)
    rows = pd.DataFrame({"consumer": occasion // 10, "occasion": occasion % 10, "product": product})
    rows.loc[:3, "consumer"] = -1  # who buys once
    rows["price"], rows["reach"] = rng.uniform(1, 3, len(rows)), rng.normal(2e7, 1e6, len(rows))
    rows["display"] = rng.choice(["none", "front", "end"], len(rows), p=[0.6, 0.2, 0.2])
    rows["available"] = (rng.random(len(rows)) < 0.7) | (product == occasion % 3)
    terms = [rows["price"], rows["reach"], rows["display"] == "front", rows["display"] == "end"]
    utility = np.dot(list(EFFECTS.values()), terms) + rng.gumbel(size=len(rows))
    utility = np.where(rows["available"] & (product < 3), utility, -np.inf).reshape(-1, 4)
    rows["chosen"] = product == utility.argmax(axis=1)[occasion]
    rows.loc[~rows["available"], ["price", "reach", "display"]] = None
    return rows.assign(income=rows["consumer"] * 0.1, size=product**2, cents=100 * rows["price"])


def test_a_fit_finds_covariates_of_any_scale_and_kind_beside_useless_ones(long):
    listed = ["income", "reach", "size", "cents", "display"]
    panel = estimable(dd.read_long(long, covariates=listed, split="none"))
    assert panel.notes[-1] == "Covariates left out of the fit: income, size, cents."
    table = dd.fit(panel, dd.Logit(inertia=False)).coefficients().set_index(["term", "product"])
    for term, effect in EFFECTS.items():
        found = table.loc[(term, 0)]
        assert found["mean"] == pytest.approx(effect, abs=3.5 * found["sd"])
        assert found["sd"] < abs(effect) / 4
    assert table.loc["intercept", "mean"].diff().iloc[-1] < -4


def test_covariates_that_cannot_be_estimated_are_named_with_the_cause(long):
    noise = np.random.default_rng(0).normal(0, 0.01, len(long))
    rows = long.assign(mix=long["reach"] + 1e6 * long["size"] + long["income"], kind="tin")
    listed = ["income", "size", "reach", "mix", "kind", "near"]
    notes = dd.read_long(rows.assign(near=long["price"] + noise), covariates=listed).notes
    causes = [
        "same for all products",
        "intercepts",
        "with reach.",
        "same for all",
        "with price, or",
    ]
    notes = [note for note in notes if "not used" not in note]
    assert len(notes) == len(causes)
    for note, cause in zip(notes, causes, strict=True):
        assert cause in note


def test_new_data_get_the_levels_of_the_fit(long):
    fitted = dd.read_long(long[:400], covariates=["display"]).covariates
    new = long[:40].assign(display=["front", "front", "front", "roof"] * 10)
    panel = dd.read_long(new, covariates=fitted)
    assert panel.covariates == fitted
    front = panel.shelves.available & (panel.product_of_cell < 3)
    assert np.array_equal(panel.shelves.values[1:], [0 * front, front])
    assert "count as none: roof." in panel.notes[1]


def test_levels_are_the_same_in_long_and_wide_and_may_be_codes(long):
    rows = long[:200].assign(display=long["display"].map({"none": 3, "front": 1, "end": 2}))
    keys, shelf = ["consumer", "occasion"], ["price", "display", "available"]
    wide = rows.pivot(index=keys, columns="product", values=shelf)
    wide = wide.set_axis([f"{name}_{product}" for name, product in wide], axis=1)
    wide["choice"] = rows[rows["chosen"]].set_index(keys)["product"]
    options = {
        "covariates": ["display"],
        "categorical": ["display"],
        "columns": {"time": "occasion"},
    }
    one, other = dd.read_long(rows, **options), dd.read_wide(wide, **options)
    assert one.covariates == ("display[1 vs 3]", "display[2 vs 3]")
    assert one.fingerprint == other.fingerprint


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("reach", None, "row 1, column 'reach' is empty"),
        ("reach", "high", r"holds 'high'.*data\.categorical=\[reach\]"),
        ("display", "n/a", "row 1, column 'display' holds 'n/a'.*needs a level"),
    ],
)
def test_a_gap_on_an_available_product_is_refused(long, name, value, message):
    rows = long[:40].astype({name: object})
    rows.loc[0, name] = value
    with pytest.raises(dd.InputError, match=message):
        dd.read_long(rows, covariates=[name])


def test_returns_voids_coupons_and_free_items():
    purchases = lines(
        *((1, 1, "a", 1, 1), (1, 2, "a", -1, -1)),  # brought back later
        *((2, 1, "b", 1, 2), (2, 1, "b", -1, -2), (2, 1, "c", 1, 4)),  # voided at the till
        *((3, 1, "b", 2, 4), (3, 1, "b", -1, -2), (3, 1, "d", 0, 0)),  # one of two kept
        *((4, 1, "c", 1, 4), (4, 1, "c", 1, -1)),  # a coupon
        *((5, 1, "d", 1, 8), (5, 1, "d", 1, 0), (5, 1, "a", 1, 0)),  # two for one, and a gift
        *((6, 1, "d", 1, 8), (6, 1, "d", 1, -8)),  # voided by its amount
        columns=("consumer", "time", "product", "quantity", "spend"),
    )
    panel = dd.read_transactions(purchases, PRICES, split="none")
    assert bought(panel) == [*"acbcad"]
    assert list(np.flatnonzero(panel.has_role(Role.HISTORY))) == [4]
    assert [note.split()[-1] for note in panel.notes[1:]] == ["4.", "2.", "2.", "1.", "2.", "1."]


def test_occasions_without_a_choice_and_repeated_rows_are_dropped(long):
    wide = pd.DataFrame({"consumer": 1, "choice": ["a", "NA", None, "b"], "price_b": 2})
    panel = dd.read_wide(wide.assign(price_a=[1, None, None, 1]))
    assert (bought(panel), list(panel.purchases.time)) == (["a", "b"], [1, 4])
    assert panel.notes == ("Dropped occasions without a chosen product: 2.",)
    twice = dd.read_long(pd.concat([long[:40], long[:4]]))
    assert twice.fingerprint == dd.read_long(long[:40]).fingerprint
    assert "Dropped rows that repeat an earlier one: 4." in twice.notes


@pytest.mark.parametrize("spelling", ["trip {}", "{}/01/2024"])
def test_counters_and_dates_order_occasions_whatever_the_rows_do(long, spelling):
    rows = long[40:200].assign(occasion=long["occasion"] + 5)
    named = rows.assign(occasion=rows["occasion"].map(spelling.format))
    assert bought(dd.read_long(named.sample(frac=1, random_state=0))) == bought(dd.read_long(rows))


TAIL = lines(
    *((1, 1, "a"), (1, 2, "c"), (1, 2, "d"), (1, 3, "a"), (2, 1, "b"), (2, 2, "b"), (2, 9, "c"))
).assign(split=["train"] * 6 + ["test"])


def with_tail(action, purchases=TAIL, **options):
    prices = pd.concat([PRICES, PRICES[3:].assign(time=3, price=None)]).eval(
        "available = price > 0"
    )
    rare = {"min_purchases": 2, "action": action} if action else {}
    return dd.read_transactions(purchases, prices, split="column", rare=rare, **options)


def test_rare_products_are_pooled_at_the_mean_price_of_those_on_offer():
    panel = with_tail("pool", attributes=PRICES[["product"]].assign(size=[1, 2, 3, 4]))
    assert bought(panel) == ["a", "(pooled)", "a", "b", "b", "(pooled)"]
    assert list(panel.shelves.values[0, panel.chosen_cell]) == [1, 6, 1, 2, 2, 4]
    assert list(np.sign(panel.attributes.value[:, 0])) == [-1, -1, 0]
    assert "fewer than 2 training purchases: 2, which have 3 purchases" in panel.notes[-2]


def test_dropped_products_leave_the_shelves_and_stay_in_the_history():
    panel = with_tail("drop")
    assert list(panel.has_role(Role.HISTORY)) == [False, True, False, False, False, True]
    assert not panel.shelves.available[panel.product_of_cell == 2].any()


@pytest.mark.parametrize("action", ["pool", "drop"])
def test_new_data_get_the_tail_of_the_fit_or_a_message(action):
    fitted = with_tail(action)
    for new in (with_tail(None), fitted):
        assert pooled_like(fitted, new).fingerprint == fitted.fingerprint
    with pytest.raises(dd.InputError, match=r"without data\.rare"):
        pooled_like(fitted, with_tail(action, TAIL[:4]))
