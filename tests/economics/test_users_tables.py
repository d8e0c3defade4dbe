"""Changes, costs, owners and shelves as users write them: each column is used or named."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import dyndemand as dd
from dyndemand.files import write_table

PRODUCTS = ["-20% fat", "b", "c", "d"]
OWNERS = pd.DataFrame({"product": PRODUCTS, "owner": ["Acme", "B", "C", "D"]})
CUT = pd.DataFrame({"product": ["b"], "price_factor": [0.8]})


@pytest.fixture(scope="module")
def fit():
    """A logit. In the last week all prices are 2.50, and the first product is in the aisle."""
    rng = np.random.default_rng(1)
    keys = {"consumer": range(125), "time": range(8), "product": PRODUCTS}
    d = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    d = d.assign(occasion=d.time, price=rng.uniform(1.5, 3.5, len(d)))
    d["display"] = rng.choice(["none", "aisle", "front"], len(d), p=[0.6, 0.2, 0.2])
    last = d.time == 7
    d.loc[last, "price"], d.loc[last, "display"] = 2.5, np.tile(["aisle", *["none"] * 3], 125)
    utility = -1.5 * d.price + d.display.map({"none": 0, "aisle": 0.8, "front": 1.2})
    noisy = (utility.to_numpy() + rng.gumbel(size=len(d))).reshape(-1, 4)
    d["chosen"] = (noisy == noisy.max(1, keepdims=True)).ravel()
    return dd.fit(dd.read_long(d, covariates=["display"], split="none"), dd.Logit(inertia=False))


def shelf(level):
    table = pd.DataFrame({"category": "all", "product": PRODUCTS, "price": 2.5})
    return table.assign(display=[level, "none", "none", "none"])


def after(fit, changes):
    return list(fit.scenario(changes, trips=1)["share_after"])


@pytest.mark.parametrize(
    "text",
    [
        "product,Price Factor\nb,0.8",
        "product,price_factor\nb,80%",
        "product,price_factor\nb,-20%",
        "product,price_factor,buyer\nB,0.8,Ann",
    ],
)
def test_ordinary_spellings_of_a_change(fit, text, tmp_path):
    (tmp_path / "cut.csv").write_text(text)
    assert after(fit, tmp_path / "cut.csv") == after(fit, CUT)


def test_an_extra_column_is_named_and_a_slip_is_refused(fit, caplog):
    after(fit, CUT.assign(buyer="Ann"))
    assert "are not used: buyer" in caplog.text
    with pytest.raises(dd.InputError, match="Did you mean 'to_trip'"):
        after(fit, CUT.assign(to_trp=2))
    with pytest.raises(dd.InputError, match="'end', which cannot be used here"):
        after(fit, CUT.assign(end="2025-03-16"))


def test_changes_may_have_the_runs_own_column_names(fit):
    theirs = fit.reading(columns={"product": "Artikel"})
    assert after(theirs, CUT.rename(columns={"product": "Artikel"})) == after(fit, CUT)


def test_our_own_csv_can_be_given_back(fit, tmp_path):
    changes = CUT.assign(product=PRODUCTS[0])
    write_table(tmp_path / "cut.csv", changes)
    assert "'-20% fat" in (tmp_path / "cut.csv").read_text(encoding="utf-8")
    assert after(fit, tmp_path / "cut.csv") == after(fit, changes)


@pytest.mark.parametrize("change", [{"display": "Front"}, {"display[front vs none]": 1}])
def test_setting_a_level_turns_the_others_off(fit, change):
    right = fit.predict_next(shelf("front")).groupby("product")["probability"].mean()
    changes = pd.DataFrame([{"product": PRODUCTS[0], **change}])
    np.testing.assert_allclose(after(fit, changes), right, atol=1e-5)


def test_a_misspelt_level_is_refused(fit):
    with pytest.raises(dd.InputError, match=r"frnot.*front"):
        fit.predict_next(shelf("frnot"))
    with pytest.raises(dd.InputError, match=r"frnot.*front"):
        after(fit, pd.DataFrame({"product": ["b"], "display": ["frnot"]}))


def bertrand(fit, free, cost_of_b=None):
    """Prices after the first owner buys the second, by the logit's markup equation."""
    mean = fit.coefficients().groupby("term")["mean"]
    slope = -mean.first()["price"]
    base = np.log(fit.predict_next(shelf("aisle")).groupby("product")["probability"].mean())
    price, same = np.full(4, 2.5), np.equal.outer(list("AACD"), list("AACD"))
    cost = price - 1 / (slope * (1 - softmax(base)))
    cost[1] = cost_of_b or cost[1]
    for _ in range(500):
        best = cost + 1 / (slope * (1 - same @ softmax(base - slope * (price - 2.5))))
        price = np.where(free, 0.7 * price + 0.3 * best, price)
    return price


@pytest.mark.parametrize(
    ("fixed", "cost", "buyer"),
    [([0, 0, 1, 1], None, "Acme"), ([0] * 4, 0.8, "Acme"), ([0] * 4, None, "ACME")],
)
def test_a_merger_uses_fixed_prices_new_costs_and_any_case(fit, fixed, cost, buyer):
    sold = pd.DataFrame({"product": ["b"], "owner": buyer, "cost": cost})
    prices = fit.merger(OWNERS.assign(fixed=fixed), sold, "next_trip").prices["price_after"]
    # The median of 40 draws lies within about 0.01 of the answer at the posterior mean.
    np.testing.assert_allclose(prices, bertrand(fit, np.equal(fixed, 0), cost), atol=0.03)


def test_a_buyer_with_a_slip_in_its_name_is_named(fit):
    merger = fit.merger(OWNERS, pd.DataFrame({"product": ["b"], "owner": "Acmee"}), "next_trip")
    assert "Is 'Acmee' meant to be 'Acme'?" in " ".join(merger.warnings)


def test_a_surplus_far_outside_the_data_lies_in_its_interval(fit):
    (row,) = fit.surplus(CUT.assign(price_factor=50.0)).itertuples()
    assert row.lower <= row.mean <= row.upper
