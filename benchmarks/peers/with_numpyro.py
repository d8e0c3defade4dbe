"""The dynamic factor logit in plain NumPyro: `AutoNormal`, and Adam with a cosine decay."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
from common import Clock, factor_scores, factor_utility, simulated, train_and_test
from numpyro.infer import SVI, TraceMeanField_ELBO, init_to_uniform
from numpyro.infer.autoguide import AutoNormal

FACTORS, STEPS, DRAWS = 5, 1500, 200
panel = simulated()
train, test = train_and_test(panel)
ROWS = {"theta": len(panel.consumers)}
ROWS |= dict.fromkeys(("gamma", "lambda", "rho"), len(panel.catalog.products))


def model(choices):
    latents = (
        numpyro.sample(name, dist.Normal().expand((rows, FACTORS)).to_event())
        for name, rows in ROWS.items()
    )
    utility = factor_utility(choices, *latents)
    with numpyro.plate("purchases", len(choices.choice)):
        numpyro.sample("choice", dist.Categorical(logits=utility), obs=choices.choice)


clock = Clock()
with clock.running():
    guide = AutoNormal(model, init_loc_fn=init_to_uniform(radius=0.1))
    adam = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))
    svi = SVI(model, guide, adam, TraceMeanField_ELBO())
    fitted = svi.run(jax.random.key(0), STEPS, jax.device_put(train), progress_bar=False)
    jax.block_until_ready(fitted.params)
draws = guide.sample_posterior(jax.random.key(1), fitted.params, sample_shape=(DRAWS,))
clock.report(factor_scores(test, zip(*(np.asarray(draws[name]) for name in ROWS), strict=True)))
