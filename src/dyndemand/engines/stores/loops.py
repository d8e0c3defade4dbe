"""A fast copy of the step of a store, with the gradient of its likelihood, 16 weeks at a time.

It works through one category in one store. The names are those of `spec/sales/stores.py`, but
that units take the place of shares. `by_x` is the derivative of the log likelihood by x.
"""

from typing import Any

from dyndemand.engines.fused.simd import equal, exp, full, inlined, load, log, store, total
from dyndemand.engines.layout import WIDTH
from dyndemand.engines.stores.weeks import AVAILABLE, COUNT, VALUES
from dyndemand.spec.sales.baseline import HALF_LOG_TAU, LEAST_MEAN
from dyndemand.spec.sales.stores import TINY

# Rows of the workspace: those of the store, then those of each product, then those of each nest.
_ALL, _OPEN, _ODDS, _SOLD, _VOLUME, _SURPLUS, _STOCK, _BY_MEAN, _BY_SURPLUS, _BY_ALL = range(10)
OF_STORE = 10
_USUAL, _UTILITY, _OWN, _CROWDED, _LIFT, _BY_LIFT, OF_PRODUCT = range(7)
_BEFORE, _NOW, _CROWDING, _BY_CROWDING, _BY_BEFORE, _BY_NOW, OF_NEST = range(7)
# Columns of a category's conduct. In its gradient, the log likelihood follows them.
_NESTING, _EXPANSION, _STOCK_UP, _PAYBACK, _PACE, VALUE = range(6)


@inlined
def add_store(data: Any, series: Any, by: Any, where: Any, work: Any) -> None:
    """`series` and `by` have the unknowns and their gradient, as matrices. `where` has the
    category, the store, the first product and their number."""
    work[: _nest_row(where, data[-1][0]), :] = 0
    _products(data, series, where, work)
    _shelf(data, series, where, work)
    _stock(series, where, work)
    _counts(data, series, by, where, work)
    _by_stock(series, by, where, work)
    _by_shelf(data, series, by, where, work)
    _by_products(data, series, by, where, work)


@inlined
def _product_row(j: int) -> int:
    return OF_STORE + OF_PRODUCT * j


@inlined
def _nest_row(where: Any, nest: int) -> int:
    return _product_row(where[3]) + OF_NEST * nest


@inlined
def _places(data: Any, where: Any, j: int) -> tuple[int, int, int]:
    """Of the product, of its series, and of the series' first field."""
    _, _, stores, fields = data[-1]
    own = (where[2] + j) * stores + where[1]
    return where[2] + j, own, own * fields


@inlined
def _add(matrix: Any, row: int, t: int, vector: Any) -> None:
    store(matrix, row, t, load(matrix, row, t) + vector)


@inlined
def _products(data: Any, series: Any, where: Any, work: Any) -> None:
    """Each product's usual lots and utility, and their sums over each nest."""
    cells, presence, _, nest, basis, _, (_, _, stores, _) = data
    coefficient, wave, of_chain, of_store, _, weight, conduct = series
    per_nesting = 1 / conduct[where[0], _NESTING]
    for j in range(where[3]):
        (product, own, first), row = _places(data, where, j), _product_row(j)
        for t in range(0, work.shape[1], WIDTH):
            level = load(of_chain, product, t) + load(of_store, where[0] * stores + where[1], t)
            for k in range(wave.shape[1]):
                level += wave[own, k] * load(basis, k, t)
            utility = full(0.0)
            for f in range(coefficient.shape[1]):
                utility += coefficient[own, f] * load(cells, first + VALUES + f, t)
            available = load(cells, first + AVAILABLE, t)
            usual, odds = exp(level), exp(utility * per_nesting) * available
            store(work, row + _USUAL, t, usual)
            store(work, row + _UTILITY, t, utility)
            store(work, row + _OWN, t, odds)
            _add(work, _ALL, t, usual * presence[own, 0])
            _add(work, _OPEN, t, available)
            for a in range(nest.shape[1]):
                at, members = _nest_row(where, nest[product, a]), usual * weight[product, a]
                _add(work, at + _BEFORE, t, members * presence[own, 0])
                _add(work, at + _NOW, t, members * odds)


@inlined
def _shelf(data: Any, series: Any, where: Any, work: Any) -> None:
    """The choice, the volume and the surplus."""
    cells, _, _, nest, _, _, (nests, depth, _, _) = data
    weight, conduct, category = series[5], series[6], where[0]
    for t in range(0, work.shape[1], WIDTH):
        everything, odds, sold = load(work, _ALL, t), full(0.0), full(0.0)
        for n in range(nests):
            at = _nest_row(where, n)
            before = load(work, at + _BEFORE, t) + TINY * everything
            now = load(work, at + _NOW, t) + TINY * everything
            crowding = exp((conduct[category, _NESTING] - 1) * log(now / before))
            store(work, at + _BEFORE, t, before)
            store(work, at + _NOW, t, now)
            store(work, at + _CROWDING, t, crowding)
            odds += now * crowding
        for j in range(where[3]):
            (product, _, first), row, crowded = _places(data, where, j), _product_row(j), full(0.0)
            for a in range(nest.shape[1]):
                at = _nest_row(where, nest[product, a])
                crowded += weight[product, a] * load(work, at + _CROWDING, t)
            more = exp(conduct[category, _STOCK_UP] * load(cells, first + VALUES + depth, t))
            lift = load(work, row + _OWN, t) * crowded * more
            store(work, row + _CROWDED, t, crowded)
            store(work, row + _LIFT, t, lift)
            sold += load(work, row + _USUAL, t) * lift
        volume = exp((conduct[category, _EXPANSION] - 1) * log(odds / everything))
        is_open = 1 - equal(load(work, _OPEN, t), 0.0)
        store(work, _OPEN, t, is_open)
        store(work, _ODDS, t, odds)
        store(work, _SOLD, t, sold)
        store(work, _VOLUME, t, volume)
        store(work, _SURPLUS, t, (sold / everything * volume - 1) * is_open)


@inlined
def _stock(series: Any, where: Any, work: Any) -> None:
    pace, stock = series[6][where[0], _PACE], 0.0
    for t in range(work.shape[1]):
        work[_STOCK, t] = stock
        stock += pace * (work[_SURPLUS, t] - stock)


@inlined
def _counts(data: Any, series: Any, by: Any, where: Any, work: Any) -> None:
    """The log likelihood, and its derivative by the log of each mean."""
    cells, _, log_factorial, _, _, trained, (_, _, stores, _) = data
    shapes, payback = series[4], series[6][where[0], _PAYBACK]
    for t in range(0, work.shape[1], WIDTH):  # the row is free until `_by_shelf`
        store(work, _BY_ALL, t, load(work, _VOLUME, t) * exp(-payback * load(work, _STOCK, t)))
    value = 0.0
    for j in range(where[3]):
        (_, own, first), row = _places(data, where, j), _product_row(j)
        shape, density, by_shape, sales = shapes[own, 0], full(0.0), full(0.0), full(0.0)
        for t in range(0, work.shape[1], WIDTH):
            counted = load(cells, first + AVAILABLE, t) * load(trained, 0, t)
            count = load(cells, first + COUNT, t)
            some = counted * (1 - equal(count, 0.0))
            sold = load(work, row + _USUAL, t) * load(work, row + _LIFT, t) * load(work, _BY_ALL, t)
            mean, both = sold + LEAST_MEAN, count + shape
            per_total, per_both, log_both = 1 / (mean + shape), 1 / both, log(both)
            log_none = log(shape * per_total)
            gamma = (both - 0.5) * log_both - both + per_both * (1 / 12) + HALF_LOG_TAU
            density += some * (gamma - shapes[own, 1] + count * log(mean * per_total))
            density += counted * shape * log_none
            by_shape += some * (log_both - per_both * (0.5 + per_both * (1 / 12)))
            by_shape += counted * (log_none + (mean - count) * per_total)
            sales += some
            by_mean = counted * shape * (count - mean) * per_total * (sold / mean)
            store(work, row + _BY_LIFT, t, by_mean)
            _add(work, _BY_MEAN, t, by_mean)
        by[4][own, 0], by[4][own, 1] = total(by_shape), -total(sales)
        value += total(density) - log_factorial[own, 0]
    by[6][where[0] * stores + where[1], VALUE] = value


@inlined
def _by_stock(series: Any, by: Any, where: Any, work: Any) -> None:
    conduct, block = series[6], where[0] * (len(by[6]) // len(series[6])) + where[1]
    payback, pace = conduct[where[0], _PAYBACK], conduct[where[0], _PACE]
    by_later, by_payback, by_pace = 0.0, 0.0, 0.0
    for t in range(work.shape[1] - 1, -1, -1):
        work[_BY_SURPLUS, t] = pace * by_later
        by_pace += by_later * (work[_SURPLUS, t] - work[_STOCK, t])
        by_payback -= work[_STOCK, t] * work[_BY_MEAN, t]
        by_later = (1 - pace) * by_later - payback * work[_BY_MEAN, t]
    by[6][block, _PAYBACK], by[6][block, _PACE] = by_payback, by_pace


@inlined
def _by_shelf(data: Any, series: Any, by: Any, where: Any, work: Any) -> None:
    """Back through `_shelf`, to the sums over each nest."""
    cells, _, _, nest, _, _, (nests, depth, stores, _) = data
    weight, conduct, category = series[5], series[6], where[0]
    by_expansion, by_stock_up, by_nesting = full(0.0), full(0.0), full(0.0)
    for t in range(0, work.shape[1], WIDTH):
        everything, odds = load(work, _ALL, t), load(work, _ODDS, t)
        by_surplus = load(work, _BY_SURPLUS, t) * load(work, _OPEN, t)
        by_sold = by_surplus * load(work, _VOLUME, t) / everything
        by_log_sold = by_sold * load(work, _SOLD, t)
        by_log_volume = load(work, _BY_MEAN, t) + by_log_sold
        by_log_odds = (conduct[category, _EXPANSION] - 1) * by_log_volume
        by_expansion += by_log_volume * log(odds / everything)
        store(work, _BY_ALL, t, (0 - by_log_sold - by_log_odds) / everything)
        for j in range(where[3]):
            (product, _, first), row = _places(data, where, j), _product_row(j)
            sold = load(work, row + _USUAL, t) * load(work, row + _LIFT, t)
            by_lift = load(work, row + _BY_LIFT, t) + by_sold * sold
            store(work, row + _BY_LIFT, t, by_lift)
            by_stock_up += by_lift * load(cells, first + VALUES + depth, t)
            by_crowded = by_lift / load(work, row + _CROWDED, t)
            store(work, row + _CROWDED, t, by_crowded)
            for a in range(nest.shape[1]):
                at = _nest_row(where, nest[product, a])
                _add(work, at + _BY_CROWDING, t, by_crowded * weight[product, a])
        by_odds = by_log_odds / odds
        for n in range(nests):
            at = _nest_row(where, n)
            before, now = load(work, at + _BEFORE, t), load(work, at + _NOW, t)
            crowding = load(work, at + _CROWDING, t)
            by_log_crowding = crowding * (load(work, at + _BY_CROWDING, t) + by_odds * now)
            by_nesting += by_log_crowding * log(now / before)
            by_log_ratio = (conduct[category, _NESTING] - 1) * by_log_crowding
            store(work, at + _BY_NOW, t, by_log_ratio / now + by_odds * crowding)
            store(work, at + _BY_BEFORE, t, (0 - by_log_ratio) / before)
    found, block = by[6], category * stores + where[1]
    found[block, _NESTING], found[block, _EXPANSION] = total(by_nesting), total(by_expansion)
    found[block, _STOCK_UP] = total(by_stock_up)


@inlined
def _by_products(data: Any, series: Any, by: Any, where: Any, work: Any) -> None:
    """Back through `_products`. The rows of the usual lots and of utility take their gradients."""
    cells, presence, _, nest, basis, _, (_, _, stores, _) = data
    weight, per_nesting = series[5], 1 / series[6][where[0], _NESTING]
    by_coefficient, by_wave, by_chain, by_store, _, by_weight, by_conduct = by
    block, by_nesting = where[0] * stores + where[1], full(0.0)
    by_store[block, :] = 0
    for j in range(where[3]):
        (product, own, first), row = _places(data, where, j), _product_row(j)
        for a in range(nest.shape[1]):
            at, found = _nest_row(where, nest[product, a]), full(0.0)
            for t in range(0, work.shape[1], WIDTH):
                by_members = load(work, row + _OWN, t) * load(work, at + _BY_NOW, t)
                by_members += presence[own, 0] * load(work, at + _BY_BEFORE, t)
                found += load(work, row + _USUAL, t) * by_members
                found += load(work, row + _CROWDED, t) * load(work, at + _CROWDING, t)
            by_weight[own, a] = total(found)
        for t in range(0, work.shape[1], WIDTH):
            by_now, by_before = full(0.0), load(work, _BY_ALL, t)
            for a in range(nest.shape[1]):
                at = _nest_row(where, nest[product, a])
                by_now += weight[product, a] * load(work, at + _BY_NOW, t)
                by_before += weight[product, a] * load(work, at + _BY_BEFORE, t)
            usual = load(work, row + _USUAL, t)
            by_log_own = load(work, row + _BY_LIFT, t) + usual * load(work, row + _OWN, t) * by_now
            by_level = by_log_own + usual * presence[own, 0] * by_before
            by_nesting -= by_log_own * load(work, row + _UTILITY, t)
            store(work, row + _UTILITY, t, by_log_own * per_nesting)
            store(work, row + _USUAL, t, by_level)
            _add(by_chain, product, t, by_level)
            _add(by_store, block, t, by_level)
        for f in range(by_coefficient.shape[1]):
            by_coefficient[own, f] = _dot(work, row + _UTILITY, cells, first + VALUES + f)
        for k in range(by_wave.shape[1]):
            by_wave[own, k] = _dot(work, row + _USUAL, basis, k)
    by_conduct[block, _NESTING] += total(by_nesting) * per_nesting**2


@inlined
def _dot(one: Any, row: int, other: Any, other_row: int) -> float:
    found = full(0.0)
    for t in range(0, one.shape[1], WIDTH):
        found += load(one, row, t) * load(other, other_row, t)
    return total(found)
