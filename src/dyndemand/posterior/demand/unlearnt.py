"""The taste that the beliefs have yet to learn, which makes habit count for more.

To one purchase it is a part of the logit's noise. But it lasts. Whom a deal wins over was close to
buying anyway, and so is close again next time, when habit can tip them. Futures with fresh noise
on every trip would miss a third of a promotion's carry-over.

So habit's effect is measured among shoppers who keep a part of their noise, as the ratio of their
demand to what it would be with habit held still. It is applied to the true shoppers with habit
held still. The next purchase is then exact, and so is every later one if there is no habit.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from dyndemand.spec.beliefs import TasteBelief
from dyndemand.spec.choice import Shoppers
from dyndemand.spec.rules import Response, within_nests
from dyndemand.spec.terms import Shelf

_NOISE = np.pi**2 / 6  # the variance of the logit's
_TINY = 1e-30


def with_lasting_noise(shoppers: Shoppers, shelf: Shelf, seed: list[int]) -> tuple[Shoppers, float]:
    """Shoppers who choose as these do on average, and the scale s of their fresh noise.

    A Gumbel number is s times another plus s times the log of a positive stable one (Cardell,
    1997). The latter is kept. In a nest, it is in part the nest's.
    """
    scale, form = _fresh_scale(shoppers, shelf), shoppers.form
    rng, size = np.random.default_rng([*seed, 1]), (2, *shoppers.shock.shape)
    angle, wait = np.pi * (1 - rng.random(size)), rng.standard_exponential(size)
    own, shared = (  # by Kanter's formula
        scale * np.log(np.sin(scale * angle))
        - np.log(np.sin(angle))
        + (1 - scale) * np.log(np.sin((1 - scale) * angle) / wait + _TINY)
    )
    first = within_nests(np.arange(size[-1]), form.nest, "max")
    nesting = np.where(form.nest < 0, 1, np.minimum(form.nesting, 1))
    kept = nesting * own + np.sqrt(1 - nesting**2) * shared[:, first]
    coefficient = [each / scale for each in shoppers.coefficient]
    shock = np.float32((shoppers.shock + kept) / scale)
    return shoppers._replace(coefficient=coefficient, shock=shock), scale


def _fresh_scale(shoppers: Shoppers, shelf: Shelf) -> float:
    """Noise with a lasting part of variance V has s² = 1 / (1 + V / `_NOISE`).

    A surprise then moves the next purchase's utility by s V, which the fit tells us. Within a
    nest there is less noise, so the same move counts for more.
    """
    place, form = shoppers.choice.places(TasteBelief)[0], shoppers.form
    lasting, wandering = shoppers.states[place].covariances(form)
    move = shoppers.coefficient[place] * (lasting + form.kept(form.usual_gap) * wandering)
    p = shoppers.rule.probabilities(shoppers.utility(shelf))
    move = (move * p * shoppers.rule.own_slope(p)).sum() / ((p * (1 - p)).sum() + _TINY)
    half = max(move, 0) / _NOISE / 2
    return float(np.hypot(1, half) - half)


def error_of_sales(
    shoppers: Shoppers, shelf: Shelf, weight: Float[np.ndarray, "consumers"]
) -> Float[np.ndarray, "products"]:
    """The utility for everyone that moves a product's sales by as much as the unlearnt tastes may.

    It is a standard deviation, and falls as the consumers grow in number.
    """
    places = shoppers.choice.places(TasteBelief)
    if not places:
        return np.zeros(shelf.price.shape[1])
    variance = sum(shoppers.states[places[0]].covariances(shoppers.form))
    p = shoppers.rule.probabilities(shoppers.utility(shelf))
    moved = weight[:, None] * p * shoppers.rule.own_slope(p)
    return np.sqrt((moved**2 * np.maximum(variance, 0)).sum(axis=0)) / (moved.sum(axis=0) + _TINY)


def with_habit_held(shoppers: Shoppers, shelf: Shelf) -> Shoppers:
    """It becomes a part of the shock."""
    held = shoppers.only(lambda term: term.nature == "habit").utility(shelf) * shelf.available
    return shoppers.only(lambda term: term.nature != "habit")._replace(shock=held)


def combined(held: np.ndarray, lasting: np.ndarray, lasting_held: np.ndarray) -> np.ndarray:
    """Demand for the products along the last axis, and their total, each by its own ratio."""

    def by_ratio(*three: np.ndarray) -> np.ndarray:
        return three[0] * (three[1] + _TINY) / (three[2] + _TINY)

    three = np.array([held, lasting, lasting_held], float)
    demand, total = by_ratio(*three), by_ratio(*three.sum(axis=-1, keepdims=True))
    return by_ratio(demand, total, demand.sum(axis=-1, keepdims=True))


def combined_response(three: Sequence[Response]) -> Response:
    """The same with its derivatives: of a ratio, the elasticities add up."""
    demand, sign = combined(*(each.demand for each in three)), np.array([1, 1, -1])
    by_product = [each.slope / (each.demand[:, None] + _TINY) for each in three]
    slope = demand[:, None] * np.tensordot(sign, by_product, 1)
    of_total = sign @ [each.slope.sum(axis=0) / each.demand.sum() for each in three]
    return Response(demand, slope + np.outer(demand, of_total - slope.sum(axis=0) / demand.sum()))
