"""The ways in which rules name products: by id, by an attribute, or in groups."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import closest
from dyndemand.panel import Panel
from dyndemand.panel.ids import as_text, loosely
from dyndemand.readers.rules.entries import Entry

Marked = Bool[np.ndarray, "products"]

OTHERS = "others"  # the key for the products that a mapping does not name


class Products:
    """The catalog, with its attributes as text."""

    def __init__(self, panel: Panel) -> None:
        catalog = panel.catalog
        self.category = catalog.category_of_product
        self._table = panel.attributes.raw.reset_index(drop=True).assign(
            category=as_text(catalog.categories)[self.category], product=as_text(catalog.products)
        )

    def __len__(self) -> int:
        return len(self.category)

    def named(self, entry: Entry) -> Marked:
        """An id, `category/id`, `attribute=value`, a mapping of those pairs, or a list of any."""
        if entry.is_list:
            return np.any([np.zeros(len(self), bool), *map(self.named, entry.each())], axis=0)
        if entry.is_mapping:
            marked = np.ones(len(self), bool)
            for name, value in entry.items(""):
                marked &= np.any([self._having(name, each) for each in value.each()], axis=0)
            if not marked.any():
                entry.refuse("No product is all of that. Correct it.")
            return marked
        text, table = str(entry.value).strip(), self._table
        for known in (table["product"], table["category"] + "/" + table["product"]):
            if (marked := _matching(known, text)).any():
                return marked
        name, is_pair, wanted = text.partition("=")
        if is_pair:
            return self._having(name.strip(), Entry(wanted.strip(), entry.key, entry.origin))
        entry.refuse(
            f"The model has no such product.{_guess(text, table['product'])} Write its id, or "
            "name products by an attribute, as in brand=Acme."
        )

    def values(self, entry: Entry, read: Callable[[Entry], float], default: float) -> np.ndarray:
        """One number for all, or a mapping from products to numbers, in which later keys win."""
        if not entry.is_mapping:
            return np.full(len(self), read(entry) if entry else default)
        values = np.full(len(self), read(entry[OTHERS]) if entry[OTHERS] else default)
        for key, value in entry.items(""):
            if key != OTHERS:
                values[self.named(Entry(key, f"a key of {entry.key}", entry.origin))] = read(value)
        return values

    def groups(self, entry: Entry) -> Int[np.ndarray, "products"]:
        """A number for each product, which it shares with those of its group.

        Products of a category are in one group if they agree in all of the attributes that the
        list names. A list within the list is a group too. Groups that overlap are one.
        """
        members = entry.each()
        attributes = [each for each in members if not (each.is_list or each.is_mapping)]
        group = self.alike(attributes) if attributes else np.arange(len(self))
        for each in members:
            if each.is_list or each.is_mapping:
                marked = self.named(each)
                if len(set(self.category[marked])) > 1:
                    each.refuse("A group lies within one category. Write ids as category/id.")
                group[np.isin(group, group[marked])] = group[marked].min(initial=len(self))
        return group

    def alike(self, attributes: list[Entry]) -> Int[np.ndarray, "products"]:
        """The first product of the category that has the same values. One without is alone."""
        keys = [self.category, *(self.attribute(each) for each in attributes)]
        places = pd.Series(range(len(self)))
        return places.groupby(keys).transform("min").fillna(places).to_numpy(int, copy=True)

    def attribute(self, entry: Entry, name: str | None = None) -> pd.Series:
        """The one that the entry names."""
        by_name = {str(each).casefold(): each for each in self._table}
        if (folded := str(name or entry.value).strip().casefold()) not in by_name:
            entry.refuse(
                f"The products have no attribute {name or entry.value!r}. They have: "
                f"{', '.join(self._table)}. Others must be given to the fit, as data.attributes. "
                "A group of products is a list within the list, as in [[1001, 1002]]."
            )
        return self._table[by_name[folded]].replace("", np.nan)

    def sizes(self, entry: Entry) -> tuple[Float[np.ndarray, "products"], pd.Series]:
        """An attribute such as `12 OZ` as its number and its unit. Other text gives NaN."""
        parts = self.attribute(entry).astype("str").str.extract(r"^\s*(\d*\.?\d+)\s*([^\d]*)$")
        size = parts[0].astype(float).to_numpy()
        if not (size > 0).any():
            entry.refuse("Name an attribute with the packs' sizes, such as 500 or 12 OZ.")
        return np.where(size > 0, size, np.nan), parts[1].str.strip().str.casefold()

    def _having(self, name: str, value: Entry) -> Marked:
        known = self.attribute(value, name)
        if not (marked := _matching(known, str(value.value))).any():
            value.refuse(f"No product has that {name}.{_guess(str(value.value), known)}")
        return marked


def _matching(known: pd.Series, text: str) -> Marked:
    """As it is written, or else in another spelling."""
    texts = pd.Index(known.fillna(""), dtype="str")
    if (exact := np.asarray(texts == text)).any():
        return exact
    return np.asarray(loosely(texts) == loosely(pd.Index([text], dtype="str"))[0]) & (texts != "")


def _guess(text: str, known: pd.Series) -> str:
    near = closest(text, known.dropna().astype("str").unique())
    return f" The closest: {', '.join(near)}." if near else ""
