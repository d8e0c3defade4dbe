"""Building a catalog from columns of ids, and looking products up in it."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.panel import Catalog
from dyndemand.panel.ids import Ids, as_text
from dyndemand.panel.ragged import first_rows, ranks, starts_of

# Dropped products keep an entry, never on offer. Their purchases still end a habit, and a saved
# model can tell from its catalog alone what was done.
POOLED, DROPPED = "(pooled)", "(dropped)"


def is_tail(catalog: Catalog) -> Bool[np.ndarray, "products"]:
    ids = as_text(catalog.products)
    return (ids == DROPPED) | np.asarray(ids.str.startswith(POOLED), dtype=bool)


def catalog_of(category: Ids, product: Ids) -> tuple[Catalog, Int[np.ndarray, "rows"]]:
    """The catalog of the pairs that occur, and each row's place in it."""
    place = ranks(category.codes, product.codes)
    first = first_rows(place)
    sizes = np.bincount(category.codes[first], minlength=len(category.labels))
    return Catalog(category.labels, product.labels[product.codes[first]], starts_of(sizes)), place


def places_in(catalog: Catalog, other: Catalog) -> Int[np.ndarray, "others"]:
    """The place in the catalog of each of the other's products, or -1."""
    ids = other.frame()
    return find_products(catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))


def find_products(
    catalog: Catalog, category: Ids, product: Ids, *, several: bool = False
) -> Int[np.ndarray, "rows"]:
    """Each row's place in the catalog, or -1. Rows may have `several` spellings of one id."""
    known = Ids.of(catalog.products.to_series())
    width = np.int64(len(known.labels))
    in_category = category.within(catalog.categories, several=several)
    in_products = product.within(known.labels, several=several)
    pairs = pd.Index(catalog.category_of_product * width + known.codes)
    place = pairs.get_indexer(in_category * width + in_products)
    return np.where((in_category >= 0) & (in_products >= 0), place, -1)
