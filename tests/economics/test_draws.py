"""The draws behind the tables, and the pointwise log likelihood."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
from markets import EVERY_TERM, hard_panel, known_fit, with_incidence

import dyndemand as dd
from dyndemand.datasets.chain import Chain
from dyndemand.panel import Role

OF_CHOICE = ("elasticities", "elasticity_matrix", "diversion", "long_run_elasticities")
OF_CHOICE += ("category_elasticities", "deal_elasticities")


def assert_summarised(fit, name):
    table, drawn = getattr(fit, name)(), fit.draws(name)
    labels = list(drawn.columns[:-2])
    values = drawn["value"].to_numpy().reshape(len(table), -1)
    pd.testing.assert_frame_equal(
        drawn.query("draw == 0")[labels].reset_index(drop=True), table[labels]
    )
    assert not table.duplicated(labels).any()
    ends = np.quantile(values, [0.025, 0.975], axis=1, method="weibull")
    np.testing.assert_allclose(ends.T, table[["lower", "upper"]], rtol=1e-5, atol=1e-9)
    if name != "diversion":
        np.testing.assert_allclose(values.mean(axis=1), table["mean"], rtol=1e-5, atol=1e-9)


@pytest.fixture(scope="module")
def fit():
    panel = dd.simulate(consumers=12, categories=2, products=3, trips=6)
    known = known_fit(panel, dd.Logit(), spread=0.05, draws=5, beta=[-0.4, 1.0])
    return with_incidence(known, -0.5, skip=np.full(len(panel.purchases), 0.4, np.float32))


@pytest.mark.parametrize("name", OF_CHOICE)
def test_a_table_summarises_its_draws(fit, name):
    assert_summarised(fit, name)
    some = fit.draws(name, 2, draws=3)
    assert set(some["category"]) == {2}
    assert set(some["draw"]) == {0, 1, 2}


def test_so_do_the_tables_of_units_baskets_and_stores():
    tables = Chain(consumers=60, categories=2, products=2, weeks=16, stores=2).tables()
    model = dd.Logit(quantity=True, baskets=True, stores=True)
    fit = dd.fit(dd.read_transactions(**tables, split="none"), model, dd.SVI(draws=8))
    for name in (*OF_CHOICE[3:], "cross_category_elasticities", "store_elasticities"):
        assert_summarised(fit, name)


def test_each_draw_of_a_logit_is_that_of_the_formula():
    panel = dd.simulate(consumers=12, categories=1, products=3, trips=6)
    fit = known_fit(panel, dd.Logit(), spread=0.2, draws=3)
    matrix, diversion = fit.draws("elasticity_matrix"), fit.draws("diversion")
    batch, every = next(fit._fitted.batches(3)), np.ones(len(panel.purchases), bool)
    for number in range(3):
        demand, slope = np.zeros(3), np.zeros((3, 3))
        draw, terms = batch.draw(number), fit.model.terms(panel)
        for _, _, x, own, log_p in reference.each_purchase(panel, terms, draw, every):
            demand += (p := np.exp(log_p))
            slope += (np.diag(p) - np.outer(p, p)) * own[:, 1] * x[:, 1]
        found = matrix.loc[matrix["draw"] == number, "value"]
        np.testing.assert_allclose(found, (slope / demand[:, None]).ravel(), rtol=1e-4)
        ratios = (-slope / slope.diagonal()).T[~np.eye(3, dtype=bool)]
        found = diversion.loc[diversion["draw"] == number, "value"]
        np.testing.assert_allclose(found, ratios, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"table": "diversions"}, "Did you mean diversion?"),
        ({"table": "store_elasticities"}, "model.stores=true"),
        ({"draws": 1}, "2 or more"),
        ({"draws": 10**12}, "draws is 1,000,000,000,000"),
    ],
)
def test_a_bad_request_is_explained(fit, arguments, said):
    with pytest.raises(dd.InputError, match=said):
        fit.draws(**arguments)


def test_the_log_likelihood_is_the_slow_one_for_each_chain_draw_and_purchase():
    panel = hard_panel(sizes=(1, 3, 5))
    known = known_fit(panel, replace(EVERY_TERM, lags=2), spread=0.1, draws=4)
    fit = dd.Fit(panel, known.model, dd.NUTS(draws=8, chains=2), 0, known._estimate)
    data, trained = fit.to_arviz(log_likelihood=True), panel.has_role(Role.TRAIN)
    found, batch = data.log_likelihood["choice"], next(fit._fitted.batches(8))
    assert found.dims == ("chain", "draw", "purchase")
    for chain, draw in ((0, 0), (0, 3), (1, 1)):
        slow = reference.each_purchase(
            panel, fit.model.terms(panel), batch.draw(4 * chain + draw), trained
        )
        expected = [log_p[panel.purchases.choice[row]] for row, *_, log_p in slow]
        np.testing.assert_allclose(found[chain, draw], expected, atol=1e-4)
    assert (
        data.constant_data["buyer"].to_numpy().tolist()
        == panel.purchases.consumer[trained].tolist()
    )
    bought = panel.purchases.take(trained)
    chosen = [f"{c}/{j}" for c, j in zip(bought.category, bought.choice, strict=True)]
    assert data.observed_data["choice"].to_numpy().tolist() == chosen
    assert not hasattr(fit.to_arviz(), "log_likelihood")


def test_a_log_likelihood_that_cannot_fit_is_refused(fit, monkeypatch):
    monkeypatch.setenv("DYNDEMAND_MEMORY_GB", "0.001")
    with pytest.raises(dd.InputError, match="Or leave out the log likelihood"):
        fit.to_arviz(log_likelihood=True)
