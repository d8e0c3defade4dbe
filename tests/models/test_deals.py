"""The terms for deals, on shoppers to whom a deal means more than the money."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

import dyndemand as dd
from dyndemand.inference.deal_choice import with_deals_shown
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.panel.deals import DEAL_TERMS

SLOPE, TAG, DEPTH = 2.0, 0.5, 0.8  # per log price, on deal, and per log discount
WEEKS, USUAL = 80, np.array([2.0, 2.5, 3.0, 3.5, 4.0])
MODEL = dd.HierarchicalFactor(factors=0, inertia=False, shocks=False, incidence=True)


def shop(repricing, tag=TAG, depth=DEPTH):
    """Purchases, prices and trips. Regular prices move every twenty weeks, by up to `repricing`."""
    rng, shape = np.random.default_rng(3), (WEEKS, len(USUAL))
    level = rng.uniform(-repricing, repricing, (WEEKS // 20, len(USUAL))).repeat(20, axis=0)
    regular = (USUAL * np.exp(level)).round(2)
    on_deal = (rng.random(shape) < 0.2) & np.isin(np.arange(WEEKS) % 20, range(2, 18))[:, None]
    price = (regular * (1 - on_deal * rng.uniform(0.08, 0.4, shape))).round(2)
    utility = tag * on_deal + depth * np.log(regular / price) - SLOPE * np.log(price / USUAL)
    week, consumer = np.indices((WEEKS, 400)).reshape(2, -1)
    trips = pd.DataFrame({"consumer": consumer, "time": week})
    choice = (utility[week] + rng.gumbel(size=(len(week), len(USUAL)))).argmax(axis=1)
    buys = rng.random(len(week)) < expit(0.5 * logsumexp(utility, axis=1) - 1)[week]
    time, product = np.indices(shape).reshape(2, -1)
    prices = pd.DataFrame({"time": time, "product": product, "price": price.ravel()})
    prices = prices.assign(category="tea", truth=regular.ravel(), cost=rng.random(len(time)))
    return trips.assign(category="tea", product=choice)[buys], prices, trips


@pytest.fixture(scope="module")
def tables():
    return shop(repricing=0.25)


def read(tables, **options):
    purchases, prices, trips = tables
    return dd.read_transactions(purchases, prices, trips=trips, **options)


@pytest.fixture(scope="module")
def fit(tables):
    return dd.fit(read(tables), MODEL)


def effects(fit):
    table = fit.coefficients().groupby("term")[["mean", "sd"]].mean()
    return table.loc[list(DEAL_TERMS)].to_numpy().T


def test_a_deal_is_told_from_a_lasting_price(fit):
    mean, sd = effects(fit)
    assert (np.abs(mean - [TAG, DEPTH]) < 3 * sd).all()
    assert (sd < [0.08, 0.25]).all()
    own = fit.elasticities().query("kind == 'market'")["mean"].mean()
    assert own == pytest.approx(-SLOPE * 0.8, rel=0.15)
    assert not any("hardly moved" in note for note in fit.panel.notes)


def test_deals_bring_purchases_as_prices_do(fit):
    table = fit.incidence()
    assert table.query("term == 'inclusive_value'")["mean"].item() == pytest.approx(0.5, abs=0.1)


def test_where_regular_prices_never_moved_the_interval_and_a_note_say_so():
    fit = dd.fit(read(shop(repricing=0)), MODEL)
    own = fit.elasticities().query("kind == 'market'")
    assert effects(fit)[1, 1] > 0.4
    assert own["lower"].mean() < -SLOPE * 0.8 < own["upper"].mean()
    assert any("regular prices hardly moved" in note for note in fit.panel.notes)


def test_deals_that_act_by_their_price_alone_take_nothing_from_it():
    fit = dd.fit(read(shop(repricing=0, tag=0, depth=0)), MODEL)
    own = fit.elasticities().query("kind == 'market'")
    assert effects(fit)[0, 0] < 0.02
    assert own["switching"].mean() == pytest.approx(-SLOPE * 0.8, rel=0.1)


def test_the_terms_are_no_covariates(fit, tables):
    assert fit.panel.fingerprint == read(tables).fingerprint
    assert fit.panel.shelves.names == ("price", *DEAL_TERMS)
    assert fit.panel.covariates == ()
    assert not {*fit.price_list(), *fit.price_list(regular=True)} & set(DEAL_TERMS)
    again = dd.fit(fit.panel, dd.Logit(inertia=False), dd.SVI(draws=5, max_steps=1))
    assert again.panel.shelves.names == ("price",)
    assert not any(note.startswith("Deals") for note in again.panel.notes)


def test_regular_prices_carry_on_into_new_data(fit, tables, tmp_path):
    """The new week alone could not show that its prices are deals."""
    fit.save(tmp_path / "model")
    time = tables[1].query("price < 0.8 * truth")["time"].max()
    fit, week = dd.load(tmp_path / "model"), tables[1].query("time == @time")
    later = [table[table["time"] == time].assign(time=WEEKS) for table in tables]
    fitted = fit.predict().query("time == @time").groupby("product")["probability"].mean()
    new = read(later, split="none")
    for table in (fit.predict(new), fit.predict_next(week[["category", "product", "price"]])):
        np.testing.assert_allclose(table.groupby("product")["probability"].mean(), fitted, 0.01)
    bought = fit.predict_incidence(new)["probability"].mean()
    assert bought == pytest.approx(len(later[0]) / len(later[2]), abs=0.06)


def test_a_stated_regular_price_makes_a_cut_a_lasting_one(fit):
    cut = fit.price_list(regular=True)
    cut.loc[0, "price"] *= 0.8

    def log_odds(prices):
        share = fit.predict_next(prices).query("product == 0")["probability"].mean()
        return np.log(share / (1 - share))

    gap = log_odds(cut) - log_odds(cut.assign(regular_price=cut["price"]))
    assert gap == pytest.approx(TAG - DEPTH * np.log(0.8), abs=0.15)


def test_a_fit_with_the_terms_lines_up_with_one_without(fit, tables):
    panel, posterior = read(tables), fit._estimate.posterior
    plain = Earlier(MODEL, fit.panel, posterior).lined_up(panel, MODEL.sites(MODEL.design(panel)))
    back = Earlier(MODEL, panel, plain).lined_up(fit.panel, fit._fitted.sites).loc
    np.testing.assert_array_equal(back["global"], [posterior.loc["global"][0], np.nan, np.nan])
    np.testing.assert_array_equal(back["product_slope"][:, 0], posterior.loc["product_slope"][:, 0])


def test_the_terms_stay_off_with_instruments_and_without_regular_prices(tables):
    model = dd.HierarchicalFactor(instruments=("cost",))
    panel = with_deals_shown(read(tables, instruments=["cost"]), model)
    assert not panel.shelves.has_deal_terms
    assert "instruments cannot tell the two apart" in panel.notes[-1]
    assert not with_deals_shown(dd.simulate(consumers=100), MODEL).shelves.has_deal_terms
