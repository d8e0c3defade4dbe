"""Two fits side by side, with their products matched by id."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.economics.curves import regular_market
from dyndemand.economics.forecast.planning import Planning, Question
from dyndemand.economics.moved.noise import Noise
from dyndemand.economics.results import Results
from dyndemand.economics.scope import categories_of
from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import is_dated, times_of
from dyndemand.panel.ids import as_text
from dyndemand.panel.rare import is_tail
from dyndemand.posterior.demand import markets
from dyndemand.readers.dialect import Dialect


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two fits."""

    results: Results
    dialect: Dialect

    @property
    def panel(self) -> Panel:
        return self.results.fitted.panel

    @cached_property
    def labels(self) -> pd.DataFrame:
        """`category, product, description`, by place in the catalog."""
        return self.panel.catalog.frame().assign(description=self.panel.product_names())

    @cached_property
    def keys(self) -> pd.MultiIndex:
        return keys_of(self.labels)

    @cached_property
    def on_sale(self) -> Bool[np.ndarray, "products"]:
        """Whether a shelf has it where the data end. A pool of rare products does not count, since
        its members differ from fit to fit."""
        fitted = self.results.fitted
        found = np.zeros(len(self.labels), dtype=bool)
        for market in markets(fitted, categories_of(fitted, None), quiet=True):
            found[market.products] = regular_market(market).offer.available.any(axis=0)
        return found & ~is_tail(self.panel.catalog)

    def planning(self, question: Question) -> Planning:
        return Planning(self.results.fitted, self.dialect, question)


class Matches(NamedTuple):
    """Some products by their places in the two catalogs."""

    earlier: Int[np.ndarray, "products"]
    later: Int[np.ndarray, "products"]


@dataclass(frozen=True, eq=False)
class Pair:
    """Raises InputError if the two fits do not answer the same questions."""

    earlier: Side
    later: Side

    def __post_init__(self) -> None:
        before, after = self.earlier.results.fitted, self.later.results.fitted
        require(
            before.counts_units == after.counts_units,
            "One of the fits counts units and the other counts purchases, so their figures mean "
            "different things. Fit both with the same model.quantity.",
        )
        require(
            is_dated(before.panel.purchases.time) == is_dated(after.panel.purchases.time),
            "The times of one fit are dates, and those of the other are not. Give both the same "
            "column of times.",
        )
        require(
            self.later.keys.isin(self.earlier.keys).any(),
            "The two fits have no product in common. Compare two fits of the same categories, with "
            "the same ids.",
        )

    @property
    def counts_units(self) -> bool:
        return self.later.results.fitted.counts_units

    @cached_property
    def noise(self) -> Noise:
        return Noise.between(self.earlier.panel, self.later.panel)

    @cached_property
    def in_earlier(self) -> Int[np.ndarray, "products"]:
        """For each product of the later fit, its place in the earlier one, or -1."""
        return self.earlier.keys.get_indexer(self.later.keys)

    @cached_property
    def stayed(self) -> Matches:
        """The products that are on sale in both."""
        before = self.in_earlier
        both = self.later.on_sale & (before >= 0) & self.earlier.on_sale[before]
        return Matches(before[both], np.flatnonzero(both))

    @property
    def first_time(self) -> object:
        """The first day that neither fit has seen."""
        day = max(side.results.fitted.past.first for side in (self.earlier, self.later))
        return times_of(np.array([day]), self.later.panel.purchases.time)[0]


def keys_of(table: pd.DataFrame) -> pd.MultiIndex:
    """Ids as text, since one new code with a letter turns a column of numbers into text."""
    return pd.MultiIndex.from_arrays(
        [as_text(pd.Index(table[name])) for name in ("category", "product")]
    )
