"""A personal offer adds to one utility. Both engines are held to a shelf for every purchase."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from reference import ALL_TERMS, ragged_panel, random_coefficients

from dyndemand.engines.layout import lay_out
from dyndemand.engines.selection import engine_for, log_likelihood, observe
from dyndemand.panel.coupons import Coupons
from dyndemand.spec.choice import Choice


def layouts():
    """With sparse offers, and with the same utilities as demand shocks of private shelves."""
    panel, rng = ragged_panel(), np.random.default_rng(0)
    bought, count = panel.purchases, len(panel.catalog.products)
    own = replace(bought, shelf=np.arange(len(bought)), time=pd.Index(bought.trip))
    panel = replace(panel, shelves=panel.shelves.take(bought.shelf), purchases=own)
    gain = rng.normal(1, 1, (len(panel.consumers), count))
    consumer, product = np.nonzero(has := rng.random(gain.shape) < 0.2)
    each, given = np.ones(len(product), int), product % 5 > 0
    columns = -each, 2 * each, 4 * each, each, 0.2 * each, given, -each, gain[has]
    offered = replace(panel, coupons=Coupons(consumer, product, *columns))
    row, cell = np.arange(len(own)).repeat(np.diff(panel.shelves.start)), panel.product_of_cell
    during = (own.trip[row] >= 2) & (own.trip[row] <= 4) & (cell % 5 > 0)
    shock = (gain * has)[own.consumer[row], cell] * during
    unit, choice = own.consumer[own.run_start[:-1]], Choice(ALL_TERMS)
    return panel, lay_out(offered, choice, unit), lay_out(panel, choice, unit, shock=shock)


@pytest.mark.parametrize("kernel", ["fused", "jax"])
def test_the_likelihood_and_its_gradient_are_those_of_private_shelves(kernel):
    panel, sparse, dense = layouts()
    assert sparse.offers.shape[1] > 1
    at, both = random_coefficients(panel, ALL_TERMS), jax.value_and_grad(log_likelihood, argnums=1)
    ours, theirs = jax.jit(both)(observe(sparse, kernel), at), both(observe(dense, "fused"), at)
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=2e-5 * np.abs(b).max(initial=0))


def test_so_are_the_inclusive_values():
    panel, *both = layouts()
    at = random_coefficients(panel, ALL_TERMS)
    np.testing.assert_allclose(*(engine_for(each).inclusive_values(at) for each in both), atol=1e-4)
