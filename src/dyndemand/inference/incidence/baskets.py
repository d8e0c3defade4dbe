"""The effects across categories, from what the incidence of each leaves unexplained."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.special import expit, log_expit, logit

from dyndemand.inference.incidence.visits import Explainer
from dyndemand.models.stages.baskets import Baskets
from dyndemand.models.stages.incidence import NESTING, Incidence
from dyndemand.panel.calendar import days_of
from dyndemand.panel.ragged import order_by, ranks, starts_of

_EFFECT_SD = 2.0  # of an effect that is not 0, in log odds
_EXPECTED_PARTNERS = 0.5  # of a category, before any data
_PARTNERS_PER_TRIP = 32  # with more categories, trips are merged so that none costs more
_SEASON = 13  # weeks
_WARM_UP, _THINNING = 50, 2

ByTrip = Float[np.ndarray, "trips categories"]
Pairs = Float[np.ndarray, "categories categories"]


class _Sums(NamedTuple):
    score: Pairs
    information: Pairs
    scatter: Pairs  # the variance of the score, as the weeks show it
    gram: Pairs  # of the pushes


def estimate_baskets(
    explainer: Explainer, incidence: Incidence, draws: int, seed: int
) -> tuple[Baskets, dict[str, float]]:
    """The fit, and its scores on the held-out trips."""
    trips, mean = explainer.trips, incidence.coefficients.mean(axis=0)
    chance, push = np.zeros((2, len(trips.clock), len(mean)), np.float32)
    bought = np.zeros(chance.shape, bool)
    for category, own in enumerate(mean):
        visits = explainer.visits(category, explainer.basis.norms[category].tolist())
        odds, bought[:, category] = visits.odds(own), visits.bought & visits.offered
        chance[:, category] = expit(odds) * visits.offered
        push[:, category] = expit(odds) - expit(odds - own[NESTING] * visits.value)
    rows = np.flatnonzero(
        trips.trained & (days_of(trips.listed.time) >= explainer.basis.trained[0])
    )
    count = len(explainer.panel.consumers)
    own_trips = csr_array(
        (np.ones(len(rows)), (trips.listed.consumer[rows], rows)), (count, len(push))
    )
    visited = own_trips.sum(axis=1).clip(1)[:, None]
    push -= (own_trips @ push / visited)[trips.listed.consumer]  # heavy buyers have more of both
    slope = own_trips @ (chance * (1 - chance))

    week = explainer.basis.weeks_of(trips.listed.time)[rows]
    own = chance[rows] * (1 - chance[rows])
    surprise = _without_seasons(bought[rows] - chance[rows], own, week)
    sudden = _without_seasons(push[rows], np.ones_like(own), week)
    sums = _summed(ranks(week, trips.listed.store[rows]), surprise, own, sudden)
    effect = _sparse_draws(sums, draws, np.random.default_rng([seed, 14]))
    together = (slope / visited).T @ slope / slope.sum(axis=0).clip(1e-9)
    fitted = Baskets(effect, together.astype(np.float32), chance[rows].mean(axis=0))
    return fitted, trips.scores(lambda own: _scores(effect, bought[own], chance[own], push[own]))


def _without_seasons(values: ByTrip, weight: ByTrip, week: Int[np.ndarray, "trips"]) -> ByTrip:
    """Less `weight` × a line with a bend in each season, which is then no noise and no cause."""
    weeks = np.arange(week.max() + 1)
    knots = np.linspace(week.min(), week.max(), 2 + np.ptp(week) // _SEASON)
    basis = np.column_stack([np.interp(weeks, knots, each) for each in np.eye(len(knots))])
    by_week = csr_array((np.ones(len(week)), (week, np.arange(len(week)))))
    total, count = by_week @ values, by_week @ weight
    lines = [
        basis @ np.linalg.lstsq(basis.T * own @ basis, basis.T @ sums)[0]
        for sums, own in zip(total.T, count.T, strict=True)
    ]
    return values - weight * np.array(lines, np.float32).T[week]


def _summed(
    market: Int[np.ndarray, "trips"], surprise: ByTrip, slope: ByTrip, push: ByTrip
) -> _Sums:
    """A `market` is a store in a week. Its trips share a shock to each category's demand."""
    count, merged = push.shape[1], -(-push.shape[1] // _PARTNERS_PER_TRIP)
    rows, bounds = order_by(market), starts_of(np.bincount(market))
    surprise, slope = surprise[rows], slope[rows]
    total, weight = (np.add.reduceat(each, bounds[:-1], dtype=float) for each in (surprise, slope))
    shock = ((total**2 - weight).sum(axis=0) / (weight**2).sum(axis=0).clip(1e-9)).clip(0)
    sums, by_market = _Sums(*np.zeros((4, count, count))), np.zeros((2, count, count))
    for number, (begin, end) in enumerate(pairwise(bounds)):
        starts = np.arange(0, end - begin, merged)
        size = np.diff(starts, append=end - begin)[:, None]
        r, v = (np.add.reduceat(each[begin:end], starts) for each in (surprise, slope))
        z = np.add.reduceat(push[rows[begin:end]], starts) / size
        shared, level = shock / (1 + shock * weight[number]), v.T @ z
        score = r.T @ z - (shared * total[number])[:, None] * level
        information = v.T @ z**2 - shared[:, None] * level**2
        sums.score[:] += score
        sums.information[:] += information
        by_market += score * information, information**2
        sums.scatter[:] += score**2
        sums.gram[:] += z.T @ (size * z)
    # A true effect adds to every market's score, and is no part of their scatter.
    effect = sums.score / sums.information.clip(1e-9)
    sums.scatter[:] += effect * (effect * by_market[1] - 2 * by_market[0])
    return sums


def _sparse_draws(sums: _Sums, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Gibbs sampling under a prior by which most effects are exactly 0.

    A category's own push is always in, so that deals at the same time do not pass for an effect.
    """
    count, spread = len(sums.score), np.sqrt(np.diag(sums.gram)).clip(1e-9)
    alike, own = sums.gram / np.outer(spread, spread), np.eye(count, dtype=bool)
    noise = np.maximum(sums.scatter / sums.information.clip(1e-9), 1)
    root = np.sqrt(sums.information.clip(1e-9) / noise)
    # In standard errors, where the pushes' correlations stand for those of every regression.
    seen, prior = sums.score / noise / root, (_EFFECT_SD * root) ** 2
    effect, found = np.zeros((count, count)), []
    for _ in range(_WARM_UP + _THINNING * draws):
        real = np.count_nonzero(effect[~own])
        share = rng.beta(1 + real, count / _EXPECTED_PARTNERS + (~own).sum() - real)
        for other in range(count):
            effect[:, other] = 0
            left, kept = (
                seen[:, other] - effect @ alike[other],
                prior[:, other] / (1 + prior[:, other]),
            )
            odds = logit(share) + (kept * left**2 - np.log1p(prior[:, other])) / 2
            is_in = (rng.random(count) < expit(odds)) | own[other]
            effect[:, other] = is_in * rng.normal(kept * left, np.sqrt(kept))
        found.append((effect / root * ~own).astype(np.float32))
    return np.array(found[_WARM_UP::_THINNING])


def _scores(
    effect: np.ndarray, bought: np.ndarray, chance: ByTrip, push: ByTrip
) -> dict[str, float]:
    if not (offered := chance > 0).any():
        return {}
    likely = csr_array(effect.mean(axis=0) * ((effect != 0).mean(axis=0) > 0.1))
    plain = logit(chance[offered].astype(float).clip(1e-9, 1 - 1e-9))
    both = {
        "basket_log_loss": plain + (likely @ push.T).T[offered],
        "baseline_basket_log_loss": plain,
    }
    sign = np.where(bought[offered], 1, -1)
    return {name: float(-log_expit(sign * odds).mean()) for name, odds in both.items()}
