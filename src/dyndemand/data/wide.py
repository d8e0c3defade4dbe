"""The `wide` layout of mlogit and Apollo: a row per occasion, and columns for each product."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.data.ids import Ids
from dyndemand.data.occasions import (
    Alternatives,
    OccasionFile,
    Occasions,
    categories_in,
    count_within,
)
from dyndemand.data.panel import Panel
from dyndemand.data.reading import Notes, as_names, as_split, prices_in
from dyndemand.data.split import Split
from dyndemand.data.table import Source, Table, as_numbers
from dyndemand.errors import require

Headers = dict[str, dict[str, str]]  # price, available or a covariate -> product -> its column


@dataclass(frozen=True)
class Wide(OccasionFile):
    """The options of `data=wide`. For price, available and covariates, `columns` gives a prefix."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "choice", "price"),
        *("category", "time", "available", "split"),
        *("product", "description"),  # of the attributes
    )

    def load(self, seed: int) -> Panel:
        table, notes = self.table(), Notes()
        self.require_renamed(table, skip=("product", "price", "available", *self.covariates))
        headers = self._headers(table, notes)
        products = pd.Index(list(headers["price"]))
        chosen = _choices(table, products, notes)[:, None] == np.arange(len(products))
        available, values = self._offers(replace(table, renamed={}), headers)
        occasion, place = np.nonzero(available | chosen)
        listed = Alternatives(
            occasion=occasion,
            product=Ids.of(products.to_series(), from_text_file=True).take(place),
            available=available[occasion, place],
            chosen=chosen[occasion, place],
            values=values[:, occasion, place],
            role=self.roles(table, notes),
        )
        if len(unsold := products[~chosen.any(axis=0)]):
            notes.append(f"Products with a price column that nobody chose: {', '.join(unsold)}.")
        panel = self.panel(_occasions(table), listed, notes)
        return self.split_of(table).apply(panel, seed, self.first_purchase)

    def _headers(self, table: Table, notes: Notes) -> Headers:
        names = ("price", "available", *self.covariates)
        prefixes = {self.renamed.get(name, name).lower(): name for name in names}
        require(
            len(prefixes) == len(names),
            f"data.columns gives two of {', '.join(names)} the same prefix. Give each its own.",
        )
        if "available" not in self.renamed:
            prefixes.setdefault("av", "available")
        found = _by_prefix(table, prefixes, [self.renamed.get(c, c) for c in self.COLUMNS])
        for name in names:
            prefix = self.renamed.get(name, name)
            require(
                found[name] or (name == "available" and name not in self.renamed),
                f"There are no columns like {prefix}.NAME or {prefix}_NAME in {table.name}, which "
                f"has: {', '.join(table.frame.columns)}. If they begin with another word, set "
                f"data.columns.{name}=WORD.",
            )
        products = {product.lower(): product for product in found["price"]}
        headers: Headers = {name: {} for name in names}
        for name in names:
            for suffix, header in found[name].items():
                require(
                    suffix.lower() in products,
                    f"There is a column {header!r} in {table.name}, but no price column for "
                    f"{suffix!r}. Add one, with 0 if the product is free, or rename the column.",
                )
                headers[name][products[suffix.lower()]] = header
        for name in self.covariates:
            if lacking := [p for p in products.values() if p not in headers[name]]:
                notes.append(f"{name} is 0 for products without its column: {', '.join(lacking)}.")
        return headers

    def _offers(
        self, table: Table, headers: Headers
    ) -> tuple[Bool[np.ndarray, "rows products"], Float[np.ndarray, "names rows products"]]:
        available = np.ones((len(table), len(headers["price"])), dtype=bool)
        values = np.zeros((1 + len(self.covariates), *available.shape))
        for place, (product, price) in enumerate(headers["price"].items()):
            if header := headers["available"].get(product):
                available[:, place] = table.flags(header)
            offered = available[:, place]
            values[0, :, place] = prices_in(table, price, offered)
            for term, name in enumerate(self.covariates, start=1):
                if header := headers[name].get(product):
                    values[term, :, place] = table.numbers(header, offered, or_flags=True)
        return available, values


def _by_prefix(table: Table, prefixes: Mapping[str, str], plain: Sequence[str]) -> Headers:
    """Sort the columns PREFIX.NAME and PREFIX_NAME by the longest prefix that fits."""
    found: Headers = {name: {} for name in prefixes.values()}
    seen: dict[tuple[str, str], str] = {}
    for header in table.frame.columns.str.strip():
        fitting = [p for p in prefixes if header.lower().startswith((f"{p}.", f"{p}_"))]
        prefix = max(fitting, key=len, default="")
        suffix = header[len(prefix) + 1 :].strip()
        if prefix and suffix and header not in plain:
            key = (prefixes[prefix], suffix.lower())
            require(
                key not in seen,
                f"Columns {seen.get(key)!r} and {header!r} in {table.name} both give {key[0]} for "
                f"{suffix!r}. Keep one.",
            )
            seen[key] = found[key[0]][suffix] = header
    return found


def _choices(table: Table, products: pd.Index, notes: Notes) -> Int[np.ndarray, "rows"]:
    """The place of each row's choice among the products: by name, by number or by position."""
    choice = table.ids("choice")
    text = choice.labels.astype("str")
    place = products.str.lower().get_indexer(text.str.lower())
    numbers, numbered = as_numbers(text), as_numbers(products)
    remedy = f"Write one of the products that have a price column: {', '.join(products)}."
    if numbered.notna().all() and numbered.is_unique:
        place = numbered.get_indexer(numbers)
    elif numbers.notna().all() and numbered.isna().all():
        place = pd.RangeIndex(1, len(products) + 1).get_indexer(numbers)
        legend = ", ".join(f"{n} = {product}" for n, product in enumerate(products, start=1))
        notes.append(f"Choices are read as positions among the price columns: {legend}.")
        remedy = f"Write the product's name, or its position: {legend}."
    table.check("choice", place[choice.codes] >= 0, remedy)
    return place[choice.codes]


def _occasions(table: Table) -> Occasions:
    consumer = table.ids("consumer")
    time = table.times("time") if "time" in table else pd.Index(count_within(consumer.codes))
    trip = time.factorize(sort=True)[0]
    return Occasions(
        consumer, categories_in(table), trip, time, "time" if "time" in table else "row"
    )


def read_wide(
    path: Source,
    *,
    columns: Mapping[str, str] | None = None,
    covariates: Sequence[str] = (),
    demographics: Source | None = None,
    attributes: Source | None = None,
    categorical: Sequence[str] = (),
    split: Split | str = "time",
    first_purchase: str = "none",
    seed: int = 0,
) -> Panel:
    """Read a file or DataFrame with `consumer`, `choice`, and `price.NAME` or `price_NAME`.

    Covariates and `available` (or `av`) have a column per product too. Without a `time` column,
    row order is time. The keywords are those of `read_transactions`. Raises InputError on a table
    that cannot be used.
    """
    return Wide(
        path=path,
        columns=dict(columns or {}),
        covariates=as_names(covariates),
        demographics=demographics,
        attributes=attributes,
        categorical=as_names(categorical),
        split=as_split(split),
        first_purchase=first_purchase,
    ).load(seed)
