"""The panel: purchases that point into a table of distinct shelves."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.data.ragged import ReadOnly, changes, expand, starts_of
from dyndemand.data.traits import Traits

if TYPE_CHECKING:
    from dyndemand.data.shopping import Shopping

# What orders the purchases: their times, or for want of them occasion numbers or the file's rows.
Clock: TypeAlias = Literal["time", "occasion", "row"]


def _nothing() -> np.ndarray:
    return np.zeros(0)


class Role(IntEnum):
    """What a purchase is used for. Every purchase is history for the consumer's later trips."""

    TRAIN = 0
    TEST = 1
    HISTORY = 2  # neither fitted nor scored


@dataclass(frozen=True, eq=False)
class Catalog(ReadOnly):
    """Category c holds `products[start[c]:start[c + 1]]`. The indexes hold the user's ids."""

    categories: pd.Index
    products: pd.Index
    start: Int[np.ndarray, "categories+1"]

    @property
    def sizes(self) -> Int[np.ndarray, "categories"]:
        return np.diff(self.start)

    @cached_property
    def category_of_product(self) -> Int[np.ndarray, "products"]:
        return expand(self.sizes)[0]

    def frame(self) -> pd.DataFrame:
        """`category` and `product`, a row per product."""
        category = self.categories.take(self.category_of_product)
        return pd.DataFrame({"category": category, "product": self.products})


@dataclass(frozen=True, eq=False)
class Shelves(ReadOnly):
    """What one category offered in one store and period.

    Shelf s has the cells `start[s]:start[s + 1]`, one for each product of its category. Within a
    category and store, shelves are in order of time. Unavailable cells have the value 0.
    """

    category: Int[np.ndarray, "shelves"]
    store: Int[np.ndarray, "shelves"]
    start: Int[np.ndarray, "shelves+1"]
    available: Bool[np.ndarray, "cells"]
    names: tuple[str, ...]  # "price", then the covariates
    values: Float[np.ndarray, "names cells"]
    # Utility that all buyers at a shelf share. Only a fit with instruments fills it in.
    shock: Float[np.ndarray, "cells"] = field(default_factory=_nothing)

    def shocks(self) -> Float[np.ndarray, "cells"]:
        return self.shock if len(self.shock) else np.broadcast_to(0.0, self.start[-1])

    @property
    def by_name(self) -> Mapping[str, Float[np.ndarray, "cells"]]:
        return MappingProxyType(dict(zip(self.names, self.values, strict=True)))


@dataclass(frozen=True, eq=False)
class Purchases(ReadOnly):
    """One entry per choice. In a panel they are sorted by consumer, category and trip."""

    consumer: Int[np.ndarray, "purchases"]
    category: Int[np.ndarray, "purchases"]
    trip: Int[np.ndarray, "purchases"]  # orders one consumer's trips
    shelf: Int[np.ndarray, "purchases"]
    choice: Int[np.ndarray, "purchases"]  # the product's place within its category
    role: Int[np.ndarray, "purchases"]
    time: pd.Index  # as the user gave it

    def __len__(self) -> int:
        return len(self.choice)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def order(self) -> Int[np.ndarray, "purchases"]:
        return np.lexsort((self.choice, self.trip, self.category, self.consumer))

    @cached_property
    def run_start(self) -> Int[np.ndarray, "runs+1"]:
        """Bounds of the runs: one consumer's purchases in one category."""
        return np.append(np.flatnonzero(changes(self.consumer, self.category)), len(self))

    @cached_property
    def trips_before(self) -> Int[np.ndarray, "purchases"]:
        """On how many earlier trips the consumer bought in the category."""
        number = np.cumsum(changes(self.consumer, self.category, self.trip))
        return number - np.repeat(number[self.run_start[:-1]], np.diff(self.run_start))


@dataclass(frozen=True, eq=False)
class Truth(ReadOnly):
    """What generated a simulated panel. The terms are intercept, price and inertia."""

    theta: Float[np.ndarray, "consumers factors"]
    loading: Float[np.ndarray, "products 3 factors"]  # those of price are negative
    probability: Float[np.ndarray, "alternatives"]  # purchase by purchase, each of its products
    # Each of these is empty unless the simulator was asked for it.
    shock: Float[np.ndarray, "cells"] = field(default_factory=_nothing)
    incidence: Float[np.ndarray, "categories"] = field(default_factory=_nothing)  # its constant
    expansion: Float[np.ndarray, "purchases"] = field(
        default_factory=_nothing
    )  # λ × P(no purchase)
    category_elasticity: Float[np.ndarray, "categories"] = field(default_factory=_nothing)


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Validated, immutable purchase histories. Make one with `simulate` or a `read_` function.

    `notes` says what was dropped or imputed on the way. `truth` is set on simulated panels.
    `demographics` has a row per consumer and `attributes` one per product, and neither has columns
    unless a table was given. `labels` holds the products' descriptions, if there are any.
    `instruments` has a value for each cell of the shelves, which enters no utility. `shopping` is
    what category incidence needs, which comes from the simulator or from a price file.
    """

    consumers: pd.Index
    catalog: Catalog
    shelves: Shelves
    purchases: Purchases
    notes: tuple[str, ...] = ()
    truth: Truth | None = None
    demographics: Traits = field(default_factory=lambda: Traits.none(0))
    attributes: Traits = field(default_factory=lambda: Traits.none(0))
    labels: pd.Index | None = None
    clock: Clock = "time"
    instruments: Mapping[str, Float[np.ndarray, "cells"]] = field(default_factory=dict)
    shopping: "Shopping | None" = None

    def __post_init__(self) -> None:
        for name, ids in (("demographics", self.consumers), ("attributes", self.catalog.products)):
            if len(traits := getattr(self, name)) != len(ids):
                if len(traits.raw.columns):
                    raise ValueError(f"the panel's {name} have {len(traits)} rows, not {len(ids)}")
                object.__setattr__(self, name, Traits.none(len(ids)))
        # The kernels index raw memory with these arrays, so nothing unchecked may reach them.
        bought, shelves, sizes = self.purchases, self.shelves, self.catalog.sizes
        consistent = (
            np.array_equal(shelves.start, starts_of(sizes[shelves.category]))
            and shelves.values.shape == (len(shelves.names), shelves.start[-1])
            and np.isfinite(shelves.values).all()
            and len(shelves.shock) in (0, shelves.start[-1])
            and ((bought.consumer >= 0) & (bought.consumer < len(self.consumers))).all()
            and (bought.shelf >= 0).all()
            and np.array_equal(shelves.category[bought.shelf], bought.category)
            and ((bought.choice >= 0) & (bought.choice < sizes[bought.category])).all()
            and (shelves.available[self.chosen_cell] | (bought.role == Role.HISTORY)).all()
        )
        if not consistent:
            raise ValueError("the panel's purchases, shelves and catalog do not agree")

    def __repr__(self) -> str:
        return f"Panel({', '.join(f'{name}={n:,}' for name, n in self.counts().items())})"

    def counts(self) -> dict[str, int]:
        """The numbers of consumers, categories, products, and training and held-out purchases."""
        return {
            "consumers": len(self.consumers),
            "categories": len(self.catalog.categories),
            "products": len(self.catalog.products),
            "train": int(self.has_role(Role.TRAIN).sum()),
            "test": int(self.has_role(Role.TEST).sum()),
        }

    def product_names(self) -> pd.Index:
        """For people to read: a product's description, its id, or both if two would look alike."""
        ids = self.catalog.products.astype("str")
        if self.labels is None:
            return ids
        names = self.labels.where(self.labels.notna(), ids)
        pairs = pd.MultiIndex.from_arrays([self.catalog.category_of_product, names])
        return names.where(~pairs.duplicated(keep=False), names + " (" + ids + ")")

    def has_role(self, *roles: Role) -> Bool[np.ndarray, "purchases"]:
        return np.isin(self.purchases.role, roles)

    def with_roles(self, role: Int[np.ndarray, "purchases"]) -> Self:
        return replace(self, purchases=replace(self.purchases, role=role.astype(np.int8)))

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.shelves.names[1:]

    @property
    def chosen_product(self) -> Int[np.ndarray, "purchases"]:
        return self.catalog.start[self.purchases.category] + self.purchases.choice

    @property
    def chosen_cell(self) -> Int[np.ndarray, "purchases"]:
        return self.shelves.start[self.purchases.shelf] + self.purchases.choice

    @cached_property
    def product_of_cell(self) -> Int[np.ndarray, "cells"]:
        shelf, place = expand(np.diff(self.shelves.start))
        return self.catalog.start[self.shelves.category[shelf]] + place

    def offers(self, rows: Bool[np.ndarray, "purchases"]) -> Int[np.ndarray, "cells"]:
        """At how many of these purchases each cell was on offer."""
        visits = np.bincount(self.purchases.shelf[rows], minlength=len(self.shelves.category))
        return np.repeat(visits, np.diff(self.shelves.start)) * self.shelves.available

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a fit depends on: ids, shelves, purchases, split and traits."""
        digest = hashlib.sha256(repr(self.shelves.names).encode())
        parts: list[Any] = [self.consumers]
        for table in (self.catalog, self.shelves, self.purchases):
            parts += [getattr(table, f.name) for f in fields(table) if f.name != "names"]
        for name in ("demographics", "attributes"):
            if (traits := getattr(self, name)).names:
                digest.update(repr((name, traits.names)).encode())
                parts += [traits.level, traits.value, traits.level_names]
        for name, values in self.instruments.items():
            digest.update(name.encode())
            parts.append(values)
        for part in parts:
            if isinstance(part, pd.DatetimeIndex):
                part = part.as_unit("us")
            if isinstance(part, pd.Index):
                part = pd.util.hash_pandas_object(part).to_numpy()
            digest.update(part.astype(np.float64).tobytes())
        return digest.hexdigest()[:16]
