"""A short fit without nests, on some of the consumers, and what it predicts for them."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from dyndemand.engines.layout import layout_order
from dyndemand.engines.selection import engine_for, observe
from dyndemand.inference.variational.batches import suitable_batches
from dyndemand.inference.variational.convergence import CHUNK
from dyndemand.inference.variational.trainer import trainer_for
from dyndemand.models.design import Design
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel, Purchases, Role
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.terms import PRICE

_MOST_PURCHASES = 40_000
_RATES = (0.1, 0.05, 0.02)  # one for each chunk of steps
_LEFT_OUT = {"factors": 0, "shocks": False, "instruments": ()}  # of the trial, to save time
_MOST_UTILITY = 3.0  # that a price counts for, so that no mistyped one decides

Table = Float[np.ndarray, "purchases products"]


class Predictions(NamedTuple):
    """For the training purchases of some consumers in one category, each consumer's in order."""

    bought: Purchases
    products: Int[np.ndarray, "products"]  # in the catalog
    probability: Table
    from_price: Table  # the utility that each price adds to that at the product's mean price


def trial_predictions(model: StagedModel, panel: Panel, seed: int) -> Iterator[Predictions]:
    share = _MOST_PURCHASES / panel.by_role[Role.TRAIN]
    some = panel.among(np.random.default_rng([seed, 10]).random(len(panel.consumers)) < share)
    options: dict[str, Any] = {
        f.name: _LEFT_OUT[f.name] for f in fields(model) if f.name in _LEFT_OUT
    }
    trial = replace(model, nests="none", **options)
    design, order = trial.design(some), layout_order(some)
    coefficients = _fitted(trial, design, some, seed)
    engine, is_trained = engine_for(trial.layout(some)), some.has_role(Role.TRAIN)
    for choices in engine.choices(coefficients, range(len(some.catalog.categories))):
        rows = order[choices.rows]
        if not (trained := is_trained[rows]).any():
            continue
        bought, places = some.purchases.take(rows[trained]), np.arange(choices.push.shape[1])
        products = some.catalog.start[choices.category] + places
        price = some.shelves.values[0, some.shelves.start[bought.shelf, None] + places]
        from_price = choices.push[trained] * _rise(price, design.centre[products, PRICE])
        from_price = from_price.clip(-_MOST_UTILITY, _MOST_UTILITY)
        yield Predictions(bought, products, choices.probability[trained], from_price)


def _fitted(trial: StagedModel, design: Design, panel: Panel, seed: int) -> Coefficients:
    """A stack of one draw, at the mean of the latent variables."""
    batches = suitable_batches(trial, panel)
    observed, trainer = observe(trial.layout(panel, batches), "auto"), trainer_for(trial, design)
    state, given = trainer.start(seed), jax.device_put(design)
    for rate in _RATES:
        state, average, _ = trainer.advance(given, observed, state, rate, CHUNK, trainer.even_pace)
    return trial.coefficients(design, [trainer.posterior(average).loc])


def _rise(price: Table, usual: Float[np.ndarray, "products"]) -> Table:
    """As a share of the price. The rounding of a mean must not pass for a change."""
    has_moved = (price > 0) & ~np.isclose(price, usual)
    return np.divide(price - usual, price, out=np.zeros_like(price), where=has_moved)
