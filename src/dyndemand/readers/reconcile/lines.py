"""The receipts' lines as arrays, and a sample of them to hold against a price table."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel import Catalog
from dyndemand.panel.ids import Ids, as_text
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import order_by
from dyndemand.panel.team import Team
from dyndemand.readers.reconcile.axis import Axis

_SAMPLED, _FEWEST_SAMPLED = 200_000, 40  # lines in all, and of one product
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # of Fibonacci hashing


@dataclass(frozen=True, eq=False)
class Lines:
    """This process's purchases, without returns."""

    catalog: Catalog
    axis: Axis
    team: Team
    consumer: Ids
    product: Int[np.ndarray, "rows"]  # place in the catalog
    store: Int[np.ndarray, "rows"]
    moment: np.ndarray
    quantity: Float[np.ndarray, "rows"] | None
    paid: Float[np.ndarray, "rows"] | None  # for one unit. NaN where a line does not show it.
    spent: Float[np.ndarray, "rows"] | None  # the same by the line's amount, if it has one
    trips: Callable[[np.ndarray], Int[np.ndarray, "taken"]]  # numbers those of some rows

    def names(self, products: Bool[np.ndarray, "products"]) -> str:
        """How many are marked, with the first few names."""
        first = self.catalog.frame()[products].head(3).itertuples(index=False)
        names = ", ".join(f"{c}/{p}" for c, p in first) + ", …" * int(products.sum() > 3)
        return f"{products.sum():,} of {len(products):,} products ({names})"


@dataclass(frozen=True, eq=False)
class Sample:
    """Lines that show a price. They are those of the whole team, so every process judges alike."""

    product: Int[np.ndarray, "rows"]
    store: Int[np.ndarray, "rows"]
    moment: np.ndarray
    quantity: Float[np.ndarray, "rows"]
    paid: Float[np.ndarray, "rows"]
    spent: Float[np.ndarray, "rows"]
    weight: Float[np.ndarray, "rows"]  # the lines that each stands for

    @classmethod
    def of(cls, lines: Lines, among: Bool[np.ndarray, "lines"]) -> Self:
        """As many of each product. They do not depend on the order of the rows, or on the team."""
        assert lines.paid is not None
        team, products = lines.team, len(lines.catalog.products)
        among = among & (lines.paid > 0)
        count = team.summed(np.bincount(lines.product[among], minlength=products))
        chance = np.ones(products)
        if count.sum() > _SAMPLED:
            most = max(_SAMPLED / np.count_nonzero(count), _FEWEST_SAMPLED)
            chance = np.minimum(most / count.clip(1), 1)
            among &= _draws(lines) < chance[lines.product]
        product, paid = lines.product[among], lines.paid[among]
        quantity = np.ones(len(paid)) if lines.quantity is None else lines.quantity[among]
        spent = paid if lines.spent is None else lines.spent[among]
        columns = product, lines.store[among], lines.moment[among], quantity, paid, spent
        sample = cls(*map(team.joined, (*columns, 1 / chance[product])))
        return sample.take(np.lexsort((sample.paid, sample.moment, sample.store, sample.product)))

    def __len__(self) -> int:
        return len(self.product)

    def take(self, rows: np.ndarray | slice) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def medians(self, values: np.ndarray, products: int) -> Float[np.ndarray, "products"]:
        """NaN for a product without a value."""
        return pd.Series(values).groupby(self.product).median().reindex(range(products)).to_numpy()


def _draws(lines: Lines) -> Float[np.ndarray, "rows"]:
    """A uniform number for each consumer and moment."""
    card = pd.util.hash_array(as_text(lines.consumer.labels).to_numpy(object), categorize=False)
    mixed = card[lines.consumer.codes] ^ pd.util.hash_array(lines.moment)
    mixed *= _MIXER
    return (mixed >> np.uint64(40)).astype(np.float32) / 2**24


class Listing:
    """A price log that is sorted once, for many look-ups."""

    def __init__(self, log: PriceLog) -> None:
        self.log, self._stores, self._moments = log, int(log.store.max()) + 2, np.unique(log.moment)
        position = self._position(log.product, log.store, log.moment)
        self._order = order_by(position)
        self._sorted = position[self._order]

    def rows(
        self, product: np.ndarray, store: np.ndarray, moment: np.ndarray
    ) -> Int[np.ndarray, "asked"]:
        """The row that holds, or -1."""
        position = self._position(product, store, moment)
        before = np.searchsorted(self._sorted, position, side="right") - 1
        row = self._order[before]
        own = (self.log.product[row] == product) & (self.log.store[row] == store)
        return np.where(own & (before >= 0), row, -1)

    def prices(
        self, product: np.ndarray, store: np.ndarray, moment: np.ndarray
    ) -> Float[np.ndarray, "asked"]:
        """NaN where the product is not on offer, or is free."""
        row = self.rows(product, store, moment)
        price = self.log.values[0, row]
        return np.where((row >= 0) & self.log.available[row] & (price > 0), price, np.nan)

    def ratios(self, sample: Sample) -> Float[np.ndarray, "rows"]:
        """Of what was paid to the table's price."""
        return sample.paid / self.prices(sample.product, sample.store, sample.moment)

    def _position(self, product: np.ndarray, store: np.ndarray, moment: np.ndarray) -> np.ndarray:
        series = product.astype(np.int64) * self._stores + np.minimum(store, self._stores - 1)
        return series * (len(self._moments) + 1) + np.searchsorted(self._moments, moment, "right")


def log_rows(log: PriceLog, rows: np.ndarray) -> PriceLog:
    columns = {name: getattr(log, name)[rows] for name in ("product", "store", "moment")}
    regular = None if log.regular is None else log.regular[rows]
    values, available = log.values[:, rows], log.available[rows]
    return replace(log, **columns, available=available, values=values, regular=regular)


def repriced(log: PriceLog, factor: Float[np.ndarray, "rows"]) -> PriceLog:
    values = log.values.copy()
    values[0] = np.where(factor == 1, values[0], np.round(values[0] * factor, 10))
    return replace(log, values=values)


def is_near(ratio: np.ndarray, factor: float | np.ndarray, slack: float) -> np.ndarray:
    """Within a factor of `slack` either way. NaN is not."""
    return (ratio > factor / slack) & (ratio < factor * slack)
