"""One product's view: its past, its curve and its rivals, as data and a script."""

from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.economics.substitution import NO_PURCHASE
from dyndemand.errors import require
from dyndemand.panel.calendar import WEEK, WEEKDAYS, is_dated, times_of
from dyndemand.panel.diagnosis.history import History, history
from dyndemand.report.formats import percent
from dyndemand.report.sections.base import Subject
from dyndemand.report.sections.products.table import product_table

MOST_PERIODS = 110  # of a product's sales over time
_RIVALS = 6


def view_script() -> str:
    """It defines `drawProduct(element, view)`. Call that again when the element's width changes."""
    return (files("dyndemand.report") / "templates/product_view.js").read_text(encoding="utf-8")


def view_style() -> str:
    """For an element of the class `product-view`."""
    return (files("dyndemand.report") / "templates/product_view.css").read_text(encoding="utf-8")


@dataclass(frozen=True, eq=False)
class ProductViews:
    """The work is done once for all products, when the first one is asked for."""

    subject: Subject
    table: pd.DataFrame  # as `product_table` gives it
    periods: int = MOST_PERIODS

    @classmethod
    def of(cls, fit: Fit) -> "ProductViews":
        subject = Subject(fit._chain)
        return cls(subject, product_table(subject))

    def view(self, category: object, product: object) -> dict[str, Any]:
        """What `drawProduct` takes, ready for JSON. The ids may be given as text."""
        ids = self.table[["category", "product"]].astype(str)
        rows = self.table[(ids["category"] == str(category)) & (ids["product"] == str(product))]
        require(
            len(rows),
            f"There is no view of {category}/{product}. Name a product that has been on offer "
            "beside another.",
        )
        return self.shared | self.own(next(rows.itertuples()))

    @cached_property
    def shared(self) -> dict[str, Any]:
        """The part of a view that is the same for all products."""
        purchases, past = self.subject.fit.panel.purchases, self._past
        words = {
            "sales": "Purchases" if purchases.units is None else "Units",
            "responding": "Units" if self.subject.has_quantities else "Purchases",
        }
        if past is None:
            return words | {"times": None}
        times, unit = times_of(past.day, purchases.time), "period"
        if is_dated(times):
            unit = "week" if past.length == WEEK else f"{past.length // WEEK} weeks"
        labels = [f"{time:%b %Y}" if is_dated(times) else str(time) for time in times]
        return words | {"times": labels, "period": unit}

    def own(self, row: Any) -> dict[str, Any]:
        """The rest, for a row of the table."""
        past, notes = self._past, [["Regular price", row.trust, row.reason]]
        if row.deal_trust:
            notes.append(["Deals", row.deal_trust, f"{row.deal_reason} {self._support(row)}"])
        return {
            "trust": notes,
            "prices": _plain(row.factors * row.regular),
            "regular": _plain([row.regular])[0],
            "curve": _plain(row.curve),
            "rivals": self._rivals.get((row.category, row.product), []),
            "price": past and _plain(past.price[:, row.Index]),
            "sold": past and _plain(past.sold[:, row.Index]),
        }

    def _support(self, row: Any) -> str:
        if not row.has_support:
            return ""
        added = self.subject.fit._results.deal_support[row.Index]
        names = self.subject.fit.panel.covariates
        had = [f"{name} {more:+.2g}" for name, more in zip(names, added, strict=True) if more]
        return (
            f"The cut of {percent(row.depth)} alone gives {percent(row.lift, signed=True)}, and "
            f"with the support that such deals had {percent(row.supported, signed=True)}. Against "
            f"weeks without a deal, they had on average: {', '.join(had)}."
        )

    @cached_property
    def _past(self) -> History | None:
        fit, tills = self.subject.fit, self.subject.fit.panel.tills
        weekday = fit.dialect.options.get("shelves", {}).get("week_start", "monday")
        first_day = tills.day(0) % WEEK if tills else WEEKDAYS.index(weekday)
        return history(fit.panel, first_day, self.periods)

    @cached_property
    def _rivals(self) -> dict[tuple[Any, Any], list[list[Any]]]:
        ids, rivals = self.subject.products.set_index(["category", "product"]), dict[Any, Any]()
        names = ids["name"].mask(ids["is_pool"], "Rare products, in pools")
        for category, pairs in self.subject.diversion.items():
            own = names[category].to_dict() | {NO_PURCHASE: "No purchase in the category"}
            shares = pairs["mean"].groupby([pairs["product"], pairs["diverted_to"].map(own)]).sum()
            best = shares.dropna().sort_values(ascending=False).groupby(level=0).head(_RIVALS)
            for (product, other), share in best.items():
                rivals.setdefault((category, product), []).append([other, round(share, 3)])
        return rivals


def _plain(values: Any) -> list[float | None]:
    return [float(f"{each:.4g}") if np.isfinite(each) else None for each in values]
