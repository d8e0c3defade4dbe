"""The panel: purchases that point into a table of distinct shelves."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand import notebook
from dyndemand.panel.coupons import Coupons
from dyndemand.panel.parts import Catalog, Clock, Purchases, Role, Shelves, Tills, Truth
from dyndemand.panel.ragged import expand, starts_of
from dyndemand.panel.shopping import Shopping
from dyndemand.panel.team import ALONE, Team
from dyndemand.panel.traits import Traits

_UNHASHED = ("names", "units", "imputed", "regular", "shown", "has_deal_terms")
_HASHED_AT_ONCE = 2**20
_ALL = slice(None)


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
    coupons : Coupons or None
        The personal offers, if `read_transactions` was given any.
    stores : Index or None
        The stores' ids, if prices differ by store.
    imputed : float
        The share of the prices on offer that no receipt showed. It is 0 with a price file.
    partial_from : float or None
        If the data end in a partial period of prices, the day on which that began, counted from
        1 January 2001. For times that are numbers it is one of them.
    tills : Tills or None
        It marks a panel from `read_sales`. Its consumers are stores, and each of its purchases is
        a product's units in one store and week.
    totals : Panel or None
        The sales to everyone, if `read_transactions` was given them.
    tests : DataFrame or None
        The price tests in the data's period, with their names, kinds and controls filled in.
    evidence : DataFrame or None
        The elasticities that tests elsewhere have shown.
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
    team: Team = ALONE  # in a shared fit, `purchases` has only those of this process's consumers
    tills: Tills | None = None
    totals: "Panel | None" = None
    tests: pd.DataFrame | None = None
    coupons: Coupons | None = None
    evidence: pd.DataFrame | None = None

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

    def _repr_html_(self) -> str:
        times = self.period().astype("str") if self.clock == "time" else ()
        facts = {
            **self.counts(),
            "times": " to ".join(times),
            "stores": "" if self.stores is None else len(self.stores),
            "covariates": ", ".join(self.covariates),
            "instruments": ", ".join(self.instruments),
            "demographics": ", ".join(self.demographics.names),
            "attributes": ", ".join(self.attributes.names),
        }
        return notebook.view(notebook.facts("Panel", facts), notebook.folded("Notes", self.notes))

    def counts(self) -> dict[str, int]:
        """The panel's sizes.

        Returns
        -------
        dict
            The numbers of `consumers`, `categories` and `products`, and of the purchases for
            training (`train`) and those held out (`test`). If some are held out for
            `validation`, they have a count of their own.

        Examples
        --------
        >>> dd.simulate(consumers=40, categories=2, products=3).counts()["products"]
        6
        """
        validation = self._validation_count
        return {
            "consumers": len(self.consumers),
            "categories": len(self.catalog.categories),
            "products": len(self.catalog.products),
            "train": self.by_role[Role.TRAIN],
            **({"validation": validation} if validation else {}),
            "test": self.by_role[Role.TEST] - validation,
        }

    @cached_property
    def _validation_count(self) -> int:
        if self.purchases.validation is None:
            return 0
        return int(self.team.summed(np.count_nonzero(self.for_validation)))

    @property
    def for_validation(self) -> Bool[np.ndarray, "purchases"]:
        marked = self.purchases.validation
        return self.has_role(Role.TEST) & (False if marked is None else marked)

    @property
    def for_test(self) -> Bool[np.ndarray, "purchases"]:
        return self.has_role(Role.TEST) & ~self.for_validation

    @cached_property
    def by_role(self) -> tuple[int, ...]:
        """How many purchases have each `Role`."""
        own = np.array([np.count_nonzero(self.has_role(role)) for role in Role])
        return tuple(self.team.summed(own).tolist())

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
        return self.shelves.covariates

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

    # From here on, the methods count the purchases of the whole team. `rows` marks some of them.

    def visits(self, rows: np.ndarray | slice = _ALL) -> Int[np.ndarray, "shelves"]:
        own = np.bincount(self.purchases.shelf[rows], minlength=len(self.shelves.category))
        return self.team.summed(own)

    def offers(self, rows: np.ndarray | slice) -> Int[np.ndarray, "cells"]:
        """At how many of these purchases each cell was on offer."""
        return np.repeat(self.visits(rows), np.diff(self.shelves.start)) * self.shelves.available

    def sold(self, rows: np.ndarray | slice = _ALL) -> Int[np.ndarray, "products"]:
        return self._counted(self.chosen_product, rows, len(self.catalog.products))

    def in_categories(self, rows: np.ndarray | slice = _ALL) -> Int[np.ndarray, "categories"]:
        return self._counted(self.purchases.category, rows, len(self.catalog.categories))

    def _counted(self, group: np.ndarray, rows: np.ndarray | slice, groups: int) -> np.ndarray:
        """In weekly sales, each unit counts as a purchase."""
        if self.tills and self.purchases.units is not None:
            return np.ceil(np.bincount(group[rows], self.purchases.units[rows], groups)).astype(int)
        return self.team.summed(np.bincount(group[rows], minlength=groups))

    def period(self, rows: np.ndarray | slice = _ALL) -> pd.Index:
        """The first and the last time. It is empty if there is none."""
        return _ends(self.team.joined(_ends(self.purchases.time[rows])))

    def among(self, consumers: Bool[np.ndarray, "consumers"]) -> Self:
        """With only the purchases of these consumers, which one process can hold."""
        bought = self.purchases.take(consumers[self.purchases.consumer])
        if self.team.count > 1:
            bought = bought.each(self.team.joined)
            bought = bought.take(np.argsort(bought.consumer, kind="stable"))
        return replace(self, purchases=bought, truth=None, team=ALONE)

    def in_order(self, column: Any) -> Iterator[Any]:
        """A value for each purchase, in one piece or more. Only process 0 gets the values."""
        team, consumer = self.team, self.purchases.consumer
        if team.count == 1:
            yield column
            return
        for own in team.stretches(consumer, len(self.consumers), len(consumer)):
            order = np.argsort(team.collected(consumer[own]), kind="stable")
            yield team.collected(column[own])[order]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a fit depends on: ids, shelves, purchases, split and traits."""
        shelves = self.shelves.without_deal_terms()  # which a fit has added
        digest = hashlib.sha256(repr(shelves.names).encode())
        parts: list[Any] = []
        for name in ("demographics", "attributes"):
            if (traits := getattr(self, name)).names:
                digest.update(repr((name, traits.names)).encode())
                parts += [traits.level, traits.value, traits.level_names]
        for name, values in self.instruments.items():
            digest.update(name.encode())
            parts.append(values)
        if self.coupons:
            parts += self.coupons.data()
        if self.tills:
            parts.append(self.purchases.units)
        if self.totals:
            digest.update(self.totals.fingerprint.encode())
        for table in (self.tests, self.evidence):
            if table is not None:
                digest.update(table.to_csv(index=False).encode())
        bought = chain.from_iterable(map(self.in_order, _hashed(self.purchases)))
        ids = self.consumers, *_hashed(self.catalog), *_hashed(shelves)
        for part in chain(ids, bought, parts):
            if isinstance(part, pd.DatetimeIndex):
                part = part.as_unit("us")
            if isinstance(part, pd.Index):
                part = pd.util.hash_pandas_object(part).to_numpy()
            for first in range(0, part.size, _HASHED_AT_ONCE):
                digest.update(part.flat[first : first + _HASHED_AT_ONCE].astype(np.float64))
        return digest.hexdigest()[:16]


def _hashed(table: Any) -> list[Any]:
    """The choice of a product does not depend on units, and a checkpoint holds no more."""
    columns = (getattr(table, f.name) for f in fields(table) if f.name not in _UNHASHED)
    return [column for column in columns if column is not None]


def _ends(times: pd.Index) -> pd.Index:
    return times[[times.argmin(), times.argmax()]] if times.notna().any() else times[:0]
