"""What kind of table a file is, by its ids and by what else it holds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, as_override, require
from dyndemand.panel.ragged import ranks
from dyndemand.readers.tables.rows import folded
from dyndemand.runs.starter.amounts import Amount
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.lines import NEEDS_CONSUMERS, Ask
from dyndemand.runs.starter.profiles import Column, amounts_among, best_named, slope, times_among
from dyndemand.runs.starter.support import support_among
from dyndemand.runs.starter.vocabulary import sureness

ABOUT = {
    "purchases": "the lines of the receipts",
    "prices": "the prices on the shelves",
    "promotions": "the displays and mailers",
    "offers": "the personal offers",
    "attributes": "the products",
    "trips": "every shopping trip",
    "demographics": "the consumers",
}
KINDS = tuple(ABOUT)  # of the files that go with receipts, under the same names for their columns
ABOUT |= {"sales": "the units that were sold", "totals": "the units that were sold to everyone"}
_DENSE = 0.3  # of all products, stores and times, those that have a row in a table of sales
_MOST = 0.8  # of a table's rows
_OF_PROMOTIONS = ("time", "year", "store", "deal", "price", "discount")
_JUMP = 0.1  # in the log of an amount


class Verdict(NamedTuple):
    """A table's kind, or why it has none."""

    kind: str | None
    why: str = ""


def is_of_offers(file: File) -> bool:
    """A plan with consumers. A list from `target` may have prices in place of factors."""
    headers = set(map(folded, file.table.frame.columns))
    is_plan = "price_factor" in headers or {"price", "start", "end", "group"} <= headers
    return is_plan and bool(best_named(file.columns, "consumer"))


def own_output(file: File) -> str | None:
    """What it is, if dyndemand wrote it. A shell's `*.csv` takes in such files."""
    headers = set(map(folded, file.table.frame.columns))
    if "price_factor" in headers:
        return "it is a plan, which is for a forecast"
    if {"cost", "note"} <= headers <= {"category", "product", "cost", "note", "description"}:
        return "it is a table of costs, which is for a forecast"
    if {"product", "time", "price", "imputed"} <= headers:
        use = as_override("data.prices", file.path)
        return f"its prices were built from receipts. To use them all the same, add {use}"
    return None


def receipts_among(files: Sequence[File], ask: Ask) -> File:
    def likeness(file: File) -> int:
        meanings = "consumer", "product", "quantity", "trip"
        named = [any(column.says(meaning) for column in file.columns) for meaning in meanings]
        return 2 * sum(named[:2]) + sum(named[2:])

    dated = [file for file in files if times_among(file.columns) and len(file.columns) > 2]
    require(
        dated,
        "None of the files has lines with a consumer, a date and a product. Add the receipts, or "
        "the sales by week. If their times are numbers, name them with data.purchases=FILE or "
        "data.sales=FILE, and data.columns.time=COLUMN.",
    )
    lines = [file for file in dated if not _is_grid(file)]
    if not lines:
        raise InputError(
            f"{dated[0].path} has one row for each product and period, as a store's prices "
            f"do, but neither units nor a consumer. {NEEDS_CONSUMERS}"
        )
    best = {file.path: file for file in lines if likeness(file) == max(map(likeness, lines))}
    if len(best) == 1:
        return next(iter(best.values()))
    question = "Which file has the lines of the receipts?"
    return best[ask(question, dict.fromkeys(best, "data.purchases"))]


def _is_grid(file: File) -> bool:
    """Receipts have several lines of a product in one store and period, or else mostly none."""
    products, times = best_named(file.columns, "product"), times_among(file.columns)
    if not (products and times):
        return False
    keys = [products[0], times[0], *best_named(file.columns, "store")[:1]]
    keys += best_named(file.columns, "year")[:1] if not times[0].is_dated else []
    cells = ranks(*(key.codes for key in keys)).max() + 1
    possible = np.prod([float(key.count) for key in keys[:3]])
    return bool(cells >= 0.99 * len(file.table) and cells >= _DENSE * possible)


def linked(columns: Sequence[Column], key: Column, role: str) -> Column | None:
    """The column that has the ids of the receipts' `key`."""
    best = max(columns, key=lambda column: _strength(column, key, role), default=None)
    return best if best and _strength(best, key, role) else None


def _strength(column: Column, key: Column, role: str) -> float:
    """Small whole numbers overlap by chance, so a name that fits counts for more."""
    is_named = bool(column.says(role)) + (column.header == key.header)
    others = ("time", "store", "quantity", "amount", "support") if role != "category" else ()
    if not column.is_id or (not is_named and any(map(column.says, others))):
        return 0
    overlap = key.overlap(column, role)
    return overlap and overlap + is_named


def kind_of(file: File, bought: Mapping[str, Column], paid: Amount | None) -> Verdict:
    strength, role, column = max(
        ((_strength(c, bought[r], r), r, c) for r in ("product", "consumer") for c in file.columns),
        key=lambda found: found[0],
    )
    if not strength:
        return Verdict(None, _unlinked(file, bought))
    rest = [each for each in file.columns if each is not column]
    times, repeats = times_among(rest), column.count < 0.9 * len(column.codes)
    if times and repeats and _has_lines(file, bought):
        return _of_lines(times[0], bought["time"])
    if role == "consumer" and times and repeats:
        return Verdict("trips")
    if role == "product" and ((times and repeats) or _is_of_promotions(file, column, bought)):
        return _of_log(file, column, rest, paid)
    differing = [each for each in rest if repeats and not each.follows(column)]
    if differing and not (role == "product" and best_named(rest, "category")):
        why = f"it has no time, and a {role}'s rows differ in {differing[0].header}"
        return Verdict(None, why)
    return Verdict("attributes" if role == "product" else "demographics")


def _is_of_promotions(file: File, product: Column, bought: Mapping[str, Column]) -> bool:
    """A short one names each product once, as a table of products does, but has no traits."""
    columns = [column for column in file.columns if column is not product]
    support = support_among(columns, product)
    if not (support and times_among(columns, least=1)):
        return False
    others = [c for c in columns if c not in support and not c.is_dated]
    others = [c for c in others if not any(map(c.says, _OF_PROMOTIONS))]
    has_ends = any(column.is_dated and column.says("end") for column in columns)
    is_short = product.count < 0.5 * bought["product"].count
    if best_named(columns, "category"):
        return has_ends and is_short
    return not others or has_ends or is_short


def _unlinked(file: File, bought: Mapping[str, Column]) -> str:
    for role in ("product", "consumer"):
        for column in best_named([c for c in file.columns if c.is_id], role)[:1]:
            theirs, ours = (c.distinct.text[~c.distinct.missing][0] for c in (column, bought[role]))
            return (
                f"few ids in its {column.header}, such as '{theirs}', are among those in the "
                f"receipts' {bought[role].header}, such as '{ours}'"
            )
    return "none of its columns has the receipts' products or consumers"


def _has_lines(file: File, bought: Mapping[str, Column]) -> bool:
    """Whether it has both products and consumers, and not just a count of the latter."""
    links = {role: linked(file.columns, bought[role], role) for role in ("product", "consumer")}
    named = all(column and (column.says(r) or not column.is_numeric) for r, column in links.items())
    return named and not _is_grid(file)


def _of_lines(time: Column, of_receipts: Column) -> Verdict:
    if np.isin(of_receipts.days, time.days).mean() > 0.9:
        return Verdict("trips")
    why = (
        "it has lines of receipts under other headers. To join them, give both the same headers. "
        "If they are personal offers, give them the columns price_factor, start and end"
    )
    return Verdict(None, why)


def _of_log(file: File, product: Column, rest: Sequence[Column], paid: Amount | None) -> Verdict:
    """Of a table with rows for products at times."""
    prices, revenue = prices_and_revenue(rest, product, paid)
    support = support_among(rest, product)
    # The prices of deals alone would hold on between the deals, or keep a product off the shelf.
    of_deals = [column for column in prices if paid and _are_deals(column, product, paid)]
    if not (of_deals or _is_always_supported(support) or all(c.says("deal") for c in prices)):
        return Verdict("prices")
    if support:
        return Verdict("promotions")
    if revenue or best_named(rest, "quantity"):
        never = "".join(f". {column.header} is not a price" for column in revenue[:1])
        return Verdict(
            None, f"it holds sales by period, without a consumer or a shelf price{never}"
        )
    if prices:
        return Verdict(
            None, f"{(of_deals or prices)[0].header} has the prices of deals, and no others"
        )
    if best_named(rest, "cost"):
        return Verdict(None, "it has costs, and no prices")
    if sureness(Path(file.path).name, "deal") and support_among(rest, product, named=False):
        return Verdict("promotions")
    return Verdict(
        None,
        "it has products and times, but no price, display or mailer. A mark that only says "
        f'"on deal" would take over the effect of the price. If it has other support, add '
        f"{as_override('data.promotions', file.path)}",
    )


def _are_deals(price: Column, product: Column, paid: Amount) -> bool:
    """They lie below the usual price. So do prices before a tax, but nobody paid those."""
    usual = paid.usual_for(product)
    known = (usual > 0) & (price.numbers > 0)
    if not known.any():
        return False
    is_lower = price.numbers < 0.98 * usual
    return bool(
        is_lower[known].mean() > _MOST and paid.has_seen(price, product)[known].mean() > 0.5
    )


def _is_always_supported(support: Sequence[Column]) -> bool:
    """A list of prices has rows without a display or a mailer too."""
    marks = [(c.distinct.flags() == 1)[c.codes] for c in support]
    return bool(marks) and np.any(marks, axis=0).mean() > _MOST


def _jumps(amount: Column, product: Column, paid: Amount | None) -> bool:
    """A price mostly stays from one row to the next, and keeps near what the receipts paid."""
    logs = pd.Series(np.log(np.where(amount.numbers > 0, amount.numbers, np.nan)))
    if not logs.groupby(product.codes).diff().abs().median() > _JUMP:
        return False
    return paid is None or not abs((logs - np.log(paid.usual_for(product))).median()) < _JUMP


def prices_and_revenue(
    columns: Sequence[Column], product: Column, paid: Amount | None
) -> tuple[list[Column], list[Column]]:
    """The amounts that may be shelf prices, and those that grow with what was sold."""
    numeric = [c for c in columns if c.is_numeric and not (c.says("time") or c.says("store"))]
    counts = [c for c in numeric if c.is_id and not c.says("price") and c.count > 3]
    counts = best_named([c for c in numeric if not c.says("price")], "quantity") or counts

    def is_revenue(amount: Column) -> bool:
        grows = any(slope(amount, c, product) > 0.25 for c in counts if c is not amount)
        if grows or amount.says("price"):
            return grows
        return bool(amount.says("revenue")) or _jumps(amount, product, paid)

    amounts = [
        c for c in columns if not (c.says("support") or c.says("quantity")) or c.says("price")
    ]
    revenue = [column for column in amounts_among(amounts) if is_revenue(column)]
    prices = amounts_among(column for column in amounts if column not in revenue)
    return [column for column in prices if not is_revenue(column)], revenue
