"""A panel dealt out to several devices. Each gets some consumers, with their purchases and θ."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from dyndemand.engines.cores import threads
from dyndemand.engines.layout import lay_out, longest_run, run_of_purchase
from dyndemand.engines.plain.lanes import Lanes
from dyndemand.engines.selection import Observed
from dyndemand.errors import require
from dyndemand.inference.variational.trainer import Trainer
from dyndemand.models.design import Design
from dyndemand.panel import Panel

TOO_SMALL = "The panel has too few consumers to share out. Use fewer devices or processes."


class Part(NamedTuple):
    design: Design
    observed: Observed
    index: Int[Any, "latents"]  # each one's place among the whole fit's; -1 for padding


def deal(
    trainer: Trainer, panel: Panel, design: Design, count: int, batches: int, fused: bool
) -> Iterator[Part]:
    """One part at a time, for those of the `count` devices whose consumers this process has.

    A consumer keeps the batch that they would have on a single device.
    """
    (units, unit), team = trainer.model.units(panel), panel.team
    served = range(count)[team.rank * count // team.count : (team.rank + 1) * count // team.count]
    holder = np.zeros(units, int)
    holder[unit] = served.start
    holder = team.summed(holder) + np.arange(units) // batches % len(served)
    require(np.bincount(holder[unit], minlength=count)[served].all(), TOO_SMALL)
    longest = max(team.gathered(longest_run(panel)))
    place = trainer.named(np.arange(sum(trainer.sizes), dtype=np.int32))
    per_device = max(1, threads() // min(count, jax.local_device_count()))
    for device in served:
        own = np.flatnonzero(holder == device)
        rows = np.pad(own, (0, np.bincount(holder).max() - len(own)), constant_values=-1)
        part = panel
        if len(served) > 1:
            rows_of_device = (holder[unit] == device)[run_of_purchase(panel)]
            part = replace(panel, purchases=panel.purchases.take(rows_of_device), truth=None)
        local = np.searchsorted(own, unit[holder[unit] == device])
        layout = lay_out(part, trainer.model.choice(panel), local, batches, per_device)
        layout = replace(layout, widest=int(panel.catalog.sizes.max()), longest=longest)
        index = {
            name: np.where(rows[:, None] < 0, -1, place[name][rows])
            if site.per_unit
            else place[name]
            for name, site in trainer.sites.items()
        }
        yield Part(
            _design(design, rows), layout if fused else Lanes.for_fit(layout), trainer.flat(index)
        )


def _design(design: Design, rows: Int[np.ndarray, "units"]) -> Design:
    """Only a model whose units are consumers reads the consumers' weights and traits."""
    consumer, traits = np.minimum(rows, len(design.consumer_weight) - 1), design.demographics
    return replace(
        design,
        units=len(rows),
        consumer_weight=design.consumer_weight[consumer] * (rows >= 0),
        demographics=traits._replace(level=traits.level[consumer], value=traits.value[consumer]),
    )


def padded(part: Part, shapes: Sequence[Sequence[int]]) -> Part:
    """With its arrays grown to these shapes, by entries that count for nothing."""
    leaves, structure = jax.tree.flatten_with_path(part)
    grown = [
        np.pad(
            leaf,
            [(0, wanted - size) for size, wanted in zip(leaf.shape, shape, strict=True)],
            constant_values=-1 if jax.tree_util.keystr(path).endswith((".product", ".row")) else 0,
        )
        if shape and tuple(shape) != leaf.shape
        else leaf
        for (path, leaf), shape in zip(leaves, shapes, strict=True)
    ]
    return jax.tree.unflatten(structure, grown)
