"""The comparisons of choices with the model's chances.

Each weights the offers by something that chance cannot have moved at the time: prices, or earlier
choices. Under a right model, the weighted choices and chances then differ by noise alone. The
weights come from the data, so `observed` is the same for every model.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from dyndemand.inference.stores.probes import FUTURE, OWN, RIVAL, SIBLING
from dyndemand.posterior.checks.occasions import Occasions, Table

AFTER, AFTER_2 = "after", "after 2"
SHUFFLED, DEALS = "shuffled", "deal weeks"

_TRIPS = {AFTER: -1, AFTER_2: -2}
_FEWEST_TRIPS = 4  # in the typical purchase's run, to compare consumers with themselves
_LEAST_LEFT = 0.25  # of the weights' variance, to compare them with others at the same shelf too


class Probe(NamedTuple):
    """The estimates are the weighted sums of choices, or of chances, divided by `gram`."""

    names: tuple[str, ...]
    weight: Float[np.ndarray, "names purchases products"]
    gram: Float[np.ndarray, "names names"]
    is_regression: bool


def probes(met: Occasions) -> Iterator[Probe]:
    offered, share, is_long = met.offered, _shares(met), _is_long(met)
    group = met.run * is_long
    # Scaled so that a plain logit has its coefficient of −log price as the first slope, and minus
    # that as the others.
    own, others = met.cut * (share * (1 - share)), 1 - np.eye(len(share), dtype=np.float32)
    pairs = {
        f"{SIBLING} by {name}": others * (nest[:, None] == nest) * (nest >= 0)
        for name, nest in met.nests.items()
    }
    pairs[RIVAL] = others * (sum(pairs.values()) == 0)
    now = {OWN: own} | {name: (met.cut * share) @ pair * share for name, pair in pairs.items()}
    yield _regression(now, _within(np.array(list(now.values())), offered, group))

    rows = {name: met.on_trip(steps) for name, steps in _TRIPS.items()}
    known = offered & (is_long & (np.min(list(rows.values()), axis=0) >= 0))[:, None]
    later = _within(np.array([own[row] for row in rows.values()]), known, group)
    among_peers = _within(_within(later, known, met.bought.shelf), known, group)
    has_peers = (among_peers**2).sum() >= _LEAST_LEFT * (later**2).sum()
    yield _regression(rows, among_peers if has_peers else later)

    ahead = _future_cut(met) * (share * (1 - share))
    yield _regression(
        {FUTURE: ahead}, _within(np.nan_to_num(ahead)[None], offered & ~np.isnan(ahead), group)
    )

    yield _mean(SHUFFLED, *_order(met))
    yield _mean(DEALS, met.on_deal.astype(np.float32), offered)


def deal_and_depth(met: Occasions) -> Probe:
    """The response to being on deal at all, and to the depth of the cut."""
    share = _shares(met)
    named = {"deal": met.on_deal, "depth": met.cut}
    weight = np.array(list(named.values()), np.float32) * (share * (1 - share))
    return _regression(named, _within(weight, met.offered, met.run * _is_long(met)))


def _shares(met: Occasions) -> Float[np.ndarray, "products"]:
    bought = (met.chosen * met.offered).sum(axis=0)
    return bought / np.maximum(met.offered.sum(axis=0), 1, dtype=np.float32)


def _is_long(met: Occasions) -> bool:
    return bool(np.median(np.bincount(met.run)[met.run]) >= _FEWEST_TRIPS)


def _future_cut(met: Occasions) -> Table:
    """NaN if there is none. The store's next shelf is the purer placebo: when a consumer buys
    next depends on the deals on what they like."""
    if met.next_cut is not None:
        return met.next_cut
    row = met.on_trip(1)
    return np.where(row[:, None] >= 0, met.cut[row], np.nan)


def _order(met: Occasions) -> tuple[Table, Bool[np.ndarray, "purchases products"]]:
    """The last choice, less what it would be on average with the earlier trips shuffled."""
    last, run_start = met.on_trip(-1), met.bought.run_start[:-1][met.run]
    is_first = np.diff(met.bought.trips_before, prepend=-1) != 0  # of a trip
    firsts = met.chosen * is_first[:, None]
    so_far = np.cumsum(firsts, axis=0, dtype=float) - firsts
    earlier = so_far[last] + firsts[last] - so_far[run_start]
    shuffled = earlier / np.maximum(earlier.sum(axis=1, keepdims=True), 1)
    counted = met.offered & (met.bought.trips_before >= 2)[:, None]
    return (met.chosen[last] - shuffled).astype(np.float32), counted


def _regression(named: dict[str, np.ndarray], weight: np.ndarray) -> Probe:
    flat = weight.reshape(len(weight), -1).astype(float)
    return Probe(tuple(named), weight, flat @ flat.T, True)


def _mean(name: str, weight: Table, counted: Bool[np.ndarray, "purchases products"]) -> Probe:
    purchases = np.full((1, 1), counted.any(axis=1).sum(), float)
    return Probe((name,), (weight * counted)[None], purchases, False)


def sums_by(group: Int[np.ndarray, "rows"], values: np.ndarray, groups: int = 0) -> np.ndarray:
    """Over the first axis."""
    rows, shape = np.arange(len(group)), (max(groups, group.max() + 1), len(group))
    return csr_array((np.ones(len(group), values.dtype), (group, rows)), shape) @ values


def _within(tables: np.ndarray, counted: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Less each product's mean within the group, and 0 where it is not counted."""
    count = np.maximum(sums_by(group, counted.astype(np.float32)), 1)
    means = (sums_by(group, table * counted) / count for table in tables)
    rest = np.array([table - mean[group] for table, mean in zip(tables, means, strict=True)])
    return np.where(counted & (np.abs(rest) > 1e-5 * np.abs(tables)), rest, 0)  # beyond rounding
