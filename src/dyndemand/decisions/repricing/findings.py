"""What there is to say about new prices: what holds each, what each rule costs, and doubts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from dyndemand.decisions.program import ALWAYS, SLACK, ClashError
from dyndemand.decisions.repricing.choice import Repriced
from dyndemand.decisions.repricing.price_list import SAME
from dyndemand.decisions.repricing.search import Search
from dyndemand.economics.guard import Doubt
from dyndemand.economics.list_prices import some
from dyndemand.panel import Panel
from dyndemand.panel.deals import ON_DEAL
from dyndemand.readers.rules.aim import Aim
from dyndemand.readers.rules.prices import WIDEST_CHANGE, PriceRules, read_price_rules

MOST_CHANGE = "most_change"
_SHARED = ("mean_change", "at_least.")  # rules that bear on all of a category's prices at once
_COSTED = (
    *("endings", "mean_change", "most_changes", "least_margin", "same_price", "cheaper"),
    *("packs", "keep", "at_least"),
)
_ROUNDS = 3
_MOSTLY = 0.5
_OF_ZONES = ["category", "zone", "store"]


def price_table(chosen: Repriced) -> pd.DataFrame:
    """A row for each product and zone."""
    ladders, lists = chosen.search.ladders, chosen.search.shop.lists
    planning, rung = chosen.forecast.planning, _rungs(chosen)
    price, today = ladders.price[rung].round(6), ladders.today.round(6)
    table = planning.fitted.panel.catalog.frame().iloc[ladders.product].reset_index(drop=True)
    if planning.fitted.panel.stores is not None:
        table["zone"] = [
            lists[p].names[z] for p, z in zip(ladders.place, ladders.zone, strict=True)
        ]
    change = np.divide(price, today, out=np.ones(len(price)), where=today > 0) - 1
    table = table.assign(price_before=today, price=price, change=change.round(6))
    if planning.costs is not None:
        share = 1 - np.divide(ladders.cost, price, out=np.full(len(price), np.nan), where=price > 0)
        table = table.assign(cost=ladders.cost, margin_share=share)
    table = table.assign(units_before=ladders.units, held_by=list(_held_by(chosen)))
    return table.iloc[np.lexsort((ladders.zone, ladders.product))].reset_index(drop=True)


def zone_table(chosen: Repriced) -> pd.DataFrame:
    panel, rows = chosen.forecast.planning.fitted.panel, []
    if panel.stores is None:
        return pd.DataFrame(columns=_OF_ZONES)
    for own in chosen.search.shop.lists:
        category = panel.catalog.categories[own.market.category]
        for shelf in np.argsort(own.zone, kind="stable"):
            rows.append((category, own.names[own.zone[shelf]], panel.stores[own.stores[shelf]]))
    return pd.DataFrame(rows, columns=_OF_ZONES)


def rule_costs(chosen: Repriced) -> pd.DataFrame:
    """What the objective would gain if one rule were dropped, and the prices chosen anew."""
    search, rows = chosen.search, []
    for name, looser in _looser_rules(chosen):
        try:
            found = Search(search.shop, looser).run(chosen.point, chosen.extra, _ROUNDS)
            gain = max((found.totals - chosen.point.totals)[search.objective], 0.0)
        except ClashError:
            gain = np.nan
        rows.append((name, "doubled" if name == MOST_CHANGE else "dropped", gain))
    table = pd.DataFrame(rows, columns=["rule", "if", f"{search.rules.aim.objective}_gain"])
    return table.sort_values(table.columns[-1], ascending=False, ignore_index=True)


def doubts(chosen: Repriced) -> Iterator[Doubt]:
    ladders, rules, rung = chosen.search.ladders, chosen.search.rules, _rungs(chosen)
    panel = chosen.forecast.planning.fitted.panel
    price, moved = ladders.price[rung], ~ladders.stays[rung]

    def named(cells: np.ndarray) -> str:
        return some(list(panel.product_names()[np.unique(ladders.product[cells])]))

    low, high = _regular_range(panel)[:, ladders.product]
    if (beyond := moved & ((price < low * (1 - SAME)) | (price > high * (1 + SAME)))).any():
        yield Doubt(
            "extrapolation",
            f"The new prices of {named(beyond)} lie outside all regular prices that the data have "
            "seen for them, so the gain is an extrapolation. Try them in some stores first, or "
            "lower most_change.",
        )
    at_top = moved & (price > ladders.today) & (np.diff(ladders.cell, append=-1) != 0)[rung]
    if rules.mean_change is None and at_top.sum() > _MOSTLY * ladders.is_free.sum():
        yield Doubt(
            "extrapolation",
            f"{at_top.sum():,} of {ladders.is_free.sum():,} prices rise as far as they may. The "
            "model does not see shoppers who leave a dearer store for good, so it favours rises. "
            "To keep the level of prices, set mean_change: 0.",
        )
    odd = ladders.is_odd[rung] & ~rules.keep[ladders.product]
    if rules.endings and rules.most_changes is None and odd.any():
        yield Doubt(
            "input",
            f"No price with one of the endings keeps the other rules for {named(odd)}, so today's "
            "stays. To change that, raise most_change or allow more endings.",
        )


def _rungs(chosen: Repriced) -> np.ndarray:
    """The one that each cell takes."""
    return np.flatnonzero(np.asarray(chosen.point.taken)[: len(chosen.search.ladders.cell)])


def _held_by(chosen: Repriced) -> Iterator[str]:
    """The rules that bar each price's next step towards its own best. One that bears on all prices
    is named only if no other does."""
    search, ladders = chosen.search, chosen.search.ladders
    rows = search.rows(chosen.point, chosen.extra)
    gains = search.gains(chosen.point, search.objective)
    matrix = scipy.sparse.csc_array(rows.matrix)
    room = (rows.most - rows.matrix @ chosen.point.taken).clip(0) + SLACK
    rises = search.by_cell(chosen.point, search.objective)[1] > 0
    for cell, rung in enumerate(_rungs(chosen).tolist()):
        step = 1 if rises[cell] else -1
        ahead, behind = (
            0 <= n < len(gains) and ladders.cell[n] == cell for n in (rung + step, rung - step)
        )
        if not ladders.is_free[cell]:
            yield "no price of its own"
        elif search.rules.keep[ladders.product[cell]]:
            yield "keep"
        elif not ahead:
            yield MOST_CHANGE
        elif gains[rung + step] <= 0:
            yield ""
        else:
            moved = (matrix[:, [rung + step]] - matrix[:, [rung]]).tocoo()
            names = dict.fromkeys(rows.rule[moved.row[moved.data > room[moved.row]]])
            own = [name for name in names if name != ALWAYS and not name.startswith(_SHARED)]
            yield ", ".join(own or [*names, *([] if behind else [MOST_CHANGE])])


def _looser_rules(chosen: Repriced) -> Iterator[tuple[str, PriceRules]]:
    planning, rules, entry = chosen.forecast.planning, chosen.search.rules, chosen.entry
    panel, has_costs = planning.fitted.panel, planning.costs is not None
    yield MOST_CHANGE, replace(rules, most_change=(2 * rules.most_change).clip(0, WIDEST_CHANGE))
    for name in _COSTED:
        if entry[name]:
            without = replace(entry, value={**entry.value, name: None})
            aim = Aim.of(without, panel, planning.categories, has_costs)
            yield name, read_price_rules(without, aim, panel, has_costs)


def _regular_range(panel: Panel) -> np.ndarray:
    """The lowest and the highest price of each product off deal."""
    shelves = panel.shelves
    seen = shelves.available & (shelves.by_name.get(ON_DEAL, 0) == 0)
    prices = pd.Series(shelves.values[0, seen], dtype=float).groupby(panel.product_of_cell[seen])
    return prices.agg(["min", "max"]).reindex(range(len(panel.catalog.products))).to_numpy().T
