"""A market's consumers under one posterior draw, and what they would buy of an offer."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from dyndemand.analysis.demand import simulation
from dyndemand.analysis.demand.chain import Chain, Response, Stage, by_shelf, respond
from dyndemand.analysis.demand.history import ByProduct, older_habits
from dyndemand.analysis.demand.market import Market, Offer
from dyndemand.analysis.sampler import Sampler
from dyndemand.likelihood.layout import UNAVAILABLE, threads
from dyndemand.likelihood.terms import PRICE, Coefficients, Kind


class Buyers:
    """Habit moves with their future choices, one on each trip. Taste stays as the data leave it.

    `seed` fixes the shocks of a simulation, so that two offers meet the same ones.
    """

    def __init__(self, market: Market, draw: Coefficients, seed: list[int]) -> None:
        self.market, self._seed = market, seed
        self._decay = float(draw.decay[market.category])
        theta, loading = draw.theta[market.unit], draw.loading[market.products]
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

    def next_purchase(self, offer: Offer) -> ByProduct:
        """Each consumer's probabilities."""
        return softmax(self._next_utility(offer), axis=1)

    def inclusive_value(self, offer: Offer) -> Float[np.ndarray, "consumers"]:
        """The expected utility of the next purchase, up to a constant."""
        utility = self._next_utility(offer).astype(float)
        top = utility.max(axis=1)  # SciPy's logsumexp takes longer than all the rest
        return top + np.log(np.exp(utility - top[:, None]).sum(axis=1))

    def short_run(self, offer: Offer) -> Response:
        """On the next purchase. Consumers count by how much they have bought."""
        return respond(self.next_purchase(offer), self._weight, self._push(offer))

    def long_run(self, offer: Offer) -> Response:
        """Like `short_run`, once habits have settled under a lasting offer."""
        stage, push = self._stage(offer, offer), self._push(offer)
        if self._older:
            return simulation.steady(stage, self._memory, self._weight, push, self._seed)
        return Chain(stage).steady(self._weight, push)

    def path(
        self, offers: Sequence[Offer], offer_of_trip: Int[np.ndarray, "trips"]
    ) -> Float[np.ndarray, "trips shelves products"]:
        """The expected number of consumers who buy each product on each of their next trips."""
        # Inertia may depend on the trip before, so a stage is a pair of offers.
        pairs = np.column_stack([offer_of_trip, np.append(-1, offer_of_trip[:-1])])
        pairs, stage_of_trip = np.unique(pairs, axis=0, return_inverse=True)
        stages = [self._stage(offers[a], offers[b] if b >= 0 else None) for a, b in pairs]
        shelf, shelves = self.market.shelf, len(self.market.offer.available)
        if self._older:
            return simulation.path(stages, stage_of_trip.ravel(), self._memory, shelf, self._seed)
        chains = [Chain(stage) for stage in stages]
        choice = self.next_purchase(offers[offer_of_trip[0]])  # the last trip may have had several
        demand = [by_shelf(choice, shelf, shelves)]
        for stage in stage_of_trip.ravel()[1:]:
            choice = chains[stage].step(choice)
            demand.append(by_shelf(choice, shelf, shelves))
        return np.array(demand)

    def _stage(self, offer: Offer, before: Offer | None) -> Stage:
        """`before` is the offer of the trip before, or None if that is the last one in the data."""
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
            elif term.kind == Kind.LAST_THEN and before is None:
                repeat += coefficient * market.history.then(term.row)
            elif term.kind == Kind.LAST_THEN and before is not None:
                repeat += coefficient * before.values[term.row, market.shelf]
        return Stage(np.where(offer.available[market.shelf], base, UNAVAILABLE), repeat)

    def _next_utility(self, offer: Offer) -> ByProduct:
        base, repeat = self._stage(offer, None)
        utility = base + repeat * self._habits[0]
        for f, x in zip(self._older, self._habits[1:], strict=True):
            utility += self.coefficient[f] * x
        return np.asfortranarray(utility)  # NumPy is slow to reduce along a short last axis

    def _push(self, offer: Offer) -> ByProduct:
        return self.coefficient[PRICE] * offer.price.astype(np.float32)[self.market.shelf]

    @cached_property
    def _weight(self) -> Float[np.ndarray, "consumers"]:
        return self.market.purchases / self.market.purchases.sum()

    @cached_property
    def _habits(self) -> list[ByProduct]:
        """The last choice, then the values of the older habit terms."""
        market, recent = self.market, self.market.recent
        has_stock = any(term.kind == Kind.STOCK for term in market.terms)
        return [*recent, market.history.stock(len(recent), self._decay)] if has_stock else recent

    @cached_property
    def _memory(self) -> simulation.Memory:
        keep = [self._decay * (self.market.terms[f].kind == Kind.STOCK) for f in self._older]
        arrays = self._habits, [0, *keep], [self.coefficient[f] for f in self._older]
        return simulation.Memory(*(np.array(array, np.float32, order="C") for array in arrays))


def each_draw(
    sampler: Sampler, markets: Sequence[Market], draws: int, measure: Callable[[Buyers], Any]
) -> list[np.ndarray]:
    """For each market, the array that `measure` gives, stacked over the posterior draws."""

    def of_draw(number: int, *draw: np.ndarray) -> list[np.ndarray]:
        return [
            np.asarray(
                measure(Buyers(m, Coefficients(*draw), [sampler.seed, 5, m.category, number]))
            )
            for m in markets
        ]

    stacks: list[np.ndarray] = []
    done = 0
    # Our threads take whole draws. Those of BLAS would only spin beside them.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads()) as pool:
        for batch in sampler.batches(draws):
            for results in pool.map(of_draw, range(done, draws), *batch):
                stacks = stacks or [np.empty((draws, *r.shape), r.dtype) for r in results]
                for stack, result in zip(stacks, results, strict=True):
                    stack[done] = result
                done += 1
    return stacks
