"""A logit of each trip's store, among the consumer's own stores."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from dyndemand.inference.incidence.trips import Trips
from dyndemand.inference.incidence.visits import Explainer
from dyndemand.models.stages.stores import Stores, worth
from dyndemand.spec.rules import UNAVAILABLE

_MOST_CHOICES, _OWN_STORES = 6, 3  # in a larger chain, each consumer has so many and "another"
_MADE_UP_TRIPS, _HALF_LIFE = 1.0, 8  # trips
_PRIOR_SD = 3.0
_PULL, _LAST = 0, 2  # places among the terms

ByChoice = Float[np.ndarray, "trips choices"]


def estimate_stores(
    explainer: Explainer,
    nesting: np.ndarray,
    stretch: Float[np.ndarray, "draws categories"],
    seed: int,
) -> tuple[Stores, dict[str, float], list[str]]:
    """The fit, its scores on the held-out trips, and reasons to doubt it. `stretch` is as for
    `estimate_incidence`."""
    trips, panel = explainer.trips, explainer.panel
    assert panel.stores is not None
    consumer, count = trips.listed.consumer, len(panel.stores)
    own = _own_stores(trips, len(panel.consumers), count)
    store = own[consumer]
    went = store == trips.listed.store[:, None]
    value, rate = _values(explainer, nesting, store)
    week = explainer.basis.weeks_of(trips.listed.time)
    x, known = _terms(trips, store, went, _parts(value, store, week), count)
    went &= known[:, :-1]
    went = np.column_stack([went, ~went.any(axis=1)])
    usable = (known & went).any(axis=1) & (trips.first != np.arange(len(went)))
    rows = usable & trips.trained
    mode, error = _logit(x[rows], known[rows], went[rows], week[rows])
    plain = _logit(x[rows][..., _LAST:], known[rows], went[rows], week[rows])[0]

    def loss(odds: np.ndarray, rows: np.ndarray) -> float:
        return float(-log_softmax(np.where(known, odds, UNAVAILABLE)[rows], 1)[went[rows]].mean())

    def losses(held_out: np.ndarray) -> dict[str, float]:
        if not (rows := usable & held_out).any():
            return {}
        return {
            "store_log_loss": loss(x @ mode, rows),
            "baseline_store_log_loss": loss(x[..., _LAST:] @ plain, rows),
        }

    scores = trips.scores(losses)
    # The steady state of a chain in which the last store has higher odds.
    coming = trips.to_come
    share = softmax(
        np.where(known, x[..., _LAST + 1 :] @ mode[_LAST + 1 :], UNAVAILABLE)[coming], 1
    )
    share *= 1 + share * np.expm1(mode[_LAST])
    shares, rates = np.zeros(own.shape, np.float32), np.zeros((len(own), rate.shape[1]), np.float32)
    shares[consumer[coming]] = share[:, :-1] / share[:, :-1].sum(axis=1, keepdims=True).clip(1e-30)
    rates[consumer[coming]] = rate
    noise = np.random.default_rng([seed, 15]).standard_normal(len(stretch))
    # Early trips are less well foreseen, which lowers a logit's coefficient. What holds for all
    # trips is the share of them that a better shelf moves.
    then = softmax(np.where(known, x @ mode, UNAVAILABLE)[rows], axis=1)
    counted = np.bincount(consumer[rows], minlength=len(own))
    loose = counted @ (1 - (shares**2).sum(axis=1)) / max(counted.sum(), 1)
    scale = np.clip(np.mean(1 - (then**2).sum(axis=1)) / max(loose, 1e-9), 0.5, 2)
    # A category counts by the square of what its shelves add to a trip's value.
    weight = (rate.mean(axis=0) * nesting) ** 2
    stretched = stretch @ weight / (weight.sum() + 1e-30)
    pull = scale * (mode[_PULL] * (1 - stretched) + error * (noise - noise.mean()))
    doubt = (
        "Trips go clearly less often to a store whose shelves are cheaper than usual. Deals may "
        "come in slow weeks. Do not use the effects across stores."
    )
    return (
        Stores(pull, own, shares, rates, nesting),
        scores,
        [doubt] * bool(mode[_PULL] < -2.5 * error),
    )


def _own_stores(trips: Trips, consumers: int, count: int) -> Int[np.ndarray, "consumers choices"]:
    """All of a small chain. Otherwise the most visited in training, padded with -1."""
    if count <= _MOST_CHOICES:
        return np.tile(np.arange(count), (consumers, 1))
    visits = pd.DataFrame({"consumer": trips.listed.consumer, "store": trips.listed.store})
    visits["weight"] = trips.trained + 0.5 * (trips.first == np.arange(len(visits)))
    visits = visits[visits["store"] < count].groupby(["consumer", "store"], as_index=False).sum()
    visits = visits[visits["weight"] > 0].sort_values("weight", ascending=False, kind="stable")
    visits["rank"], own = (
        visits.groupby("consumer").cumcount(),
        np.full((consumers, _OWN_STORES), -1),
    )
    visits = visits[visits["rank"] < _OWN_STORES]
    own[visits["consumer"], visits["rank"]] = visits["store"]
    return own


def _values(
    explainer: Explainer, nesting: np.ndarray, store: np.ndarray
) -> tuple[ByChoice, np.ndarray]:
    """Of each store's shelves to each trip. Also the consumers' rates where the data end."""
    trips, value, rates = explainer.trips, np.zeros(store.shape), []
    length, stores = len(store), np.append(trips.listed.store, store.clip(0).T)
    looks = replace(trips.listed.take(np.arange(len(stores)) % length), store=stores)
    for category, norms in enumerate(explainer.basis.norms):
        rows = np.flatnonzero(explainer.panel.purchases.category == category)
        shelves, shelf = trips.shopping.shelves(category, looks)
        offered = np.logical_or.reduceat(shelves.available, shelves.start[:-1])[shelf]
        shelf, offered = shelf.reshape(-1, length), offered.reshape(-1, length)
        rate = explainer.own_rate(explainer.bought(rows), offered[0], norms)
        for choice, (met, has) in enumerate(zip(shelf[1:], offered[1:], strict=True)):
            now, usual = explainer.inclusive_values(category, rows, shelves, shelf[0], met)
            value[:, choice] += worth(rate, nesting[category], np.where(has, now - usual, 0))
        rates.append(rate[trips.to_come])
    # A store that is always cheaper is also one that the consumer has come to like.
    usual = pd.DataFrame(value).where(pd.Series(trips.trained), axis=0).groupby(trips.first)
    return value - usual.transform("mean").fillna(0).to_numpy(), np.column_stack(rates)


def _parts(value: ByChoice, store: np.ndarray, week: np.ndarray) -> list[ByChoice]:
    """A store's mean in the week, and each consumer's gap to it.

    The gaps hold the errors in the consumers' tastes, which would weaken a common coefficient. So
    the pull is that of the mean, which is also what decides how many trips move.
    """
    groups = pd.Series(value.ravel()).groupby([store.ravel(), week.repeat(store.shape[1])])
    mean = groups.transform("mean").to_numpy().reshape(value.shape)
    return [mean, value - mean]


def _terms(
    trips: Trips, store: np.ndarray, went: np.ndarray, values: list[ByChoice], count: int
) -> tuple[Float[np.ndarray, "trips choices terms"], Bool[np.ndarray, "trips choices"]]:
    """And which choices each trip had. The last choice is any other store."""
    went = np.column_stack([went, ~went.any(axis=1)]) & ~trips.to_come[:, None]
    visits = np.column_stack([trips.earlier(each) for each in went.T])
    is_first = (trips.first == np.arange(len(went)))[:, None]
    recent = pd.DataFrame(went, dtype=float).groupby(trips.first).ewm(halflife=_HALF_LIFE).mean()
    last, recent = (np.roll(each, 1, axis=0) * ~is_first for each in (went, recent.to_numpy()))
    size = np.bincount(trips.listed.store[trips.trained], minlength=count + 1) + 1.0
    is_other = np.arange(went.shape[1]) == store.shape[1]
    size = np.pad(size[store] / size.sum(), ((0, 0), (0, 1)), constant_values=1)
    known = np.broadcast_to(~is_other, went.shape)
    if count > _MOST_CHOICES:
        known = (visits > 0) | is_other
    share = (visits + _MADE_UP_TRIPS * size) / (visits.sum(axis=1, keepdims=True) + _MADE_UP_TRIPS)
    values = [np.pad(each, ((0, 0), (0, 1))) for each in values]
    terms = *values, last, np.log(share), recent, visits > 0, np.log(size)
    return np.stack([*terms, is_other + 0 * share], axis=-1), known


def _logit(
    x: np.ndarray, known: np.ndarray, went: np.ndarray, week: np.ndarray
) -> tuple[np.ndarray, float]:
    """The mode, and the first term's standard error. A week's trips share their luck."""
    scale = max(len(x), 1)

    def at(b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_share = log_softmax(np.where(known, x @ b, UNAVAILABLE), axis=1)
        return log_share, x - np.einsum("tc,tcf->tf", np.exp(log_share), x)[:, None]

    def loss(b: np.ndarray) -> tuple[float, np.ndarray]:
        log_share, gap = at(b)
        value = b @ b / 2 / _PRIOR_SD**2 - log_share[went].sum()
        return value / scale, (b / _PRIOR_SD**2 - gap[went].sum(axis=0)) / scale

    def curvature(b: np.ndarray) -> np.ndarray:
        log_share, gap = at(b)
        weighted = (gap * np.exp(log_share / 2)[..., None]).reshape(-1, len(b))
        return (weighted.T @ weighted + np.eye(len(b)) / _PRIOR_SD**2) / scale

    options = {"gtol": 1e-7}
    mode = minimize(
        loss, np.zeros(x.shape[2]), jac=True, hess=curvature, method="trust-exact", options=options
    ).x
    row = np.linalg.inv(curvature(mode) * scale)[0]
    by_week = np.bincount(week, at(mode)[1][went] @ row)
    return mode, float(np.sqrt(max(row[0], by_week @ by_week)))
