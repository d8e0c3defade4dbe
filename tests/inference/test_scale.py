import jax
import numpy as np
import pandas as pd
import pytest
from reference import ALL_TERMS, ragged_panel, random_coefficients

import dyndemand as dd
from dyndemand.engines.layout import lay_out
from dyndemand.engines.selection import log_likelihood, observe
from dyndemand.files import write_pieces
from dyndemand.inference.variational.batches import Batch, prior_weights, suitable_batches
from dyndemand.inference.variational.trainer import trainer_for
from dyndemand.panel import mapped
from dyndemand.posterior import evaluation
from dyndemand.spec.choice import Choice

value_and_grad = jax.jit(jax.value_and_grad(log_likelihood, argnums=1))


@pytest.mark.parametrize(
    ("panel", "terms", "batches"),
    [(ragged_panel(consumers=7), ALL_TERMS, 10), (dd.simulate(consumers=400), ALL_TERMS[:2], 2)],
    ids=["some empty", "threaded"],
)
@pytest.mark.parametrize("kernel", ["fused", "jax"])
def test_a_round_of_batches_averages_to_the_whole(panel, terms, batches, kernel):
    unit = panel.purchases.consumer[panel.purchases.run_start[:-1]]
    whole = observe(lay_out(panel, Choice(tuple(terms)), unit), "fused")
    dealt = observe(lay_out(panel, Choice(tuple(terms)), unit, batches), kernel)
    coefficients = random_coefficients(panel, terms)
    turns = [Batch.of(dealt, turn) for turn in range(batches)]
    results = [jax.tree.leaves(value_and_grad(turn.observed, coefficients)) for turn in turns]
    expected = jax.tree.leaves(value_and_grad(whole, coefficients))
    for parts, total in zip(zip(*results, strict=True), expected, strict=True):
        mean = turns[0].weight * np.mean(parts, axis=0)
        np.testing.assert_allclose(mean, total, atol=1e-5 * np.abs(total).max(initial=0))


@pytest.mark.parametrize("model", [dd.DynamicFactor(factors=2), dd.MixedLogit()], ids=repr)
@pytest.mark.parametrize("kernel", ["fused", "jax"])
def test_a_consumers_prior_counts_on_the_turn_of_their_purchases(model, kernel):
    panel, batches = ragged_panel(consumers=7), 10
    design, unit = model.design(panel), model.units(panel)[1]
    trainer = trainer_for(model, design)
    on_turn = prior_weights(
        observe(model.layout(panel, batches), kernel), trainer.sites, design.units
    )
    weights = np.array([on_turn(turn) for turn in range(batches)])
    assert (weights.mean(axis=0) == 1).all()
    consumer = panel.purchases.consumer[panel.purchases.run_start[:-1]]
    for turn, each in enumerate(map(trainer.named, weights)):
        assert (batches * (consumer % batches == turn) == each.pop("theta")[unit].T).all()
        assert all((shared == 1).all() for shared in each.values())


def test_a_batched_mixed_logit_keeps_its_spread_in_fewer_steps():
    panel = dd.simulate(consumers=1000, categories=2)
    whole, dealt = (dd.fit(panel, dd.MixedLogit(), dd.SVI(batches=n, draws=20)) for n in (1, 5))
    a, b = (fit.heterogeneity().query("term == 'inertia'") for fit in (whole, dealt))
    assert b["mean"].mean() == pytest.approx(a["mean"].mean(), rel=0.05)
    assert dealt.metrics()["log_loss"] == pytest.approx(whole.metrics()["log_loss"], abs=1e-3)
    assert dealt.metrics()["steps"] <= whole.metrics()["steps"]


def test_batches_reach_the_same_posterior():
    """The logit's is close to normal, so its standard deviation is the yardstick."""
    panel = dd.simulate(consumers=500, categories=2, products=4)
    whole, dealt = (dd.fit(panel, dd.Logit(), dd.SVI(batches=n, draws=50)) for n in (1, 5))
    a, b = whole.coefficients(), dealt.coefficients()
    assert (np.abs(a["mean"] - b["mean"]) < 0.3 * a["sd"]).all()
    assert dealt.metrics()["elbo"] == pytest.approx(whole.metrics()["elbo"], abs=3)
    assert dealt.trace["elbo"].tail(100).std() < 10  # the batches differ by hundreds


def test_only_large_panels_get_batches():
    assert suitable_batches(dd.Logit(), dd.simulate(consumers=40, categories=100)) == 1
    large = dd.simulate(consumers=1000)
    assert [suitable_batches(model, large) for model in (dd.Logit(), dd.DynamicFactor())] == [5, 5]
    short = dd.simulate(consumers=1000, trips=5)
    assert [suitable_batches(model, short) for model in (dd.Logit(), dd.DynamicFactor())] == [2, 5]
    usual = dd.simulate()
    assert [suitable_batches(dd.HierarchicalFactor(drift=d), usual) for d in (True, False)] == [
        2,
        1,
    ]
    with pytest.raises(dd.InputError, match="1, 2, 5, 10"):
        dd.SVI(batches=3)


def test_both_engines_take_the_same_batched_steps():
    panel = dd.simulate(consumers=60, categories=2, products=3)
    fused, plain = (
        dd.fit(panel, dd.Logit(), dd.SVI(batches=5, kernel=kernel, max_steps=200, draws=4))
        for kernel in ("fused", "jax")
    )
    np.testing.assert_allclose(plain.trace["elbo"], fused.trace["elbo"], rtol=1e-3)


def test_predictions_in_pieces_are_the_whole_table(monkeypatch, tmp_path):
    monkeypatch.setattr(evaluation, "_PER_PIECE", 1000)
    panel = dd.simulate(consumers=500, categories=2, products=4)
    fit = dd.fit(panel, dd.Logit(), dd.SVI(batches=1, draws=50))
    assert len(list(fit.predict_in_pieces())) > 10
    write_pieces(tmp_path / "all.parquet", fit.predict_in_pieces())
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "all.parquet"), fit.predict())


def test_a_second_panel_of_the_same_sizes_compiles_nothing(caplog):
    def fit(seed):
        panel = dd.simulate(consumers=500, categories=2, products=4, seed=seed)
        return dd.fit(panel, dd.Logit(), dd.SVI(batches=1, draws=50), seed=seed).metrics()

    fit(0)
    with jax.log_compiles():
        fit(1)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
    assert "Compiling" in caplog.text


def test_a_panel_on_disk_is_the_same_panel(monkeypatch, tmp_path):
    def fitted():
        panel = dd.simulate(consumers=500, categories=2, products=4)
        return dd.fit(panel, dd.Logit(), dd.SVI(batches=1, draws=50))

    in_memory = fitted()
    monkeypatch.setattr(mapped, "_FEWEST_BYTES", 1000)
    on_disk = fitted()
    on_disk.save(tmp_path)
    for fit in (on_disk, dd.load(tmp_path)):
        assert isinstance(fit.panel.purchases.choice.base, np.memmap)
        assert fit.panel.fingerprint == in_memory.panel.fingerprint
        pd.testing.assert_frame_equal(fit.predict(), in_memory.predict())
