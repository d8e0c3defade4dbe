"""Willingness to pay, and the mixed logit's random coefficients on covariates."""

import json

import numpy as np
import pandas as pd
import pytest
from markets import EVERY_TERM, Shopper, hard_panel, known_fit

import dyndemand as dd

CONSUMERS, OCCASIONS, SLOPE = 250, 24, 2.0
ORGANIC = np.random.default_rng(0).normal(1.0, 1.2, CONSUMERS)  # each consumer's coefficient
SEALED = 0.6


@pytest.fixture(scope="module")
def choices():
    """A choice experiment, in which consumers differ only in their taste for organic."""
    rng, shape = np.random.default_rng(1), (CONSUMERS, OCCASIONS, 3)
    price, (organic, sealed) = rng.uniform(1, 3, shape), rng.integers(2, size=(2, *shape))
    utility = ORGANIC[:, None, None] * organic + SEALED * sealed - SLOPE * price
    utility += rng.gumbel(size=shape)
    columns = dict(zip(("consumer", "occasion", "product"), 1 + np.indices(shape), strict=True))
    columns |= {"price": price, "organic": organic, "sealed": sealed}
    columns["chosen"] = utility == utility.max(axis=-1, keepdims=True)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.fixture(scope="module")
def fit(choices):
    panel = dd.read_long(choices, covariates=["sealed", "organic"], split="none")
    model = dd.MixedLogit(inertia=False, random_covariates="organic")
    return dd.fit(panel, model, dd.SVI(draws=80))


def test_only_the_named_covariate_gets_a_spread_and_it_is_the_true_one(fit):
    spread = fit.heterogeneity().groupby("term")["mean"].first()
    assert spread["organic"] == pytest.approx(ORGANIC.std(), rel=0.12)
    assert spread["sealed"] == 0


def test_the_populations_willingness_to_pay_is_the_true_one(fit):
    table = fit.willingness_to_pay().set_index("term")
    truth = np.array([SEALED, ORGANIC.mean()]) / SLOPE
    np.testing.assert_allclose(table["mean"], truth, atol=0.05)
    assert (table.eval("upper - lower").between(0.03, 0.2)).all()


def test_each_consumers_interval_covers_their_true_value(fit):
    table = fit.willingness_to_pay(by_consumer=True).query("term == 'organic'")
    truth = ORGANIC[table["consumer"] - 1] / SLOPE
    assert np.corrcoef(table["median"], truth)[0, 1] > 0.8
    assert 0.88 < np.mean((table["lower"] < truth) & (truth < table["upper"])) < 0.995


def test_the_option_is_saved_only_where_it_is_used(fit, tmp_path):
    fit.save(tmp_path / "with")
    again = dd.load(tmp_path / "with")
    assert again.model.random_covariates == ("organic",)
    pd.testing.assert_frame_equal(again.heterogeneity(), fit.heterogeneity())
    known_fit(hard_panel(), dd.MixedLogit()).save(tmp_path / "without")
    manifest = json.loads((tmp_path / "without/model.json").read_text())
    assert "random_covariates" not in manifest["model"]


def test_a_covariates_name_stands_for_all_its_levels(choices):
    some = choices.head(300)
    some = some.assign(
        pack=np.where(some["sealed"], "box", np.where(some["organic"], "jar", "tin"))
    )
    panel = dd.read_long(some, covariates=["pack"], split="none")
    for name, varying in (("pack", [True, True]), ("pack[tin vs box]", [False, True])):
        fit = known_fit(panel, dd.MixedLogit(random_covariates=[name]))
        spread = fit.heterogeneity().groupby("term")["mean"].first()
        assert (spread[["pack[jar vs box]", "pack[tin vs box]"]] > 0).tolist() == varying
    with pytest.raises(dd.InputError, match=r"names 'price', which is not among .* Add it to"):
        dd.fit(panel, dd.MixedLogit(random_covariates=["price"]))


def test_coefficients_that_differ_by_product_count_by_the_next_purchase():
    fit = known_fit(hard_panel(), EVERY_TERM)
    expected = []
    for shopper in Shopper.all_of(fit, 1):
        share = shopper.shares([(shopper.values, shopper.available)])[0]
        expected.append(share @ shopper.own[:, 2] / -(share @ shopper.slope))
    found = fit.willingness_to_pay(1, by_consumer=True)
    np.testing.assert_allclose(found["median"], expected, rtol=1e-4)
    row = fit.willingness_to_pay(1).iloc[0]
    assert row["mean"] == pytest.approx(getattr(np, row["statistic"])(expected), rel=1e-4)


def test_demand_that_slopes_up_leaves_no_bound(caplog):
    fit = known_fit(hard_panel(), dd.Logit(), beta=1.0)
    assert fit.willingness_to_pay(1)[["mean", "statistic"]].iloc[0].tolist() == [np.inf, "median"]
    assert "1 of 1 values of willingness to pay have no bound" in caplog.text
    assert np.isposinf(fit.willingness_to_pay(1, by_consumer=True)["lower"]).all()


def test_it_needs_a_covariate_that_is_not_made_from_price():
    with pytest.raises(dd.InputError, match=r"Name some in data\.covariates"):
        known_fit(hard_panel(), dd.Logit(price_covariates=["promo"])).willingness_to_pay()
