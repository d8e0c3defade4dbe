"""Which nests a product's buyers are in: a learnt share of them by each attribute."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from dyndemand.models.design import Design
from dyndemand.panel import Panel
from dyndemand.panel.nests import nests_by
from dyndemand.spec.sales.stores import Conduct

FREE_NESTS = 4  # by default, where cards show their members
_MOST_ATTRIBUTES = 3
_LEAST_NESTED = 0.3  # of the products
_NEVER = -30.0  # log odds


def attributes_for(panel: Panel, option: str) -> list[str]:
    """For `auto`, those that put the most products into nests."""
    if option != "auto":
        return [] if option == "none" else [option]
    names = panel.attributes.raw.columns
    nested = pd.Series([(nests_by(panel, name) >= 0).mean() for name in names], names, float)
    return list(nested[nested >= _LEAST_NESTED].nlargest(_MOST_ATTRIBUTES).index)


class Nests(NamedTuple):
    """Counted from 0 within each category, over all attributes."""

    by_attribute: Int[Any, "products attributes"]
    counts: Bool[Any, "categories attributes"]  # whether the attribute makes nests there
    free: Int[Any, "products free"]  # further nests, of which every product has a share

    @classmethod
    def of(cls, panel: Panel, attributes: Sequence[str], free: int) -> "Nests":
        """A product that is in no nest has one of its own, and a category without any has one."""
        start, size = panel.catalog.start, len(panel.catalog.products)
        by = np.column_stack([nests_by(panel, name) for name in attributes] or [np.full(size, -1)])
        counts, columns = np.maximum.reduceat(by, start[:-1]) >= 0, by.shape[1]
        key = np.where(by < 0, -1 - np.arange(size)[:, None], by * columns + np.arange(columns))
        nest = np.zeros(by.shape, np.int32)
        for category, used in enumerate(counts):
            own = slice(*start[category : category + 2])
            nest[own, used] = np.unique(key[own, used], return_inverse=True)[1]
        return cls(nest, counts, np.tile(nest.max() + 1 + np.arange(free, dtype="i4"), (size, 1)))

    @property
    def nest(self) -> Int[np.ndarray, "products memberships"]:
        return np.hstack([self.by_attribute, self.free])

    def sampled(self, design: Design) -> Float[Array, "products memberships"]:
        """The share of each product's buyers in each of its nests."""
        count, free = self.by_attribute.shape[1], self.free.shape[1]
        shared = design.normal("nest_weight", 1.5, attribute=count)
        odds = shared + design.normal("category_nest_weight", 1.0, "category", attribute=count)
        odds = jnp.where(self.counts, odds, _NEVER)[design.category]
        if free:
            own = design.normal("free_nest", 2.0, "product", free_nest=free)
            share = design.normal("free_weight", 2.0, "category")[design.category, None]
            odds = jnp.hstack([odds, share + jax.nn.log_softmax(own)])
        return jax.nn.softmax(odds)


class Switching(NamedTuple):
    """What card holders buy instead when a price rises, and how they stock up. It enters the fit of
    the totals as data (Petrin, 2002)."""

    share: Float[Any, "products"]  # of the card holders' purchases in the category
    stock_up: Float[Any, "2 categories"]  # as their purchases show it, and the precision of that
    source: Int[Any, "pairs"]
    target: Int[Any, "pairs"]
    affinity: Float[Any, "pairs"]  # the log of the target's gain over its share, up to a constant
    error: Float[Any, "pairs"]

    def log_density(self, design: Design, member: Any, conduct: Conduct) -> Array:
        """`member` is a `membership`. The step's own affinity is that of its derivatives."""
        category = design.category[self.source]
        size = jax.ops.segment_sum(
            self.share[:, None] * member, design.category, len(design.spread)
        )
        overlap = (member[self.source] * member[self.target] / (size[category] + 1e-9)).sum(axis=1)
        own = 1 - conduct.expansion[category] + (1 / conduct.nesting[category] - 1) * overlap
        gap, weight = self.affinity - jnp.log(own + 1e-6), self.error**-2
        total, count = (
            jax.ops.segment_sum(each, self.source, len(self.share))
            for each in (weight * gap, weight)
        )
        squares = weight @ (gap - total[self.source] / count[self.source]) ** 2
        return -(squares + self.stock_up[1] @ (conduct.stock_up - self.stock_up[0]) ** 2) / 2
