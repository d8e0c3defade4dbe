"""Large panels' shortcuts against the whole pass, on a panel that is made to count as large."""

from dataclasses import replace

import numpy as np
import pytest

import dyndemand as dd
from dyndemand.economics.elasticities import switching_draws
from dyndemand.inference import resources
from dyndemand.panel import Role
from dyndemand.posterior.evaluation import evaluate


@pytest.fixture(scope="module")
def fitted():
    panel = dd.simulate(consumers=4000, categories=2, products=4, basket_share=(1, 1), trips=12)
    bought = panel.purchases
    small = (bought.category == 1) & (bought.consumer >= 100)
    panel = replace(panel, purchases=bought.take(~small), truth=None)
    return dd.fit(panel, dd.HierarchicalFactor(factors=2), dd.SVI(max_steps=300))._fitted


def test_taking_turns_keeps_the_means_and_the_spread(fitted, monkeypatch):
    panel, held_out = fitted.panel, fitted.panel.has_role(Role.TEST)
    whole, other = evaluate(fitted, held_out), evaluate(replace(fitted, seed=1), held_out)
    monkeypatch.setattr(resources, "_MOST_ALTERNATIVES", 0)
    taken = evaluate(fitted, held_out)

    assert taken.probability.reshape(-1, 4).sum(axis=1) == pytest.approx(1, abs=1e-5)
    # Two plain passes differ by the noise of both. The turns may add no more than one does.
    noise = [(each.probability - whole.probability).std() for each in (taken, other)]
    assert 0 < noise[0] < 1.2 * noise[1]
    assert np.exp(taken.log_chosen) == pytest.approx(np.extract(*taken.outcomes()[::-1]), rel=1e-4)

    ours, theirs = (switching_draws(panel, each.totals) for each in (taken, whole))
    spread = theirs.std(axis=0)
    error = spread * np.sqrt(2 / fitted.draws)
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 3 * error).all()
    error = np.sqrt(1 / fitted.draws + 1 / (2 * fitted.draws))  # a mirrored pair counts once
    assert ours.std(axis=0) == pytest.approx(spread, rel=3 * error)
    assert taken.totals.hits.mean() == pytest.approx(whole.totals.hits.mean(), rel=0.01)


@pytest.mark.parametrize("model", [dd.MixedLogit(), dd.DynamicFactor()])
def test_a_sample_that_is_cut_out_is_predicted_as_among_all(model):
    fitted = dd.fit(dd.simulate(consumers=40, categories=3, products=4), model)._fitted
    sample = np.arange(40) % 3 == 1
    among = fitted.among(sample)
    alone = evaluate(among, np.ones(len(among.panel.purchases), bool))
    whole = evaluate(fitted, sample[fitted.panel.purchases.consumer])
    assert alone.probability == pytest.approx(whole.probability, abs=1e-6)
