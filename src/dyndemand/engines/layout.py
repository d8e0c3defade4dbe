"""A panel rearranged for the engines: category by category, in blocks of whole runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from dyndemand.engines.cores import threads
from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.overview import time_since_last_trip
from dyndemand.panel.ragged import Groups, changes, expand, narrow
from dyndemand.panel.timeline import purchase_times
from dyndemand.spec.beliefs import TasteBelief
from dyndemand.spec.choice import Choice
from dyndemand.spec.rules import UNAVAILABLE

WIDTH = 16  # floats in a vector of the fused engine, which reads that far past a shelf's end

# Gradients are summed in float32 within a block and in float64 between blocks.
_BLOCK_PURCHASES = 2048
# Waking a thread costs more than this many vectors of products take to compute.
_WORK_PER_THREAD = 1500
_BELIEF_WORK = 4  # how many times as long a vector takes with beliefs about taste


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layout:
    """Threads take parts, a part has blocks, a block has runs, and a run has purchases.

    The consumers may be dealt into batches, each with the same number of parts.
    """

    choice: Choice
    parts: Int[Any, "parts 2"]  # first block, end block
    blocks: Int[Any, "blocks 5"]  # category, first product, products, first run, end run
    runs: Int[Any, "runs 3"]  # unit, first purchase, end purchase
    purchases: Int[Any, "purchases 4"]  # first cell, choice, role, is last of its trip
    shelves: Float[Any, "names+1 cells"]  # the values, then the demand shock or UNAVAILABLE
    elapsed: Float[Any, "purchases"]  # since the run's last trip; negative if that is not known
    time: Float[Any, "purchases"]  # if the choice `is_timed`
    offer_row: Int[Any, "purchases"]  # of `offers`, if that has any columns
    # A purchase's personal offers, as a product's place and its gain in utility. Zeros fill a row.
    offers: Float[Any, "rows most 2"]
    longest: int = field(metadata={"static": True})  # at least the purchases of any run
    widest: int = field(metadata={"static": True})  # products in the largest category
    batches: int = field(default=1, metadata={"static": True})

    def batch(self, number: Any) -> "Layout":
        return replace(self, parts=self.parts.reshape(self.batches, -1, 2)[number], batches=1)

    def batch_of_unit(self, units: int) -> Int[jax.Array, "units"]:
        """A unit without purchases is in the first."""
        runs_before = jax.lax.cummax(jnp.append(0, self.blocks[:, 4]))
        ends = runs_before[self.parts.reshape(self.batches, -1)[:, -1]]
        batch = (jnp.arange(len(self.runs))[:, None] >= ends).sum(axis=1) % self.batches
        return jnp.zeros(units, int).at[self.runs[:, 0]].max(batch)

    def blocks_of(self, categories: Sequence[int]) -> Int[np.ndarray, "blocks 5"]:
        blocks = self.blocks[: self.parts[-1, 1]]
        return blocks[np.isin(blocks[:, 0], categories)]

    def only(self, blocks: Int[np.ndarray, "blocks 5"], parts: int = 1) -> "Layout":
        bounds = np.linspace(0, len(blocks), parts + 1).astype(np.int32)
        return replace(self, blocks=blocks, parts=np.column_stack([bounds[:-1], bounds[1:]]))


def layout_order(panel: Panel) -> Int[np.ndarray, "purchases"]:
    """The panel's purchases in the order of a layout with one batch."""
    return panel.purchases.by_category.order


def lay_out(
    panel: Panel,
    choice: Choice,
    unit: Int[np.ndarray, "runs"],
    batches: int = 1,
    parts: int = 0,
    shock: Float[np.ndarray, "cells"] | float = 0.0,
) -> Layout:
    """`unit` gives the row of θ for each of the panel's runs. `parts` suits the work if 0."""
    bought, catalog, shelves = panel.purchases, panel.catalog, panel.shelves
    require(
        shelves.start[-1] < 2**30,
        f"The shelves have {shelves.start[-1]:,} cells, and the limit is {2**30:,}. "
        "Use weekly prices, or fewer stores or products.",
    )
    group = narrow(bought.consumer % batches * len(catalog.categories) + bought.category)
    order = layout_order(panel) if batches == 1 else Groups.of(group).order
    begins = changes(bought.consumer, bought.category)
    run_start = narrow(np.flatnonzero(np.append(begins[order], True)))
    run = np.cumsum(begins, dtype=np.int32)[order[run_start[:-1]]] - 1
    runs = _padded((unit[run], run_start[:-1], run_start[1:]))

    group = group[order[run_start[:-1]]]
    first_run = np.flatnonzero(changes(group, run_start[:-1] // _BLOCK_PURCHASES))
    end_run = np.append(first_run[1:], len(run))
    batch, category = np.divmod(group[first_run], len(catalog.categories))
    size = catalog.sizes[category]

    work = np.cumsum((run_start[end_run] - run_start[first_run]) * (1 + size // WIDTH))
    least = _WORK_PER_THREAD // (_BELIEF_WORK if choice.places(TasteBelief) else 1)
    parts = parts or np.clip(work[-1] // (batches * least), 1, threads())
    done = np.append(0, work)[np.searchsorted(batch, np.arange(batches + 1))]
    bounds = np.interp(np.arange(batches * parts + 1) / parts, np.arange(batches + 1), done)
    part_start = np.searchsorted(work, bounds, side="right")

    elapsed = time_since_last_trip(panel)[order] if choice.places(TasteBelief) else np.zeros(1)
    elapsed = _padded([elapsed], dtype=np.float32)[:, 0]
    time = purchase_times(panel)[order] if choice.is_timed else np.zeros(1)
    ends_trip = np.roll(changes(bought.consumer, bought.category, bought.trip), -1)
    columns = narrow(shelves.start)[bought.shelf], bought.choice, bought.role, ends_trip
    values = np.zeros((len(shelves.names) + 1, _rounded_up(shelves.start[-1] + WIDTH)), np.float32)
    values[:-1, : shelves.start[-1]] = shelves.values
    values[-1, : shelves.start[-1]] = np.where(shelves.available, shock, UNAVAILABLE)
    offer_row, offers = _offers(panel, order)
    return Layout(
        choice=choice,
        parts=np.column_stack([part_start[:-1], part_start[1:]]).astype(np.int32),
        blocks=_padded((category, catalog.start[category], size, first_run, end_run)),
        runs=runs,
        purchases=_padded(columns, order),
        shelves=values,
        elapsed=elapsed,
        time=_padded([time], dtype=np.float32)[:, 0],
        offer_row=offer_row,
        offers=offers,
        longest=longest_run(panel),
        widest=int(size.max()),
        batches=batches,
    )


def _offers(panel: Panel, order: Int[np.ndarray, "purchases"]) -> tuple[np.ndarray, np.ndarray]:
    """Only a purchase that met an offer has a row of its own. The others share the first."""
    coupons = panel.coupons
    if coupons is None or coupons.gain is None:
        return np.zeros(1, np.int32), np.zeros((1, 0, 2), np.float32)
    met = coupons.at_purchases(panel.catalog, panel.shelves, panel.purchases)
    met = met.take(coupons.given[met.offer])
    purchases, counts = np.unique(met.row, return_counts=True)
    offer_row, (row, column) = np.zeros(len(order), np.int32), expand(counts)
    offer_row[purchases] = 1 + np.arange(len(purchases))
    offers = np.zeros((_rounded_up(1 + len(purchases)), counts.max(initial=0), 2), np.float32)
    offers[1 + row, column] = np.c_[coupons.places(panel.catalog), coupons.gain][met.offer]
    return _padded([offer_row], order)[:, 0], offers


def shocked(shelves: Float[Any, "names+1 padded"], shock: Float[Any, "cells"]) -> Any:
    """A layout's shelves with more utility in each cell. An empty `shock` adds none."""
    return jnp.asarray(shelves).at[-1, : len(shock)].add(shock) if len(shock) else shelves


def run_of_purchase(panel: Panel) -> Int[np.ndarray, "purchases"]:
    return narrow(np.cumsum(changes(panel.purchases.consumer, panel.purchases.category))) - 1


def longest_run(panel: Panel) -> int:
    return _rounded_up(np.diff(panel.purchases.run_start).max())


def _padded(
    columns: Sequence[np.ndarray], rows: np.ndarray | None = None, dtype: Any = np.int32
) -> np.ndarray:
    """Unused rows at the end let panels of about the same size share a compiled program."""
    table = np.zeros((_rounded_up(len(columns[0])), len(columns)), dtype)
    for place, column in enumerate(columns):
        table[: len(column), place] = column if rows is None else column[rows]
    return table


def _rounded_up(count: int) -> int:
    step = 2 ** int(np.clip(int(count).bit_length() - 2, 5, 20))
    return -(-int(count) // step) * step
