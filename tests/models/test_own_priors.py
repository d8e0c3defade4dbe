"""Priors from outside the package: any distribution, any names, and intervals that are right."""

import re
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from markets import known_fit
from numpyro.infer.util import log_density
from own_model import SignedLogit
from scipy import stats

import dyndemand as dd
from dyndemand.engines.selection import log_likelihood, observe

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
SVI = dd.SVI(draws=400)


@pytest.fixture(scope="module")
def panel():
    return dd.simulate(consumers=60, categories=2, products=3, trips=12, price_spread=(3, 3))


class Uncentred(dd.Model):
    """A logit whose intercepts trade off with its slopes, which mean-field cannot follow."""

    def prior(self, design):
        with numpyro.plate("product", design.sizes["product"]):
            alpha = numpyro.sample("alpha", dist.Normal(0, 20))
        beta = numpyro.sample("beta", dist.StudentT(5, 0, 5).expand([design.sizes["category"], 2]))
        numpyro.deterministic("price", beta[:, 0])
        return design.coefficients(jnp.column_stack([alpha, beta[design.category]]))


def test_a_model_of_plain_samples_gets_the_intervals_of_the_logit(panel):
    fits = [
        dd.fit(panel, model, replace(SVI, tolerance=0, max_steps=3000))
        for model in (Uncentred(), dd.Logit())
    ]
    ours, logit = (fit.coefficients() for fit in fits)
    assert (np.abs(ours["mean"] - logit["mean"]) < 0.3 * logit["sd"]).all()
    np.testing.assert_allclose(ours["sd"], logit["sd"], rtol=0.1)
    assert not any("too narrow" in warning for warning in fits[0].warnings())
    # Without the Laplace step they would be far too narrow.
    mean_field = fits[0]._estimate.posterior.scale["beta"][:, 0]
    assert mean_field.min() < 0.6 * logit.query("term == 'price'")["sd"].min()


class Mixed(dd.Model):
    def prior(self, design):
        scale = numpyro.sample("scale", dist.HalfNormal(2.0))
        alpha = numpyro.sample("alpha", dist.Normal(1.0, scale), sample_shape=(6,))
        weights = numpyro.sample("weights", dist.Dirichlet(jnp.array([2.0, 3.0])))
        numpyro.factor("penalty", -scale)
        return design.coefficients(jnp.column_stack([alpha, -jnp.tile(weights, (6, 1))]))


def test_the_density_of_any_prior_is_scipys(panel):
    model, rng = Mixed(), np.random.default_rng(0)
    design, observed = model.design(panel), observe(model.layout(panel), "auto")
    z = {name: rng.normal(size=site.shape) for name, site in model.sites(design).items()}
    scale, weight = np.exp(z["scale"]), 1 / (1 + np.exp(-z["weights"][0]))
    mean = np.column_stack([1 + scale * z["alpha"], np.tile([-weight, weight - 1], (6, 1))])
    choices = float(log_likelihood(observed, design.coefficients(jnp.asarray(mean))))
    prior = stats.halfnorm.logpdf(scale, scale=2) + np.log(scale) - scale
    prior += stats.beta.logpdf(weight, 2, 3) + np.log(weight * (1 - weight))
    expected = choices + prior + stats.norm.logpdf(z["alpha"]).sum()
    assert log_density(model.joint, (design, observed), {}, z)[0] == pytest.approx(expected, 1e-5)
    # A batch stands for all choices, and the prior still counts once.
    once, thrice = (model.log_density(design, observed, z, weight) for weight in (1, 3))
    assert thrice - once == pytest.approx(2 * choices, 1e-5)


@dataclass(frozen=True)
class Downward(dd.Logit):
    def prior(self, design):
        found = super().prior(design)
        return found._replace(mean=found.mean.at[:, 1].set(-jnp.abs(found.mean[:, 1])))


@pytest.mark.parametrize("model", [Downward(), SignedLogit()])
def test_no_draw_breaks_a_sign_where_the_data_say_little(model):
    panel = dd.simulate(consumers=30, categories=2, products=3, price_loading=(0, 0))
    price = dd.fit(panel, model, SVI).to_arviz().posterior["coefficient"].sel(term="price")
    assert price.max() <= 0
    assert price.std("draw").min() > 0.01


@dataclass(frozen=True)
class Pooled(dd.Model):
    spare: int = 1

    def prior(self, design):
        effects = design.normal("effects", 1.0, "product", term=3)
        design.normal("spare", 1.0, spare=self.spare)
        return design.coefficients(effects * jnp.exp(design.normal("log_scale", 3.0)))


def test_a_learnt_scale_gets_about_the_intervals_of_nuts(panel):
    methods = SVI, dd.NUTS(draws=800, chains=2, warmup=300)
    ours, exact = (dd.fit(panel, Pooled(), method).elasticities() for method in methods)
    ratio = (ours["upper"] - ours["lower"]) / (exact["upper"] - exact["lower"])
    assert ratio.mean() == pytest.approx(1, abs=0.2)


def test_what_the_laplace_step_cannot_take_is_named(panel):
    fit = dd.fit(panel, Pooled(spare=2000), SVI)
    assert "effects" in fit._estimate.posterior.joint
    assert "may be too narrow. They ignore how 'spare'" in fit.warnings()[0]


class Renamed(dd.Model):
    """The paper's model, with θ under other names and in another unit."""

    def prior(self, design):
        halves = [design.normal(name, 1.0, "unit") for name in ("first", "second")]
        loadings = [
            design.normal(name, 1.0, "product", factor=2) for name in ("gamma", "lambda", "rho")
        ]
        loading = jnp.stack(loadings, axis=1) * np.array([1, -1, 1])[:, None]
        return design.coefficients(theta=jnp.column_stack(halves) / 10, loading=10 * loading)


def test_new_consumers_are_inferred_whatever_their_latents_are_called(panel):
    paper = known_fit(panel, dd.DynamicFactor(2, anchor=False), draws=6)
    latents = dict(paper._estimate.posterior.loc)
    latents["first"], latents["second"] = latents["theta"].T
    new = replace(panel, consumers=panel.consumers + 1000)
    ours, theirs = known_fit(panel, Renamed(), draws=6, **latents).predict(new), paper.predict(new)
    assert ours["new_consumer"].all()
    np.testing.assert_allclose(ours["probability"], theirs["probability"], atol=1e-4)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda d: jnp.zeros((6, 3)), r"return design.coefficients"),
        (lambda d: d.coefficients(jnp.zeros((6, 2))), r"must have \(6, 3\).* price, inertia"),
        (lambda d: d.coefficients(theta=jnp.zeros((5, 2))), r"theta has the shape \(5, 2\)"),
        (lambda d: numpyro.sample("k", dist.Poisson(1.0)), "'k' is discrete"),
        (lambda d: numpyro.param("k", 1.0), "Give 'k' a prior"),
        (lambda d: d.normal("k") + d.normal("k"), "samples 'k' twice"),
        (lambda d: d.normal("k", 1.0, "consumer"), "one of: unit, category, product"),
        (lambda d: d.place("promo"), "one of: intercept, price, inertia"),
    ],
)
def test_a_mistake_in_a_prior_is_named(panel, prior, message):
    broken = type("Broken", (dd.Model,), {"prior": lambda _, design: prior(design)})
    with pytest.raises(dd.InputError, match=message):
        dd.fit(panel, broken())


@pytest.mark.parametrize(
    ("name", "model"), [("own_model", "SignedLogit"), ("own_term", "ReferenceLogit")]
)
def test_an_example_runs_outside_the_checkout(name, model, tmp_path):
    source = (EXAMPLES / f"{name}.py").read_text(encoding="utf-8")
    assert len(source.splitlines()) < 80
    assert "dyndemand." not in source
    assert {word.split(".")[1] for word in re.findall(r"\bdd\.\w+", source)} <= set(dd.__all__)
    (tmp_path / f"{name}.py").write_text(source, encoding="utf-8")
    run = subprocess.run(
        [sys.executable, f"{name}.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "share_after" in run.stdout
    assert f"Reloaded {model}(" in run.stdout
