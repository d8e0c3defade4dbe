"""`nests=auto`: the score tests on choices with known chances, and the choice in the worlds."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import softmax

import dyndemand as dd
from dyndemand.datasets.worlds import World
from dyndemand.inference.nest_choice import with_chosen_nests
from dyndemand.inference.nest_choice.score_tests import sibling_scores
from dyndemand.inference.nest_choice.trial import Predictions

CONSUMERS, WEEKS = 200, 40
NESTS = {"brand": np.arange(9) // 3, "size": np.arange(9) % 3}
TWO_TASTES = World(700, categories=2, brand_correlation=0.25, size_correlation=0.5, nest=0.5)
MODEL = dd.HierarchicalFactor(deals=False)  # a deal has no effect beyond its price here


def price_scores(seed, nesting=1.0, shock_sd=0.0, slope=1.0, moves=np.eye(9)):  # noqa: B008
    """Shoppers with nests of brands, against a logit that knows only the utility of prices."""
    rng = np.random.default_rng(seed)
    consumer, week = np.divmod(np.arange(CONSUMERS * WEEKS), WEEKS)
    from_price = (0.5 * rng.standard_normal((WEEKS, 9)) @ moves)[week]
    utility = slope * from_price + shock_sd * rng.standard_normal((WEEKS, 9))[week]
    weight = np.exp(utility / nesting).reshape(-1, 3, 3)
    chances = (weight * weight.sum(axis=2, keepdims=True) ** (nesting - 1)).reshape(-1, 9)
    choice = (np.log(chances) + rng.gumbel(size=chances.shape)).argmax(axis=1)
    bought = SimpleNamespace(consumer=consumer, trip=week, shelf=week, choice=choice)
    seen = Predictions(bought, np.arange(9), softmax(from_price, axis=1), from_price)
    return dict(zip(NESTS, sibling_scores([seen], list(NESTS.values())).by_price, strict=True))


def test_only_the_siblings_of_the_true_nests_take_sales_from_each_other():
    scores = price_scores(0, nesting=0.6)
    assert scores["brand"] > 5
    assert scores["size"] < 0


@pytest.mark.parametrize("options", [{}, {"shock_sd": 0.5}, {"slope": 1.5}])
def test_without_nests_the_scores_are_standard_normal(options):
    """Also with shocks that the trial lacks, or a wrong slope. The bounds are 3 standard errors."""
    scores = [price_scores(seed, **options)["brand"] for seed in range(20)]
    assert np.mean(scores) == pytest.approx(0, abs=3 / 20**0.5)
    assert np.std(scores) == pytest.approx(1, abs=3 / 40**0.5)


@pytest.mark.parametrize("moves", [np.zeros((9, 9)), np.eye(9)[:, NESTS["brand"]]])
def test_prices_that_are_still_or_move_with_their_siblings_show_no_nests(moves):
    assert price_scores(0, nesting=0.6, moves=moves)["brand"] == 0


@pytest.mark.slow
def test_diversion_is_right_with_tastes_for_two_attributes_and_nests_in_one():
    history = TWO_TASTES.simulate(7)
    fit = dd.fit(TWO_TASTES.panel(history), MODEL, dd.SVI(draws=20))
    assert fit.model.nests == "brand"
    pairs = fit.diversion(draws=10).merge(history.diversion()).query("same_brand")
    assert pairs["mean"].sum() == pytest.approx(pairs["truth"].sum(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("size_correlation", "chosen"), [(0.5, "size"), (0, "none")])
def test_tastes_decide_where_no_price_moves(size_correlation, chosen):
    options = {"brand_correlation": 0, "size_correlation": size_correlation}
    panel = replace(TWO_TASTES, nest=1, deal_rate=1e-9, **options).load(7)
    model, note = with_chosen_nests(MODEL, panel, 0)
    assert model.nests == chosen
    assert "brand +0.0, size +0.0. That is within chance" in note
