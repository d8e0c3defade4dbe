"""Finding the products that a table of tests or of evidence names."""

import numpy as np
from jaxtyping import Int

from dyndemand.panel import Catalog
from dyndemand.panel.ids import Ids
from dyndemand.panel.lookup import find_products
from dyndemand.readers.layouts.categories import ALL
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table


def categories_in(table: Table, catalog: Catalog, notes: Notes, what: str) -> np.ndarray:
    """Places in the catalog, or -1. Without the column, each row's product must tell."""
    if "category" in table and list(catalog.categories) != [ALL]:
        found = table.ids("category").within(catalog.categories, several=True)
        notes.tally(found < 0, f"Rows of the {what} left out, as the data lack their category")
        return found
    if len(catalog.categories) == 1:
        return np.zeros(len(table), int)
    if "product" not in table or table.missing("product").any() or not catalog.products.is_unique:
        table.refuse_missing("category")
    place = table.ids("product").within(catalog.products, several=True)
    table.check("product", place >= 0, "The data have no such product. Correct the id.")
    return catalog.category_of_product[place]


def products_in(
    table: Table, catalog: Catalog, category: Int[np.ndarray, "rows"], notes: Notes, what: str
) -> Int[np.ndarray, "rows"]:
    """Likewise, for rows of known categories."""
    known = Ids(catalog.categories, category), table.ids("product")
    place = find_products(catalog, *known, several=True)
    if (unknown := place < 0).any():
        notes.warn(
            f"Rows of the {what} are left out, as the data lack their product or have pooled it, "
            f"such as '{table['product'].iloc[unknown.argmax()]}': {unknown.sum():,}. Correct the "
            "ids, or lower data.rare.min_purchases."
        )
    return place
