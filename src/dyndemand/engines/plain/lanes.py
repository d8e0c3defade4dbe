"""The definitions, run over all purchases in JAX: for any term, any device and second derivatives.

A lane is a stretch of whole runs of one category. Many lanes are walked side by side, purchase by
purchase. Categories of about the same size share a shape.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dyndemand.engines.layout import Layout, shocked
from dyndemand.panel import Role
from dyndemand.panel.ragged import changes, expand
from dyndemand.spec.beliefs import TasteBelief
from dyndemand.spec.choice import Choice, Coefficients, Shoppers
from dyndemand.spec.form import Form
from dyndemand.spec.rules import UNAVAILABLE
from dyndemand.spec.terms import Shelf

_MOST_ALTERNATIVES = 2**17  # in a batch of lanes
_SIZE_CLASSES = (16, 64, 256)  # each costs a compilation
_SHORTEST = 128  # purchases in a lane, of which about half a run's stay empty


class Batch(NamedTuple):
    """Lanes of one shape. Entries of -1 fill it up."""

    category: Int[Any, "*batches lanes"]
    product: Int[Any, "*batches lanes width"]
    row: Int[Any, "*batches steps lanes"]  # of the purchases


class Lanes(NamedTuple):
    choice: Choice
    groups: tuple[Batch, ...]  # each a stack of batches
    purchases: Int[Any, "purchases 6"]  # as in a layout, then the unit and whether a run begins
    shelves: Float[Any, "names+1 cells"]
    elapsed: Float[Any, "purchases"]
    time: Float[Any, "purchases"]
    offer_row: Int[Any, "purchases"]
    offers: Float[Any, "rows most 2"]

    @classmethod
    def of(cls, layout: Layout) -> "Lanes":
        blocks = layout.blocks[: layout.parts[-1, 1]]
        of_run = blocks[expand(blocks[:, 4] - blocks[:, 3])[0], :3]
        unit, first, end = layout.runs[: len(of_run)].T
        size_class = np.digitize(of_run[:, 2], _SIZE_CLASSES, right=True)
        groups = tuple(
            _dealt(*(column[size_class == group] for column in (of_run, first, end)))
            for group in np.unique(size_class)
        )
        run, place = expand(end - first)
        purchases = np.column_stack([layout.purchases[: len(run)], unit[run], place == 0])
        tables = layout.shelves, layout.elapsed, layout.time, layout.offer_row, layout.offers
        return cls(layout.choice, groups, purchases, *tables)


def _dealt(of_run: np.ndarray, first: np.ndarray, end: np.ndarray) -> Batch:
    """Each lane takes runs for as long as they fit."""
    steps, width = max(_SHORTEST, 2 * (end - first).max()), of_run[:, 2].max()
    category_starts = np.append(np.flatnonzero(changes(of_run[:, 0])), len(first))
    bounds = [0]
    while (run := bounds[-1]) < len(first):
        next_category = category_starts[np.searchsorted(category_starts, run, side="right")]
        bounds.append(min(np.searchsorted(end, first[run] + steps, side="right"), next_category))
    opening, closing = np.array(bounds[:-1]), np.array(bounds[1:]) - 1
    category, first_product, products = of_run[opening].T
    batches = min(len(opening), -(-len(opening) * steps * width // _MOST_ALTERNATIVES))

    def table(start: np.ndarray, size: Any, length: int) -> np.ndarray:
        filled = np.where(np.arange(length) < np.c_[size], np.c_[start] + np.arange(length), -1)
        filled = np.pad(filled, ((0, -len(filled) % batches), (0, 0)), constant_values=-1)
        return filled.reshape(batches, -1, length).astype(np.int32)

    rows = table(first[opening], end[closing] - first[opening], steps).swapaxes(1, 2)
    return Batch(table(category, 1, 1)[..., 0], table(first_product, products, width), rows)


def walked(lanes: Lanes, batch: Batch, draw: Coefficients) -> tuple[Shoppers, Shelf, Sequence[Any]]:
    """The shoppers before each purchase, their shelves, and the terms' states after it.

    Their first axis is `batch.row`, flattened.
    """
    theta, mean, loading, decay, table = map(jnp.asarray, draw)
    (count, width), choice = batch.product.shape, lanes.choice
    cell, chosen, _, ends, unit, begins = jnp.unstack(
        jnp.asarray(lanes.purchases)[batch.row], axis=2
    )
    cells = cell[..., None] + jnp.arange(width)
    *values, shock = jnp.take(lanes.shelves, cells, axis=1, mode="clip").astype(mean.dtype)
    if lanes.offers.shape[1]:
        offers = jnp.asarray(lanes.offers)[jnp.asarray(lanes.offer_row)[batch.row]]
        shock += jnp.where(offers[..., :1] == jnp.arange(width), offers[..., 1:], 0).sum(axis=2)
    available = (batch.product >= 0) & (shock > UNAVAILABLE / 2)
    values[0] = jnp.where(available, values[0], 1)  # so that a term may take its logarithm
    shelves = Shelf(dict(zip(choice.shelf_names, values, strict=False)), available)
    states = jax.vmap(lambda _: [term.start(width) for term in choice.terms])(batch.category)
    form = Form.of(jnp.where(batch.product[..., None] < 0, Form().table(1), table[batch.product]))
    fresh = Shoppers(choice, (), states, 0 * batch.category, decay[batch.category], None, form)
    fresh = fresh._replace(time=jnp.zeros(count))
    own = jnp.einsum("slk,ljfk->fslj", theta[unit], loading[batch.product], precision="highest")
    coefficient = [
        term.coefficient(mean[batch.product, f] + own[f] * term.varies)
        for f, term in enumerate(choice.terms)
    ]

    def step(carry: Any, row: Any) -> Any:
        (shoppers, sums, seen), (shelf, picked, begins, ends, elapsed, time, *present) = carry, row
        shoppers = where(begins, fresh, shoppers)._replace(form=form, time=time.astype(float))
        shoppers = shoppers.later(jnp.where(elapsed[:, None] < 0, form.usual_gap, elapsed[:, None]))
        p = 0 * picked
        if present:  # only a purchase of something on offer says anything of taste
            utility = shoppers._replace(coefficient=present[1:], shock=present[0]).utility(shelf)
            p = shoppers.rule.probabilities(utility) * (picked * shelf.available).sum(1)[:, None]
        # A trip may have several purchases, each with a shelf of its own.
        seen = jax.tree.map(lambda then, now: jnp.where(sums[0], then, now), seen, shelf)
        sums = list(map(jnp.add, sums, (picked, picked * shelf.available - p, p * (1 - p))))
        after = where(ends, shoppers.after(sums[0], seen, *sums[1:]), shoppers)
        carry = after._replace(form=form), [each * (1 - ends[:, None]) for each in sums], seen
        return carry, (shoppers, after.states)

    picked = jax.nn.one_hot(chosen, width, dtype=mean.dtype)
    # Time must not run back in the steps that fill a lane up, or a term that fades would overflow.
    time = jnp.where(batch.row < 0, lanes.time.max(), jnp.asarray(lanes.time)[batch.row])
    rows = [shelves, picked, begins, ends, jnp.asarray(lanes.elapsed)[batch.row], time]
    rows += [shock, *coefficient] * len(choice.places(TasteBelief))
    first = fresh, [0 * picked[0]] * 3, jax.tree.map(lambda values: values[0], shelves)
    shoppers, after = jax.lax.scan(step, first, rows)[1]
    form = jax.tree.map(lambda each: jnp.broadcast_to(each, shock.shape), form)
    found = shoppers._replace(coefficient=coefficient, shock=shock, form=form), shelves, after
    return jax.tree.map(lambda array: array.reshape(len(cell) * count, *array.shape[2:]), found)


def where(marked: Any, these: Any, others: Any) -> Any:
    """Of two trees of arrays, the marked rows of one and the rest of the other."""
    return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(marked, a, b), these, others)


def log_likelihood(lanes: Lanes, draw: Coefficients, shock: Float[Array, "cells"]) -> Array:
    """Of the training purchases, in the precision of the coefficients."""
    lanes = lanes._replace(shelves=shocked(lanes.shelves, shock))

    @jax.checkpoint  # recomputing a batch keeps the memory of the gradient at one batch's
    def of_batch(batch: Batch) -> Array:
        (shoppers, shelf, _), row = walked(lanes, batch, draw), batch.row.ravel()
        chosen, role = jnp.asarray(lanes.purchases)[row, 1:3].T
        log_probability = shoppers.rule.log_probabilities(shoppers.utility(shelf))
        of_chosen = (jax.nn.one_hot(chosen, batch.product.shape[1]) * log_probability).sum(axis=1)
        return jnp.where((row >= 0) & (role == Role.TRAIN), of_chosen, 0).sum()

    return jnp.stack([jax.lax.map(of_batch, group).sum() for group in lanes.groups]).sum()
