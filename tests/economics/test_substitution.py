import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markets import EVERY_TERM, LAST_CHOICE, Shopper, hard_panel, known_fit
from scipy.special import softmax

import dyndemand as dd
from dyndemand.cli.substitution import write_substitution
from dyndemand.economics import substitution
from dyndemand.economics.money import in_money, money_table
from dyndemand.engines.fused import fused_engine


@pytest.fixture(scope="module")
def panel():
    return hard_panel()


@pytest.fixture(scope="module")
def uncertain(panel):
    return known_fit(panel, EVERY_TERM, spread=0.1, draws=40)


def square(table, column="mean"):
    return table.pivot(index="product", columns=table.columns[2], values=column).to_numpy()


@pytest.mark.parametrize("model", [EVERY_TERM, dd.MixedLogit()])
def test_matrix_and_diversion_match_finite_differences_of_predictions(panel, model):
    fit = known_fit(panel, model)

    def demand(category, product, log_change):
        values = panel.shelves.values.copy()
        own = panel.product_of_cell == panel.catalog.start[category] + product
        values[0, own] *= np.exp(log_change)
        predicted = fit.predict(replace(panel, shelves=replace(panel.shelves, values=values)))
        return predicted.query("category == @category").groupby("product")["probability"].sum()

    for category, product in [(1, 2), (2, 16)]:
        up, down = demand(category, product, 0.003), demand(category, product, -0.003)
        matrix = fit.elasticity_matrix(category).query("price_of == @product")
        # Probabilities are good to 1e-6 in float32, and are divided by the step.
        np.testing.assert_allclose(matrix["mean"], np.log(up / down) / 0.006, rtol=2e-3, atol=1e-3)
        diverted = fit.diversion(category).query("product == @product")
        expected = (up - down).drop(product) / (down - up)[product]
        np.testing.assert_allclose(diverted["mean"], expected, atol=2e-3)


def test_the_diagonal_is_the_market_elasticity(uncertain, monkeypatch):
    for module in (fused_engine, substitution):
        monkeypatch.setattr(module, "AT_ONCE", 100)  # so that the work is done in many parts
    diagonal = uncertain.elasticity_matrix().query("product == price_of").drop(columns="price_of")
    market = uncertain.elasticities().query("kind == 'market'").drop(columns="kind")
    pd.testing.assert_frame_equal(
        diagonal.reset_index(drop=True), market.reset_index(drop=True), atol=1e-5, rtol=1e-4
    )


def test_diversion_sums_to_one(uncertain):
    table = uncertain.diversion()
    assert list(table) == ["category", "product", "diverted_to", "mean", "lower", "upper"]
    assert set(table["category"]) == {1, 2}  # the lone product of category 0 loses to nobody
    np.testing.assert_allclose(table.groupby(["category", "product"])["mean"].sum(), 1, rtol=1e-5)


@pytest.mark.parametrize("name", ["elasticity_matrix", "long_run_elasticities", "consumers"])
def test_one_category_gives_the_rows_that_all_would(uncertain, name):
    table = getattr(uncertain, name)
    expected = table(draws=3).query("category == 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(table(category="2", draws=3), expected)


def test_without_inertia_the_long_run_is_the_short_run(panel):
    table = known_fit(panel, dd.MixedLogit(inertia=False), spread=0.1).long_run_elasticities()
    assert table["mean"].abs().max() > 0.5
    np.testing.assert_allclose(table["mean"], table["short_run"], rtol=1e-4, atol=1e-6)


def steady_shares(shopper, offer, lags):
    """From the matrix of moves between all sequences of the last `lags` choices."""
    states = list(itertools.product(range(3), repeat=lags))
    moves = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        for j, p in enumerate(softmax(shopper.utility(state, [offer] * (lags + 1)))):
            moves[row, states.index((*state[1:], j))] = p
    return np.linalg.matrix_power(moves, 4096)[0].reshape(-1, 3).sum(axis=0)


# With 40 × 2^14 futures, a simulated elasticity here has a standard error of about 0.005.
@pytest.mark.parametrize(("lags", "draws", "tolerance"), [(1, 2, 1e-4), (2, 40, 0.02)])
def test_the_long_run_matches_finite_differences_of_steady_states(panel, lags, draws, tolerance):
    fit = known_fit(panel, replace(LAST_CHOICE, lags=lags), draws=draws)
    shoppers = Shopper.all_of(fit, 1)

    def log_demand(product, log_change):
        long, short = 0, 0
        for shopper in shoppers:
            values = shopper.values.copy()
            values[0, product] *= np.exp(log_change)
            long += shopper.weight * steady_shares(shopper, (values, shopper.available), lags)
            short += shopper.weight * shopper.shares([(values, shopper.available)])[0]
        return np.log([long, short])

    changes = [(log_demand(k, 1e-4) - log_demand(k, -1e-4)) / 2e-4 for k in range(3)]
    long, short = np.stack(changes, axis=-1)
    table = fit.long_run_elasticities(1)
    assert np.abs(long - short).max() > 10 * tolerance
    np.testing.assert_allclose(square(table), long, atol=tolerance)
    np.testing.assert_allclose(square(table, "short_run"), short, atol=1e-4)


@pytest.mark.parametrize("model", [EVERY_TERM, dd.MixedLogit()])
def test_consumers_coefficients_are_weighted_by_their_next_purchase(panel, model):
    fit = known_fit(panel, model)
    expected = []
    for shopper in Shopper.all_of(fit, 2):
        share = shopper.shares([(shopper.values, shopper.available)])[0]
        expected += [-share @ shopper.slope, share @ shopper.own[:, 3]]
    table = fit.consumers(2)
    assert list(table["measure"][:2]) == ["price_sensitivity", "inertia"]
    np.testing.assert_allclose(table["mean"], expected, rtol=1e-4, atol=1e-5)


def test_a_logits_switching_cost_is_inertia_over_price(panel):
    fit = known_fit(panel, dd.Logit(), beta=[-1, 0, 2])
    mean = fit.coefficients().groupby(["term", "category"])["mean"].first()
    table = fit.switching_costs()
    np.testing.assert_allclose(table["mean"], -mean["inertia"] / mean["price"], rtol=1e-5)
    assert (table["statistic"] == "mean").all()
    assert table["approximate"].all()


def test_money_is_a_median_where_a_price_coefficient_may_be_near_zero(caplog):
    sensitivities = [1, 2, 4], [1e-9, 2, 4], [-1, 2, 4], [-1, -2, 4]
    table = money_table([np.array([in_money(np.ones(3), np.array(s))] * 2) for s in sensitivities])
    assert list(table["statistic"]) == ["mean", "median", "median", "median"]
    np.testing.assert_allclose(table["mean"], [1.75 / 3, 0.5, 0.5, np.inf])
    assert "1 of 4 switching costs or surpluses have no bound" in caplog.text


def test_the_tables_are_written_with_the_users_ids(panel, tmp_path):
    catalog = replace(
        panel.catalog,
        categories=pd.Index(["salt", "milk", "tea"]),
        products="=" + panel.catalog.products.astype(str),
    )
    fit = known_fit(replace(panel, catalog=catalog), dd.MixedLogit(), spread=0.1)
    assert "in the long run" in write_substitution(fit, tmp_path, "milk")
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.iterdir()}
    assert len(tables) == 6
    for name, table in tables.items():
        assert set(table["category"]) == {"milk"}
        np.testing.assert_allclose(table["mean"], getattr(fit, name)("milk")["mean"])
    assert set(tables["diversion"]["diverted_to"]) == {"'=0", "'=1", "'=2"}
    with pytest.raises(dd.InputError, match=r"no category 'mlik'\. The closest: milk"):
        fit.diversion("mlik")
    with pytest.raises(dd.InputError, match="draws is 1"):
        fit.consumers(draws=1)
