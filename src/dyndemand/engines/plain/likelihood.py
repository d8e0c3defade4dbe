"""The likelihood in plain JAX, for GPUs, TPUs and second derivatives.

Purchases come in equal blocks of one category, so that the coefficients are one matrix product.
Categories of about the same size share a shape.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dyndemand.engines.layout import UNAVAILABLE, Layout, shocked
from dyndemand.panel import Role
from dyndemand.panel.ragged import changes, expand, ranges
from dyndemand.spec.terms import Coefficients, Kind

_MOST_ALTERNATIVES = 2**17  # per block
_SIZE_CLASSES = (16, 64, 256)  # each costs a compilation


class Block(NamedTuple):
    category: Int[Any, ""]
    product: Int[Any, "width"]  # -1 past the category's last
    unit: Int[Any, "rows"]
    cell: Int[Any, "rows"]
    choice: Int[Any, "rows"]
    trained: Bool[Any, "rows"]
    trip: Int[Any, "rows"]  # counted through the block
    first_trip: Int[Any, "rows"]  # of the row's run


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Blocks:
    groups: tuple[Block, ...]  # each a stack of blocks
    shelves: Float[Any, "names+1 cells"]
    terms: tuple[tuple[int, int], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, layout: Layout) -> "Blocks":
        blocks = layout.blocks[: layout.parts[-1, 1]]
        of_run = blocks[expand(blocks[:, 4] - blocks[:, 3])[0], :3]
        runs = layout.runs[: len(of_run)]
        size_class = np.digitize(of_run[:, 2], _SIZE_CLASSES, right=True)
        groups = tuple(
            _stack(of_run[size_class == group], runs[size_class == group], layout.purchases)
            for group in np.unique(size_class)
        )
        return cls(groups, layout.shelves, tuple(map(tuple, layout.terms[:, :2].tolist())))


def _stack(of_run: np.ndarray, runs: np.ndarray, purchases: np.ndarray) -> Block:
    """Pack whole runs into blocks of one shape."""
    category, first_product, products = of_run.T
    lengths, width = runs[:, 2] - runs[:, 1], products.max()
    before = np.cumsum(lengths) - lengths
    before -= np.maximum.accumulate(np.where(changes(category), before, 0))
    typical = lengths.sum() // len(np.unique(category))
    opens = changes(category, before // max(1, min(typical // 4, _MOST_ALTERNATIVES // width)))
    run = expand(lengths)[0]
    block, row = expand(np.bincount(np.cumsum(opens)[run] - 1))
    cell, choice, role, ends_trip = purchases[ranges(runs[:, 1], lengths)].T
    trip = np.cumsum(ends_trip) - ends_trip
    trip -= trip[row == 0][block]

    def stacked(values: np.ndarray, padding: int = 0) -> np.ndarray:
        table = np.full((block[-1] + 1, row.max() + 1), padding, np.int32)
        table[block, row] = values
        return table

    place = np.arange(width)
    return Block(
        category=category[opens],
        product=np.where(place < products[opens, None], first_product[opens, None] + place, -1),
        unit=stacked(runs[run, 0]),
        cell=stacked(cell),
        choice=stacked(choice, padding=-1),
        trained=stacked(role == Role.TRAIN).astype(bool),
        trip=stacked(trip),
        first_trip=stacked(trip[changes(run)][run]),
    )


def log_likelihood(
    blocks: Blocks, coefficients: Coefficients, shock: Float[Array, "cells"]
) -> Float[Array, ""]:
    """Of the training purchases, in the precision of the coefficients."""
    theta, mean, loading, decay = map(jnp.asarray, coefficients)
    all_shelves = shocked(blocks.shelves, shock)

    @jax.checkpoint  # recomputing a block keeps the memory of the gradient at one block's
    def of_block(block: Block) -> Array:
        cells = block.cell[:, None] + jnp.arange(len(block.product))
        shelves = jnp.take(all_shelves, cells, axis=1, mode="clip").astype(mean.dtype)
        chosen = jax.nn.one_hot(block.choice, len(block.product), dtype=mean.dtype)
        x = _terms(blocks.terms, block, shelves, chosen, decay[block.category])
        own = jnp.einsum(
            "nk,jfk->fnj", theta[block.unit], loading[block.product], precision="highest"
        )
        utility = sum((mean[block.product, f] + own[f]) * x[f] for f in range(len(x)))
        utility = jnp.where(block.product >= 0, utility + shelves[-1], UNAVAILABLE)
        log_probability = (chosen * jax.nn.log_softmax(utility)).sum(axis=1)
        return jnp.where(block.trained, log_probability, 0).sum()

    return jnp.stack([jax.lax.map(of_block, group).sum() for group in blocks.groups]).sum()


def _terms(
    terms: tuple[tuple[int, int], ...],
    block: Block,
    shelves: Float[Array, "names+1 rows width"],
    chosen: Float[Array, "rows width"],
    decay: Float[Array, ""],
) -> list[Float[Array, "rows width"]]:
    """Each term's x. History is worked out per trip, and read at the trips before a row's own."""
    trips_before = (block.trip - block.first_trip)[:, None]

    def per_trip(values: Array) -> Array:
        return jax.ops.segment_sum(values, block.trip, len(block.trip))

    def earlier(by_trip: Array, lag: int = 1) -> Array:
        then = jnp.maximum(block.trip - lag, block.first_trip)
        return jnp.where(trips_before > 0, by_trip[then], 0)

    def smoothed() -> Array:
        kept = jnp.full(len(bought), decay).at[block.first_trip].set(0)[:, None]
        return jax.lax.associative_scan(
            lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (kept, (1 - kept) * bought)
        )[1]

    bought = per_trip(chosen)
    ahead = jnp.cumsum(bought, axis=0) - bought
    times = ahead[block.trip] - ahead[block.first_trip]
    x: list[Array] = []
    lag = 0
    for kind, row in terms:
        match kind:
            case Kind.CONSTANT:
                x.append(jnp.ones_like(chosen))
            case Kind.SHELF:
                x.append(shelves[row])
            case Kind.LAST | Kind.LAG:
                lag = 1 if kind == Kind.LAST else lag + 1
                x.append(earlier(bought, lag))
            case Kind.LAST_NOW:
                x.append(earlier(bought) * shelves[row])
            case Kind.LAST_THEN:
                x.append(earlier(per_trip(chosen * shelves[row])))
            case Kind.STOCK:
                x.append(earlier(smoothed(), lag + 1))
            case Kind.COUNT:
                x.append(jnp.log1p(times))
            case Kind.EVER:
                x.append(jnp.minimum(times, 1))
            case Kind.SHARE:
                x.append(times / jnp.maximum(trips_before, 1))
            case Kind.FIRST:
                x.append(jnp.where(trips_before > 0, bought[block.first_trip], 0))
    return x
