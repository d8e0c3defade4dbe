"""The warnings on a fit. All panels have one size, so that the model compiles once."""

import logging
from dataclasses import replace

import numpy as np

import dyndemand as dd


def panel(**constants):
    sizes = {"consumers": 150, "products": 4, "categories": 3, "trips": 8, "price_shock_sd": 0.5}
    return dd.simulate(**sizes | constants)


def warnings(panel):
    return "\n".join(dd.fit(panel, dd.Logit()).warnings())


def test_a_sound_fit_has_none():
    assert warnings(panel()) == ""


def test_a_price_that_never_moves_is_named(caplog):
    moving = panel()
    values = np.where(moving.product_of_cell == 5, 3.0, moving.shelves.values)
    with caplog.at_level(logging.WARNING):
        found = warnings(replace(moving, shelves=replace(moving.shelves, values=values)))
    assert "never moves in the training data for 1 of 12 products (2/2)" in found
    assert found in caplog.text
    assert "No product's price ever moves" in warnings(panel(price_shock_sd=0))


def test_upward_demand():
    found = warnings(panel(price_loading=(-0.4, -0.3)))
    assert "slopes upward for 12 of 12 products" in found
    assert "The whole 95% interval is above zero for 12 of 12 products" in found


def test_short_histories():
    assert "too short to tell habit from taste: 0%" in warnings(panel(trips=3))


def test_the_papers_models_are_not_for_elasticities():
    fit = dd.fit(panel(), dd.StaticFactor(), dd.SVI(draws=10, max_steps=100))
    assert "give no usable elasticity or interval" in str(fit.warnings())
