"""Naming the prices and covariates that lie far from all others, with the rows that hold them."""

from collections.abc import Iterator, Sequence

import numpy as np

from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.outliers import outlying
from dyndemand.readers.tables import Origin

_MOST_NAMED = 3


def outlier_notes(panel: Panel, origins: Sequence[Origin]) -> Iterator[str]:
    shelves, product, names = panel.shelves, panel.product_of_cell, panel.product_names()
    category = panel.catalog.category_of_product[product]
    for name, values in shelves.by_name.items():
        far = outlying(product, category, values, shelves.available) & shelves.available
        if name == "price":  # a price can be too low by a factor as well
            paid = shelves.available & (values > 0)
            far |= outlying(product, category, 1 / np.where(paid, values, 1), paid) & paid
        found = np.unique(np.column_stack([product[far], values[far]]), axis=0)
        if not len(found):
            continue
        shown = []
        for j, value in found[np.argsort(-np.abs(found[:, 1]))[:_MOST_NAMED]]:
            usual = np.median(values[shelves.available & (product == j)])
            places = [place for origin in origins if (place := origin.holding(value))]
            where = f"in {places[-1]}; " if places else ""
            shown.append(f"{value:g} for {names[int(j)]} ({where}usually {usual:g})")
        more = f", and {len(found) - _MOST_NAMED:,} more" * (len(found) > _MOST_NAMED)
        yield (
            f"Outlying values of {name}, far from the product's others: {', '.join(shown)}{more}. "
            "They are kept, but set no scale. Correct those that are slips."
        )
