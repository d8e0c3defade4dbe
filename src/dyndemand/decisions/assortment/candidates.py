"""The user's table of new products, and how each resembles the products of its category."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.guard import COSTS, Doubt
from dyndemand.errors import require
from dyndemand.models.stores.nests import attributes_for
from dyndemand.panel import Panel
from dyndemand.panel.ids import Ids, as_text
from dyndemand.panel.lookup import find_products, is_tail
from dyndemand.panel.ragged import repeats
from dyndemand.panel.traits import numbers_in
from dyndemand.posterior.demand import Market
from dyndemand.posterior.demand.new_products import NewProducts
from dyndemand.readers.product_rows import (
    account_for_columns,
    categories_in,
    filled_in,
    optional_numbers,
    require_table,
)
from dyndemand.readers.tables import Source, Table
from dyndemand.spec.terms import Shelf

_FEWEST = 2  # products to compare a new one with
_SHARPNESS = 4  # a product with all attributes in common counts e⁴ times one with none
_FAR = 3  # times the nearest price in the category, beyond which a price must be a mistake
_FROM_THE_START = "A new product is in every store from the forecast's start. Remove the column."


class Candidates(NamedTuple):
    """A row for each new product."""

    category: Int[np.ndarray, "new"]
    product: pd.Index
    price: Float[np.ndarray, "new"]
    usual_price: Float[np.ndarray, "new"]
    cost: Float[np.ndarray, "new"]  # 0 without costs
    attributes: pd.DataFrame  # as text, with the fit's columns

    def take(self, rows: Int[np.ndarray, "taken"]) -> "Candidates":
        return Candidates._make(each.take(rows, axis=0) for each in self)


def read_candidates(source: Source, planning: Planning) -> tuple[Candidates, list[str]]:
    """And notes on the table. Raises InputError on a mistake in it."""
    panel, dialect = planning.fitted.panel, planning.dialect
    require_table(source, "new products")
    columns = "price", "usual_price", "cost", *panel.attributes.raw.columns
    table = Table.read(source, "new products", dialect.renamed, dialect.format, columns)
    refused = dict.fromkeys(("store", "start", "end"), _FROM_THE_START)
    account_for_columns(table, columns, refused, None)
    if "category" not in table and len(planning.categories) == 1:
        table = table.with_column("category", panel.catalog.categories[planning.categories[0]])
    if "category" not in table:
        table.refuse_missing("category")
    category, ids = categories_in(table, panel), table.ids("product")
    remedy = "The planner was not made for this category. Add it to categories."
    table.check("category", np.isin(category, planning.categories), remedy)
    is_new = find_products(panel.catalog, Ids(panel.catalog.categories, category), ids) < 0
    remedy = "The fit has it already. To list it again, forecast a plan with available set to 1."
    table.check("product", is_new, remedy)
    table.check("product", ~repeats(category, ids.codes), "An earlier row has it. Keep one.")
    price = table.numbers("price")
    usual_price = np.where(
        filled_in(table, "usual_price"), optional_numbers(table, "usual_price", 0), price
    )
    table.check("price", price > 0, "Write a price above 0.")
    table.check("usual_price", usual_price > 0, "Write a price above 0, or leave it empty.")
    cost = np.zeros(len(table))
    if planning.costs is not None:
        cost = table.numbers("cost", remedy="The other products have costs. Give this one's too.")
        table.check("cost", cost >= 0, "A cost cannot be negative. Correct the row.")
    elif "cost" in table:
        table.origin.notes.append(
            "A new product's cost counts only beside the others'. Give costs."
        )
    texts = {name: _attribute(table, panel, name) for name in panel.attributes.raw.columns}
    attributes = pd.DataFrame(texts, index=range(len(table)))
    found = Candidates(category, ids.labels[ids.codes], price, usual_price, cost, attributes)
    return found, table.origin.remarks()


def _attribute(table: Table, panel: Panel, name: str) -> pd.Series:
    """Spelt as the fit's data spell it, whatever its case."""
    filled = filled_in(table, name)
    text = pd.Series(np.nan, range(len(table)), dtype="str")
    if _is_numeric(panel, name):
        filled = filled & ~table.missing(name) if filled.any() else filled
        text[filled] = table.numbers(name, filled)[filled].astype(str) if filled.any() else []
    elif filled.any():
        known = {each.casefold(): each for each in panel.attributes.raw[name].dropna()}
        given = as_text(pd.Index(table[name][filled]))
        text[filled] = [known.get(each.casefold(), each) for each in given]
    return text


def _is_numeric(panel: Panel, name: str) -> bool:
    traits = panel.attributes
    return name in traits.names and bool(traits.numeric[traits.names.index(name)])


@dataclass(frozen=True, eq=False)
class Resemblance:
    """Some new products of one category, after its own."""

    market: Market
    new: Candidates

    @cached_property
    def compared(self) -> Bool[np.ndarray, "products"]:
        """Single products that are on sale. Raises InputError if there are too few."""
        market, catalog = self.market, self.market.fitted.panel.catalog
        found = market.offer.available.any(axis=0) & ~is_tail(catalog)[market.products]
        found &= self._regular > 0
        require(
            found.sum() >= _FEWEST,
            f"A new product is judged by those on sale, and category '{self._category}' has under "
            f"{_FEWEST}. Fit with more of its products.",
        )
        return found

    def products(self) -> NewProducts:
        market, known = self.market, len(self.compared)
        similarity = np.array(self._similarities)
        weight = np.exp(_SHARPNESS * similarity[:, known:, :known].mean(axis=0)) * self.compared
        likeness = weight / weight.sum(axis=1, keepdims=True)
        shelves = market.shelves(market.offer).values
        values = {name: likeness @ each.mean(axis=0) for name, each in shelves.items()}
        shelf = Shelf(values, np.ones(len(likeness), dtype=bool))
        usual = market.fitted.choice.priced(shelf, self.new.usual_price)
        return NewProducts(
            usual, self.new.price, likeness, self._nests(), similarity, self.compared
        )

    def covariances(self) -> Float[np.ndarray, "parts compared+new compared+new"]:
        """Those that may explain the appeal: the similarities, and a slope in each number."""
        scores = map(np.nan_to_num, self._scores.values())
        parts = np.array([*self._similarities, *(np.outer(each, each) for each in scores)])
        rows = np.append(self.compared, np.ones(len(self.new.price), dtype=bool))
        return parts[:, rows][:, :, rows]

    def doubts(self) -> list[Doubt]:
        """What lies outside the category's products. Raises InputError on a price far outside."""
        found = []
        for row, product in enumerate(self.new.product):
            for kind, text in self._doubts_about(row):
                message = f"{self._category}/{product}: {text}"
                found.append(Doubt(kind, message, self._category, product))
        return found

    def _doubts_about(self, row: int) -> list[tuple[str, str]]:
        new, found, place = self.new, [], len(self.compared) + row
        low, high = np.quantile(self._regular[self.compared], [0, 1])
        for price in dict.fromkeys((new.price[row], new.usual_price[row])):
            text = f"price {price:.4g} lies outside the category's, {low:.4g} to {high:.4g}."
            require(
                low / _FAR <= price <= high * _FAR,
                f"The new product '{new.product[row]}' cannot be forecast: its {text} Check that "
                "it is in the same unit.",
            )
            if not low <= price <= high:
                found.append(("extrapolation", f"its {text} The result is an extrapolation."))
        for name, values in self._attributes.items():
            value, others = values.iloc[place], values[: len(self.compared)][self.compared].dropna()
            if others.empty:
                continue
            if pd.isna(value):
                found.append(("input", f"it has no {name}, and counts as unlike all in that."))
            elif name in self._scores and not others.min() <= value <= others.max():
                text = f"lies outside the category's, {others.min():g} to {others.max():g}."
                found.append(("extrapolation", f"its {name} {value:g} {text}"))
            elif name not in self._scores and value not in set(others):
                text = f"no product on sale has the {name} '{value}', so the data cannot judge it."
                found.append(("extrapolation", text))
        if new.cost[row] > new.price[row]:
            found.append((COSTS, f"its cost of {new.cost[row]:.4g} is above its price."))
        return found

    @property
    def _category(self) -> object:
        return self.market.fitted.panel.catalog.categories[self.market.category]

    @cached_property
    def _regular(self) -> Float[np.ndarray, "products"]:
        offer = self.market.offer
        return (offer.regular * offer.available).sum(axis=0) / offer.available.sum(axis=0).clip(1)

    @cached_property
    def _attributes(self) -> dict[str, pd.Series]:
        panel, found = self.market.fitted.panel, {}
        own = panel.attributes.raw.iloc[self.market.products]
        for name, text in pd.concat([own, self.new.attributes], ignore_index=True).items():
            found[str(name)] = pd.Series(numbers_in(text)[0]) if _is_numeric(panel, name) else text
        return found

    @cached_property
    def _scores(self) -> dict[str, Float[np.ndarray, "products+new"]]:
        """The numbers, in standard deviations among the compared. Positive ones count in logs."""
        panel, found = self.market.fitted.panel, {}
        numbers = {n: x.to_numpy() for n, x in self._attributes.items() if _is_numeric(panel, n)}
        price = np.append(np.where(self.compared, self._regular, np.nan), self.new.usual_price)
        for name, values in (numbers | {"usual_price": price}).items():
            values = values if (values <= 0).any() else np.log(values)
            others = pd.Series(values[: len(self.compared)][self.compared])
            found[name] = (values - others.mean()) / (others.std() if others.std() > 0 else np.inf)
        return found

    @cached_property
    def _similarities(self) -> list[Float[np.ndarray, "products+new products+new"]]:
        """A product that lacks an attribute is like no other in it."""
        found = [np.exp(-((z - z[:, None]) ** 2) / 2) for z in self._scores.values()]
        for name, values in self._attributes.items():
            code = values.factorize()[0]
            if name not in self._scores and len(set(code[: len(self.compared)][self.compared])) > 1:
                found.append((code == code[:, None]) & (code >= 0))
        return [np.fmax(each, np.eye(len(each))) for each in found]

    def _nests(self) -> Int[np.ndarray, "products+new memberships"]:
        """A new product joins those that share its attribute, or else founds a nest."""
        fitted, own = self.market.fitted, self.market.products
        option = getattr(fitted.model, "nests", "none")
        if stage := fitted.store_sales:
            nest, names = stage.nest[own], attributes_for(fitted.panel, option)
        else:
            nest, names = fitted.design.nest[own, None], [option]
        known, added = len(nest), len(self.new.price)
        if (fitted.design.nest[own] < 0).all():
            return np.vstack([nest, nest[[0] * added]])
        nest = np.where(nest < 0, nest.max() + 1 + np.arange(known)[:, None], nest)
        wider = np.vstack([nest, nest[[0] * added]])
        for column, name in enumerate(names):
            code = self._attributes[name].factorize()[0]
            for row in range(known, known + added):
                alike = np.flatnonzero((code[:row] == code[row]) & (code[:row] >= 0))
                wider[row, column] = wider[alike[0], column] if len(alike) else wider.max() + 1
        return np.unique(wider, return_inverse=True)[1].reshape(wider.shape)
