"""Statistical checks allow four standard errors."""

import numpy as np
import pytest
from scipy import stats

from dyndemand.datasets.simulator import simulate
from dyndemand.errors import InputError
from dyndemand.panel import Role


@pytest.fixture(scope="module")
def panel():
    return simulate(consumers=1000)


def assert_mean(sample, expected):
    assert abs(np.mean(sample) - expected) < 4 * stats.sem(sample, axis=None)


def assert_distributed(sample, distribution):
    assert stats.kstest(np.ravel(sample), distribution.cdf).pvalue > 1e-4


def repeats(panel):
    later = np.flatnonzero(panel.purchases.trips_before > 0)
    return later, panel.purchases.choice[later] == panel.purchases.choice[later - 1]


@pytest.mark.parametrize("categories", [10, 7])
def test_basket_sizes_are_uniform_from_half_the_categories_to_all(categories):
    bought = simulate(categories=categories).purchases
    sizes = np.bincount(bought.consumer * 20 + bought.trip - 1)
    values, counts = np.unique(sizes, return_counts=True)
    assert list(values) == list(range(categories // 2, categories + 1))
    assert stats.chisquare(counts).pvalue > 1e-4
    assert stats.chisquare(np.bincount(bought.category)).pvalue > 1e-4


def test_training_purchases_number_as_in_the_paper():
    counts = [simulate(consumers=40, trips=5, seed=seed).counts()["train"] for seed in range(25)]
    assert_mean(counts, 40 * 5 * 7.5 * 0.8)


def test_prices_have_a_level_a_spread_and_shocks():
    def prices(**constants):
        panel = simulate(consumers=1, categories=400, **constants)
        return panel.shelves.values.reshape(constants["trips"], 400, 10)

    levels = prices(trips=1, price_shock_sd=0, price_spread=(0, 0))[0]
    assert np.ptp(levels, axis=1).max() == 0
    assert_distributed(levels[:, 0], stats.uniform(1, 9))
    # The range of 10 uniform draws is 9/11 of the spread, whose mean is 1/2.
    assert_mean(np.ptp(prices(trips=1, price_shock_sd=0)[0], axis=1), 9 / 22)
    assert_distributed(np.diff(prices(trips=2), axis=0), stats.norm(0, 0.2 * 2**0.5))
    cheap = prices(trips=1, price_level=(0.1, 0.1), price_spread=(0, 0))
    assert cheap.min() == 0.1
    assert_mean(cheap == 0.1, 0.5)


def test_factors_and_loadings_are_uniform(panel):
    theta, loading = panel.truth.theta, panel.truth.loading
    assert_distributed(theta, stats.uniform(0, 1))
    for term, (low, width) in enumerate([(0.3, 0.1), (-0.4, 0.1), (0, 2)]):
        assert_distributed(loading[:, term], stats.uniform(low, width))
    # A consumer and a product of their own for each draw, so that draws are independent.
    coefficients = np.einsum("ik,ifk->fi", theta[:100], loading)
    for sample, expected in zip(coefficients, [0.875, -0.875, 2.5], strict=True):
        assert_mean(sample, expected)


@pytest.mark.parametrize("first_purchase", ["none", "random", "drop"])
def test_true_probabilities_equal_a_slow_loop_on_ragged_categories(first_purchase):
    sizes = [2, 7, 3]
    panel = simulate(
        consumers=6, trips=6, categories=3, products=sizes, first_purchase=first_purchase
    )
    assert list(panel.catalog.sizes) == sizes
    p, last, expected = panel.purchases, {}, []
    for i, c, time, shelf, choice in zip(
        p.consumer, p.category, p.time, p.shelf, p.choice, strict=True
    ):
        weights = np.ones(sizes[c])
        for j in range(sizes[c] if time > 0 else 0):
            alpha, slope, xi = panel.truth.loading[sum(sizes[:c]) + j] @ panel.truth.theta[i]
            price = panel.shelves.values[0, panel.shelves.start[shelf] + j]
            weights[j] = np.exp(alpha + slope * price + xi * (last.get((i, c)) == j))
        expected.extend(weights / weights.sum())
        last[i, c] = choice
    np.testing.assert_allclose(panel.truth.probability, expected, rtol=1e-6)


def test_choices_are_calibrated_to_the_true_probabilities(panel):
    probability = panel.truth.probability.reshape(-1, 10).astype(float)
    chosen = np.arange(10) == panel.purchases.choice[:, None]
    edges = [0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1]
    for band in range(1, len(edges)):
        within = np.digitize(probability, edges) == band
        assert_mean(((chosen - probability) * within).sum(axis=1), 0)


def test_inertia_makes_consumers_repeat(panel):
    flat = {"intercept_loading": (0, 0), "price_loading": (0, 0)}
    assert_mean(repeats(simulate(inertia_loading=(0, 0), **flat))[1], 1 / 10)
    fixed = simulate(theta=(1, 1), inertia_loading=(0.5, 0.5), **flat)
    assert_mean(repeats(fixed)[1], np.exp(2.5) / (np.exp(2.5) + 9))
    assert repeats(simulate(inertia_loading=(0, 0)))[1].mean() < 0.15
    assert repeats(panel)[1].mean() > 0.5


@pytest.mark.parametrize(
    ("trips", "products", "in_paper"), [(5, 10, 0.4372), (20, 10, 0.5792), (20, 100, 0.1325)]
)
def test_the_truth_predicts_a_little_better_than_the_papers_fit(trips, products, in_paper):
    scores = []
    for seed in range(6):
        panel = simulate(consumers=300, trips=trips, products=products, seed=seed)
        best = panel.truth.probability.reshape(-1, products).argmax(axis=1)
        scores.append((best == panel.purchases.choice)[panel.has_role(Role.TEST)].mean())
    margin = 4 * stats.sem(scores)
    assert in_paper - margin < np.mean(scores) < in_paper + 0.035 + margin


def test_first_purchase_options(panel):
    assert not panel.has_role(Role.HISTORY).any()
    dropped = simulate(consumers=1000, first_purchase="drop")
    np.testing.assert_array_equal(dropped.purchases.choice, panel.purchases.choice)
    np.testing.assert_array_equal(dropped.has_role(Role.HISTORY), panel.purchases.trips_before == 0)
    drawn = simulate(first_purchase="random")
    earlier = drawn.has_role(Role.HISTORY)
    assert earlier.sum() == 200 * 10
    np.testing.assert_array_equal(earlier, drawn.purchases.trips_before == 0)
    assert stats.chisquare(np.bincount(drawn.purchases.choice[earlier])).pvalue > 1e-4


def test_a_seed_fixes_the_data_whatever_the_split():
    first, again, other = (simulate(consumers=20, seed=seed) for seed in (0, 0, 1))
    assert first.fingerprint == again.fingerprint != other.fingerprint
    unsplit = simulate(consumers=20, split="none")
    np.testing.assert_array_equal(unsplit.purchases.choice, first.purchases.choice)


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"consumers": 0}, "data.consumers is 0"),
        ({"products": 1}, "data.products is 1"),
        ({"products": [3, 4]}, "one for each"),
        ({"products": (2, (3,)), "categories": 2}, "one for each"),
        ({"price_floor": np.inf}, "data.price_floor is inf"),
        ({"theta": (1, 0)}, r"\[low,high\]"),
        ({"theta": 1}, r"\[low,high\]"),
        ({"price_shock_sd": -1}, "data.price_shock_sd"),
        ({"basket_share": (0.5, 1.05)}, "between 0 and 1"),
        ({"first_purchase": "last"}, "none, random, drop"),
        ({"split": "column"}, "no split column"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_impossible_values_are_refused(constants, message):
    with pytest.raises(InputError, match=message):
        simulate(**constants)
