import numpy as np
import pytest
from test_logit import PUBLISHED, ecdat, slopes

import dyndemand as dd
from dyndemand.inference.nuts import import_arviz

pytestmark = pytest.mark.slow

SHORT = dd.NUTS(draws=1000, warmup=200, chains=2)


@pytest.fixture(scope="module")
def sampled():
    return dd.fit(ecdat("Yogurt"), dd.Logit(inertia=False), SHORT)


def test_nuts_gives_the_published_fit(sampled):
    metrics, ours = sampled.metrics(), slopes(sampled.coefficients())
    assert (metrics["converged"], metrics["divergences"]) == (True, 0)
    print(ours.drop("intercept"), metrics, sep="\n")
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
    r_hat = float(import_arviz().rhat(data, var_names="coefficient")["coefficient"].max())
    assert r_hat == pytest.approx(sampled.metrics()["r_hat"], abs=2e-4)  # rounding swaps some ranks
    dannon = data.posterior["elasticity"].sel(product="all/dannon", kind="market")
    table = sampled.elasticities().query("product == 'dannon' and kind == 'market'")
    assert float(dannon.mean()) == pytest.approx(table["mean"].item())


def test_the_tails_are_the_outer_twentieths(sampled):
    sizes = [
        import_arviz().ess(sampled.to_arviz(), var_names="coefficient", method="quantile", prob=p)
        for p in (0.05, 0.95)
    ]
    smallest = min(float(size["coefficient"].min()) for size in sizes)
    assert sampled.metrics()["ess_tail"] == pytest.approx(smallest, rel=0.01)


def test_the_export_of_a_variational_fit_has_no_variable_without_spread():
    fit = dd.fit(ecdat("Yogurt"), dd.Logit(inertia=False))
    posterior = fit.to_arviz(latent=True).posterior
    assert set(posterior) == {"coefficient", "heterogeneity", "elasticity"}
    price = posterior["coefficient"].sel(term="price", product="all/dannon")
    assert float(price.std(ddof=1)) == pytest.approx(slopes(fit.coefficients())["sd"]["price"])


@pytest.mark.parametrize(("stretch", "mixed"), [(1, True), (1.2, False)])
def test_chains_may_differ_by_a_rotation_of_the_factors_and_no_more(stretch, mixed):
    panel = dd.simulate(consumers=8, products=3, trips=5, categories=2)
    model, rng = dd.DynamicFactor(2, anchor=False), np.random.default_rng(0)
    turn = stretch * np.array([[0.6, 0.8], [-0.8, 0.6]])
    latents = {}
    for name, site in model.sites(model.design(panel)).items():
        first, second = rng.normal(rng.normal(size=site.shape), 0.1, (2, 500, *site.shape))
        latents[name] = np.concatenate([first, second @ turn])
    assert (SHORT._diagnose(model, panel, latents)["r_hat"] < 1.05) == mixed


def test_short_chains_are_reported():
    fit = dd.fit(ecdat("Yogurt"), dd.Logit(inertia=False), dd.NUTS(draws=40, warmup=40, chains=2))
    assert not fit.converged
    assert "inference.draws" in fit.warnings()[0]
