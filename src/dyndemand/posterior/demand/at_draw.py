"""A market's consumers under one posterior draw, and what they would buy of an offer."""

import copy
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from enum import IntEnum
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from dyndemand.engines.cores import threads
from dyndemand.engines.engine import Future, LongRun
from dyndemand.engines.threads import one_blas_thread
from dyndemand.models.stages import IncidenceStage
from dyndemand.posterior.demand import unlearnt
from dyndemand.posterior.demand.market import Market, Offer
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.beliefs import TasteBelief
from dyndemand.spec.chain import Chain, Steady
from dyndemand.spec.choice import Coefficients, Shoppers
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.incidence import Timing
from dyndemand.spec.rules import Response
from dyndemand.spec.terms import PerProduct, follows_time

_WORTH_A_THREAD = 8000  # consumers × products in a market; with fewer, threads only wait for Python


class Stream(IntEnum):
    """What a draw's noise is for."""

    SIZES = 8
    CATEGORY = 9
    TRIPS = 10
    PRODUCTS = 11
    SUPPORT = 12
    ROOM = 14
    RECIPIENTS = 26
    OFFERED = 27
    NEW_PRODUCTS = 31


class Draw(NamedTuple):
    """One draw of the posterior."""

    choice: Coefficients
    stages: Mapping[str, Float[np.ndarray, "categories terms"]]  # the others, by name
    number: int  # it fixes a simulation's chance, so that two offers meet the same

    def noise(self, seed: int, stream: Stream, *shape: int, category: int = 0) -> np.ndarray:
        """Standard normals. Two draws in a row have opposite ones, so that they widen an interval
        and leave its mean alone."""
        pair, second = divmod(self.number, 2)
        rng = np.random.default_rng([seed, stream, category, pair])
        return rng.standard_normal(shape, np.float32) * (1 - 2 * second)


class Demand:
    """Habit moves with the consumers' future purchases. Taste stays as the data leave it."""

    def __init__(self, market: Market, draw: Draw) -> None:
        self.market, self.draw = market, draw
        self.at_last_purchase = market.shoppers(draw.choice)
        self.shoppers = self.at_last_purchase.later(self.at_last_purchase.form.usual_gap)
        self._rule = self.shoppers.rule

    @cached_property
    def timing(self) -> Timing | None:
        """The incidence stage. Without it, every trip has a purchase."""
        market = self.market
        if market.incidence is None:
            return None
        own = market.consumer, market.category
        return market.incidence.timing(self.of_incidence, *own, self.usual_value)

    @property
    def of_incidence(self) -> Float[np.ndarray, "terms"]:
        return self.draw.stages[IncidenceStage.name][self.market.category]

    @cached_property
    def usual_value(self) -> Float[np.ndarray, "consumers"]:
        utility = np.asfortranarray(self.shoppers.utility(self.market.usual))
        return self._rule.inclusive_value(utility.astype(float))

    def next_purchase(self, offer: Offer) -> PerProduct:
        """Each consumer's probabilities."""
        return self._rule.probabilities(self._utility(offer))

    def inclusive_value(self, offer: Offer) -> Float[np.ndarray, "consumers"]:
        """The expected utility of the next purchase, up to a constant."""
        return self._rule.inclusive_value(self._utility(offer).astype(float))

    def next_trip(self, offer: Offer) -> PerProduct:
        """Like `next_purchase`. What is missing to 1 is the chance of buying nothing."""
        return self._buying(offer)[:, None] * self.next_purchase(offer)

    def each_alone(self, other: Offer) -> PerProduct:
        """`next_trip`, for each product as if it alone had moved."""
        both = (self._utility(offer).astype(float) for offer in (self.market.offer, other))
        choice, value = self._rule.each_alone(*both)
        return choice * (expit(self.timing.next_trip(value.T)).T if self.timing else 1)

    def price_slope(self, offer: Offer) -> PerProduct:
        """The derivative of the next purchase's utility by the product's own price."""
        return self.shoppers.price_slope(self.market.seen(offer))

    def inertia(self) -> PerProduct | None:
        """The utility of repeating the last choice, if the model has such a term."""
        terms = self.shoppers.choice.terms
        return self.shoppers.coefficient[terms.index(INERTIA)] if INERTIA in terms else None

    def gain(self, offer: Offer) -> Float[np.ndarray, "consumers"]:
        """The utility that the offer adds to the next trip, against the last shelves."""
        before, after = self.inclusive_value(self.market.offer), self.inclusive_value(offer)
        if self.timing is None:
            return after - before
        if self.timing.nesting == 0:
            return self._buying(offer) * (after - before)
        before, after = (np.logaddexp(0, self.timing.next_trip(v)) for v in (before, after))
        return (after - before) / self.timing.nesting

    def short_run(self, offer: Offer) -> Response:
        """On the next trip. Consumers count by their trips in the data."""
        buying = self._buying(offer)
        return self._response(offer, buying, self.timing and self.timing.nesting * (1 - buying))

    def long_run(self, offer: Offer) -> Response:
        """Like `short_run`, once habits have settled."""
        if not self.shoppers.choice.places(TasteBelief):
            return self._long_run(offer)
        return unlearnt.combined_response([each._long_run(offer) for each in self._variants])

    def settled(self, offer: Offer) -> LongRun:
        """Once habits have adjusted to a lasting offer, with fresh noise on every trip."""
        if self.shoppers.choice.is_chain:
            return Steady(self._chain(offer, offer), self.timing, self._push(offer))
        shelves = map(self.market.seen, (offer, self.market.offer))
        return self.market.fitted.engine.long_run(self._future, *shelves)

    def path(
        self, offers: Sequence[Offer], offer_of_trip: Int[np.ndarray, "trips"]
    ) -> Float[np.ndarray, "trips shelves products"]:
        """The expected number of consumers who buy each product on each of their next trips."""
        if not self.shoppers.choice.places(TasteBelief):
            return self._path(offers, offer_of_trip)
        return unlearnt.combined(*(each._path(offers, offer_of_trip) for each in self._variants))

    def _path(self, offers: Sequence[Offer], offer_of_trip: np.ndarray) -> np.ndarray:
        market = self.market
        if not (self.timing or self._has_habit):
            demand = cache(lambda place: market.by_shelf(self.next_purchase(offers[place])))
            return np.array([demand(place) for place in offer_of_trip])
        if self.timing or not self.shoppers.choice.is_chain:
            shelves = [market.seen(offer) for offer in offers]
            return market.fitted.engine.path(self._future, shelves, offer_of_trip, market.shelf)
        chain = cache(lambda before, now: self._chain(offers[now], offers[before]))
        choice = self.next_purchase(offers[offer_of_trip[0]])  # the last trip may have had several
        path = [market.by_shelf(choice)]
        for pair in itertools.pairwise(offer_of_trip):
            path.append(market.by_shelf(choice := chain(*pair).step(choice)))
        return np.array(path)

    def _long_run(self, offer: Offer) -> Response:
        if self._has_habit:
            return self.settled(offer).response(self._weight)
        if self.timing is None:
            return self.short_run(offer)
        wait, slope = (
            each[:, 0] for each in self.timing.wait(self.inclusive_value(offer)[:, None])
        )
        return self._response(offer, 1 / wait, -slope / wait)

    def _response(self, offer: Offer, rate: np.ndarray, growth: np.ndarray | None) -> Response:
        """With purchases at this rate per trip, whose log has this slope in the inclusive value."""
        choice, weight, push = self.next_purchase(offer), self._weight * rate, self._push(offer)
        demand, slope = self._rule.response(choice, weight, push)
        if growth is not None:
            slope = slope + choice.T @ ((weight * growth)[:, None] * choice * push)
        return Response(demand, slope)

    @property
    def _has_habit(self) -> bool:
        """Or anything else that makes one trip differ from the next."""
        terms = self.shoppers.choice.terms
        return any(term.nature == "habit" or follows_time(term) for term in terms)

    @cached_property
    def _variants(self) -> tuple["Demand", "Demand", "Demand"]:
        """The three that `unlearnt.combined` takes."""
        offer, timing = self.market.offer, self.timing
        shelf = self.market.seen(offer)
        shoppers, scale = unlearnt.with_lasting_noise(self.shoppers, shelf, self._future.seed)
        if timing:  # they are to buy as often as the true ones
            gap = self.inclusive_value(offer) - scale * self._of(shoppers).inclusive_value(offer)
            level = timing.level + timing.nesting * gap
            timing = timing._replace(level=level, nesting=scale * timing.nesting)
        return (
            self._of(unlearnt.with_habit_held(self.shoppers, shelf), self.timing),
            self._of(shoppers, timing),
            self._of(unlearnt.with_habit_held(shoppers, shelf), timing),
        )

    def _of(self, shoppers: Shoppers, timing: Timing | None = None) -> "Demand":
        other = copy.copy(self)
        other.shoppers, other.timing = shoppers, timing
        return other

    @property
    def _future(self) -> Future:
        seed = [self.market.fitted.seed, 5, self.market.category, self.draw.number]
        return Future(self.shoppers, self.timing, seed)

    def _chain(self, offer: Offer, before: Offer) -> Chain:
        shelf, earlier = map(self.market.seen, (offer, before))
        repeat = self.shoppers.repeat_utility(shelf, earlier)
        return Chain(self.shoppers.base_utility(shelf).astype(float), repeat.astype(float))

    def _utility(self, offer: Offer) -> PerProduct:
        # NumPy is slow to reduce along a short last axis.
        return np.asfortranarray(self.shoppers.utility(self.market.seen(offer)))

    def _buying(self, offer: Offer) -> Float[np.ndarray, "consumers"]:
        if self.timing is None:
            return np.ones(len(self.market.consumer), np.float32)
        return expit(self.timing.next_trip(self.inclusive_value(offer)))

    def _push(self, offer: Offer) -> PerProduct:
        return self.price_slope(offer) * self.market.seen(offer).price

    @cached_property
    def _weight(self) -> Float[np.ndarray, "consumers"]:
        return self.market.trips / self.market.trips.sum()


def posterior_draws(fitted: FittedModel, count: int) -> Iterator[list[Draw]]:
    """A few at a time."""
    stages = {name: stage.draws(count) for name, stage in fitted.estimate.stages.items()}
    numbers = itertools.count()
    for batch in fitted.batches(count):
        yield [
            Draw(batch.draw(place), {name: drawn[n] for name, drawn in stages.items()}, n)
            for place, n in zip(range(len(batch.mean)), numbers, strict=False)
        ]


def draws_for(fitted: FittedModel, count: int) -> list[Draw]:
    """All at once."""
    return [draw for batch in posterior_draws(fitted, count) for draw in batch]


def each_draw(
    fitted: FittedModel,
    markets: Sequence[Market],
    draws: int,
    measure: Callable[[Demand], Any],
    among: Callable[[Draw], bool] | None = None,
) -> list[np.ndarray]:
    """For each market, the array that `measure` gives, stacked over the posterior draws."""

    def of_draw(draw: Draw) -> list[np.ndarray]:
        return [np.asarray(measure(Demand(market, draw))) for market in markets]

    stacks: list[np.ndarray] = []
    done, work = 0, sum(len(market.consumer) * market.shock.shape[1] for market in markets)
    workers = threads() if work >= _WORTH_A_THREAD * len(markets) else 1
    # Our threads take whole draws. Those of BLAS would only spin beside them.
    with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
        for batch in posterior_draws(fitted, draws):
            for results in pool.map(of_draw, filter(among, batch)):
                stacks = stacks or [np.empty((draws, *r.shape), r.dtype) for r in results]
                for stack, result in zip(stacks, results, strict=True):
                    stack[done] = result
                done += 1
    return [stack[:done] for stack in stacks]
