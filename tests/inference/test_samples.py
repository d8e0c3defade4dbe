"""Where a sample of the consumers stands in for all, it gives nearly the answer of all."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.datasets.households import Households
from dyndemand.economics import responses
from dyndemand.economics.forecast import backtest
from dyndemand.inference.incidence import estimate
from dyndemand.posterior import incidence_tables

WORLD = Households(seed=11, consumers=2400, categories=2, products=4, weeks=40)
MODEL, SVI = dd.Logit(incidence=True, quantity=True), dd.SVI(draws=40)


@pytest.fixture(scope="module")
def panel():
    return dd.read_transactions(**WORLD.tables())


@pytest.fixture(scope="module")
def fit(panel):
    return dd.fit(panel, MODEL, SVI)


def test_incidence_from_half_of_the_trips_predicts_all_of_them_as_well(panel, fit, monkeypatch):
    monkeypatch.setattr(estimate, "MOST_TRIPS", len(panel.shopping.trips) // 2)
    sampled = dd.fit(panel, dd.Logit(incidence=True, quantity=True), SVI)
    ours, whole = sampled.predict_incidence(), fit.predict_incidence()
    assert ours["bought"].equals(whole["bought"])
    assert not ours["probability"].equals(whole["probability"])
    scores = fit.metrics()
    gain = scores["baseline_incidence_log_loss"] - scores["incidence_log_loss"]
    assert sampled.metrics()["incidence_log_loss"] < scores["incidence_log_loss"] + gain / 10


def test_a_backtest_of_half_of_the_consumers_forecasts_everyones_units(panel, fit, monkeypatch):
    """A fit warns of a total that is a tenth off. The sample may use up half of that."""
    monkeypatch.setattr(backtest, "_MOST_PAIRS", len(panel.shopping.trips))
    whole = fit._fitted.quantity.backtest.units.sum(axis=0)
    sampled = backtest.backtest(fit._fitted).units.sum(axis=0)
    assert not np.array_equal(sampled, whole)
    assert sampled.sum() == pytest.approx(whole.sum(), rel=0.05)
    assert sampled == pytest.approx(whole, rel=0.1)


def test_long_run_elasticities_are_within_two_percent_of_those_of_all_consumers(fit, monkeypatch):
    def long_run():
        return fit.deal_elasticities(draws=32).query("kind == 'regular'")["mean"].to_numpy()

    thinned = long_run()
    monkeypatch.setattr(responses, "_FOR_LONG_RUN", 10 * WORLD.consumers)
    whole = long_run()
    assert not np.array_equal(thinned, whole)
    assert thinned == pytest.approx(whole, rel=0.02)


def test_incidence_in_pieces_is_the_whole_table(fit, monkeypatch):
    monkeypatch.setattr(incidence_tables, "_PER_PIECE", 5001)
    pieces = list(incidence_tables.predictions_in_pieces(fit._fitted.incidence, fit.panel))
    assert len(pieces) > 2
    pd.testing.assert_frame_equal(pd.concat(pieces, ignore_index=True), fit.predict_incidence())


def test_the_reports_rates_are_the_means_of_the_whole_table(fit, monkeypatch):
    monkeypatch.setattr(incidence_tables, "_PER_PIECE", 5001)
    whole = fit.predict_incidence().groupby("category")[["probability", "bought"]].mean()
    pd.testing.assert_frame_equal(incidence_tables.held_out_rates(fit._fitted), whole)
