"""The rows of a table of promotions, matched to the products, stores and days of the receipts."""

import re
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel import Catalog
from dyndemand.panel.calendar import day_in_words, days_of
from dyndemand.panel.ids import Ids
from dyndemand.panel.lookup import find_products
from dyndemand.readers.layouts.covariates import Column, Regressor, regressors_of, terms_against
from dyndemand.readers.layouts.options import FileOptions
from dyndemand.readers.layouts.promotions.spells import Spells, spells_in, with_time_headers
from dyndemand.readers.layouts.promotions.support import Support
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Source, Table, look_numeric

_SUPPORT = re.compile(r"disp|feat|mailer|flyer|leaflet|circular|end.?cap|advert|(\b|_)ad(\b|_)")
_NONE = "none"
_NOTHING = ("none", "-", "no display", "not on display", "not on feature", "not on ad", "no ad")
_MARGIN = 366  # days around the purchases, within which trips may meet a promotion
_UNCOVERED = 0.2  # of the purchases, which may lie outside the table's dates without a warning

Options = TypeVar("Options", bound=FileOptions)


@dataclass(frozen=True)
class Promotions:
    """A product has no support in a store and on a day for which the table has no row."""

    table: Table
    spells: Spells
    columns: tuple[str, ...]  # the covariates that it gives
    options: FileOptions
    lines_by_store: pd.Series | None  # of all categories

    @classmethod
    def read(cls, source: Source, options: FileOptions, bought: Table, notes: Notes) -> Self:
        require(
            bought.team.count == 1,
            "Data with data.promotions cannot be split among processes. Put its columns into the "
            "price file, and list them in data.covariates.",
        )
        table = with_time_headers(options.table(source, "promotions", notes))
        columns = [name for name in options.covariate_columns if name in table]
        columns = columns or [name for name in table.frame if _SUPPORT.search(name.lower())]
        require(
            columns,
            f"No column of {table.name} is known to hold displays or mailers. It has: "
            f"{', '.join(table.frame)}. List those that do in data.covariates.",
        )
        lines = None
        if "store" in bought:
            stores = bought.ids("store")
            lines = pd.Series(np.bincount(stores.codes), stores.labels)
        return cls(table, spells_in(table, bought), tuple(columns), options, lines)

    def other_options(self, options: Options) -> Options:
        """Without its covariates, for the table that has the prices."""
        others = (n for n in options.covariates if Regressor.named(n).covariate not in self.columns)
        columns = {k: v for k, v in options.columns.items() if k not in self.columns}
        return replace(options, covariates=tuple(others), columns=columns)

    def support(
        self, catalog: Catalog, stores: pd.Index | None, time: pd.Index, notes: Notes
    ) -> Support:
        """In days. `stores` are those that have shelves of their own, and `time` the purchases'."""
        table, days, dropped = self.table, days_of(time), f"Dropped rows of {self.table.name}"
        spells = pd.DataFrame({"product": self._products(catalog), **self._stores(stores, notes)})
        first, after = np.floor(days.min()), np.floor(days.max()) + 1
        spells["begin"] = np.maximum(self.spells.begin, first - _MARGIN)
        spells["end"] = np.minimum(self.spells.end, after + _MARGIN)
        kept = np.ones(len(table), dtype=bool)
        in_time = (spells["end"] > first) & (spells["begin"] < after)
        for column, found, what in (
            ("product", spells["product"] >= 0, "whose product is not fitted"),
            ("store", spells.get("store", 0) >= 0, "whose store is not fitted"),
            ("time", in_time, "outside the dates of the purchases"),
        ):
            notes.tally(kept & ~np.asarray(found), f"{dropped} {what}")
            kept &= found
            require(
                kept.any(),
                f"No row of {table.name} matches the purchases, because of its {column}. Use the "
                "same ids and dates in both files, or leave data.promotions out.",
            )
        kept = np.asarray(kept)
        terms = pd.DataFrame({k: v for c in self.columns for k, v in self._terms(c, kept, notes)})
        notes.append(
            f"Promotions: {kept.sum():,} rows of {table.name} give {', '.join(self.columns)}. "
            f"A row holds {self.spells.reading}."
        )
        self._warn_of_dates(time, notes)
        return Support.of(spells[kept], terms[kept])

    def _products(self, catalog: Catalog) -> Int[np.ndarray, "rows"]:
        """The table's own categories count only for a product that is in several."""
        table, known = self.table, Ids.of(catalog.products.to_series())
        if len(known.labels) < len(known.codes):
            if "category" not in table:
                table.refuse_missing("category", " Some products' ids are in several categories.")
            return find_products(catalog, table.ids("category"), table.ids("product"), several=True)
        place = np.append(np.argsort(known.codes), -1)
        return place[table.ids("product").within(known.labels, several=True)]

    def _stores(self, stores: pd.Index | None, notes: Notes) -> dict[str, np.ndarray]:
        """Where all stores share a shelf, each counts by its share of the receipts' lines."""
        table, lines = self.table, self.lines_by_store
        if "store" not in table:
            return {}
        listed = table.ids("store")
        if lines is None:
            lines = pd.Series(1, listed.labels)
        reports = np.isin(np.arange(len(lines)), store := listed.within(lines.index, several=True))
        if reports.any() and not reports.all():
            taken = "no support" if stores is not None else "the mean support of the others"
            notes.append(
                f"Stores without a row in {table.name}, which are taken to have {taken}: "
                f"{np.count_nonzero(~reports):,}, with {lines[~reports].sum() / lines.sum():.1%} "
                "of the lines."
            )
        if stores is not None:
            return {"store": listed.within(stores, several=True)}
        weighted = "" if self.lines_by_store is None else ", weighted by their lines"
        notes.append(
            f"All stores share one shelf, so {table.name} gives the share of the stores that had "
            f"each promotion{weighted}."
        )
        return {"store": store, "weight": lines.to_numpy()[store] / max(lines[reports].sum(), 1)}

    def _terms(
        self, name: str, kept: Bool[np.ndarray, "rows"], notes: Notes
    ) -> list[tuple[str, Float[np.ndarray, "rows"]]]:
        table, distinct = self.table, self.table.distinct(name)
        nothing = (
            distinct.missing | (distinct.flags() == 0) | distinct.text.str.lower().isin(_NOTHING)
        )
        given, values = kept & ~nothing[distinct.codes], distinct.text[~nothing]
        unknown = distinct.missing & (distinct.text != "") & (distinct.text.str.lower() != _NONE)
        notes.tally(
            kept & unknown[distinct.codes],
            f"Rows of {table.name} whose {name} is marked as missing, and counts as none",
        )
        levels = [term for term in self.options.covariates if _is_level_of(name, term)]
        if levels or name.casefold() in map(str.casefold, self.options.categorical):
            levels = levels or terms_against(_NONE, Column(table, name, given))
            terms = regressors_of(name, [Column(table, name, given)], levels, [name])
            return [(term, rows[0]) for term, rows in terms.items()]
        places = len(values) > 1 and (values.str.len() == 1).all()
        has_shares = values.str.fullmatch(r"0?[.,]\d+").any()  # then a word among them is a fault
        if has_shares or (look_numeric(values).all() and not places):
            return [(name, table.numbers(name, given))]
        table.record(name, "yes or no")
        if len(values) > 1:
            notes.append(
                f"Every code in {name}, such as '{values[0]}', counts as 1. For a term for each, "
                f"set data.categorical=[{name}]."
            )
        return [(name, given.astype(float))]

    def _warn_of_dates(self, time: pd.Index, notes: Notes) -> None:
        first, after, days = np.nanmin(self.spells.begin), np.nanmax(self.spells.end), days_of(time)
        if (share := np.mean((days < first) | (days >= after))) > _UNCOVERED:
            last = min(after - 1, days.max())
            notes.warn(
                f"{self.table.name} runs from {day_in_words(max(first, days.min()), time)} to "
                f"{day_in_words(last, time)}, and {share:.0%} of the purchases lie outside that. "
                "They are taken to have met no display or mailer. If they did, complete the table."
            )


def _is_level_of(name: str, term: str) -> bool:
    regressor = Regressor.named(term)
    return regressor.covariate == name and regressor.level is not None
