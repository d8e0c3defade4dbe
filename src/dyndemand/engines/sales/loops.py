"""The compiled copy of the step. A vector holds one consumer under 16 draws, or 16 price lists."""

from enum import IntEnum
from typing import Any

import numpy as np

from dyndemand.engines.fused.simd import exp, full, inlined, log, maximum, minimum, view
from dyndemand.engines.kernel_cache import cached
from dyndemand.engines.sales.cohort import DISCOUNTS, PURCHASES, REVENUE, UNITS

# The columns of the tables that the loops are given.
Own = IntEnum(
    "Own",
    "USUAL_VALUE TRIPS ODDS PULL PURCHASES USE STOCK RESERVE PHASE UNITS PRODUCTS IS_NEW",
    start=0,
)
Shared = IntEnum(
    "Shared",
    "NESTING TASTE_KEPT HABIT_KEPT PHASE_KEPT STOCK_KEPT OPENING EXPANSION BY_VALUE "
    "LOWEST_VALUE HIGHEST_VALUE VALUE_ROOM MOST_PRODUCTS",
    start=0,
)
Cell = IntEnum("Cell", "OFFER PRICE DISCOUNT EXTRA TERMS", start=0)  # the shelf's terms come last
Habit = IntEnum("Habit", "FOLLOWS SMOOTHED NOW THEN", start=0)  # places, or -1

_OWN, _SHARED, _KINDS = len(Own), len(Shared), PURCHASES + 1
_LEAST, _VOLUME, _MOST_UNITS = range(3)  # of a product
_TASTES = 3  # the first rows of a consumer's table
# Rows of the workspace. The habits' states follow, and then the sums that will move them.
_SHELF, _SIZE, _REPEAT, _ODDS, _CHOICE, _NEST_SUM, _NEST_ODDS, _NEST_GAIN, _STATES = range(9)
_TINY, _CLOSED = 1e-30, -1e20  # the latter lies between any utility and that of what is not there


def workspace_rows(habits: int) -> int:
    return _STATES + 2 * habits


@cached(_nrt=False)
def run_weeks(addresses: Any, sizes: Any, codes: Any, course: Any, numbers: Any) -> None:
    terms, cell_count, weightings, groups, is_pushed = sizes
    habits, nest, shelf, group, wanted = codes
    (cell, week), (share, trend) = course, numbers
    consumers, (stretches, _, products), count = len(shelf), cell.shape, len(habits)
    every_own = view(addresses[0], (consumers, _OWN), None)
    by_product = view(addresses[1], (consumers, _TASTES + terms + 2 * count, products), None)
    shared = view(addresses[2], (_SHARED,), None)
    packs = view(addresses[3], (products, _MOST_UNITS + 1), None)
    cells = view(addresses[4], (cell_count, Cell.TERMS.value + terms), None)
    weights = view(addresses[5], (weightings, consumers), None)
    work = view(addresses[6], (_STATES + 2 * count, products), None)
    sums = view(addresses[7], (stretches, groups, products, _KINDS), None)
    values = view(addresses[8], (stretches, consumers), None)
    pushes = view(addresses[9], (stretches, consumers), None)
    nesting = shared[Shared.NESTING.value]
    for i in wanted:
        own, mine = every_own[i], by_product[i]
        coefficients, first = mine[len(mine) - 2 * count :], mine[len(mine) - count :]
        _begin(work, coefficients, first, nesting)
        stock, reserve = own[Own.STOCK.value], own[Own.RESERVE.value]
        phase, kept = own[Own.PHASE.value], full(1)
        value, is_open, lines, bought, volume = full(0), full(0), full(0), full(0), full(0)
        for t in range(stretches):
            here, before, is_same = cell[t, shelf[i]], cell[max(t - 1, 0), shelf[i]], t > 0
            for j in range(products):
                if t == 0 or here[j] != before[j]:
                    _read(work, j, mine, cells[here[j]], packs[j], own[Own.UNITS.value])
                    is_same = False
            if not is_same:  # its value is that to the shopper of the start
                _tastes(work, mine, full(1))
                top = _add_habits(work[_ODDS], coefficients, first, habits, 0, cells, here)
                value = top + log(_fill_odds(work, top, nest, nesting))
                is_open = minimum(top - _CLOSED, 1)
                value = is_open * (value - own[Own.USUAL_VALUE.value])
                lines = _products(own, shared, value)
            values[t, i] = value
            _tastes(work, mine, kept)
            _add_trend(work[_ODDS], trend[t])
            top = _add_habits(work[_ODDS], coefficients, work[_STATES:], habits, 1, cells, here)
            total = _fill_odds(work, top, nest, nesting)
            if len(nest):
                _choose_in_nests(work, total, nest, nesting)
            else:
                _choose(work, total)
            worth = value + _new_habit(work, coefficients[0], first[0])
            odds = own[Own.ODDS.value] - own[Own.PULL.value] * stock
            odds += shared[Shared.EXPANSION.value] * worth
            if is_pushed:
                odds += pushes[t, i]
            purchases = is_open * own[Own.TRIPS.value] / (1 + exp(minimum(0 - odds, 60)))
            counted = weights[min(t, weightings - 1), i] * (1 + phase) * purchases
            each = _count(sums[t, group[i]], work, cells, here, packs, counted, lines)
            purchases *= share[t]
            _note(work, habits, cells, here, purchases)
            bought, volume = bought + purchases, volume + purchases * lines * each
            if t + 1 < stretches and week[t + 1] != week[t]:
                _move_habits(work, habits, bought, own[Own.IS_NEW.value], shared)
                times = bought / own[Own.PURCHASES.value]
                reserve += volume / own[Own.USE.value] - times
                opened = shared[Shared.OPENING.value] * reserve
                stock = stock * shared[Shared.STOCK_KEPT.value] + times + opened - 1
                reserve -= opened
                phase = phase * shared[Shared.PHASE_KEPT.value]
                kept = kept * shared[Shared.TASTE_KEPT.value]
                bought, volume = full(0), full(0)


@inlined
def _begin(work: Any, coefficients: Any, states: Any, nesting: Any) -> None:
    for j in range(work.shape[1]):
        work[_REPEAT, j] = exp(minimum(coefficients[0, j] / nesting, 30)) - 1
        for h in range(len(states)):
            work[_STATES + h, j], work[_STATES + len(states) + h, j] = states[h, j], full(0)


@inlined
def _flattened(value: Any, low: Any, high: Any, room: Any) -> Any:
    within = minimum(maximum(value, low), high)
    beyond = value - within
    return within + beyond * room / (room + maximum(beyond, 0 - beyond))


@inlined
def _read(work: Any, j: int, mine: Any, cell: Any, pack: Any, own_units: Any) -> None:
    """The utility that a product has from the shelf, and the units of its purchase."""
    utility, most = cell[Cell.OFFER.value], pack[_MOST_UNITS]
    for f in range(len(cell) - Cell.TERMS.value):
        utility += mine[_TASTES + f, j] * cell[Cell.TERMS.value + f]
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
def _tastes(work: Any, mine: Any, kept: Any) -> None:
    """Begin the utilities with the shelf's part and the taste's."""
    utility, shelf, lasting, once, twice = work[_ODDS], work[_SHELF], mine[0], mine[1], mine[2]
    for j in range(len(utility)):
        utility[j] = shelf[j] + lasting[j] + kept * (once[j] + kept * twice[j])


@inlined
def _add_trend(utility: Any, trend: Any) -> None:
    for j in range(len(utility)):
        utility[j] += trend[j]


@inlined
def _add_habits(
    utility: Any, coefficients: Any, states: Any, habits: Any, first: int, cells: Any, here: Any
) -> Any:
    """From the `first` on. Returns the highest utility."""
    for h in range(first, len(habits)):
        coefficient, state, now = coefficients[h], states[h], habits[h, Habit.NOW.value]
        if now < 0:
            for j in range(len(utility)):
                utility[j] += coefficient[j] * state[j]
        else:
            for j in range(len(utility)):
                utility[j] += coefficient[j] * state[j] * cells[here[j], now]
    top = full(_CLOSED)
    for j in range(len(utility)):
        top = maximum(utility[j], top)
    return top


@inlined
def _fill_odds(work: Any, top: Any, nest: Any, nesting: Any) -> Any:
    """Turn the utilities into odds within their nests, and return the sum of the nests' odds."""
    odds, sums, total, per_nesting = work[_ODDS], work[_NEST_SUM], full(_TINY), 1 / nesting
    for j in range(len(odds)):
        odds[j] = own = exp((odds[j] - top) * per_nesting)
        total += own
    if not len(nest):
        return total
    total = full(_TINY)
    nests = _count_nests(nest)
    for g in range(nests):
        sums[g], work[_NEST_GAIN, g] = full(_TINY), full(0)
    for j in range(len(nest)):
        sums[np.uint32(nest[j])] += odds[j]
    for g in range(nests):
        work[_NEST_ODDS, g] = own = exp(nesting * log(sums[g]))
        sums[g] = 1 / sums[g]  # from here on
        total += own
    return total


@inlined
def _count_nests(nest: Any) -> int:
    count = 0
    for j in range(len(nest)):
        count = max(count, nest[j] + 1)
    return count


@inlined
def _choose(work: Any, total: Any) -> None:
    """A last choice raises the odds of one product alone. So the choices after all of them take
    two passes over the products, and not one for each."""
    odds, choice, last, repeat = work[_ODDS], work[_CHOICE], work[_STATES], work[_REPEAT]
    no_last, per_total = full(1), full(0)
    for k in range(len(odds)):
        more = odds[k] * repeat[k]
        weight = last[k] / maximum(total + more, _TINY)
        choice[k], no_last, per_total = weight * more, no_last - last[k], per_total + weight
    per_total += maximum(no_last, 0) / total
    for j in range(len(odds)):
        choice[j] = maximum(odds[j] * per_total + choice[j], 0)


@inlined
def _choose_in_nests(work: Any, total: Any, nest: Any, nesting: Any) -> None:
    """Likewise. The last choice's nest gains too, and less than in proportion to its sum."""
    odds, choice, last, repeat = work[_ODDS], work[_CHOICE], work[_STATES], work[_REPEAT]
    per_sum, nest_odds, gain = work[_NEST_SUM], work[_NEST_ODDS], work[_NEST_GAIN]
    for k in range(len(odds)):  # short loops let the processor work on several products at once
        choice[k] = log(maximum(1 + odds[k] * repeat[k] * per_sum[np.uint32(nest[k])], _TINY))
    for k in range(len(odds)):
        choice[k] = exp((nesting - 1) * choice[k])
    no_last, per_total = full(1), full(0)
    for k in range(len(odds)):
        g, shrunk, more = np.uint32(nest[k]), choice[k], odds[k] * repeat[k]
        grown = nest_odds[g] * (shrunk * (1 + more * per_sum[g]) - 1)
        weight = last[k] / maximum(total + grown, _TINY)
        gain[g] += weight * (shrunk - 1)
        choice[k] = weight * shrunk * more
        no_last, per_total = no_last - last[k], per_total + weight
    per_total += maximum(no_last, 0) / total
    for j in range(len(odds)):
        g = np.uint32(nest[j])
        own = (odds[j] * (per_total + gain[g]) + choice[j]) * per_sum[g] * nest_odds[g]
        choice[j] = maximum(own, 0)


@inlined
def _new_habit(work: Any, inertia: Any, first: Any) -> Any:
    shelf, choice, last = work[_SHELF], work[_CHOICE], work[_STATES]
    moved, gain = full(0), full(0)
    for j in range(len(choice)):
        is_gone = minimum(maximum(_CLOSED - shelf[j], 0), 1)
        moved += is_gone * (first[j] - last[j])
        gain += inertia[j] * choice[j] * choice[j]
    return maximum(moved, 0) * gain


@inlined
def _count(out: Any, work: Any, cells: Any, here: Any, packs: Any, counted: Any, lines: Any) -> Any:
    """Add so many purchases to the sums. Returns the volume of one product that is chosen."""
    choice, size, volume, each = work[_CHOICE], work[_SIZE], full(0), counted * lines
    for j in range(len(choice)):
        units, cell = choice[j] * size[j], np.uint32(here[j])
        volume += units * packs[j, _VOLUME]
        units *= each
        out[j, UNITS] += units
        out[j, REVENUE] += units * cells[cell, Cell.PRICE.value]
        out[j, DISCOUNTS] += units * cells[cell, Cell.DISCOUNT.value]
        out[j, PURCHASES] += counted * choice[j]
    return volume


@inlined
def _note(work: Any, habits: Any, cells: Any, here: Any, purchases: Any) -> None:
    """Add expected purchases to the week's, for the habits that follow no other."""
    choice = work[_CHOICE]
    for h in range(len(habits)):
        sums, then = work[_STATES + len(habits) + h], habits[h, Habit.THEN.value]
        if then >= 0:
            for j in range(len(sums)):
                sums[j] += purchases * choice[j] * cells[here[j], then]
        elif habits[h, Habit.FOLLOWS.value] < 0:
            for j in range(len(sums)):
                sums[j] += purchases * choice[j]


@inlined
def _move_habits(work: Any, habits: Any, bought: Any, is_new: Any, shared: Any) -> None:
    count, per_purchase = len(habits), 1 / (bought + _TINY)
    # The series keeps the digits of a small chance.
    moved = minimum(bought, maximum(bought * (1 - 0.5 * bought), 1 - exp(0 - bought)))
    chosen = work[_STATES + count]
    for h in range(count - 1, -1, -1):  # backwards, so that each follows the state before
        state, follows = work[_STATES + h], habits[h, Habit.FOLLOWS.value]
        if follows < 0:
            sums, stays, comes = work[_STATES + count + h], 1 - moved, moved * per_purchase
            for j in range(len(state)):
                state[j], sums[j] = stays * state[j] + comes * sums[j], full(0)
            continue
        newer, known = work[_STATES + follows], moved * (1 - is_new)
        kept = shared[Shared.HABIT_KEPT.value] * habits[h, Habit.SMOOTHED.value]
        stays, passed = 1 - moved + known * kept, known * (1 - kept)
        comes = moved * is_new * per_purchase  # a first purchase fills every habit
        for j in range(len(state)):
            state[j] = stays * state[j] + passed * newer[j] + comes * chosen[j]
