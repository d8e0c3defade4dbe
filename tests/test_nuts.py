import arviz
import numpy as np
import pytest
from test_logit import PUBLISHED, ecdat, slopes

import dyndemand as dd


@pytest.fixture(scope="module")
def sampled():
    return dd.fit(ecdat("Yogurt"), dd.Logit(inertia=False), dd.NUTS(draws=1000, chains=2))


def test_nuts_gives_the_published_fit(sampled):
    metrics, ours = sampled.metrics(), slopes(sampled.coefficients())
    assert (metrics["converged"], metrics["divergences"]) == (True, 0)
    monte_carlo = 4 / np.sqrt(metrics["ess_bulk"])
    for term, (estimate, error) in PUBLISHED["Yogurt"][1].items():
        assert ours.loc[term, "mean"] == pytest.approx(estimate, abs=monte_carlo * error)
        assert ours.loc[term, "sd"] == pytest.approx(error, rel=monte_carlo)


def test_the_export_has_named_dimensions_and_the_same_diagnostics(sampled, tmp_path):
    sampled.save(tmp_path)
    data = dd.load(tmp_path).to_arviz(latent=True)
    assert dict(data.posterior["coefficient"].sizes) == {
        "chain": 2, "draw": 500, "product": 4, "term": 3
    }  # fmt: skip
    assert data.posterior["alpha"].dims == ("chain", "draw", "product")
    assert not data.sample_stats["diverging"].any()
    assert float(arviz.rhat(data)["coefficient"].max()) == pytest.approx(sampled.metrics()["r_hat"])
    dannon = data.posterior["elasticity"].sel(product="all/dannon", kind="market")
    table = sampled.elasticities().query("product == 'dannon' and kind == 'market'")
    assert float(dannon.mean()) == pytest.approx(table["mean"].item())


def test_factors_that_differ_between_chains_do_not_count_against_convergence():
    panel = dd.simulate(consumers=8, products=3, trips=25, categories=2, theta=(0.5, 1))
    fit = dd.fit(panel, dd.DynamicFactor(1, anchor=False), dd.NUTS(draws=1600, warmup=200))
    assert arviz.rhat(fit.to_arviz(latent=True))["theta"].max() > 1.5  # the sign has flipped
    assert fit.metrics()["r_hat"] < 1.05
    variational = dd.fit(panel, fit.model).metrics()["train_log_likelihood"]
    assert fit.metrics()["train_log_likelihood"] == pytest.approx(variational, rel=0.05)


def test_short_chains_are_reported():
    fit = dd.fit(ecdat("Yogurt"), dd.Logit(inertia=False), dd.NUTS(draws=40, warmup=40, chains=2))
    assert not fit.converged
    assert "inference.draws" in fit.warnings()[0]
