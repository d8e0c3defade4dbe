"""From a table of changes to a test of them in some stores."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from dyndemand.decisions.comparison import comparison
from dyndemand.decisions.price_tests.power import WANTED, power_table
from dyndemand.decisions.price_tests.strata import drawn_arms, past_sales
from dyndemand.economics.experiments.response import Move, Responder
from dyndemand.economics.experiments.table import ALL
from dyndemand.economics.forecast.deals import plan_table
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.guard import EXTREME_SALES, Doubt
from dyndemand.errors import require, require_at_least
from dyndemand.inference.experiments.lots import Lots
from dyndemand.panel.deals import LEAST_DISCOUNT
from dyndemand.panel.experiments.plans import LEAST_BASE, Arms, listed
from dyndemand.panel.experiments.weekly import StoreWeekly
from dyndemand.posterior.demand import Market
from dyndemand.readers.changes import Change
from dyndemand.readers.layouts.experiments.plans import name_of

_WEEKS, _LENGTHS = 8, (2, 4, 6, 8, 12, 16, 26)
_WEAK = 0.5  # a power


@dataclass(frozen=True, eq=False, repr=False)
class StoreTest:
    """A price test in stores that were drawn by lot. `Planner.design_test` makes it.

    Attributes
    ----------
    plan : DataFrame
        A row for each test store and product, with the test's name in `test`, and the control
        stores of its stratum in `controls`. Forecasts take it as a plan, and readers as `tests`.
    stores : DataFrame
        `store, stratum, arm, units`: the weekly units of the tested categories in the last weeks.
    power : DataFrame
        By `weeks`, for each product and for "(all)" of its category: the `change` of units that the
        fit expects, the `standard_error` of its log, the `least_change` that four tests of five
        would show, and the `power` to show the expected one at the level of 5%. Since the
        change is unsure, the power has an interval.
    cost : DataFrame
        One row of `Planner.compare`: what the test is expected to do to units, revenue and margin.
    weeks : int
        Its length.
    warnings : list of Doubt
        Each has a `kind` and a `message`.

    Examples
    --------
    >>> rise = stores.price_list()[["category", "product"]].head(1).assign(price_factor=1.1)
    >>> test = stores.planner().design_test(rise)
    >>> test.weeks, test.plan["kind"].unique().tolist()
    (8, ['regular'])
    """

    plan: pd.DataFrame
    stores: pd.DataFrame
    power: pd.DataFrame
    cost: pd.DataFrame
    weeks: int
    warnings: list[Doubt]

    def __repr__(self) -> str:
        tested = (self.stores["arm"] == "test").sum()
        return f"StoreTest({tested} of {len(self.stores)} stores, {self.weeks} weeks)"


def designed(
    planning: Planning,
    changes: Sequence[Change],
    notes: list[str],
    weeks: int | None,
    stores: int | None,
    seed: int | None,
) -> StoreTest:
    panel = planning.fitted.panel
    require(
        panel.stores is not None,
        "A price test compares stores, and the model has one shelf for all. Fit it to sales or "
        "prices with a store column.",
    )
    _require_testable(changes)
    changes, weeks = _dated(planning, changes, weeks)
    found = [plan.market for plan in planning.plans(changes)]
    require(found, "No store offers the tested categories where the data end. Test others.")
    weeklies = [StoreWeekly.of(panel, market.category) for market in found]
    require(
        weeklies[0].weeks.count >= weeks + LEAST_BASE,
        f"The data have {weeklies[0].weeks.count} weeks, which cannot show the noise of a test of "
        f"{weeks}. Plan a shorter test, or fit on at least {weeks + LEAST_BASE} weeks.",
    )
    moves, products = zip(*(_move(market, changes) for market in found), strict=True)
    recent = sum(each.units[-LEAST_BASE:].sum(axis=2).mean(axis=0) for each in weeklies)
    eligible = np.asarray(recent > 0)
    seed = planning.fitted.seed if seed is None else seed
    require_at_least("seed", seed, 0)
    rng = np.random.default_rng([seed, 26, abs(int(changes[0].first))])
    arms = drawn_arms(past_sales(weeklies, products), eligible, _count(eligible, stores), rng)
    lots, lengths = Lots.of(arms), sorted({*_LENGTHS, weeks})
    power = pd.concat(
        power_table(Responder(market, planning.count), weekly, lots, move, own, lengths)
        for market, weekly, move, own in zip(found, weeklies, moves, products, strict=True)
    ).sort_values("weeks", kind="stable", ignore_index=True)
    plan = _plan(planning, changes, arms)
    cost = comparison(planning, {0: plan})
    arm = np.where(arms.treated, "test", "control")
    table = pd.DataFrame({"store": panel.stores, "stratum": arms.stratum + 1, "arm": arm})
    table = table.assign(units=recent)[eligible].sort_values("stratum", kind="stable")
    doubts = _doubts(lots, power[power["weeks"] == weeks], moves, cost)
    doubts += [Doubt("input", note) for note in notes]
    return StoreTest(plan, table.reset_index(drop=True), power, cost, weeks, doubts)


def _require_testable(changes: Sequence[Change]) -> None:
    require(changes, "A test needs a table of changes. Give one.")
    priced = {each.row for each in changes if each.target == "price"}
    rows: dict[int, int] = {}
    for each in changes:
        remedies = {
            "Remove its store, since the test draws those by lot.": each.store >= 0,
            "Give it a price or a price_factor.": each.row not in priced,
            "Remove the column available.": each.column == "available",
            "Give all rows the same start and end.": each[3:5] != changes[0][3:5],
            "Keep one row for each product.": rows.setdefault(each.product, each.row) != each.row,
        }
        for remedy, applies in remedies.items():
            require(not applies, f"The change in {each.where} cannot be tested. {remedy}")


def _dated(
    planning: Planning, changes: Sequence[Change], weeks: int | None
) -> tuple[list[Change], int]:
    """With an end, and the length in weeks."""
    length, first, last = planning.fitted.past.days_in_week, changes[0].first, changes[0].last
    if np.isfinite(last):
        require(weeks is None, "The changes have an end, so leave weeks out, or remove the end.")
        weeks = round((last + 1 - first) / length)
    weeks = _WEEKS if weeks is None else weeks
    require(
        isinstance(weeks, Integral) and weeks >= 1,
        f"The test would last {weeks!r} weeks. Give it a whole number of them, from 1 on.",
    )
    last = last if np.isfinite(last) else first + weeks * length - 1
    require(
        planning.horizon.bounds[0] <= first and last < planning.horizon.bounds[-1],
        f"The test does not lie within the planner's periods, {planning.horizon.in_words()}, so a "
        "part of its cost would be missed. Raise periods, or set start.",
    )
    return [each._replace(last=last) for each in changes], int(weeks)


def _move(market: Market, changes: Sequence[Change]) -> tuple[Move, np.ndarray]:
    """And the places of the tested products."""
    price = market.offer.price[market.shelf].mean(axis=0)
    move, covariates, products = Move.lasting(0.0 * price), dict[str, np.ndarray](), set()
    for each in changes:
        if 0 <= (j := each.product - market.products.start) < len(price):
            require(
                market.offer.available[:, j].any() and (each.value > 0 or each.target != "price"),
                f"The product in {each.where} is on no shelf, or would be free. Remove the row.",
            )
            products.add(j)
            if each.target == "price":
                factor = each.value / (price[j] if each.column == "price" else 1)
                move.log_factor[j], move.is_deal[j] = np.log(factor), each.is_deal
            else:
                covariates.setdefault(each.column, np.nan * price)[j] = each.value
    return move._replace(covariates=covariates), np.array(sorted(products))


def _count(eligible: np.ndarray, stores: int | None) -> int:
    """Of the test stores."""
    count = int(eligible.sum())
    require(count > 1, "Only one store has sold these categories of late. A test needs several.")
    require(
        stores is None or (isinstance(stores, Integral) and 0 < stores < count),
        f"stores is {stores!r}, and {count:,} can take part. Set it to a whole number from 1 to "
        f"{count - 1:,}, so that some are left as controls.",
    )
    return count // 2 if stores is None else int(stores)


def _plan(planning: Planning, changes: Sequence[Change], arms: Arms) -> pd.DataFrame:
    """A row's fixed cost is shared among its stores."""
    panel, treated = planning.fitted.panel, np.flatnonzero(arms.treated)
    assert panel.stores is not None
    rows = plan_table(panel, changes)
    if "fixed_cost" in rows:
        rows["fixed_cost"] /= len(treated)
    controls = [
        listed(panel.stores[arms.controls & (arms.stratum == n)]) for n in arms.stratum[treated]
    ]
    plan = pd.DataFrame({"store": panel.stores[treated], "controls": controls}).merge(rows, "cross")
    plan["test"] = name_of(changes[0].first, changes[0].last, panel.purchases.time)
    return plan[["test", "store", *rows, "controls"]]


def _doubts(
    lots: Lots, power: pd.DataFrame, moves: Sequence[Move], cost: pd.DataFrame
) -> list[Doubt]:
    best = power["power"][power["product"] != ALL].max()
    is_slight = any((m.is_deal & (np.expm1(m.log_factor) > -LEAST_DISCOUNT)).any() for m in moves)
    doubts = []
    if cost[EXTREME_SALES].any():
        text = "A product is to sell many times as much as in its best week. Check the changes."
        doubts.append(Doubt(EXTREME_SALES, text))
    if not lots.can_show:
        text = (
            f"The test stores can be drawn in only {len(lots.treated)} ways, so no result would be "
            "rare enough to rule out chance. That takes eight stores, of which half are tested."
        )
        doubts.append(Doubt("power", text))
    elif best < _WEAK:
        text = (
            f"No product has a power of over {best:.0%}, and {WANTED:.0%} is usual. Run the test "
            "for longer, or change the prices by more. The next fit still pools what it shows."
        )
        doubts.append(Doubt("power", text))
    if is_slight:
        text = (
            "A change with an end counts as a deal, though this one is no cut of "
            f"{LEAST_DISCOUNT:.0%}. To learn the lasting response, set its kind to regular."
        )
        doubts.append(Doubt("input", text))
    return doubts
