"""The panel: purchases that point into a table of distinct shelves."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.parts import Catalog, Clock, Purchases, Role, Shelves, Truth
from dyndemand.panel.ragged import expand, starts_of
from dyndemand.panel.shopping import Shopping
from dyndemand.panel.traits import Traits

_UNHASHED = ("names", "units", "imputed")
_HASHED_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Validated, immutable purchase histories. Make one with `simulate` or a `read_` function.

    Attributes
    ----------
    consumers : Index
        The consumers' ids.
    catalog : Catalog
        The ids of the `categories` and of the `products`.
    covariates : tuple of str
        The names of what the shelves hold beside the price.
    notes : tuple of str
        What was dropped or imputed on the way.
    truth : Truth or None
        What generated the panel, if it is simulated.
    demographics, attributes : Traits
        Their table `raw` has a row per consumer, or per product. It has no columns unless a table
        was given.
    labels : Index or None
        The products' descriptions, if there are any.
    members : DataFrame or None
        After `rare={"by": ...}`, each rare `product` with its `category` and its `pool`.
    instruments : mapping of str to array
        A value for each cell of the shelves, which enters no utility.
    shopping : Shopping or None
        What category incidence needs. It comes from the simulator or from transactions.
    stores : Index or None
        The stores' ids, if prices differ by store.
    imputed : float
        The share of the prices on offer that no receipt showed. It is 0 with a price file.
    partial_from : float or None
        If the data end in a partial period of prices, the day on which that began, counted from
        1 January 2001. For times that are numbers it is one of them.
    fingerprint : str
        A hash of all that a fit depends on.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> len(panel.consumers), panel.covariates
    (40, ())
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
    shopping: Shopping | None = None
    stores: pd.Index | None = None
    imputed: float = 0.0
    partial_from: float | None = None
    members: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        for name, ids in (("demographics", self.consumers), ("attributes", self.catalog.products)):
            if len(traits := getattr(self, name)) != len(ids):
                if len(traits.raw.columns):
                    raise ValueError(f"the panel's {name} have {len(traits)} rows, not {len(ids)}")
                object.__setattr__(self, name, Traits.none(len(ids)))
        # The fused engine indexes raw memory with these, so nothing unchecked may reach it.
        bought, shelves, sizes = self.purchases, self.shelves, self.catalog.sizes
        consistent = (
            np.array_equal(shelves.start, starts_of(sizes[shelves.category]))
            and shelves.values.shape == (len(shelves.names), shelves.start[-1])
            and np.isfinite(shelves.values).all()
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
        """The panel's sizes.

        Returns
        -------
        dict
            The numbers of `consumers`, `categories` and `products`, and of the purchases for
            training (`train`) and those held out (`test`).

        Examples
        --------
        >>> dd.simulate(consumers=40, categories=2, products=3).counts()["products"]
        6
        """
        return {
            "consumers": len(self.consumers),
            "categories": len(self.catalog.categories),
            "products": len(self.catalog.products),
            "train": int(self.has_role(Role.TRAIN).sum()),
            "test": int(self.has_role(Role.TEST).sum()),
        }

    def product_names(self) -> pd.Index:
        """The products' names, for people to read.

        Returns
        -------
        Index
            Each product's description, or else its id, or both if two would look alike.

        Examples
        --------
        >>> dd.simulate(consumers=40, categories=1, products=3).product_names().tolist()
        ['1', '2', '3']
        """
        ids = self.catalog.products.astype("str")
        if self.labels is None:
            return ids
        names = self.labels.where(self.labels.notna(), ids)
        pairs = pd.MultiIndex.from_arrays([self.catalog.category_of_product, names])
        return names.where(~pairs.duplicated(keep=False), names + " (" + ids + ")")

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of results with its products' descriptions, as the commands' files have them.

        Parameters
        ----------
        table : DataFrame
            With the columns `category` and `product`.

        Returns
        -------
        DataFrame
            With a last column `description`, and one each for `price_of` and `diverted_to` if it
            has those. It is the same table if it has no products, or the panel no descriptions.

        Examples
        --------
        >>> list(fit.panel.described(fit.elasticities()))[:3]
        ['category', 'product', 'kind']
        """
        if self.labels is None or not {"category", "product"} <= set(table):
            return table
        keys = pd.MultiIndex.from_frame(self.catalog.frame().astype("str"))
        labels, added = pd.Series(self.labels, keys), {}
        for column in table.columns.intersection(["product", "price_of", "diverted_to"]):
            asked = pd.MultiIndex.from_frame(table[["category", column]].astype("str"))
            name = "description" if column == "product" else f"{column}_description"
            added[name] = labels.reindex(asked).array
        return table.assign(**added)

    def has_role(self, *roles: Role) -> Bool[np.ndarray, "purchases"]:
        return np.logical_or.reduce([self.purchases.role == int(role) for role in roles])

    def with_roles(self, role: Int[np.ndarray, "purchases"]) -> Self:
        return replace(self, purchases=replace(self.purchases, role=role.astype(np.int8)))

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.shelves.names[1:]

    @property
    def chosen_product(self) -> Int[np.ndarray, "purchases"]:
        product = self.catalog.start[self.purchases.category]
        return np.add(product, self.purchases.choice, out=product)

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
            # The choice of a product does not depend on units, and a checkpoint holds no more.
            parts += [getattr(table, f.name) for f in fields(table) if f.name not in _UNHASHED]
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
            for first in range(0, part.size, _HASHED_AT_ONCE):
                digest.update(part.flat[first : first + _HASHED_AT_ONCE].astype(np.float64))
        return digest.hexdigest()[:16]
