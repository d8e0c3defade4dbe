"""A model of your own: demand that slopes down by construction, and consumers with brand tastes.

Run it from any folder with `python own_model.py`. It writes the folder `signed_model` there.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pandas as pd

import dyndemand as dd


@dataclass(frozen=True)
class SignedLogit(dd.Model):
    """u[i, j] = α[j] + taste[i]′γ[j] − η[c] price[j] + ξ[c] δ[i, j], where η is positive."""

    factors: int = 1

    def prior(self, design):
        categories = design.sizes["category"]
        price, inertia = design.place("price"), design.place("inertia")

        # Any continuous distribution will do. `design.normal` also names the axes.
        eta = numpyro.sample("eta", dist.LogNormal(0.0, 1.0).expand([categories]))
        xi = design.normal("xi", 2.0, "category")
        alpha = design.normal("alpha", 3.0, "product")
        taste = design.normal("taste", 1.0, "unit", factor=self.factors)
        gamma = design.normal("gamma", 0.3, "product", factor=self.factors)

        # With prices centred, α is the utility at the usual price, and is quicker to fit.
        slope = -eta[design.category]
        mean = jnp.zeros((len(alpha), len(design.terms)))
        mean = mean.at[:, 0].set(alpha - slope * design.centre[:, price])
        mean = mean.at[:, price].set(slope).at[:, inertia].set(xi[design.category])
        loading = jnp.zeros((*mean.shape, self.factors)).at[:, 0].set(gamma)
        return design.coefficients(mean, taste, loading)


if __name__ == "__main__":
    panel = dd.simulate(consumers=150, categories=2, products=4, price_shock_sd=0.5)
    fit = dd.fit(panel, SignedLogit())
    print(fit.elasticities().query("kind == 'market'"))

    promotion = pd.DataFrame({"category": [1], "product": [1], "price_factor": 0.9, "to_trip": 2})
    paths = fit.scenario(promotion, trips=4).query("product == 1")
    print(paths[["trip", "share_before", "share_after"]])

    # A saved model holds no code, so its class must be defined or imported before it is loaded.
    fit.save("signed_model")
    again = dd.load("signed_model")
    pd.testing.assert_frame_equal(again.elasticities(), fit.elasticities())
    print(f"Reloaded {again.model}")
