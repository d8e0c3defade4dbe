"""What a prior may know of a panel: its sizes, units and traits, but no choice."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float, Int

from dyndemand.panel import Panel, Role
from dyndemand.panel.traits import Traits
from dyndemand.spec.terms import Term

_STATIC = {"static": True}


class Encoded(NamedTuple):
    """The arrays of a `Traits`."""

    level: Int[Any, "rows columns"]
    value: Float[Any, "rows columns"]
    column_of_level: Int[Any, "levels"]

    @classmethod
    def of(cls, traits: Traits, numbers: Float[np.ndarray, "rows more"]) -> "Encoded":
        """With further numeric columns."""
        added = np.arange(numbers.shape[1], dtype=np.int32)
        level = np.broadcast_to(len(traits.column_of_level) + added, numbers.shape)
        return cls(
            np.hstack([traits.level, level]),
            np.hstack([traits.value, numbers], dtype=np.float32),
            np.append(traits.column_of_level, len(traits.names) + added),
        )


class Pricing(NamedTuple):
    """What the pricing equation says of each cell, in standard deviations of its residual."""

    residual: Float[Any, "cells"]
    error: Float[Any, "cells instruments"]  # how it falls with a standard error of each slope
    product: Int[Any, "cells"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    terms: tuple[Term, ...] = field(metadata=_STATIC)
    units: int = field(metadata=_STATIC)  # rows of θ
    category: Int[Any, "products"]
    centre: Float[Any, "products terms"]  # a shelf term's mean over training offers, else 0
    spread: Float[Any, "categories terms"]  # its standard deviation in the category, else 1
    # Weights for averages, which are 0 for whatever the training data do not hold.
    consumer_weight: Float[Any, "consumers"]  # its share of the purchases
    category_weight: Float[Any, "categories"]  # likewise
    product_weight: Float[Any, "products"]  # its share of its category's offers
    demographics: Encoded
    # The last columns are each product's usual price and covariates, against its category's. A dear
    # product is often a good one. This keeps that out of the price coefficient, which then rests
    # on changes over time and between stores (Mundlak, 1978).
    attributes: Encoded
    pricing: Pricing | None = None  # only while a model with instruments is estimated
    mesh_axis: str | None = field(default=None, metadata=_STATIC)  # if devices share the consumers

    @classmethod
    def of(cls, panel: Panel, terms: tuple[Term, ...], units: int) -> "Design":
        category, product = panel.catalog.category_of_product, panel.product_of_cell
        categories, offers = len(panel.catalog.categories), panel.offers(panel.has_role(Role.TRAIN))
        centre, spread = np.zeros((len(category), len(terms))), np.ones((categories, len(terms)))

        def mean(values: np.ndarray, group: np.ndarray, fallback: np.ndarray) -> np.ndarray:
            count = np.bincount(group, offers, len(fallback))
            total = np.bincount(group, offers * values, len(fallback))
            return np.divide(total, count, out=fallback.astype(float), where=count > 0)

        usual = np.zeros((len(category), len(panel.shelves.names)))
        for f, values in enumerate(panel.shelves.values, start=1):
            overall = np.average(values, weights=offers)
            level = mean(values, category[product], np.full(categories, overall))
            centre[:, f] = mean(values, product, level[category])
            deviation = values - level[category[product]]
            sd = np.sqrt(mean(deviation**2, category[product], np.zeros(categories)))
            # A term that never varies has no spread. Its size keeps the prior free of units.
            size = np.where(level != 0, np.abs(level), np.abs(values).max() or 1)
            spread[:, f] = np.where(sd > 1e-6 * size, sd, size)
            usual[:, f - 1] = (centre[:, f] - level[category]) / spread[category, f]

        trained, offered = panel.has_role(Role.TRAIN), np.bincount(product, offers, len(category))
        weights = (
            np.bincount(panel.purchases.consumer, trained, len(panel.consumers)) / trained.sum(),
            np.bincount(panel.purchases.category, trained, categories) / trained.sum(),
            offered / np.maximum(np.bincount(category, offered), 1)[category],
        )
        floats: list[Any] = [array.astype(np.float32) for array in (centre, spread, *weights)]
        encoded: list[Any] = [
            Encoded.of(panel.demographics, np.zeros((len(panel.consumers), 0))),
            Encoded.of(panel.attributes, usual),
        ]
        return cls(terms, units, category.astype(np.int32), *floats, *encoded)

    @property
    def sizes(self) -> dict[str, int]:
        return {"unit": self.units, "category": len(self.spread), "product": len(self.category)}

    def normal(self, name: str, scale: float = 1.0, /, *axes: str, **more: int) -> Array:
        """Sample independent N(0, scale²) values.

        `axes` are the panel's own: "unit", "category" or "product". `more` names further axes with
        their sizes. The names let a posterior be lined up with another panel, and be exported.
        """
        sizes = {**{axis: self.sizes[axis] for axis in axes}, **more}
        prior = dist.Normal(0.0, scale).expand(tuple(sizes.values())).to_event()
        return numpyro.sample(name, prior, infer={"axes": tuple(sizes), "scale": scale})
