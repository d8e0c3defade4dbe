"""The compiled copy of the step. A vector holds one consumer under 16 draws, or 16 price lists."""

from enum import IntEnum
from typing import Any

from dyndemand.engines.fused.simd import (
    exp,
    full,
    inlined,
    keep_loops_rolled,
    log,
    maximum,
    minimum,
    view,
)
from dyndemand.engines.kernel_cache import cached
from dyndemand.engines.sales.cohort import DISCOUNTS, PURCHASES, REVENUE, UNITS

# The columns of the tables that the loops are given.
Own = IntEnum("Own", "USUAL_VALUE TRIPS ODDS PULL USE STOCK PHASE UNITS PRODUCTS IS_NEW", start=0)
Shared = IntEnum(
    "Shared",
    "NESTING TASTE_KEPT HABIT_KEPT PHASE_KEPT STOCK_KEPT EXPANSION BY_VALUE LOWEST_VALUE "
    "HIGHEST_VALUE VALUE_ROOM MOST_PRODUCTS",
    start=0,
)
Cell = IntEnum("Cell", "OFFER PRICE DISCOUNT EXTRA TERMS", start=0)  # the shelf's terms come last
Habit = IntEnum("Habit", "FOLLOWS SMOOTHED NOW THEN", start=0)  # places, or -1

_OWN, _SHARED, _KINDS = len(Own), len(Shared), PURCHASES + 1
_LEAST, _VOLUME, _MOST_UNITS = range(3)  # of a product
_TASTES = 3  # the first columns of a consumer's products
# Rows of the workspace. The habits' states follow, and then the sums that will move them.
_SHELF, _SIZE, _REPEAT, _ODDS, _CHOICE, _NEST_SUM, _NEST_SHARE, _NEST_GAIN, _STATES = range(9)
_TINY, _CLOSED = 1e-30, -1e20  # the latter lies between any utility and that of what is not there


def workspace_rows(habits: int) -> int:
    return _STATES + 2 * habits


@cached(_nrt=False)
def run_weeks(addresses: Any, sizes: Any, codes: Any, course: Any, numbers: Any) -> None:
    keep_loops_rolled()
    (terms, cell_count, weightings, groups), (habits, nest, shelf, group) = sizes, codes
    (cell, week), (share, trend) = course, numbers
    consumers, (stretches, _, products), count = len(shelf), cell.shape, len(habits)
    every_own = view(addresses[0], (consumers, _OWN), None)
    by_product = view(addresses[1], (consumers, products, _TASTES + terms + 2 * count), None)
    shared = view(addresses[2], (_SHARED,), None)
    packs = view(addresses[3], (products, _MOST_UNITS + 1), None)
    cells = view(addresses[4], (cell_count, Cell.TERMS.value + terms), None)
    weights = view(addresses[5], (weightings, consumers), None)
    work = view(addresses[6], (_STATES + 2 * count, products), None)
    sums = view(addresses[7], (stretches, groups, products, _KINDS), None)
    values = view(addresses[8], (stretches, consumers), None)
    nesting = shared[Shared.NESTING.value]
    for i in range(consumers):
        own, mine = every_own[i], by_product[i]
        _begin(work, mine, count, nesting)
        stock, phase, kept = own[Own.STOCK.value], own[Own.PHASE.value], full(1)
        value, is_open, lines, bought, volume = full(0), full(0), full(0), full(0), full(0)
        for t in range(stretches):
            here, is_same = cell[t, shelf[i]], t > 0
            for j in range(products):
                if t == 0 or here[j] != cell[t - 1, shelf[i], j]:
                    _read(work, j, mine[j], cells[here[j]], packs[j], own[Own.UNITS.value])
                    is_same = False
            if not is_same:
                value, is_open = _first_value(work, mine, cells, here, habits, nest, nesting)
                value = is_open * (value - own[Own.USUAL_VALUE.value])
                lines = _products(own, shared, value)
            values[t, i] = value
            _choose(work, mine, cells, here, habits, nest, nesting, kept, trend[t])
            odds = own[Own.ODDS.value] - own[Own.PULL.value] * stock
            odds += shared[Shared.EXPANSION.value] * value
            purchases = is_open * own[Own.TRIPS.value] / (1 + exp(minimum(0 - odds, 60)))
            counted, out = weights[min(t, weightings - 1), i] * (1 + phase), sums[t, group[i]]
            for j in range(products):
                chosen = purchases * work[_CHOICE, j]
                units = chosen * lines * work[_SIZE, j]
                volume += share[t] * units * packs[j, _VOLUME]
                out[j, UNITS] += counted * units
                out[j, REVENUE] += counted * units * cells[here[j], Cell.PRICE.value]
                out[j, DISCOUNTS] += counted * units * cells[here[j], Cell.DISCOUNT.value]
                out[j, PURCHASES] += counted * chosen
                _note(work, j, habits, cells[here[j]], share[t] * chosen)
            bought += share[t] * purchases
            if t + 1 < stretches and week[t + 1] != week[t]:
                _move_habits(work, habits, bought, own[Own.IS_NEW.value], shared)
                stock = stock * shared[Shared.STOCK_KEPT.value] + volume / own[Own.USE.value] - 1
                phase = phase * shared[Shared.PHASE_KEPT.value]
                kept = kept * shared[Shared.TASTE_KEPT.value]
                bought, volume = full(0), full(0)


@inlined
def _begin(work: Any, mine: Any, habits: int, nesting: Any) -> None:
    keep_loops_rolled()
    states = mine.shape[1] - habits
    for j in range(len(mine)):
        work[_REPEAT, j] = exp(minimum(mine[j, states - habits] / nesting, 30)) - 1
        for h in range(habits):
            work[_STATES + h, j], work[_STATES + habits + h, j] = mine[j, states + h], full(0)


@inlined
def _flattened(value: Any, low: Any, high: Any, room: Any) -> Any:
    within = minimum(maximum(value, low), high)
    beyond = value - within
    return within + beyond * room / (room + maximum(beyond, 0 - beyond))


@inlined
def _read(work: Any, j: int, mine: Any, cell: Any, pack: Any, own_units: Any) -> None:
    """The utility that a product has from the shelf, and the units of its purchase."""
    keep_loops_rolled()
    utility, most = cell[Cell.OFFER.value], pack[_MOST_UNITS]
    for f in range(len(cell) - Cell.TERMS.value):
        utility += mine[_TASTES + f] * cell[Cell.TERMS.value + f]
    work[_SHELF, j] = utility
    extra = cell[Cell.EXTRA.value] * own_units
    work[_SIZE, j] = pack[_LEAST] + _flattened(extra, full(0), most, most)


@inlined
def _products(own: Any, shared: Any, value: Any) -> Any:
    low, high = shared[Shared.LOWEST_VALUE.value], shared[Shared.HIGHEST_VALUE.value]
    value = _flattened(value, low, high, shared[Shared.VALUE_ROOM.value])
    more = own[Own.PRODUCTS.value] * exp(minimum(shared[Shared.BY_VALUE.value] * value, 60))
    most = shared[Shared.MOST_PRODUCTS.value]
    return 1 + _flattened(more, full(0), most, most)


@inlined
def _habit(coefficient: Any, state: Any, code: Any, cell: Any) -> Any:
    now = code[Habit.NOW.value]
    return coefficient * state * cell[now] if now >= 0 else coefficient * state


@inlined
def _fill_odds(work: Any, top: Any, nest: Any, nesting: Any) -> Any:
    """Turn the utilities into odds within their nests, and return the sum of the nests' odds."""
    keep_loops_rolled()
    total, per_nesting = full(_TINY), 1 / nesting
    for g in range(len(nest)):
        work[_NEST_SUM, g] = full(_TINY)
    for j in range(work.shape[1]):
        work[_ODDS, j] = odds = exp((work[_ODDS, j] - top) * per_nesting)
        if len(nest):
            work[_NEST_SUM, nest[j]] += odds
        else:
            total += odds
    nests = 0
    for j in range(len(nest)):
        nests = max(nests, nest[j] + 1)
    for g in range(nests):
        work[_NEST_SHARE, g] = odds = exp(nesting * log(work[_NEST_SUM, g]))
        work[_NEST_GAIN, g] = full(0)
        total += odds
    return total


@inlined
def _first_value(
    work: Any, mine: Any, cells: Any, here: Any, habits: Any, nest: Any, nesting: Any
) -> Any:
    """The shelf's inclusive value to the shopper of the start, and 1 if anything is on it."""
    keep_loops_rolled()
    top, count = full(_CLOSED), len(habits)
    states = mine.shape[1] - count
    for j in range(len(mine)):
        utility = work[_SHELF, j] + mine[j, 0] + mine[j, 1] + mine[j, 2]
        for h in range(count):
            coefficient = mine[j, states - count + h]
            utility += _habit(coefficient, mine[j, states + h], habits[h], cells[here[j]])
        work[_ODDS, j], top = utility, maximum(utility, top)
    return top + log(_fill_odds(work, top, nest, nesting)), minimum(top - _CLOSED, 1)


@inlined
def _choose(
    work: Any,
    mine: Any,
    cells: Any,
    here: Any,
    habits: Any,
    nest: Any,
    nesting: Any,
    kept: Any,
    trend: Any,
) -> None:
    """A last choice raises the odds of one product and its nest alone. So the choices after all of
    them take two passes over the products, and not one for each."""
    keep_loops_rolled()
    top, count = full(_CLOSED), len(habits)
    coefficients = mine.shape[1] - 2 * count
    for j in range(len(mine)):
        utility = work[_SHELF, j] + trend[j] + mine[j, 0] + kept * (mine[j, 1] + kept * mine[j, 2])
        for h in range(1, count):
            state = work[_STATES + h, j]
            utility += _habit(mine[j, coefficients + h], state, habits[h], cells[here[j]])
        work[_ODDS, j], top = utility, maximum(utility, top)
    total, no_last, per_total = _fill_odds(work, top, nest, nesting), full(1), full(0)
    for k in range(len(mine)):
        last, more = work[_STATES, k], work[_ODDS, k] * work[_REPEAT, k]
        if len(nest):
            within, odds = work[_NEST_SUM, nest[k]], work[_NEST_SHARE, nest[k]]
            ratio = log(maximum(1 + more / within, _TINY))
            shrunk = exp((nesting - 1) * ratio)  # what the nest's odds per unit of its sum keep
            weight = last / maximum(total + odds * (shrunk * (1 + more / within) - 1), _TINY)
            work[_NEST_GAIN, nest[k]] += weight * (shrunk - 1)
            work[_CHOICE, k] = weight * shrunk * more
        else:
            weight = last / maximum(total + more, _TINY)
            work[_CHOICE, k] = weight * more
        no_last, per_total = no_last - last, per_total + weight
    per_total += maximum(no_last, 0) / total
    for j in range(len(mine)):
        if len(nest):
            choice = work[_ODDS, j] * (per_total + work[_NEST_GAIN, nest[j]]) + work[_CHOICE, j]
            choice = choice / work[_NEST_SUM, nest[j]] * work[_NEST_SHARE, nest[j]]
        else:
            choice = work[_ODDS, j] * per_total + work[_CHOICE, j]
        work[_CHOICE, j] = maximum(choice, 0)


@inlined
def _note(work: Any, j: int, habits: Any, cell: Any, chosen: Any) -> None:
    """Add expected purchases to the week's, for the habits that follow no other."""
    keep_loops_rolled()
    count = len(habits)
    for h in range(count):
        if habits[h, Habit.FOLLOWS.value] < 0:
            then = habits[h, Habit.THEN.value]
            work[_STATES + count + h, j] += chosen * cell[then] if then >= 0 else chosen


@inlined
def _move_habits(work: Any, habits: Any, bought: Any, is_new: Any, shared: Any) -> None:
    keep_loops_rolled()
    count, per_purchase = len(habits), 1 / (bought + _TINY)
    # The series keeps the digits of a small chance.
    moved = minimum(bought, maximum(bought * (1 - 0.5 * bought), 1 - exp(0 - bought)))
    for j in range(work.shape[1]):
        choice = work[_STATES + count, j] * per_purchase
        for h in range(count - 1, -1, -1):  # backwards, so that each follows the state before
            state, follows = work[_STATES + h, j], habits[h, Habit.FOLLOWS.value]
            if follows < 0:
                after = work[_STATES + count + h, j] * per_purchase
            else:
                after = work[_STATES + follows, j]
                if habits[h, Habit.SMOOTHED.value]:
                    after += shared[Shared.HABIT_KEPT.value] * (state - after)
                after += is_new * (choice - after)
            work[_STATES + h, j] = state + moved * (after - state)
            work[_STATES + count + h, j] = full(0)
