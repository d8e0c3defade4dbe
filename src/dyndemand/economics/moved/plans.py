"""What a refit changed for saved plans. Both fits judge the part of each plan that lies ahead."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Planning, Question
from dyndemand.economics.moved.pair import Pair, Side
from dyndemand.economics.moved.products import judged
from dyndemand.errors import InputError
from dyndemand.readers.changes import Change, read_dated_changes
from dyndemand.readers.costs import DatedCosts
from dyndemand.readers.tables import Source

PLAN_COLUMNS = ["plan", "measure", "before", "after", "change", "noise", "moved"]
_FEWEST_WEEKS, _MOST_WEEKS = 12, 104
_PAYBACK_WEEKS = 5  # after a plan's last day, in which households use up their stock


class _Ahead(NamedTuple):
    """A plan's changes that are yet to end, as each of the fits reads them."""

    earlier: list[Change]
    later: list[Change]


def saved_plans(
    pair: Pair, plans: Mapping[object, Source], question: Question, periods: int | None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each plan and measure, and notes. One stale plan does not stop the others."""
    start = int(pair.later.planning(question).horizon.bounds[0])
    ahead, notes = {}, []
    for name, source in plans.items():
        try:
            ahead[name], remarks = _read(pair, source, start)
        except InputError as error:
            notes.append(f"The plan {name} is left out. {error}")
        else:
            notes += [f"In the plan {name}: {remark}" for remark in remarks]
    if periods is None:
        periods = _weeks_to_cover(pair, list(ahead.values()), start)
    question = question._replace(periods=periods)
    later = pair.later.planning(question)
    earlier = pair.earlier.planning(question._replace(costs=None))
    earlier.costs = _for_the_earlier(pair, later.costs)
    notes += [*later.notes, *map(str, later.cost_doubts)]

    rows, before, after = [], [], []
    for name, changes in ahead.items():
        try:
            old, new, remarks = _effects(pair, earlier, later, changes)
        except InputError as error:
            notes.append(f"The plan {name} is left out. {error}")
            continue
        notes += [f"In the plan {name}: {remark}" for remark in remarks]
        rows += [(name, measure) for measure in later.measures[: new.shape[1]]]
        before.append(old)
        after.append(new)
    if not rows:
        return pd.DataFrame(columns=PLAN_COLUMNS).astype({"moved": bool}), notes
    old, new = np.hstack(before), np.hstack(after)
    labels = pd.DataFrame(rows, columns=PLAN_COLUMNS[:2])
    return judged(labels, old.mean(axis=0), new.mean(axis=0), pair.noise.of(old, new)), notes


def _read(pair: Pair, source: Source, start: int) -> tuple[_Ahead, list[str]]:
    later, remarks = _changes_of(pair.later, source)
    ahead = _from(start, later)
    if not ahead:
        raise InputError("It has no change that lies ahead.")
    if over := {each.row for each in later} - {each.row for each in ahead}:
        remarks.append(f"Rows that are over, and left out: {len(over):,}.")
    try:
        earlier = _changes_of(pair.earlier, source)[0]
    except InputError as error:
        raise InputError(f"The earlier fit cannot read it. {error}") from error
    return _Ahead(_from(start, earlier), ahead), remarks


def _changes_of(side: Side, source: Source) -> tuple[list[Change], list[str]]:
    """A row without a start is read as one that began long ago, since it may be over by now."""
    if getattr(source, "empty", False):
        return [], []
    return read_dated_changes(source, side.panel, side.dialect, side.results.fitted.past.began)


def _from(start: int, changes: Sequence[Change]) -> list[Change]:
    return [each._replace(first=max(each.first, start)) for each in changes if each.last >= start]


def _weeks_to_cover(pair: Pair, plans: Sequence[_Ahead], start: int) -> int:
    days = [day for plan in plans for each in plan.later for day in (each.first, each.last)]
    last = max((day for day in days if np.isfinite(day)), default=start)
    weeks = (last - start) // pair.later.results.fitted.past.days_in_week + 1 + _PAYBACK_WEEKS
    return int(np.clip(weeks, _FEWEST_WEEKS, _MOST_WEEKS))


def _for_the_earlier(pair: Pair, costs: DatedCosts | None) -> DatedCosts | None:
    """Both fits get today's costs, so that a margin moves only because demand did."""
    if costs is None:
        return None
    place = pair.in_earlier[costs.product]
    known = place >= 0
    return DatedCosts(place[known], costs.day[known], costs.cost[known], [], [])


def _effects(
    pair: Pair, earlier: Planning, later: Planning, changes: _Ahead
) -> tuple[Float[np.ndarray, "draws measures"], Float[np.ndarray, "draws measures"], list[str]]:
    later.counting(changes.later).horizon.require_overlap(changes.later)
    after = Forecast.of(later, changes.later).effect()
    catalog, costs = pair.earlier.panel.catalog, earlier.costs
    named = catalog.category_of_product[[each.product for each in changes.earlier]]
    needed = np.flatnonzero(pair.earlier.on_sale & np.isin(catalog.category_of_product, named))
    if costs is None or np.isin(needed, costs.product).all():
        return Forecast.of(earlier, changes.earlier).effect(), after, []
    uncosted = pair.earlier.planning(earlier.question)
    uncosted.costs = None
    before = Forecast.of(uncosted, changes.earlier).effect()
    remark = "The margin is left out, since a product that went has no cost."
    return before, after[:, : before.shape[1]], [remark]
