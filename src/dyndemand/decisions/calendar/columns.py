"""Every deal that a calendar might hold, as a column, and the rules as rows over those columns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int, Shaped

from dyndemand.decisions.calendar.effects import Bench, Effects
from dyndemand.decisions.calendar.menu import Menu
from dyndemand.decisions.program import ALWAYS, Rows, membership
from dyndemand.economics.forecast.screening import Measure
from dyndemand.panel.ragged import ranks
from dyndemand.readers.changes import Change
from dyndemand.readers.rules.calendar import CalendarRules

FIXED = -1  # in the place of an option
USUAL_REST = 1  # week, so that two deals never run into one


@dataclass(frozen=True, eq=False)
class Columns:
    """Deals to choose from, and the fixed ones, which count towards the limits."""

    aisle: Int[np.ndarray, "columns"]  # the place of its category among those that are planned
    line: Int[np.ndarray, "columns"]  # in the catalog: the place of its first product
    option: Int[np.ndarray, "columns"]  # place in its category's effects, or FIXED
    first: Int[np.ndarray, "columns"]  # weeks
    last: Int[np.ndarray, "columns"]
    has_support: Bool[np.ndarray, "columns supports"]
    value: Float[np.ndarray, "columns measures"]  # alone
    at_risk: Float[np.ndarray, "columns measures"]
    lift: Float[np.ndarray, "columns"]
    rule: Shaped[np.ndarray, "columns"]  # that fixes it

    def __len__(self) -> int:
        return len(self.line)

    @property
    def is_fixed(self) -> Bool[np.ndarray, "columns"]:
        return self.option == FIXED

    def worth(self, objective: Measure) -> Float[np.ndarray, "columns"]:
        """What the search goes by."""
        return (self.value - self.at_risk)[:, objective]

    def take(self, places: np.ndarray) -> "Columns":
        return Columns(*(getattr(self, each.name)[places] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    @classmethod
    def of_options(cls, aisle: int, menu: Menu, effects: Effects) -> "Columns":
        """A line that was on deal where the data end gets its rest first."""
        option, week = np.nonzero(effects.possible)
        line = np.array([each.line for each in effects.options], int)[option]
        length = np.array([each.length for each in effects.options], int)[option]
        kinds = range(len(menu.rules.supports))
        has = [[kind in each.supports for kind in kinds] for each in effects.options]
        columns = cls(
            aisle=np.full(len(option), aisle),
            line=menu.market.products.start + line,
            option=option,
            first=week,
            last=week + length - 1,
            has_support=np.array(has, bool).reshape(len(has), len(kinds))[option],
            value=effects.alone[option, week],
            at_risk=effects.at_risk[option],
            lift=effects.lift[option],
            rule=np.full(len(option), ALWAYS, object),
        )
        ended = np.full(len(menu.line), -np.inf)
        np.maximum.at(ended, menu.line[menu.custom.product], week_of(menu, menu.custom.last_day))
        return columns.take(week > ended[line] + rest_of(menu.rules))

    @classmethod
    def of_fixed(cls, aisle: int, bench: Bench) -> "Columns":
        """Rows of one line whose weeks meet, such as those for several stores, are one deal.

        Their effects are in the baseline, so only what they spend is listed.
        """
        menu, runs = bench.menu, list(_runs(bench.menu))
        value = np.zeros((len(runs), len(Measure)))
        has = np.zeros((len(runs), len(menu.rules.supports)), bool)
        for n, (line, first, last, changes) in enumerate(runs):
            weeks = slice(max(first, 0), max(last + 1, 0))
            discount = bench.with_fixed[Measure.SPEND, weeks][:, menu.line == line].sum()
            cost = sum({change.row: change.fixed_cost for change in changes}.values())
            value[n, Measure.SPEND] = discount + cost
            shown = {change.column for change in changes if change.value > 0}
            has[n] = [bool(shown & set(support.values)) for support in menu.rules.supports]
        lines, firsts, lasts = (np.array([run[k] for run in runs], int) for k in range(3))
        names = [f"the fixed deal in {changes[0].where}" for *_, changes in runs]
        return cls(
            aisle=np.full(len(runs), aisle),
            line=menu.market.products.start + lines,
            option=np.full(len(runs), FIXED),
            first=firsts,
            last=lasts,
            has_support=has,
            value=value,
            at_risk=0 * value,
            lift=np.zeros(len(runs)),
            rule=np.array(names, object),
        )


def rest_of(rules: CalendarRules) -> int:
    return USUAL_REST if rules.rest_weeks is None else rules.rest_weeks


def week_of(menu: Menu, day: np.ndarray | float) -> np.ndarray:
    """Counted from the calendar's start."""
    return np.floor((day - menu.horizon.bounds[0]) / menu.market.fitted.past.days_in_week)


def limits(columns: Columns, menus: Sequence[Menu]) -> Rows:
    """All rules but the budget and the floors. A limit that only the data set gives way to the
    fixed deals."""
    rules, fixed = menus[0].rules, columns.is_fixed

    by_line, _ = _weekly(columns.line, columns.first, columns.last)
    rested, _ = _weekly(columns.line, columns.first, columns.last + rest_of(rules))
    at_once, aisle = _weekly(columns.aisle, columns.first, columns.last)
    parts = [Rows.of(ALWAYS, by_line, 1)]

    def as_usual(name: str, matrix: "scipy.sparse.csr_array", most: np.ndarray | int) -> Rows:
        return Rows.of(f"{name}, as the data set it", matrix, np.maximum(most, matrix @ fixed))

    if rules.rest_weeks is None:
        parts.append(as_usual("rest_weeks", rested, 1))
    else:
        parts.append(Rows.of("rest_weeks", rested, 1))
    if rules.most_at_once is None:
        usual = np.array([menu.custom.usual_at_once(menu.line) for menu in menus])
        parts.append(as_usual("most_at_once", at_once, usual[aisle]))
    else:
        parts.append(Rows.of("most_at_once", at_once, rules.most_at_once))
    lines, line = np.unique(columns.line, return_inverse=True)
    if rules.most_per_product is not None:
        parts.append(Rows.of("most_per_product", membership(line), rules.most_per_product))
    elif rules.rest_weeks is None:
        usual = np.zeros(len(rules.line))
        for menu in menus:
            own = menu.custom.usual_weeks_on_deal(menu.line, rules.weeks)
            usual[menu.market.products] = own.clip(min=max(menu.lengths))
        weeks = membership(line, columns.last + 1 - columns.first)
        parts.append(as_usual("the weeks on deal", weeks, usual[lines]))
    weekly, _ = _weekly(0 * columns.line, columns.first, columns.last)
    for support, has in zip(rules.supports, columns.has_support.T, strict=True):
        if support.slots is not None:
            parts.append(Rows.of(f"support.{support.name}.slots", weekly * has, support.slots))
    for ban in rules.bans:
        first, last = week_of(menus[0], np.array([ban.first, ban.last]))
        hit = np.isin(columns.line, rules.line[ban.products])
        hit &= (columns.first <= last) & (columns.last >= first)
        parts.append(Rows.of(ban.rule, hit[None], 0))
    forced = scipy.sparse.eye_array(len(columns), format="csr")[np.flatnonzero(fixed)]
    rows = Rows.joined([*parts, Rows.of(columns.rule[fixed], -forced, -1)])
    rows.matrix.eliminate_zeros()
    return rows


def _weekly(
    key: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple["scipy.sparse.csr_array", np.ndarray]:
    """A row for each key and week, with the columns that cover it. Then each row's key."""
    length = last - first + 1
    column = np.repeat(np.arange(len(key)), length)
    week = first[column] + np.arange(len(column)) - np.repeat(np.cumsum(length) - length, length)
    row = ranks(key[column], week - week.min())
    key_of_row = np.zeros(row.max() + 1, int)
    key_of_row[row] = key[column]
    return scipy.sparse.csr_array((np.ones(len(row)), (row, column))), key_of_row


def _runs(menu: Menu) -> Iterator[tuple[int, int, int, list[Change]]]:
    """Of the fixed rows that cut a price or give support: the line, the weeks and the changes."""
    by_line: dict[int, list[Change]] = defaultdict(list)
    for change in sorted(menu.fixed, key=lambda change: change.first):
        if change.target != "available" and (change.is_deal or change.target != "price"):
            by_line[int(menu.line[change.product - menu.market.products.start])].append(change)
    for line, changes in by_line.items():
        runs: list[tuple[int, int, list[Change]]] = []
        for change in changes:
            ends = week_of(menu, np.array([change.first, change.last]))
            first, last = int(ends[0]), int(min(ends[1], max(len(menu.horizon), ends[0])))
            if runs and first <= runs[-1][1]:
                first, earlier, own = runs.pop()
                runs.append((first, max(last, earlier), [*own, change]))
            else:
                runs.append((first, last, [change]))
        yield from ((line, *run) for run in runs)
