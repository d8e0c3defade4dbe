"""Fitted coefficients on a panel's trips: the held-out ones, and each consumer's next."""

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from dyndemand.engines.threads import side_by_side
from dyndemand.inference.incidence.visits import Explainer, Visits
from dyndemand.models.stages.incidence import NESTING, STOCK, Incidence, Pantries
from dyndemand.spec.incidence import calendar_terms


def applied(
    explainer: Explainer, coefficients: Float[np.ndarray, "draws categories terms"]
) -> tuple[Incidence, dict[str, float]]:
    """The stage as the explainer's panel leaves it, and its scores on the held-out trips."""
    panel, trips, (_, categories, size) = explainer.panel, explainer.trips, coefficients.shape
    held_out, to_come = np.flatnonzero(trips.held_out), np.flatnonzero(trips.to_come)
    consumer, shape = trips.listed.consumer, (len(panel.consumers), categories)

    def by_consumer(values: np.ndarray) -> np.ndarray:
        full = np.zeros(len(panel.consumers), values.dtype)
        full[consumer[to_come]] = values
        return full

    skip, level = np.zeros(len(panel.purchases), np.float32), np.full(shape, np.nan, np.float32)
    gap, probability = (
        np.zeros(shape, np.float32),
        np.zeros((len(held_out), categories), np.float32),
    )
    bought, pantries = np.zeros(probability.shape, dtype=bool), None
    if explainer.stage.pantry:
        stock, use, steady = np.zeros((3, *shape), np.float32)
        at_purchases = np.zeros((3, len(skip)), np.float32)
        centre = np.zeros((categories, size))
        week = explainer.basis.weeks_of(trips.listed.time)
        weekly = np.zeros((2, week.max(), categories))
        pantries = Pantries(steady, centre, stock, np.zeros(shape), use, at_purchases, weekly)
    lasting, means = slice(len(explainer.knots), None), coefficients.mean(axis=0)
    names: list[str] = []

    def apply(category: int) -> Float[np.ndarray, "2 held_out"]:
        """Fill in its parts of the tables. Returns our losses, and those of the own rate."""
        mean, own = means[category], panel.purchases.by_category.rows(category)
        visits = explainer.visits(category, explainer.basis.norms[category].tolist())
        names[:] = visits.terms
        chance = np.where(visits.offered, expit(visits.odds(mean)), np.nan)
        skip[own] = np.nan_to_num(1 - chance[trips.of_purchase[own]])
        odds = visits.x(to_come)[:, lasting] @ mean[lasting]
        level[consumer[to_come], category] = np.where(visits.offered[to_come], odds, np.nan)
        gap[consumer[to_come], category] = visits.gap[to_come]
        probability[:, category], bought[:, category] = chance[held_out], visits.bought[held_out]
        if pantries is not None:
            _fill(pantries, explainer, category, visits, mean)
            counted = visits.offered & ~trips.to_come
            for sums, values in zip(weekly, (visits.bought, chance), strict=True):
                sums[:, category] = np.bincount(week, np.where(counted, values, 0))[1:]
        both = np.array([chance[held_out], visits.own_rate[held_out]])
        seen = np.where(visits.bought[held_out], both, 1 - both).clip(1e-12)
        return np.where(visits.offered[held_out], -np.log(seen), 0)

    losses = np.zeros((2, len(consumer)))
    losses[:, held_out] = sum(side_by_side(apply, range(categories)))

    fitted = Incidence(
        terms=tuple(names),
        knots=explainer.knots,
        coefficients=coefficients.astype(np.float32),
        skip=skip,
        level=level,
        gap=gap,
        spacing=by_consumer(trips.away[to_come]),
        trips=by_consumer(to_come - trips.first[to_come]),
        store=by_consumer(trips.listed.store[to_come]),
        consumer=consumer[held_out],
        time=trips.listed.time[held_out],
        probability=probability,
        bought=bought,
        basis=explainer.basis,
        history=trips.shopping.trips,
        pantries=pantries,
    )

    def mean_losses(rows: np.ndarray) -> dict[str, float]:
        if not (scored := np.isfinite(probability[rows[held_out]]).sum()):
            return {}
        ours, plain = (losses[:, rows].sum(axis=1) / scored).tolist()
        return {"incidence_log_loss": ours, "baseline_incidence_log_loss": plain}

    return fitted, trips.scores(mean_losses)


def _fill(
    pantries: Pantries, explainer: Explainer, category: int, visits: Visits, mean: np.ndarray
) -> None:
    assert visits.home is not None
    trips, own = explainer.trips, explainer.panel.purchases.by_category.rows(category)
    moving = (
        STOCK,
        "pricing_residual",
        *calendar_terms(trips.listed.time[:1], explainer.stage.season),
    )
    steady = np.array([name not in moving for name in visits.terms])
    steady[: len(explainer.knots)] = False
    to_come = np.flatnonzero(trips.to_come)
    x, place = visits.x(to_come) * steady, (trips.listed.consumer[to_come], category)
    pantries.level[place] = x @ mean
    weight = (visits.own_rate * visits.offered)[to_come] + 1e-30
    pantries.centre[category] = weight @ x / weight.sum()
    for table, values in zip(
        (pantries.stock, pantries.last, pantries.use), visits.home, strict=True
    ):
        table[place] = values[to_come]
    at = visits.x(trips.of_purchase[own]) * (trips.of_purchase[own] >= 0)[:, None]
    pantries.terms_at[:, own] = at[:, [NESTING, -2, -1]].T
