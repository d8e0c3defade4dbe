"""The path of the regular price through weekly prices, by the Viterbi algorithm.

Of all paths through prices that were seen, it is the cheapest. A week at the regular price costs
nothing, and a week below it 1. A week above it costs up to 3, since no deal goes up. A change of
the regular price costs a little more than the longest deal.
"""

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.panel.deals.terms import LEAST_DISCOUNT, LONGEST_DEAL, is_deal
from dyndemand.panel.ragged import changes, expand

Weekly = Float[np.ndarray, "weeks series"]  # NaN where there is no price

_SAME = 0.01  # relative
_ABOVE = 3.0
_CHANGE = LONGEST_DEAL + 0.5
_LEAP = 1.25  # times the regular price. Few rises are as steep.
_PLUNGE, _SEASON = 2 / 3, 13  # times the regular price, and weeks
_OFF_THE_GUESS = 0.25  # so a store that shows its own price in a fifth of the weeks keeps it
_TIE = 1e-3  # of two paths that cost the same, the one that changes later wins
_MOST_STATES = 24
_AT_ONCE = 4096  # series, whose costs then stay in the processor's cache


def is_same(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(one - other) <= _SAME * other


def regular_path(seen: Weekly, guess: Weekly, start: Float[np.ndarray, "series"]) -> Weekly:
    """`guess` stands in where no price was seen, and `start` held before. Either may be NaN."""
    price, is_seen = np.where(np.isnan(seen), guess, seen), np.isfinite(seen)
    states = np.vstack([start, _candidates(price)])
    count = 1 + np.isfinite(states[1:]).sum(axis=0)
    path, order = np.empty(price.shape), np.argsort(count, kind="stable")
    for first in range(0, len(order), _AT_ONCE):
        own = order[first : first + _AT_ONCE]
        path[:, own] = _cheapest(price[:, own], is_seen[:, own], states[: count[own].max(), own])
    return _without_leap(_without_plunges(_with_last_price(path, seen)), seen)


def _candidates(price: Weekly) -> Float[np.ndarray, "states series"]:
    """Each series' commonest prices, padded with NaN. Where any recurs, only those that do."""
    ordered = np.sort(price.T, axis=1)
    series, value = np.nonzero(known := np.isfinite(ordered))[0], ordered[known]
    first = np.flatnonzero(changes(series, value))
    series, value, count = series[first], value[first], np.diff(first, append=len(series))
    # Prices that are nearly the same count together, for the commonest of them.
    level = np.cumsum(changes(series, np.round(np.log(value) / _SAME))) - 1
    best = np.lexsort((-count, level))[changes(level)]
    series, value, count = series[best], value[best], np.bincount(level, count)
    recurs = np.bincount(series, count > 1, len(ordered)) > 0
    order = np.lexsort((-value, -count, series))
    order = order[((count > 1) | ~recurs[series])[order]]
    series, rank = expand(np.bincount(series[order], minlength=len(ordered)))
    states, kept = np.full((_MOST_STATES, len(ordered)), np.nan), rank < _MOST_STATES
    states[rank[kept], series[kept]] = value[order][kept]
    return states


def _cheapest(
    price: Weekly,
    is_seen: Bool[np.ndarray, "weeks series"],
    states: Float[np.ndarray, "states series"],
) -> Weekly:
    """The first state is the one that held before, if any did."""
    series = np.arange(price.shape[1])
    log_price, log_state = (np.log(np.nan_to_num(a, nan=1), dtype="f4") for a in (price, states))
    lacking = np.where(np.isnan(states), np.inf, 0).astype("f4")
    weight = np.where(is_seen, 1, _OFF_THE_GUESS * np.isfinite(price)).astype("f4")
    most = np.where(is_seen, _ABOVE, 1).astype("f4")
    cost = lacking.copy()
    cost[1:] += _CHANGE * np.isfinite(states[0])
    changed, source = np.empty((len(price), *states.shape), bool), np.empty(price.shape, int)
    for week in range(len(price)):
        source[week] = cost.argmin(axis=0)
        anew = cost[source[week], series] + _CHANGE
        changed[week] = anew <= cost + _TIE
        gap = log_price[week] - log_state
        above = np.minimum(gap * (_ABOVE / LEAST_DISCOUNT), most[week])
        off = np.maximum(np.minimum((gap / (2 * _SAME)) ** 2, 1), above * (gap > _SAME))
        cost = np.minimum(cost, anew) + weight[week] * off + lacking
    state, path = cost.argmin(axis=0), np.empty(price.shape)
    for week in reversed(range(len(price))):
        path[week] = states[state, series]
        state = np.where(changed[week, state, series], source[week], state)
    return path


def _with_last_price(path: Weekly, seen: Weekly) -> Weekly:
    """A last price that is no deal, and has held for two weeks, is the regular one."""
    known = np.isfinite(seen[::-1])
    last = seen[::-1][known.argmax(axis=0), np.arange(seen.shape[1])]
    held = np.logical_and.accumulate((seen[::-1] == last) | ~known) & known
    is_regular = (held.sum(axis=0) >= 2) & ~is_deal(last, path[-1])
    return np.where(np.logical_or.accumulate(held[::-1]) & is_regular, last, path)


def _without_plunges(path: Weekly) -> Weekly:
    """A price far below the regular one is a deal unless it outlasts a season."""
    found, is_short = path.copy(), np.zeros(path.shape[1], bool)
    for week in range(1, len(path)):
        begins = np.flatnonzero(path[week] != path[week - 1])
        held = (path[week : week + _SEASON, begins] == path[week, begins]).sum(axis=0)
        is_short[begins] = (held < _SEASON) & (
            path[week, begins] < _PLUNGE * found[week - 1, begins]
        )
        found[week, is_short] = found[week - 1, is_short]
    return found


def _without_leap(path: Weekly, seen: Weekly) -> Weekly:
    """A last regular price far above the one before must have been seen in three weeks."""
    is_last = np.logical_and.accumulate(path[::-1] == path[-1])[::-1]
    before = path[(is_last.argmax(axis=0) - 1).clip(0), np.arange(path.shape[1])]
    is_leap = (path[-1] > _LEAP * before) & (is_same(seen, path[-1]).sum(axis=0) < 3)
    return np.where(is_last & is_leap, before, path)


def lower_quantile(values: Float[np.ndarray, "rows *series"], share: float = 0.5) -> np.ndarray:
    """Of what is not NaN. Unlike a mean of two, it is a value that occurred."""
    rank = share * (np.isfinite(values).sum(axis=0, keepdims=True) - 1).clip(0)
    return np.take_along_axis(np.sort(values, axis=0), rank.astype(int), axis=0)[0]
