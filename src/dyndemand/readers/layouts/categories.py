"""Categories that only the table of products has, and the lines of those that are not wanted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dyndemand.errors import require_one_of
from dyndemand.panel.ids import as_text
from dyndemand.panel.ragged import first_rows
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

ALL = "all"  # as the name of the categories' column, where all products are rivals
_ELSEWHERE = (
    " If a table of products has the categories, name it in data.attributes. If all products are "
    f"of one category, set data.columns.category={ALL}."
)


def with_categories(table: Table, products: Table | None) -> Table:
    """A product that the table of `products` lacks, or leaves without one, gets an empty one."""
    if "category" in table:
        return table
    if table.renamed.get("category") == ALL:
        return table.with_column("category", pd.Categorical.from_codes([0] * len(table), [ALL]))
    if products is None or "category" not in products:
        table.refuse_missing("category", _ELSEWHERE)
    listed, names = products.ids("product"), products.distinct("category")
    codes, text = as_text(names.text).where(~names.missing, "").append(pd.Index([""])).factorize()
    first, of_row = first_rows(listed.codes), codes[names.codes]
    products.check(
        "category",
        of_row == of_row[first[listed.codes]],
        "An earlier row puts this product into another category. Keep one of them.",
    )
    of_line = np.append(of_row[first], codes[-1])[table.ids("product").within(listed.labels)]
    table.check(
        "product",
        np.full(len(table), (text != "")[of_line].any()),
        f"No product here has a category in {products.name}. Use the same ids in both files.",
    )
    return table.with_column("category", pd.Categorical.from_codes(of_line, text), borrowed=True)


def in_categories(table: Table, wanted: Sequence[str], notes: Notes, what: str) -> Table:
    """Without the rows that got no category, or whose category is not among the `wanted`."""
    if "category" in table.borrowed:
        lacking = table.missing("category")
        example = table["product"].iloc[lacking.argmax()]
        said = f"Dropped {what} of products without a category, such as '{example}'"
        notes.tally(lacking, said, table.team)
        table = table.take(~lacking)
    if not wanted:
        return table
    names = table.distinct("category")
    text = as_text(names.text)
    for name in wanted if what == "lines" else ():
        if str(name) not in text:
            require_one_of("An entry of data.only_categories", name, sorted(text[text != ""])[:60])
    kept = text.isin(list(map(str, wanted)))[names.codes]
    notes.tally(~kept, f"Dropped {what} outside data.only_categories", table.team)
    return table.take(kept)
