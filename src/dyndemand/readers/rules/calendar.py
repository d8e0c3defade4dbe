"""The rules of a promotion calendar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.deals import LEAST_DISCOUNT
from dyndemand.readers.bounds import days_in, last_days_in
from dyndemand.readers.changes import Change, read_dated_changes
from dyndemand.readers.dialect import Dialect, columns_of
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.readers.rules.aim import Aim
from dyndemand.readers.rules.entries import Entry, RulesSource, rules_for
from dyndemand.readers.rules.products import Marked, Products
from dyndemand.readers.tables import Source, Table

PAYBACK_WEEKS = 8  # after the calendar, in which households use up what its deals sold them
CAUTION = 0.15  # about the standard deviation of a payback that two years of data leave
_DEEPEST, _MOST_SUPPORTS = 0.9, 3


class Support(NamedTuple):
    """A display, a mailer or the like, which a deal may come with."""

    name: str  # of the covariate
    values: Mapping[str, float]  # that it gives the covariate's terms
    is_given: bool  # or else the values are those that it most often had
    slots: int | None  # in a week, over all categories
    cost: float  # for one deal and week


class Ban(NamedTuple):
    """Products that may have no deal on some days."""

    rule: str
    products: Marked
    first: float
    last: float


@dataclass(frozen=True, eq=False)
class CalendarRules:
    """What is None or empty was not given. Depths, lengths and frequencies then follow the data."""

    aim: Aim
    weeks: int
    payback_weeks: int
    depths: tuple[float, ...]
    lengths: tuple[int, ...]
    most_at_once: int | None
    rest_weeks: int | None
    most_per_product: int | None
    funding: Float[np.ndarray, "products"]
    budget: float | None
    caution: float  # the share of a deal's growth that it must be able to lose, and still pay
    supports: tuple[Support, ...]
    line: Int[np.ndarray, "products"]  # products with one number go on deal together
    fixed: Sequence[Change]
    bans: Sequence[Ban]
    notes: Sequence[str]


def read_calendar_rules(
    rules: Entry,
    aim: Aim,
    panel: Panel,
    dialect: Dialect,
    when: tuple[int, int],
    usual: Mapping[str, float],
) -> CalendarRules:
    """`when` is the first day, and the whole weeks that the planner covers. `usual` has the value
    of each term of a covariate in past promotions that had it, with the most common first."""

    def optional(key: str, least: int = 0) -> int | None:
        return rules[key].whole(least) if rules[key] else None

    (start, covered), products = when, Products(panel)
    weeks = optional("weeks", 1) or max(covered, 1)
    payback = optional("payback_weeks")
    fixed, notes = _fixed(rules["fixed"], panel, dialect, start)
    depths = set(map(_depth, rules["depths"].each()))
    return CalendarRules(
        aim=aim,
        weeks=weeks,
        payback_weeks=PAYBACK_WEEKS if payback is None else payback,
        depths=tuple(sorted(depths)),
        lengths=tuple(sorted({each.whole(1, weeks) for each in rules["lengths"].each()})),
        most_at_once=optional("most_at_once"),
        rest_weeks=optional("rest_weeks"),
        most_per_product=optional("most_per_product"),
        funding=products.values(rules["funding"], Entry.share, 0.0),
        budget=rules["budget"].amount() if rules["budget"] else None,
        caution=rules["caution"].share() if rules["caution"] else CAUTION,
        supports=_supports(rules["support"], panel, usual),
        line=products.groups(rules["together"]),
        fixed=fixed,
        bans=[_ban(each, products, panel, dialect) for each in rules["forbidden"].each()],
        notes=notes,
    )


def _depth(entry: Entry) -> float:
    if 0 < (depth := entry.share(0, _DEEPEST)) < LEAST_DISCOUNT:
        entry.refuse(f"A deal is at least {LEAST_DISCOUNT:.0%} off. Write 0 for support alone.")
    return depth


def fixed_file(source: RulesSource) -> Path | None:
    """The plan that the rules name as fixed, if that is a file."""
    return _file(rules_for("calendar", source)[0]["fixed"])


def _file(entry: Entry) -> Path | None:
    if entry and isinstance(entry.value, str | PathLike):
        return entry.folder / Path(entry.value).expanduser()
    return None


def _fixed(
    entry: Entry, panel: Panel, dialect: Dialect, start: int
) -> tuple[list[Change], list[str]]:
    """A plan: a DataFrame, a file beside the rules, or a list of rows."""
    plan: Source
    if not entry:
        return [], []
    if file := _file(entry):
        plan = file
    elif isinstance(entry.value, pd.DataFrame):
        plan = entry.value
    else:
        if not all(row.is_mapping for row in entry.each()):
            entry.refuse("Name a plan's file, or list its rows, as in {product: 7, price: 1.99}.")
        plan = pd.DataFrame([dict(row.value) for row in entry.each()])
    if isinstance(plan, pd.DataFrame) and plan.empty:
        return [], []
    return read_dated_changes(plan, panel, dialect, start)


def _ban(entry: Entry, products: Products, panel: Panel, dialect: Dialect) -> Ban:
    """Products alone, or a mapping in which `start` and `end` stand beside what names them."""
    if not entry.is_mapping:
        return Ban(entry.key, products.named(entry), -np.inf, np.inf)
    dates = {key: [entry[key].value] for key in ("start", "end") if entry[key]}
    rest = {
        key: each.value for key, each in entry.items("") if key not in ("start", "end") and each
    }
    marked = np.ones(len(products), bool)
    if "product" in rest:
        marked &= products.named(Entry(rest.pop("product"), entry.key, entry.origin))
    marked &= products.named(Entry(rest, entry.key, entry.origin))
    if not marked.any():
        entry.refuse("No product is all of that. Correct it.")
    if not dates:
        return Ban(entry.key, marked, -np.inf, np.inf)
    table = Table.read(pd.DataFrame(dates), f"dates of {entry.key}", {}, dialect.format)
    first = days_in(table, "start", panel, -np.inf)
    last = last_days_in(table, "start", "end", panel, first)
    if last[0] < first[0]:
        entry.refuse("Its end lies before its start. Correct the dates.")
    return Ban(entry.key, marked, first[0], last[0])


def _supports(entry: Entry, panel: Panel, usual: Mapping[str, float]) -> tuple[Support, ...]:
    covariates, found = columns_of(panel.covariates), []
    if entry and not covariates:
        entry.refuse("The fit knows no displays or mailers. Give them to it as covariates.")
    for name, own in entry.with_keys(list(covariates)).items(""):
        own.with_keys(("slots", "cost", "value"))
        slots = own["slots"].whole() if own["slots"] else None
        cost = own["cost"].amount() if own["cost"] else 0.0
        terms = [term for term in map(Regressor.named, panel.covariates) if term.covariate == name]
        found.append(Support(name, _values(own, terms, usual), bool(own["value"]), slots, cost))
    if len(found) > _MOST_SUPPORTS:
        entry.refuse(f"Name at most {_MOST_SUPPORTS} kinds, since every mix of them is tried.")
    return tuple(found)


def _values(entry: Entry, terms: list[Regressor], usual: Mapping[str, float]) -> dict[str, float]:
    """Without a `value`, a support is as it most often was."""
    names, given = [term.name for term in terms], entry["value"]
    seen = [name for name in usual if name in names]
    if not (given or seen):
        entry.refuse("No past promotion had it. Give the value that it is to have.")
    if terms[0].level is None:
        return {names[0]: given.number("Write a number.") if given else usual[names[0]]}
    levels = {str(term.level): term.name for term in terms}
    if given and str(given.value) not in levels:
        given.refuse(f"Write one of: {', '.join(levels)}.")
    chosen = levels[str(given.value)] if given else seen[0]
    return {name: float(name == chosen) for name in names}
