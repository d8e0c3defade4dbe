"""The optional tables of demographics and of product attributes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Catalog, Panel
from dyndemand.panel.ids import as_text, locate
from dyndemand.panel.ragged import first_rows, ranks
from dyndemand.panel.traits import Traits, numbers_in
from dyndemand.readers.tables import Table, look_numeric
from dyndemand.readers.tables.rows import is_blank

_MOST_CODES = 10  # with more distinct numbers than this, a word among them is taken for a slip


def with_traits(
    panel: Panel, tables: Mapping[str, Table], categorical: Sequence[str], whom: str = "consumer"
) -> Panel:
    """With its traits and labels, and notes on them. `whom` is the key of the demographics."""
    headers = [header.strip() for table in tables.values() for header in table.frame.columns]
    for name in categorical:
        require(
            name.casefold() in map(str.casefold, headers),
            f"data.categorical lists {name!r}. Name covariates, or columns of the demographics or "
            f"attributes, which have: {', '.join(headers) or 'none, as neither table is given'}.",
        )
    declared, notes = {name.casefold() for name in categorical}, list(panel.notes)
    if table := tables.get("demographics"):
        matched = _match(table, {whom: panel.consumers}, (whom,))
        notes += matched.unmatched("demographics", whom)
        traits, said = matched.traits(np.zeros(len(panel.consumers), dtype=int), declared)
        notes += [f"Demographics {note}." for note in said]
        panel = replace(panel, demographics=traits)
    if table := tables.get("attributes"):
        if "category" in table and (known := ~is_blank(table["category"])).any():
            table = table.take(known)
        keys = _product_keys(table, panel.catalog)
        matched = _match(table, keys, ("product", "category", "description"))
        notes += matched.unmatched("attributes", "product")
        traits, said = matched.traits(panel.catalog.category_of_product, declared)
        notes += [f"Attributes {note}." for note in said]
        labels = matched.descriptions(required=panel.labels is None)
        panel = replace(panel, attributes=traits, labels=panel.labels if labels is None else labels)
    return replace(panel, notes=tuple(notes))


def described_by(panel: Panel, attributes: Sequence[str]) -> Panel:
    """With descriptions that are made of these attributes."""
    if not attributes:
        return panel
    for name in attributes:
        require_one_of("An entry of data.describe_by", name, list(panel.attributes.raw))
    parts = panel.attributes.raw[list(attributes)].itertuples(index=False)
    labels = [", ".join(text for text in row if pd.notna(text)) or None for row in parts]
    return replace(panel, labels=pd.Index(labels, dtype="str"))


@dataclass(frozen=True, eq=False)
class _Matched:
    table: Table
    headers: list[str]  # of the traits
    row: Int[np.ndarray, "ids"]  # the table's row for each of the panel's ids, or -1
    unused: int  # ids of the table that the panel lacks

    def unmatched(self, what: str, whom: str) -> list[str]:
        counts = {
            f"{whom.capitalize()}s without a row of {what}": np.count_nonzero(self.row < 0),
            f"Unused rows of {what}, whose {whom} is not in the data": self.unused,
        }
        return [f"{case}: {count:,}." for case, count in counts.items() if count]

    def descriptions(self, required: bool) -> pd.Index | None:
        named = self.table.renamed.get("description")
        if required and named and not self.table.has_header(named):
            self.table.refuse_missing("description")
        if "description" not in self.table:
            return None
        self.table.record("description", "text")
        return pd.Index(self._aligned(self.table["description"])).rename(None)

    def traits(
        self, group: Int[np.ndarray, "ids"], declared: Collection[str]
    ) -> tuple[Traits, list[str]]:
        """The traits, and what there is to say about them."""
        own = replace(self.table, renamed={})
        columns = {header.strip(): own[header] for header in self.headers}
        uncoded = []
        for name, values in columns.items():
            own.record(name, "traits")
            if not (name.casefold() in declared or isinstance(values.dtype, pd.CategoricalDtype)):
                columns[name] = _with_plain_numbers(own, name)
                uncoded.append(name)
        aligned = {name: self._aligned(values) for name, values in columns.items()}
        raw = pd.DataFrame(aligned, index=pd.RangeIndex(len(self.row)))
        numeric = [name for name in uncoded if self._is_numeric(own, name, raw[name])]
        found = raw[self.row >= 0]
        constant = [name for name in raw if found[name].nunique(dropna=False) == 1]
        traits = Traits.of(raw, numeric, group, skip=constant)

        dropped = [name for name in raw if name not in traits.names]
        distinct = [name for name in dropped if name not in (*numeric, *constant)]
        numbers = [name for name in traits.names if name in numeric]
        words = [name for name in traits.names if name not in numeric]
        missing = {
            name: np.isnan(numbers_in(found[name])[0]) if name in numeric else found[name].isna()
            for name in traits.names
        }
        alone = {name: found[name].value_counts() == 1 for name in words}
        listed = {
            "read as numbers (list codes in data.categorical)": numbers,
            "read as categorical": words,
            "dropped as constant": [name for name in dropped if name not in distinct],
            "dropped as text that differs in every row": distinct,
            "with missing values": _counted(missing),
            "with values that only one row holds, which count as missing": _counted(alone),
        }
        return traits, [f"{case}: {', '.join(names)}" for case, names in listed.items() if names]

    def _aligned(self, values: pd.Series) -> pd.Series:
        return _text(values).reindex(self.row).reset_index(drop=True)

    def _is_numeric(self, own: Table, name: str, text: pd.Series) -> bool:
        if text.str.fullmatch(r"0\d+").any():
            return False
        numbers, other = numbers_in(text)
        distinct = len(np.unique(numbers[~np.isnan(numbers)]))
        if distinct > max(_MOST_CODES, text[other].nunique()):
            own.check(
                name,
                ~np.isin(np.arange(len(own)), self.row[other]),
                "Most of its values are numbers. Write a number or leave it empty, or if they are "
                "codes, list the column in data.categorical.",
            )
        return distinct > 0 and not other.any()


def _product_keys(table: Table, catalog: Catalog) -> dict[str, pd.Index]:
    """Without a category, a row holds for the product of that id in every category."""
    keys = {"product": catalog.products}
    if "category" in table and list(catalog.categories) != ["all"]:
        keys["category"] = catalog.categories.take(catalog.category_of_product)
    return keys


def _match(table: Table, keys: Mapping[str, pd.Index], reserved: Sequence[str]) -> _Matched:
    """Find the row for each of the panel's ids. Columns that are not `reserved` are traits."""
    ids = {name: table.ids(name) for name in keys}
    key = ranks(*(column.codes for column in ids.values()))
    first = first_rows(key)
    own, taken = replace(table, renamed={}), [table[n].name for n in reserved if n in table]
    # pandas and R write their row numbers into a column without a name.
    named = [h for h in table.frame.columns if h.strip() not in ("", "Unnamed: 0")]
    for header in named:
        codes = _text(own[header.strip()]).factorize()[0]
        own.check(
            header.strip(),
            codes == codes[first[key]],
            f"An earlier row of the same {' and '.join(keys)} has another value. Keep one of them.",
        )
    listed = pd.MultiIndex.from_arrays([column.codes[first] for column in ids.values()])
    wanted = [locate(labels, ids[name].labels) for name, labels in keys.items()]
    row = np.append(first, -1)[listed.get_indexer(pd.MultiIndex.from_arrays(wanted))]
    if (row < 0).all():
        example = ", ".join(f"{name} '{labels[0]}'" for name, labels in keys.items())
        table.refuse(
            0,
            next(iter(keys)),
            f"No row matches the purchases, which have ids such as {example}. Use the same ids "
            "in both, or leave this table out.",
        )
    headers = [header for header in named if header not in taken]
    return _Matched(table, headers, row, len(first) - len(np.unique(row[row >= 0])))


def _with_plain_numbers(table: Table, header: str) -> pd.Series:
    """If most of the column's values are numbers, with 1.234,5 € and the like as 1234.5."""
    values, distinct = table[header], table.distinct(header)
    numeric = look_numeric(distinct.text)
    mostly = numeric.sum() > np.count_nonzero(~distinct.missing) / 2
    written = distinct.text[numeric & np.isnan(distinct.stored)]
    if not mostly or not written.str.contains(r"[^0-9-]").any():
        return values
    rows = numeric[distinct.codes]
    return values.astype(object).mask(rows, table.numbers(header, rows))


def _text(values: pd.Series) -> pd.Series:
    """Trimmed text or NaN, which is the same from CSV, Parquet and a DataFrame."""
    if values.dtype == object:  # which may hold lists, and those cannot be hashed
        values = values.map(lambda x: x if np.isscalar(x) else str(x), na_action="ignore")
    codes, distinct = values.factorize()
    text = as_text(distinct.astype(object)).str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True)
    text = text.where(~text.str.lower().isin(("true", "false")), text.str.lower())
    return pd.Series(text.where(text != "").array.take(codes, allow_fill=True))


def _counted(cases: Mapping[str, np.ndarray | pd.Series]) -> list[str]:
    return [f"{name} ({rows.sum():,})" for name, rows in cases.items() if rows.any()]
