"""A market's consumers under one posterior draw, and what they would buy of an offer."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, softmax
from threadpoolctl import threadpool_limits

from dyndemand.engines.fused import futures as simulation
from dyndemand.engines.layout import UNAVAILABLE, threads
from dyndemand.models.incidence import NESTING
from dyndemand.posterior.demand.last_trips import ByProduct, older_habits
from dyndemand.posterior.demand.market import Market, Offer
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.chain import Chain, Response, Stage, Steady, by_shelf, respond
from dyndemand.spec.incidence import Timing
from dyndemand.spec.terms import PRICE, Coefficients, Kind


class Draw(NamedTuple):
    """One draw of the posterior."""

    choice: Coefficients
    incidence: Float[np.ndarray, "categories terms"] | None
    seed: int  # with `number`, it fixes a simulation's shocks, so that two offers meet the same
    number: int


class Buyers:
    """Habit moves with their future purchases. Taste stays as the data leave it."""

    def __init__(self, market: Market, drawn: Draw) -> None:
        self.market, self._incidence, draw = market, drawn.incidence, drawn.choice
        self._seed = [drawn.seed, 5, market.category, drawn.number]
        self._decay = float(draw.decay[market.category])
        theta = draw.theta[market.unit] * (market.unit >= 0)[:, None]
        loading = draw.loading[market.products]
        self.coefficient: list[ByProduct] = [
            mean + theta @ loading[:, f].T
            if term.varies
            else np.broadcast_to(mean, (len(theta), len(mean)))
            for f, (term, mean) in enumerate(
                zip(market.terms, draw.mean[market.products].T, strict=True)
            )
        ]
        self._taste = sum(self.coefficient[f] * x for f, x in market.tastes.items())
        self._older = older_habits(market.terms)

    @cached_property
    def timing(self) -> Timing | None:
        market, fitted = self.market, self.market.incidence
        if fitted is None or self._incidence is None:
            return None
        drawn, own = self._incidence[market.category], (market.consumer, market.category)
        nesting = float(drawn[NESTING])
        reference = self.inclusive_value(market.offer.priced(market.usual_price))
        return Timing(
            level=fitted.level[own] - nesting * reference,
            nesting=nesting,
            knots=fitted.knots,
            pauses=fitted.pause(drawn, fitted.knots),
            gap=fitted.gap[own],
            spacing=fitted.spacing[market.consumer],
        )

    def next_utility(self, offer: Offer) -> ByProduct:
        base, repeat = self.stage(offer, None)
        utility = base + repeat * self._habits[0]
        for f, x in zip(self._older, self._habits[1:], strict=True):
            utility += self.coefficient[f] * x
        return np.asfortranarray(utility)  # NumPy is slow to reduce along a short last axis

    def next_purchase(self, offer: Offer) -> ByProduct:
        """Each consumer's probabilities."""
        return softmax(self.next_utility(offer), axis=1)

    def inclusive_value(self, offer: Offer) -> Float[np.ndarray, "consumers"]:
        """The expected utility of the next purchase, up to a constant."""
        utility = self.next_utility(offer).astype(float)
        top = utility.max(axis=1)  # SciPy's logsumexp takes longer than all the rest
        return top + np.log(np.exp(utility - top[:, None]).sum(axis=1))

    def next_trip(self, offer: Offer) -> ByProduct:
        """Like `next_purchase`. What is missing to 1 is the chance of buying nothing."""
        return self._buying(offer)[:, None] * self.next_purchase(offer)

    def settled(self, offer: Offer) -> Steady | simulation.Settled:
        """Once habits have adjusted to a lasting offer."""
        stage = self.stage(offer, offer)
        if self._older:
            return simulation.Settled(stage, self.lasting_memory, self.timing, self._seed)
        return Steady(stage, self.timing)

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
        choice, buying, push = self.next_purchase(offer), self._buying(offer), self._push(offer)
        demand, slope = respond(choice, self._weight * buying, push)
        if self.timing:
            expansion = self.timing.nesting * self._weight * buying * (1 - buying)
            slope = slope + choice.T @ (expansion[:, None] * choice * push)
        return Response(demand, slope)

    def long_run(self, offer: Offer) -> Response:
        """Like `short_run`, once habits have settled."""
        return self.settled(offer).response(self._weight, self._push(offer))

    def path(
        self, offers: Sequence[Offer], offer_of_trip: Int[np.ndarray, "trips"]
    ) -> Float[np.ndarray, "trips shelves products"]:
        """The expected number of consumers who buy each product on each of their next trips."""
        shelf, shelves = self.market.shelf, len(self.market.offer.available)
        if self.timing:
            is_new, carry = self.market.history.trips == 0, [self._carry(o) for o in offers]
            skipping = simulation.Skipping(self.timing, is_new, self._carry(None), carry)
            stages = [self._own_stage(offer) for offer in offers]
            return simulation.path(stages, offer_of_trip, self._memory, shelf, self._seed, skipping)
        # Inertia may depend on the trip before, so a stage is a pair of offers.
        pairs = np.column_stack([offer_of_trip, np.append(-1, offer_of_trip[:-1])])
        pairs, stage_of_trip = np.unique(pairs, axis=0, return_inverse=True)
        stages = [self.stage(offers[a], offers[b] if b >= 0 else None) for a, b in pairs]
        if self._older:
            return simulation.path(stages, stage_of_trip.ravel(), self._memory, shelf, self._seed)
        chains = [Chain(stage) for stage in stages]
        choice = self.next_purchase(offers[offer_of_trip[0]])  # the last trip may have had several
        demand = [by_shelf(choice, shelf, shelves)]
        for stage in stage_of_trip.ravel()[1:]:
            choice = chains[stage].step(choice)
            demand.append(by_shelf(choice, shelf, shelves))
        return np.array(demand)

    def stage(self, offer: Offer, before: Offer | None) -> Stage:
        """`before` is the offer at the purchase before, or None for the last one in the data."""
        base, repeat = self._own_stage(offer)
        return Stage(base, repeat + self._carry(before))

    @cached_property
    def lasting_memory(self) -> simulation.Memory:
        """The long run is a chain of purchases, which a newcomer starts with a typical one."""
        is_new = self.market.history.trips[:, None] == 0
        if not is_new.any():
            return self._memory
        first = np.ascontiguousarray(is_new * self.next_purchase(self.market.offer), np.float32)
        return self._memory._replace(start=self._memory.start + first)

    def _own_stage(self, offer: Offer) -> Stage:
        market = self.market
        values = offer.values.astype(np.float32)[:, market.shelf]
        base = self._taste + market.shock.astype(np.float32)[market.shelf]
        repeat = np.zeros_like(values[0])
        for term, coefficient in zip(market.terms, self.coefficient, strict=True):
            if term.kind == Kind.SHELF:
                base = base + coefficient * values[term.row]
            elif term.kind == Kind.LAST:
                repeat += coefficient
            elif term.kind == Kind.LAST_NOW:
                repeat += coefficient * values[term.row]
        return Stage(np.where(offer.available[market.shelf], base, UNAVAILABLE), repeat)

    def _carry(self, before: Offer | None) -> ByProduct:
        """What the covariates at a purchase add to the inertia of the next."""
        market, carry = self.market, np.zeros(self.coefficient[PRICE].shape, np.float32)
        for term, coefficient in zip(market.terms, self.coefficient, strict=True):
            if term.kind == Kind.LAST_THEN and before is None:
                carry += coefficient * market.history.then(term.row)
            elif term.kind == Kind.LAST_THEN and before is not None:
                carry += coefficient * before.values[term.row, market.shelf]
        return carry

    def _buying(self, offer: Offer) -> Float[np.ndarray, "consumers"]:
        if self.timing is None:
            return np.ones(len(self.market.consumer), np.float32)
        return expit(self.timing.next_trip(self.inclusive_value(offer)))

    def _push(self, offer: Offer) -> ByProduct:
        return self.coefficient[PRICE] * offer.price.astype(np.float32)[self.market.shelf]

    @cached_property
    def _weight(self) -> Float[np.ndarray, "consumers"]:
        return self.market.trips / self.market.trips.sum()

    @cached_property
    def _habits(self) -> list[ByProduct]:
        """The last choice, then the values of the older habit terms."""
        market, recent = self.market, self.market.recent
        has_stock = any(term.kind == Kind.STOCK for term in market.terms)
        return [*recent, market.history.stock(len(recent), self._decay)] if has_stock else recent

    @cached_property
    def _memory(self) -> simulation.Memory:
        kept = [self._decay * (self.market.terms[f].kind == Kind.STOCK) for f in self._older]
        arrays = self._habits, [0, *kept], [self.coefficient[f] for f in self._older]
        start, keep, older = (np.array(array, np.float32, order="C") for array in arrays)
        return simulation.Memory(start, keep, older.reshape(-1, *start.shape[1:]))


def batches(sampler: FittedModel, draws: int) -> Iterator[list[Draw]]:
    """`draws` posterior draws, a few at a time."""
    incidence = sampler.incidence.draws(draws) if sampler.incidence else [None] * draws
    done = 0
    for batch in sampler.batches(draws):
        yield [
            Draw(Coefficients(*draw), incidence[number], sampler.seed, number)
            for number, draw in enumerate(zip(*batch, strict=True), start=done)
        ]
        done += len(batch.mean)


def each_draw(
    sampler: FittedModel,
    markets: Sequence[Market],
    draws: int,
    measure: Callable[[Buyers], Any],
    among: Callable[[Draw], bool] | None = None,
) -> list[np.ndarray]:
    """For each market, the array that `measure` gives, stacked over the posterior draws."""

    def of_draw(draw: Draw) -> list[np.ndarray]:
        return [np.asarray(measure(Buyers(market, draw))) for market in markets]

    stacks: list[np.ndarray] = []
    done = 0
    # Our threads take whole draws. Those of BLAS would only spin beside them.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads()) as pool:
        for batch in batches(sampler, draws):
            for results in pool.map(of_draw, filter(among, batch)):
                stacks = stacks or [np.empty((draws, *r.shape), r.dtype) for r in results]
                for stack, result in zip(stacks, results, strict=True):
                    stack[done] = result
                done += 1
    return [stack[:done] for stack in stacks]
