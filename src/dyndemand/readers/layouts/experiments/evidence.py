"""The table of elasticities that tests elsewhere have shown."""

import numpy as np
import pandas as pd

from dyndemand.panel import Catalog
from dyndemand.readers.layouts.experiments.products import categories_in, products_in
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table


def read_evidence(table: Table, catalog: Catalog, notes: Notes) -> pd.DataFrame | None:
    """As `Panel.evidence` has it. A row without a product is about its whole category."""
    for column in ("elasticity", "standard_error"):
        if column not in table:
            table.refuse_missing(column)
    elasticity, error = table.numbers("elasticity"), table.numbers("standard_error")
    table.check("standard_error", error > 0, "It must be above 0: no test is exact.")
    table.check(
        "elasticity",
        elasticity < 2 * error,
        "It says that a higher price clearly sells more. Write the elasticity with its sign, as "
        "in -2.5.",
    )
    category, place = categories_in(table, catalog, notes, "evidence"), np.zeros(len(table), int)
    named = ~table.missing("product") if "product" in table else np.zeros(len(table), bool)
    if (rows := named & (category >= 0)).any():
        place[rows] = products_in(table.take(rows), catalog, category[rows], notes, "evidence")
    found = pd.DataFrame(
        {
            "category": catalog.categories[category],
            "product": pd.Series(catalog.products[place].astype("str")).where(named),
            "elasticity": elasticity,
            "standard_error": error,
        }
    )[(category >= 0) & (place >= 0)]
    notes.tally(again := found.duplicated().to_numpy(), "Repeated rows of the evidence, left out")
    return found[~again].reset_index(drop=True) if len(found) else None
