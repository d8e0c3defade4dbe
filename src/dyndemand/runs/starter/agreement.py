"""Making the other files agree with the receipts: in their ids, categories and headers."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, require
from dyndemand.panel.ids import as_text
from dyndemand.readers.layouts.categories import ALL
from dyndemand.readers.layouts.promotions.spells import with_time_headers
from dyndemand.readers.tables import Table
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.profiles import Column, best_named, columns_in

_FEW = 0.05  # of the lines
# The optional columns that the reader takes from a table if it has one of that name.
_READ = {
    "purchases": ("category", "store", "trip", "description", "regular_price"),
    "prices": ("category", "store", "available", "regular_price"),
    "promotions": ("store",),
    "offers": ("category",),
    "attributes": ("category", "description"),
    "trips": ("store", "trip"),
    "demographics": (),
}


def respelled(column: Column, key: Column) -> pd.Index:
    """Each distinct value, as the receipts' `key` has it if only leading zeros set them apart."""
    ours = pd.DataFrame({"id": key.ids, "bare": key.bare_ids}).drop_duplicates("id")
    theirs = pd.DataFrame({"id": column.ids, "bare": column.bare_ids}).drop_duplicates("id")
    lacking = ours[~ours["id"].isin(theirs["id"]) & ours["bare"].isin(theirs["bare"])]
    twice = pd.concat([each["bare"][each["bare"].duplicated()] for each in (ours, theirs)])
    unclear = lacking[lacking["bare"].isin(twice)]
    if key.ids.isin(unclear["id"])[key.codes].mean() > _FEW:
        both = pd.concat([ours, theirs])
        alike = both["id"][both["bare"] == unclear["bare"].iloc[0]].unique()
        raise InputError(
            f"The ids in {key.table.name} and {column.table.name} differ in their leading zeros, "
            f"and it is unclear which of {', '.join(alike)} are one. Export both files again, "
            "with the ids as text."
        )
    spelling = lacking.drop(unclear.index).set_index("bare")["id"]
    found = pd.Index(spelling.reindex(column.bare_ids))
    return found.where(found.notna(), as_text(column.distinct.text))


def match_zeros(file: File, bought: Mapping[str, Column]) -> None:
    for role in ("product", "consumer", "store", "trip", "category"):
        if (column := file.roles.get(role)) and role in bought:
            old, new = as_text(column.distinct.text), respelled(column, bought[role])
            if (changed := np.flatnonzero(old != new)).size:
                file.change(
                    file.table.with_values(column.header, new.array.take(column.codes)),
                    f"{len(changed):,} ids in {column.header} have the leading zeros that they "
                    f"have in the receipts, as '{old[changed[0]]}' is '{new[changed[0]]}'",
                )


def lend_categories(files: dict[str, File]) -> None:
    """The reader finds the category of a price in its own row, or in the table of products."""
    bought, products = files["purchases"], files.get("attributes")
    homes = [files[kind] for kind in ("prices", "attributes") if kind in files]
    if "prices" not in files:
        return
    _set_aside_blank_categories(files["prices"])
    if "category" not in bought.roles:
        return
    if any("category" in file.roles for file in homes):
        return
    product, category = bought.roles["product"], bought.roles["category"]
    require(
        category.follows(product),
        f"In {bought.path}, one {product.header} is in several categories, so the prices in "
        f"{files['prices'].path} need a column of categories too. Add it.",
    )
    pairs = pd.DataFrame({"product": _text(product), "category": _text(category)})
    pairs = pairs[(pairs != "").all(axis=1)].value_counts().index.to_frame(index=False)
    pairs = pairs.drop_duplicates("product")
    if products is None:
        table = Table.read(pairs, "attributes", {})
        products = files["attributes"] = File(bought.path, columns_in(table))
        products.roles["product"] = products.column("product")
    else:
        own = products.roles["product"]
        listed = products.copy().assign(**{own.header: _text(own)})
        pairs = pairs.rename(columns={"product": own.header})
        table = Table.read(listed.merge(pairs, "outer", own.header), "attributes", {})
    products.change(table, "each product has its category on the receipts, which the prices lack")
    products.roles["category"] = products.column("category")


def _set_aside_blank_categories(prices: File) -> None:
    if (listed := prices.roles.get("category")) and listed.distinct.missing.any():
        del prices.roles["category"]
        prices.rename(listed.header, f"own {listed.header}", "some of its cells are empty")


def _text(column: Column) -> pd.Index:
    return as_text(column.distinct.text).where(~column.distinct.missing, "")[column.codes]


def settle_own_names(files: Mapping[str, File]) -> None:
    """A column with one of our names is read as that, whatever else the experiment names."""
    for kind, file in files.items():
        for role in _READ[kind]:
            if role not in file.roles and role in file.table:
                header = str(file.table[role].name)
                if header in [column.header for column in file.free]:
                    _settle(kind, file, role, header, files)


def _settle(kind: str, file: File, role: str, header: str, files: Mapping[str, File]) -> None:
    is_foreign = (
        role == "category" and kind != "purchases" and "category" in files["purchases"].roles
    )
    if is_foreign or (role == "regular_price" and kind == "prices"):
        file.rename(header, f"own {header}", "it does not agree with the other columns")
        return
    lacks_stores = role == "store" and "store" not in files["purchases"].roles
    if lacks_stores and kind == "prices" and _has_one_price(file):
        file.rename(header, f"own {header}", "all stores have the same prices")
        return
    require(
        role != "regular_price",
        f"In {file.path}, {header} would be read as the regular price of one unit, and it is for "
        "the whole line or lies below what was paid. Rename the column, or divide it by the units.",
    )
    file.roles[role] = file.column(header)


def _has_one_price(prices: File) -> bool:
    """For each product and time, whatever the store."""
    product, time, price = (prices.roles[role] for role in ("product", "time", "price"))
    return pd.Series(price.numbers).groupby([product.codes, time.days]).nunique().max() <= 1


def name_stores(files: Mapping[str, File]) -> None:
    """Beside receipts without stores, the reader knows the promotions' stores by our name alone."""
    promotions = files.get("promotions")
    if promotions and not any("store" in each.roles for each in (files["purchases"], promotions)):
        for store in best_named([c for c in promotions.free if c.is_id], "store")[:1]:
            promotions.rename(store.header, "store", "the receipts have no name for it")
            promotions.roles["store"] = promotions.column("store")


def name_week_end(promotions: File, time: Column) -> None:
    """The reader knows a week's last day by its header alone."""
    if "week_end" not in with_time_headers(promotions.table):
        promotions.rename(time.header, "week_end", "it has the last day of each week")


def headers_of(files: Mapping[str, File]) -> dict[str, str]:
    """For `data.columns`, where `a|b` names a column that some files call a and others b."""
    main = next(iter(files.values()))
    roles = dict.fromkeys(role for file in files.values() for role in file.roles)
    headers = {"category": ALL} | {role: _name_for(role, files) for role in roles}
    # The reader finds these by itself, and would demand them of the receipts if they were named.
    optional = ["regular_price"] if "store" in main.roles else ["regular_price", "store"]
    return {role: name for role, name in headers.items() if role not in optional or name != role}


def _name_for(role: str, files: Mapping[str, File]) -> str:
    """In an order that finds the right column in each file, though it has the others' names too."""
    users = [file for file in files.values() if role in file.roles]
    headers = list(dict.fromkeys(file.roles[role].header for file in users))
    for name in map("|".join, permutations(headers)):
        if not any(_misread(role, name, users)):
            return name
    file = next(_misread(role, "|".join(headers), users))
    raise InputError(
        f"The {role} is {file.roles[role].header!r} in {file.path}, and the files' names for it "
        f"clash: {', '.join(headers)}. Give that column one name in all files."
    )


def _misread(role: str, name: str, files: list[File]) -> Iterator[File]:
    for file in files:
        if replace(file.table, renamed={role: name})[role].name != file.roles[role].header:
            yield file
