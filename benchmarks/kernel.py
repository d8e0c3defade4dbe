"""Time one log likelihood with its gradient: our two kernels against plain JAX autodiff.

Usage: python benchmarks/kernel.py
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from tables import publish

import dyndemand as dd
from dyndemand.engines.selection import log_likelihood, observe
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form

ROUNDS = 9


def plain(data, coefficients):
    """The paper's likelihood as one would first write it: gather for each purchase."""
    consumer, category, choice, price, repeat = data
    theta = coefficients.theta[consumer, None, :]
    loading = coefficients.loading.reshape(-1, price.shape[1], *coefficients.loading.shape[1:])
    intercept, slope, inertia = ((theta * loading[:, :, f][category]).sum(-1) for f in range(3))
    utility = intercept + slope * price + inertia * repeat
    return jnp.take_along_axis(jax.nn.log_softmax(utility), choice[:, None], axis=1).sum()


def plain_data(panel, products):
    bought = panel.purchases
    last = np.where(bought.trips_before > 0, np.roll(bought.choice, 1), -1)
    price = panel.shelves.values[0].reshape(-1, products)[bought.shelf]
    repeat = last[:, None] == np.arange(products)
    return jax.device_put((bought.consumer, bought.category, bought.choice, price, repeat))


def seconds(function, *arguments):
    """Per call, over at least a fifth of a second."""
    started, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < 0.2:
        jax.block_until_ready(function(*arguments))
        calls += 1
    return elapsed / calls


def compare(products):
    panel = dd.simulate(consumers=1000, products=products, trips=20, split="none")
    theta, loading = jnp.float32(panel.truth.theta), jnp.float32(panel.truth.loading)
    truth = Coefficients(
        theta, jnp.zeros(loading.shape[:2]), loading, jnp.zeros(10), Form().table(len(loading))
    )
    layout = dd.DynamicFactor().layout(panel)
    methods = {
        "Plain JAX autodiff": (plain, plain_data(panel, products)),
        "JAX engine": (log_likelihood, observe(layout, "jax")),
        "Fused engine": (log_likelihood, observe(layout, "fused")),
    }
    calls = {
        name: (jax.jit(jax.value_and_grad(function, argnums=1)), data, truth)
        for name, (function, data) in methods.items()
    }
    values = [function(*arguments)[0] for function, *arguments in calls.values()]
    np.testing.assert_allclose(values, values[0], rtol=1e-4)
    # Taking turns spreads the machine's noise evenly.
    rounds = [[seconds(*call) for call in calls.values()] for _ in range(ROUNDS)]
    times = np.median(rounds, axis=0)
    for name, taken in zip(calls, times, strict=True):
        nanoseconds = 1e9 * taken / (len(panel.purchases) * products)
        yield products, name, f"{nanoseconds:.1f}", f"{times[0] / taken:.1f}"


if __name__ == "__main__":
    header = ["Products", "Method", "ns per purchase and product", "Times as fast"]
    publish("likelihood", header, [*compare(10), *compare(100)])
