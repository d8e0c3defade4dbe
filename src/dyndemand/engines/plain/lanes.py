"""The definitions, run over all purchases in JAX: for any term, any device and second derivatives.

A lane is a stretch of whole runs of one category. Many lanes are walked side by side, purchase by
purchase. Categories of about the same size share a shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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

# In a bundle. A CPU's caches want few, while a GPU takes about as long for many as for few.
_MOST_ALTERNATIVES, _MOST_ON_A_GPU = 2**17, 2**22
_SIZE_CLASSES = (16, 64, 256)  # each costs a compilation
_SHORTEST = 128  # purchases in a lane, of which about half a run's stay empty


class Bundle(NamedTuple):
    """Lanes of one shape, which are walked side by side. Entries of -1 fill it up."""

    category: Int[Any, "*stack lanes"]
    product: Int[Any, "*stack lanes width"]
    row: Int[Any, "*stack steps lanes"]  # of the purchases


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lanes:
    choice: Choice
    groups: tuple[Bundle, ...]  # each a stack, by batch of consumers and then by bundle
    runs: Int[Any, "runs 2"]  # unit, batch
    purchases: Int[Any, "purchases 6"]  # as in a layout, then the unit and whether a run begins
    shelves: Float[Any, "names+1 cells"]
    elapsed: Float[Any, "purchases"]
    time: Float[Any, "purchases"]
    offer_row: Int[Any, "purchases"]
    offers: Float[Any, "rows most 2"]

    @classmethod
    def for_fit(cls, layout: Layout) -> "Lanes":
        """In bundles that suit JAX's device."""
        is_cpu = jax.default_backend() == "cpu"
        return cls.of(layout, _MOST_ALTERNATIVES if is_cpu else _MOST_ON_A_GPU)

    @classmethod
    def of(cls, layout: Layout, most: int = _MOST_ALTERNATIVES) -> "Lanes":
        blocks = layout.blocks[: layout.parts[-1, 1]]
        block = expand(blocks[:, 4] - blocks[:, 3])[0]
        of_run, (unit, first, end) = blocks[block, :3], layout.runs[: len(block)].T
        batch = np.searchsorted(layout.parts.reshape(layout.batches, -1)[:, -1], block, "right")
        size_class = np.digitize(of_run[:, 2], _SIZE_CLASSES, right=True)
        columns = of_run, batch, first, end
        groups = tuple(
            _dealt(layout.batches, most, *(column[size_class == group] for column in columns))
            for group in np.unique(size_class)
        )
        run, place = expand(end - first)
        purchases = np.column_stack([layout.purchases[: len(run)], unit[run], place == 0])
        tables = layout.shelves, layout.elapsed, layout.time, layout.offer_row, layout.offers
        return cls(layout.choice, groups, np.column_stack([unit, batch]), purchases, *tables)

    @property
    def batches(self) -> int:
        return len(self.groups[0].category)

    def batch(self, number: Any) -> "Lanes":
        own = jax.tree.map(lambda stack: jnp.asarray(stack)[number][None], self.groups)
        return replace(self, groups=own)

    def batch_of_unit(self, units: int) -> Int[Array, "units"]:
        """A unit without purchases is in the first."""
        return jnp.zeros(units, int).at[self.runs[:, 0]].max(self.runs[:, 1])


def _dealt(
    batches: int,
    most: int,
    of_run: np.ndarray,
    batch: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
) -> Bundle:
    """Each lane takes runs of one batch and category for as long as they fit."""
    steps, width = max(_SHORTEST, 2 * (end - first).max()), of_run[:, 2].max()
    breaks = np.append(np.flatnonzero(changes(batch, of_run[:, 0])), len(first))
    bounds = [0]
    while (run := bounds[-1]) < len(first):
        next_break = breaks[np.searchsorted(breaks, run, side="right")]
        bounds.append(min(np.searchsorted(end, first[run] + steps, side="right"), next_break))
    opening, closing = np.array(bounds[:-1]), np.array(bounds[1:]) - 1
    category, first_product, products = of_run[opening].T
    counts = np.bincount(batch[opening], minlength=batches)
    bundles = min(counts.max(), -(-counts.max() * steps * width // most))
    lanes = -(-counts.max() // bundles)

    def table(start: np.ndarray, size: Any, length: int) -> np.ndarray:
        filled, places = (
            np.full((batches, bundles * lanes, length), -1, np.int32),
            np.arange(length),
        )
        filled[expand(counts)] = np.where(places < np.c_[size], np.c_[start] + places, -1)
        return filled.reshape(batches, bundles, lanes, length)

    rows = table(first[opening], end[closing] - first[opening], steps).swapaxes(2, 3)
    return Bundle(table(category, 1, 1)[..., 0], table(first_product, products, width), rows)


def walked(
    lanes: Lanes, bundle: Bundle, draw: Coefficients
) -> tuple[Shoppers, Shelf, Sequence[Any]]:
    """The shoppers before each purchase, their shelves, and the terms' states after it.

    Their first axis is `bundle.row`, flattened.
    """
    theta, mean, loading, decay, table = map(jnp.asarray, draw)
    (count, width), choice = bundle.product.shape, lanes.choice
    cell, chosen, _, ends, unit, begins = jnp.unstack(
        jnp.asarray(lanes.purchases)[bundle.row], axis=2
    )
    cells = cell[..., None] + jnp.arange(width)
    *values, shock = jnp.take(lanes.shelves, cells, axis=1, mode="clip").astype(mean.dtype)
    if lanes.offers.shape[1]:
        offers = jnp.asarray(lanes.offers)[jnp.asarray(lanes.offer_row)[bundle.row]]
        shock += jnp.where(offers[..., :1] == jnp.arange(width), offers[..., 1:], 0).sum(axis=2)
    available = (bundle.product >= 0) & (shock > UNAVAILABLE / 2)
    values[0] = jnp.where(available, values[0], 1)  # so that a term may take its logarithm
    shelves = Shelf(dict(zip(choice.shelf_names, values, strict=False)), available)
    states = jax.vmap(lambda _: [term.start(width) for term in choice.terms])(bundle.category)
    form = Form.of(jnp.where(bundle.product[..., None] < 0, Form().table(1), table[bundle.product]))
    fresh = Shoppers(choice, (), states, 0 * bundle.category, decay[bundle.category], None, form)
    fresh = fresh._replace(time=jnp.zeros(count))
    own = jnp.einsum("slk,ljfk->fslj", theta[unit], loading[bundle.product], precision="highest")
    coefficient = [
        term.coefficient(mean[bundle.product, f] + own[f] * term.varies)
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
    time = jnp.where(bundle.row < 0, lanes.time.max(), jnp.asarray(lanes.time)[bundle.row])
    rows = [shelves, picked, begins, ends, jnp.asarray(lanes.elapsed)[bundle.row], time]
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
    lanes = replace(lanes, shelves=shocked(lanes.shelves, shock))

    @jax.checkpoint  # recomputing a bundle keeps the memory of the gradient at one bundle's
    def of_bundle(bundle: Bundle) -> Array:
        (shoppers, shelf, _), row = walked(lanes, bundle, draw), bundle.row.ravel()
        chosen, role = jnp.asarray(lanes.purchases)[row, 1:3].T
        log_probability = shoppers.rule.log_probabilities(shoppers.utility(shelf))
        of_chosen = (jax.nn.one_hot(chosen, bundle.product.shape[1]) * log_probability).sum(axis=1)
        return jnp.where((row >= 0) & (role == Role.TRAIN), of_chosen, 0).sum()

    stacks = jax.tree.map(lambda stack: stack.reshape(-1, *stack.shape[2:]), lanes.groups)
    return jnp.stack([jax.lax.map(of_bundle, stack).sum() for stack in stacks]).sum()
