"""Which file is which, and how their columns belong together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import pandas as pd

from dyndemand.errors import as_override, require
from dyndemand.panel.diagnosis import WARNING
from dyndemand.readers.layouts.categories import ALL
from dyndemand.readers.tables import Format
from dyndemand.runs.starter import agreement
from dyndemand.runs.starter.amounts import (
    Amount,
    asked_for_paid,
    find_regular,
    paid_on,
    shelf_price_in,
)
from dyndemand.runs.starter.dates import date_weeks, join_dates
from dyndemand.runs.starter.discounts import find_discount
from dyndemand.runs.starter.files import File, files_at
from dyndemand.runs.starter.kinds import (
    ABOUT,
    KINDS,
    is_of_offers,
    kind_of,
    linked,
    own_output,
    prices_and_revenue,
    receipts_among,
)
from dyndemand.runs.starter.lines import Ask, Lines, descriptions_among
from dyndemand.runs.starter.profiles import Column, best_named, times_among
from dyndemand.runs.starter.support import find_support


class Inputs(NamedTuple):
    """The user's files, before anything is known of them."""

    named: dict[str, File]  # by the kinds that the user has said
    rest: list[File]
    unused: dict[File, str]  # with the reason

    @classmethod
    def at(cls, paths: Sequence[str], named: Mapping[str, str], format: Format) -> "Inputs":
        files = {kind: File.read(path, format) for kind, path in named.items()}
        rest = files_at([path for path in paths if path not in named.values()], format)
        unused = {file: why for file in rest if (why := own_output(file))}
        for file in filter(is_of_offers, rest):
            if (first := files.setdefault("offers", file)) is file:
                unused.pop(file, None)
            else:
                unused[file] = f"{first.path} holds {ABOUT['offers']}. To use both, join them"
        rest = [file for file in rest if file not in files.values()]
        inputs = cls(files, [file for file in rest if file not in unused], unused)
        for file in inputs.every:
            join_dates(file)
        return inputs

    @property
    def every(self) -> list[File]:
        return [*self.named.values(), *self.rest]

    def columns_beside(self, file: File) -> list[Column]:
        return [column for other in self.every if other is not file for column in other.columns]


@dataclass
class Survey:
    MAIN: ClassVar[str] = "purchases"

    files: dict[str, File]  # by their kinds, the main one first
    unused: dict[File, str]  # with the reason
    totals: File | None = None  # whose columns have names of their own

    @classmethod
    def of(cls, inputs: Inputs, given: Mapping[str, str], ask: Ask) -> "Survey":
        """`given` holds the columns that the user has named."""
        files, rest, unused = dict(inputs.named), list(inputs.rest), inputs.unused
        if "purchases" not in files:
            rest.remove(files.setdefault("purchases", receipts_among(rest, ask)))
        bought = files["purchases"]
        bought.roles = Lines(bought.columns, inputs.columns_beside(bought), given, ask).understand()
        survey = cls(files, unused)
        paid = paid_on(bought, ask)
        survey._sort(rest, paid)
        if paid is None and "prices" not in files:
            paid = asked_for_paid(bought, ask)
        if paid:
            find_regular(bought, paid)
            find_discount(bought, paid, given, ask, shows_regular="prices" not in files)
        require(
            not (bought.changes and bought.is_joined),
            f"The receipts need a copy in which {', and '.join(bought.changes)}. One copy of "
            f"{bought.path} would hide lines that its files share. Add that column to each file, "
            "or join them into one.",
        )
        for kind in KINDS[1:]:
            if kind in files:
                link(files[kind], kind, bought.roles, paid, given, ask)
                agreement.match_zeros(files[kind], bought.roles)
        survey.find_categories(given, ask)
        agreement.settle_own_names(files)
        agreement.name_stores(files)
        agreement.lend_categories(files)
        find_support(files)
        return cls({kind: files[kind] for kind in KINDS if kind in files}, unused)

    @property
    def main(self) -> File:
        return self.files[self.MAIN]

    @property
    def used(self) -> dict[str, File]:
        return self.files | ({"totals": self.totals} if self.totals else {})

    def about(self, kind: str) -> str:
        return ABOUT[kind]

    def headers(self) -> dict[str, str]:
        """For `data.columns`."""
        return agreement.headers_of(self.files)

    def set_aside(self, kind: str, why: str) -> None:
        self.unused[self.files.pop(kind)] = why

    def costs(self) -> tuple[File, pd.Series] | None:
        """The cost of each product's unit, by the receipts' ids, and the file that has them."""
        product = self.main.roles["product"]
        for file in (*list(self.files.values())[1:], *self.unused):
            costs = [column for column in file.free if column.is_numeric and column.says("cost")]
            if costs and not _has_sales(file) and (ids := linked(file.columns, product, "product")):
                spelt = agreement.respelled(ids, product)[ids.codes]
                return file, pd.Series(costs[0].numbers).groupby(spelt).last()
        return None

    def _sort(self, rest: Sequence[File], paid: Amount | None) -> None:
        """Of two files of one kind, a store's sales come last, and otherwise the narrower."""
        for file in sorted(rest, key=lambda file: (_has_sales(file), -len(file.columns))):
            kind, why = kind_of(file, self.files["purchases"].roles, paid)
            if kind is None:
                self.unused[file] = why
            elif first := self.files.get(kind):
                instead = as_override(f"data.{kind}", file.path)
                self.unused[file] = f"{first.path} holds {ABOUT[kind]}. For this one, add {instead}"
                if kind == "promotions":
                    first.remarks.append(
                        f"{WARNING}Only one table of promotions is read, so price gets the credit "
                        f"for those in {file.path}. Put its rows into {first.path}."
                    )
            else:
                self.files[kind] = file

    def find_categories(self, given: Mapping[str, str], ask: Ask) -> None:
        bought = self.main
        homes = [self.files[kind] for kind in (self.MAIN, "attributes") if kind in self.files]
        if given.get("category") != ALL and not any("category" in file.roles for file in homes):
            groups = {
                column: file
                for file in homes
                for column in file.free
                if column.is_id and column.count < file.roles["product"].count
                if column.says("category") or column.follows(file.roles["product"])
                if column.says("category") or not column.says("support")
            }
            if not best_named(groups, "category"):
                self._require_no_lost_categories()
            if found := _category_among(list(groups), given.get("category"), ask):
                groups[found].roles["category"] = found
        if category := bought.roles.get("category") or homes[-1].roles.get("category"):
            for kind in self.files.keys() & {"prices", "promotions", "offers", "attributes"}:
                file = self.files[kind]
                texts = [c for c in file.free if c.says("category") or not c.is_numeric]
                if "category" not in file.roles and (own := linked(texts, category, "category")):
                    file.roles["category"] = own
                    agreement.match_zeros(file, {"category": category})

    def _require_no_lost_categories(self) -> None:
        """Without them all products would be rivals, and the fit would not show it."""
        for file, why in self.unused.items():
            require(
                own_output(file) or not best_named(file.columns, "category"),
                f"Only {file.path} has categories, and it cannot be used: {why}. Use the same ids "
                f"in both files, or if all products are rivals, add data.columns.category={ALL}.",
            )


def _has_sales(file: File) -> bool:
    """Its costs may then be those of all units."""
    counts = [
        c for c in best_named(file.columns, "quantity") if c.is_numeric and not c.says("price")
    ]
    return bool(counts and times_among(file.columns))


def _category_among(groups: list[Column], given: str | None, ask: Ask) -> Column | None:
    names = ", ".join(column.header for column in groups)
    require(given is None, f"No file has the column {given!r} of categories. Name one of: {names}.")
    found = best_named(groups, "category")
    if (
        found
        and len({(c.count if c.table is found[0].table else found[0].count) for c in found}) == 1
    ):
        return min(found, key=lambda column: column.is_numeric)  # a name says more than a code
    if not (found := found or [column for column in groups if not column.is_numeric]):
        return None
    question = f"Which column sorts the products into sets of rivals ({ALL} if they all are)?"
    answer = ask(
        question, dict.fromkeys([*(c.header for c in found), ALL], "data.columns.category")
    )
    return next((column for column in found if column.header == answer), None)


def link(
    file: File,
    kind: str,
    bought: Mapping[str, Column],
    paid: Amount | None,
    given: Mapping[str, str],
    ask: Ask,
) -> None:
    def take(role: str, found: Sequence[Column | None]) -> None:
        named = [column for column in file.free if column.header in given.get(role, "").split("|")]
        for column in [*named, *filter(None, found)][:1]:
            file.roles[role] = column

    key = "consumer" if kind in ("trips", "demographics") else "product"
    take(key, [linked(file.columns, bought[key], key)])
    require(
        key in file.roles,
        f"No column of {file.path} has the ids in the receipts' {bought[key].header!r}. Use the "
        "same ids in both files, or leave this one out.",
    )
    take("category", [])
    if kind == "offers":  # the reader finds its other columns by itself
        take("consumer", [linked(file.free, bought["consumer"], "consumer")])
        return
    if kind == "attributes":
        take("description", descriptions_among(file.free, file.roles[key]))
    if kind in ("attributes", "demographics"):
        return
    for role in ("store", "trip") if kind == "trips" else ("store",):
        take(
            role,
            [linked(best_named(file.free, role), bought[role], role)] if role in bought else [],
        )
    times, ends = times_among(file.free, least=1), _ends_among(file.free)
    if kind == "promotions" and ends:
        take("end", ends)
        take("start", times)
    elif kind == "promotions" and times and times[0].says("end"):
        agreement.name_week_end(file, times[0])
    else:
        take("time", times)
    if kind != "promotions" and "time" in file.roles:
        date_weeks(file, bought["time"])
    if kind == "prices":
        take("available", [c for c in best_named(file.free, "available") if c.is_flag])
        take("price", [])
        prices, revenue = prices_and_revenue(file.free, file.roles[key], paid)
        file.remarks += [
            f"{c.header} is not used: it is what was sold, not a price." for c in revenue
        ]
        require(
            prices or "price" in file.roles,
            f"No column of {file.path} holds a shelf price. Leave the file out, and prices are "
            "built from the receipts.",
        )
        take("regular_price", [])
        find_regular(file, shelf_price_in(file, prices, ask))


def _ends_among(columns: Sequence[Column]) -> list[Column]:
    """Times that are named as an end, or never lie before the table's first time."""
    start = next(iter(times_among(columns, least=1)), None)
    others = [c for c in columns if start and c is not start and c.is_dated == start.is_dated]
    if named := [c for c in others if c.says("end") and not c.says("support")]:
        return named
    dated = [c for c in others if c.is_dated and not c.says("other_time")]
    return [
        c for c in dated if start and not c.distinct.missing.any() and (c.days >= start.days).all()
    ]
