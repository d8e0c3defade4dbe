"""Which nests a product's buyers are in: a share of them by each attribute, which is learnt."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from dyndemand.models.design import Design
from dyndemand.panel import Panel
from dyndemand.panel.nests import nests_by

_MOST_ATTRIBUTES = 3
_LEAST_NESTED = 0.3  # of the products


def attributes_for(panel: Panel, option: str) -> list[str]:
    """For `auto`, those that put the most products into nests."""
    if option != "auto":
        return [] if option == "none" else [option]
    nested = pd.Series(
        {n: (nests_by(panel, n) >= 0).mean() for n in panel.attributes.raw}, dtype=float
    )
    return list(nested[nested >= _LEAST_NESTED].nlargest(_MOST_ATTRIBUTES).index)


class Nests(NamedTuple):
    """Counted from 0 within each category, over all attributes."""

    nest: Int[Any, "products attributes"]
    counts: Any  # by category and attribute: whether it makes nests there

    @classmethod
    def of(cls, panel: Panel, attributes: Sequence[str]) -> "Nests":
        """A product that is in no nest has one of its own, and a category without any has one."""
        catalog = panel.catalog
        by = np.array(
            [nests_by(panel, name) for name in attributes] or [0 * catalog.category_of_product - 1]
        ).T
        counts = np.maximum.reduceat(by, catalog.start[:-1]) >= 0
        key = np.where(
            by < 0, -1 - np.arange(len(by))[:, None], by * by.shape[1] + np.arange(by.shape[1])
        )
        nest = np.zeros(by.shape, np.int32)
        for category, used in enumerate(counts):
            own = slice(*catalog.start[category : category + 2])
            nest[own, used] = np.unique(key[own, used], return_inverse=True)[1]
        return cls(nest, counts)

    def sampled(self, design: Design) -> Float[Array, "products attributes"]:
        """The share of each product's buyers in each of its nests."""
        count = self.nest.shape[1]
        weight = design.normal("nest_weight", 1.5, attribute=count)
        weight = weight + design.normal("category_nest_weight", 1.0, "category", attribute=count)
        return jax.nn.softmax(jnp.where(self.counts, weight, -30))[design.category]
