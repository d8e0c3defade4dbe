from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dyndemand import InputError, Split
from dyndemand.datasets.worlds import World
from dyndemand.panel import Role

SMALL = World(consumers=300, categories=2, weeks=30)
EVERYTHING = replace(SMALL, habit=0.7, wander_sd=1.0, nest=0.5, shock_sd=0.4)


def chances(world, history, factor=1.0):
    """The textbook's nested logit at each purchase, with all prices times `factor`."""
    bought = history.purchased
    price = history.prices[bought.week, bought.category] * factor
    typical = np.prod(world.packs) ** (1 / len(world.packs))
    paid = np.log(price) if world.price_form == "log" else price / typical
    sensitivity = history.shoppers.sensitivity[bought.consumer, bought.category, None]
    weight = np.exp((bought.liking - sensitivity * paid) / world.nest)
    total = weight.reshape(len(weight), world.brands, -1).sum(axis=2)
    scale = total ** (world.nest - 1) / (total**world.nest).sum(axis=1, keepdims=True)
    return weight * scale.repeat(len(world.packs), axis=1)


def test_the_panel_has_weeks_attributes_and_a_time_split():
    history, panel = SMALL.simulate(0), SMALL.load(0)
    bought = panel.purchases
    assert len(bought.choice) == len(history.purchased.choice)
    assert len(bought.choice) == pytest.approx(300 * 2 * 30 * 0.35, rel=0.05)
    assert panel.attributes.raw.nunique().to_dict() == {"brand": 6, "size": 3}
    assert set(np.diff(np.unique(bought.time))) == {pd.Timedelta(weeks=1)}
    assert (
        bought.time[bought.role == Role.TRAIN].max() < bought.time[bought.role == Role.TEST].min()
    )
    paid = panel.shelves.values[0, panel.shelves.start[bought.shelf] + bought.choice]
    _, category, week, choice, _ = history.purchased
    assert paid.mean(dtype=float) == pytest.approx(history.prices[week, category, choice].mean())
    assert (history.prices[-3:] == history.shoppers.regular).all()
    assert panel.fingerprint == SMALL.panel(history).fingerprint != SMALL.load(1).fingerprint


def test_choices_follow_the_stated_chances():
    history = EVERYTHING.simulate(0)
    stated = chances(EVERYTHING, history)
    chosen = stated[np.arange(len(stated)), history.purchased.choice]
    assert chosen.mean() == pytest.approx((stated**2).sum(axis=1).mean(), abs=0.01)


@pytest.mark.parametrize("options", [{}, {"nest": 1.0}, {"price_form": "log", "packs": (2, 9, 40)}])
def test_elasticities_and_diversion_match_finite_differences(options):
    world, step = replace(EVERYTHING, **options), 1e-5
    history = world.simulate(0)
    rows = history.purchased.category == 1
    low, middle, high = (
        chances(world, history, 1 + move * (np.arange(9) == 4))[rows].sum(axis=0)
        for move in (-step, 0, step)
    )
    slope, fifth = (high - low) / (2 * step), "category == 2 and product == 5"
    assert history.elasticities().query(fifth)["truth"].item() == pytest.approx(
        slope[4] / middle[4]
    )
    diverted = history.diversion().query(fifth)["truth"]
    np.testing.assert_allclose(diverted, -np.delete(slope, 4) / slope[4], rtol=1e-5)


def test_nests_and_brand_tastes_raise_diversion_within_the_brand():
    def within(**options):
        pairs = replace(SMALL, **options).simulate(0).diversion()
        return pairs.query("same_brand")["truth"].sum() / 18

    assert within(brand_correlation=0) == pytest.approx(2 / 8, abs=0.02)
    assert within(brand_correlation=0) + 0.04 < within() < within(nest=0.5) - 0.15


def test_tastes_go_together_within_a_brand_and_within_a_size():
    world = replace(SMALL, consumers=4000, weeks=4, brand_correlation=0.2, size_correlation=0.6)
    history = world.simulate(0)
    taste = history.shoppers.taste[:, 0]
    np.testing.assert_allclose(taste.std(axis=0), world.taste_sd, rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(taste.T)[0, [1, 3, 4]], [0.2, 0.6, 0], atol=0.05)
    assert (history.prices == replace(world, size_correlation=0).simulate(0).prices).all()


def test_nothing_carries_over_without_habit():
    assert replace(EVERYTHING, habit=0).simulate(0).carry_over() == pytest.approx(0, abs=1e-12)


def test_carry_over_matches_shoppers_who_are_followed_one_by_one():
    world = replace(SMALL, consumers=100, categories=1, habit=1.5, price_form="log")
    history = world.simulate(0)
    shoppers, shares = history.shoppers, []
    for factor in (1, 0.75):
        rng, last = np.random.default_rng(0), np.tile(history.last, (400, 1, 1))
        for purchase in range(8):
            price = shoppers.regular * np.where((np.arange(9) == 0) & (purchase < 2), factor, 1)
            utility = shoppers.taste - shoppers.sensitivity[..., None] * np.log(price)
            utility = utility + world.habit * (last[..., None] == np.arange(9))
            last = (utility + rng.gumbel(size=utility.shape)).argmax(axis=-1)
            shares.append((last == 0).mean())
    lift = np.subtract(shares[8:], shares[:8])
    assert history.carry_over() == pytest.approx(lift[2:].sum() / lift[:2].sum(), rel=0.08)


@pytest.mark.parametrize("half_life", [4, 30])
def test_the_half_life_shows_in_the_autocorrelation(half_life):
    world = replace(SMALL, weeks=40, purchase_rate=1, wander_sd=0.7, half_life=half_life)
    history = world.simulate(0)
    phase = history.purchased.liking.reshape(40, 300, 2, 9) - history.shoppers.taste
    assert phase.std() == pytest.approx(0.7, rel=0.03)
    correlation = np.corrcoef(phase[half_life:].ravel(), phase[:-half_life].ravel())[0, 1]
    assert correlation == pytest.approx(0.5, abs=0.03)


def test_a_weeks_buyers_share_its_shocks():
    history = replace(SMALL, purchase_rate=1, shock_sd=0.4).simulate(0)
    shock = history.purchased.liking.reshape(30, 300, 2, 9) - history.shoppers.taste
    assert shock.std(axis=1).max() < 1e-9
    assert shock.std() == pytest.approx(0.4, rel=0.1)


def test_habits_are_older_than_the_data():
    history = replace(SMALL, purchase_rate=1, habit=0.7).simulate(0)
    first = history.purchased.liking[:600].reshape(300, 2, 9) - history.shoppers.taste
    np.testing.assert_allclose(first.sum(axis=2), 0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weeks": 3}, "data.weeks is 3. Set it to a whole number of 4 or more"),
        ({"wander_sd": -1}, "data.wander_sd is -1"),
        ({"half_life": 0}, "data.half_life is 0"),
        ({"nest": 1.5}, "data.nest is 1.5"),
        ({"brand_correlation": 2}, "data.brand_correlation is 2"),
        ({"size_correlation": 0.6}, "data.size_correlation is 0.6.*which is 0.5, is 1 at most"),
        ({"packs": 3}, "Give a price above 0 for each size"),
        ({"packs": (2,), "brands": 1}, "two products or more"),
        ({"price_form": "cubic"}, "linear, log"),
        ({"split": Split("column")}, "no split column"),
        ({"consumers": 10**12}, "Lower data.consumers"),
        ({"consumers": 1, "purchase_rate": 1e-9}, "A category has no purchase"),
    ],
)
def test_an_impossible_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        World(**options).load(0)
