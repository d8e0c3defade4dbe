"""One `Planner` with its costs, and its answers to the page's plans."""

import secrets
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from dyndemand.api import Fit
from dyndemand.api.outcome import Outcome
from dyndemand.economics.guard import Doubt
from dyndemand.errors import InputError
from dyndemand.panel.calendar import times_of
from dyndemand.planner import figures, shelves
from dyndemand.planner.figures import Part
from dyndemand.planner.rows import Row, table_of
from dyndemand.planner.words import about_this_row, row_in, warning_of
from dyndemand.readers.rules.calendar import PAYBACK_WEEKS

_KEPT_OUTCOMES, _KEPT_PARTS = 16, 1024  # an outcome may take 10 MB, and a part takes 0.1


@dataclass(frozen=True)
class Terms:
    """What the command line settles, beside the costs. Most of it is for `Fit.planner`."""

    weeks: int = 13
    start: str | None = None
    categories: Sequence[str] | None = None
    prices: Path | None = None
    draws: int | None = None
    scale: Path | float | None = None
    supported: bool = False


@dataclass(frozen=True)
class Costs:
    file: Path
    name: str  # as the user knows it


class RowError(InputError):
    """A mistake in a plan, with the place of its row."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.row = row


class Desk:
    """It is never changed, so any number of threads may ask it. New costs make a new one.

    Raises InputError on a mistake in the terms or the costs.
    """

    def __init__(self, fit: Fit, terms: Terms, costs: Costs | None) -> None:
        self.fit, self.terms, self.costs, self.id = fit, terms, costs, secrets.token_hex(4)
        self.planner = fit.planner(
            categories=terms.categories,
            prices=terms.prices,
            costs=None if costs is None else costs.file,
            start=terms.start,
            periods=terms.weeks + PAYBACK_WEEKS,
            draws=terms.draws,
            scale=terms.scale,
            supported=terms.supported,
            prepare=False,  # so that missing costs are refused before the long work
        )
        nothing = self.planner.evaluate()
        self.measures, self.periods = self.planner.measures, self.planner.periods
        self.products = shelves.products(fit, self.planner, nothing)
        self.names = self.products.set_index(["category", "product"])["name"].to_dict()
        stores = fit._chain.panel.stores
        self.stores = [] if stores is None else [str(store) for store in stores]
        self.covariates = shelves.covariates(fit)
        self._nothing = Part.of(nothing, self.measures, has_plan=False)
        chain, starts = fit._chain, self.periods["start"]
        self.is_dated = isinstance(starts.iloc[0], date)
        after_data = times_of(np.array([chain._fitted.past.first]), chain.panel.purchases.time)[0]
        times = after_data, starts.iloc[0], self.periods["end"].iloc[-1]
        self._after_data, self._first, self._last = map(_day, times)
        self._outcome = lru_cache(_KEPT_OUTCOMES)(self._evaluated)
        self._part = lru_cache(_KEPT_PARTS)(self._summed)
        self._deals = lru_cache(_KEPT_PARTS)(self._row_by_row)
        self._fit_warnings = lru_cache(_KEPT_PARTS)(self._of_the_fit)
        self.answer([])  # so that the first visitor does not wait for the fit's checks

    def answer(self, rows: Sequence[Row]) -> dict[str, Any]:
        """The totals and the warnings. Raises InputError on a mistake in the plan."""
        parts, warnings = [], []
        for places, part in self._parts(rows):
            parts.append(part)
            warnings += [_placed(doubt, places) for doubt in part.doubts]
        of_fit = self._fit_warnings(tuple(name for part in parts for name in part.by_category))
        # Each category repeats the warnings about all, and the fit has some of them too.
        distinct = {
            (w["text"], w["category"], w["product"], w["row"]): w for w in warnings + of_fit
        }
        return figures.summary(parts, self.measures) | {
            "warnings": list(distinct.values()),
            "left_out": [self.why_left_out(row) for row in rows],
            "desk": self.id,
        }

    def doubts(self, rows: Sequence[Row]) -> list[Doubt]:
        return [doubt for _, part in self._parts(rows) for doubt in part.doubts]

    def deals(self, rows: Sequence[Row]) -> list[dict[str, Any] | None]:
        """Each row's own figures, as `Outcome.deals` has them. A row that is left out has none."""
        found: list[dict[str, Any] | None] = [None] * len(rows)
        for places, own in self._groups(rows):
            with _naming_rows(places):
                for place, deal in zip(places, self._deals(own), strict=True):
                    found[place] = deal
        return found

    def comparison(self, first: Sequence[Row], second: Sequence[Row]) -> dict[str, Any]:
        """Both plans meet the same draws, so their difference is surer than either of them."""
        one, other = (
            figures.effect([part for _, part in self._parts(rows)]) for rows in (first, second)
        )
        warnings = [self.answer(rows)["warnings"] for rows in (first, second)]
        return {
            "first": figures.with_intervals(one, self.measures),
            "second": figures.with_intervals(other, self.measures),
            "difference": figures.with_intervals(other - one, self.measures),
            "left_out": [len(rows) - len(self.counted(rows)) for rows in (first, second)],
            "grave": [[self.in_words(w) for w in own if w["is_grave"]] for own in warnings],
        }

    def in_words(self, warning: dict[str, Any]) -> str:
        """For a place where nothing else shows which product a warning is about."""
        name = self.names.get((warning["category"], warning["product"]))
        return warning["text"] if name is None else f"{name}: {warning['text']}"

    def counted(self, rows: Sequence[Row]) -> list[Row]:
        return [row for row in rows if self.why_left_out(row) is None]

    def why_left_out(self, row: Row) -> str | None:
        """A saved plan outlives its run. Rows that this run cannot forecast stay in it, unused."""
        if (row.category, row.product) not in self.names:
            return "This planner does not have the product."
        if row.store is not None and row.store not in self.stores:
            return "This planner does not have the store."
        if unknown := set(row.covariates) - {each["name"] for each in self.covariates}:
            return f"This planner knows no {', '.join(sorted(unknown))}."
        if any(isinstance(t, date) != self.is_dated for t in (row.start, row.end) if t is not None):
            return "This planner counts its weeks in another way."
        if row.end is not None and _day(row.end) < self._first:
            return "It is over before the calendar begins."
        if _day(row.start) > self._last:
            return "It begins after the forecast ends."
        is_relative = row.kind == "regular" and row.price_factor is not None
        if is_relative and _day(row.start) < min(self._after_data, self._first):
            return (
                "It began before the data end, so today's regular price should already hold it. "
                "If it has not happened, move it to a later week."
            )
        return None

    def _groups(self, rows: Sequence[Row]) -> Iterator[tuple[list[int], tuple[Row, ...]]]:
        """The rows that must be forecast together, with their places in the plan.

        Only in a model of baskets does one category move another.
        """
        linked, groups = getattr(self.fit._chain.model, "baskets", False), defaultdict(list)
        for place, row in enumerate(rows):
            if self.why_left_out(row) is None:
                groups["" if linked else row.category].append(place)
        for _, places in sorted(groups.items()):
            yield places, tuple(rows[place].without_remarks() for place in places)

    def _parts(self, rows: Sequence[Row]) -> list[tuple[list[int], Part]]:
        found = []
        for places, own in self._groups(rows):
            with _naming_rows(places):
                found.append((places, self._part(own)))
        return found or [([], self._nothing)]

    def _evaluated(self, rows: tuple[Row, ...]) -> Outcome:
        return self.planner.evaluate(table_of(rows))

    def _summed(self, rows: tuple[Row, ...]) -> Part:
        return Part.of(self._outcome(rows), self.measures)

    def _row_by_row(self, rows: tuple[Row, ...]) -> list[dict[str, Any]]:
        outcome = self._outcome(rows)
        return shelves.records(outcome.deals.drop(columns=outcome.plan.columns))

    def _of_the_fit(self, categories: tuple[str, ...]) -> list[dict[str, Any]]:
        return [
            warning_of(text) | {"row": None, "is_of_fit": True}
            for text in self.fit.warnings(categories)
        ]


def _day(time: date | int) -> int:
    return time.toordinal() if isinstance(time, date) else int(time)


def _placed(doubt: Doubt, places: Sequence[int]) -> dict[str, Any]:
    row = row_in(doubt.message)
    return warning_of(doubt) | {"row": None if row is None else places[row]}


@contextmanager
def _naming_rows(places: Sequence[int]) -> Iterator[None]:
    """The planner saw only one category's rows, and counted those."""
    try:
        yield
    except InputError as error:
        if (row := row_in(str(error))) is None:
            raise
        raise RowError(about_this_row(str(error)), places[row]) from error
