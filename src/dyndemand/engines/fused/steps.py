"""The steps that the fused kernels share, from a category's weights to choice probabilities."""

from typing import Any

import numpy as np

from dyndemand.engines.fused.kinds import BELIEF, NESTS, Kind
from dyndemand.engines.fused.nests import nest_utilities
from dyndemand.engines.fused.simd import (
    exp,
    full,
    inlined,
    keep_loops_rolled,
    largest,
    load,
    log,
    maximum,
    minimum,
    one_hot,
    total,
)
from dyndemand.engines.fused.taste_filter import learn
from dyndemand.engines.fused.workspace import (
    BOUGHT,
    BY_DECAY,
    BY_POWER,
    LAST,
    PER_USUAL_PRICE,
    POWER,
    PUSH,
    THEN,
    TIMES,
    USUAL_PRICE,
    Workspace,
    floats,
)
from dyndemand.engines.layout import WIDTH
from dyndemand.spec.price import PRICE_OFFSET, STEEPEST
from dyndemand.spec.terms import INTERCEPT, PRICE


@inlined
def begin_run(work: Workspace, kinds: Any, theta: Any, unit: int) -> None:
    """Form this consumer's coefficients, and forget the previous one's history."""
    keep_loops_rolled()
    terms, factors = work.coefficient.shape[1], theta.shape[1]
    for v in range(len(work.x)):
        for f in range(terms):
            coefficient = work.weights[v, f, factors]
            for k in range(factors * kinds[f, 2]):
                coefficient += theta[unit, k] * work.weights[v, f, k]
            work.coefficient[v, f] = coefficient
            work.run_sums[v, f] = work.x[v, f] = work.x[v, terms + THEN + f] = full(0)
        for f in range(terms, terms + THEN):
            work.x[v, f] = full(0)
        work.run_sums[v, terms] = work.run_sums[v, terms + 1] = work.run_sums[v, terms + 2] = full(
            0
        )
        if kinds[PRICE, 0] == Kind.CURVED:
            work.coefficient[v, PRICE] = 0 - exp(minimum(STEEPEST, work.coefficient[v, PRICE]))
        work.x[v, INTERCEPT] = full(1)


@inlined
def choose(work: Workspace, layout: Any, purchase: int, choice: int) -> tuple[Any, Any]:
    """Fill in `x`, the utilities and the odds at a purchase's shelf.

    Returns (lead, norm). Probabilities are odds / norm, and the log of the choice's is
    lead − log(norm), with 1 ≤ norm < 1e8.
    """
    keep_loops_rolled()
    terms, _, _, _, purchases, _, offer_row, offers, shelves = layout
    x, n, cell = work.x, len(terms), purchases[purchase, 0]
    for v in range(len(x)):
        at = cell + v * WIDTH
        utility = work.coefficient[v, INTERCEPT] + load(shelves, len(shelves) - 1, at)
        for f in range(1, n):
            if terms[f, 0] == Kind.SHELF:
                x[v, f] = load(shelves, terms[f, 1], at)
            elif terms[f, 0] == Kind.LAST_NOW:
                x[v, f] = x[v, n + LAST] * load(shelves, terms[f, 1], at)
            elif terms[f, 0] == Kind.CURVED:
                _curve(work, v, n, load(shelves, 0, at))
            utility += work.coefficient[v, f] * x[v, f]
        work.utility[v] = utility
    for k in range(offers.shape[1]):
        row = offer_row[purchase]
        if not row:
            break
        j = np.int32(offers[row, k, 0])
        work.utility[j // WIDTH] += offers[row, k, 1] * one_hot(j % WIDTH)
    if terms[0, NESTS]:
        nest_utilities(work, n)
    # Odds against the choice spare us the search for the highest utility, unless it is far ahead.
    chosen = floats(work.utility)[np.uint32(choice) // WIDTH, np.uint32(choice) % WIDTH]
    norm = total(odds_against(work.utility, chosen, work.odds))
    if norm < 1e8:
        return np.float32(0), norm
    top = highest_utility(work)
    return chosen - top, total(odds_against(work.utility, top, work.odds))


@inlined
def _curve(work: Workspace, v: int, terms: int, price: Any) -> None:
    """The curved price, and its derivatives by its power and by the log price."""
    ratio = PRICE_OFFSET + (1 - PRICE_OFFSET) * price * work.form[PER_USUAL_PRICE, v]
    logarithm, per_power = log(ratio), 1 / work.form[POWER, v]
    raised = exp(work.form[POWER, v] * logarithm)
    unit = work.form[USUAL_PRICE, v] * per_power * (1 / (1 - PRICE_OFFSET))
    work.x[v, PRICE] = curved = unit * (raised - 1)
    work.x[v, terms + BY_POWER] = unit * logarithm * raised - curved * per_power
    work.x[v, terms + PUSH] = price * raised / ratio


@inlined
def inclusive_value(work: Workspace) -> float:
    """log Σ exp(utility), after `choose`."""
    top = highest_utility(work)
    return top + np.log(total(odds_against(work.utility, top, work.odds)))


@inlined
def odds_against(utility: Any, level: Any, odds: Any) -> Any:
    """The logit: fill in exp(utility − level) for each vector, and return their sum."""
    keep_loops_rolled()
    sums = full(0)
    for v in range(len(odds)):
        odds[v] = own = exp(minimum(20, utility[v] - level))
        sums += own
    return sums


@inlined
def highest_utility(work: Workspace) -> float:
    keep_loops_rolled()
    highest = work.utility[0]
    for v in range(1, len(work.utility)):
        highest = maximum(work.utility[v], highest)
    return largest(highest)


@inlined
def remember(
    work: Workspace, terms: Any, shelves: Any, purchases: Any, at: int, trips: int, decay: float
) -> int:
    """Add a purchase to the history, which moves on when its trip ends.

    `trips` counts the run's finished trips. Returns the new count.
    """
    keep_loops_rolled()
    x, n = work.x, len(terms)
    cell, choice, ends_trip = purchases[at, 0], purchases[at, 1], purchases[at, 3]
    if ends_trip and terms[0, BELIEF]:
        learn(work, n)
    for v in range(len(x)):
        picked = one_hot(choice - v * WIDTH)
        bought = x[v, n + BOUGHT] + picked
        if not ends_trip:
            x[v, n + BOUGHT] = bought
            for f in range(n):
                if terms[f, 0] == Kind.LAST_THEN:
                    x[v, n + THEN + f] += picked * load(shelves, terms[f, 1], cell + v * WIDTH)
            continue
        times = x[v, n + TIMES] + bought
        x[v, n + BOUGHT], x[v, n + LAST], x[v, n + TIMES] = full(0), bought, times
        for f in range(n - 1, 1, -1):  # backwards, so that a lag takes the old value before it
            kind = terms[f, 0]
            if kind == Kind.LAST:
                x[v, f] = bought
            elif kind == Kind.LAG:
                x[v, f] = x[v, f - 1] if trips else bought
            elif kind == Kind.LAST_THEN:
                now = picked * load(shelves, terms[f, 1], cell + v * WIDTH)
                x[v, f], x[v, n + THEN + f] = x[v, n + THEN + f] + now, full(0)
            elif kind == Kind.STOCK and trips:
                older = x[v, f - 1]
                x[v, n + BY_DECAY] = x[v, f] - older + decay * x[v, n + BY_DECAY]
                x[v, f] = older + decay * (x[v, f] - older)
            elif kind == Kind.COUNT:
                x[v, f] += bought * _log_step(times)
            elif kind == Kind.EVER:
                x[v, f] = minimum(times, 1)
            elif kind == Kind.SHARE:
                x[v, f] = times * (np.float32(1) / np.float32(trips + 1))
            elif trips == 0 and (kind == Kind.FIRST or kind == Kind.STOCK):
                x[v, f] = bought
    return trips + ends_trip


@inlined
def _log_step(times: Any) -> Any:
    """log(1 + times) − log(times), as 2 artanh(z). For times ≥ 1 the series is good to 1e-7."""
    z = 1 / (2 * times + 1)
    w = z * z
    return 2 * z * (1 + w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w / 11)))))
