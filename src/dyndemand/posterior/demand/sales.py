"""A market's sales on the calendar: the step of `spec/sales/`, scanned over a timeline.

A large market is dealt into parts that take turns with the draws. The mean still counts every
consumer, and a draw's part stands for the whole in how far it lies from its own mean.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from dyndemand.engines.cores import threads
from dyndemand.engines.sales import Course
from dyndemand.engines.threads import one_blas_thread
from dyndemand.models.stages import StoreStage
from dyndemand.models.stages.stores import moved, worth
from dyndemand.panel.ragged import changes
from dyndemand.posterior.demand.at_draw import Draw
from dyndemand.posterior.demand.buyers import Clientele
from dyndemand.posterior.demand.market import Market, Offer
from dyndemand.posterior.demand.stores import Stores
from dyndemand.spec.sales.offers import Offered
from dyndemand.spec.terms import BuiltIn

LEAST_PART = 400  # consumers. With fewer, their own luck would widen the intervals.
MOST_CONSUMERS = 20_000  # beyond which a sample stands for a market
_WORTH_A_THREAD = 20_000  # consumers × products. Threads that prepare fewer only wait for Python.

# By the `KINDS` of the engine. Each is what a whole week would sell, before the days' weights.
Weekly = Float[np.ndarray, "draws kinds stretches groups products"]
AnyBuyers = Clientele | Stores


class Timeline(NamedTuple):
    """The days from the `first` on, each with the places of two offers."""

    first: int  # the data's last day, or the one after
    offers: Sequence[Offer]
    offer: Int[np.ndarray, "days"]
    unchanged: Int[np.ndarray, "days"]  # the offer that would hold without the plan
    unsupported: bool = False  # whether the plan's prices lack the displays that deals usually have

    def without_plan(self) -> "Timeline":
        return self._replace(offer=self.unchanged)

    def usual(self) -> "Timeline":
        """Without the plan too, but with stretches that begin where this one's do."""
        return self._replace(offer=self.unchanged, unchanged=self.offer, unsupported=False)


class Part(NamedTuple):
    """Some of a market's consumers, each of whom stands for `weight` of them."""

    market: Market
    weight: Float[np.ndarray, "consumers"]

    @classmethod
    def of(cls, market: Market, clientele: AnyBuyers, most: int = MOST_CONSUMERS) -> "Part":
        """About `most`, who are sampled by how much they buy."""
        weight = _sampled(market.consumer, clientele.weight[market.consumer], most)
        taken = weight > 0
        return cls(market if taken.all() else market.take(taken), weight[taken])

    def dealt(self, clientele: AnyBuyers, count: int) -> list["Part"]:
        """Into so many parts with about the same sales. A consumer's stores stay together."""
        who, row = np.unique(self.market.consumer, return_inverse=True)
        rank = np.argsort(np.argsort(clientele.weight[who], kind="stable"))
        turn = (rank % min(count, len(who)))[row]
        return [Part(self.market.take(turn == n), self.weight[turn == n]) for n in np.unique(turn)]


def _sampled(consumer: np.ndarray, size: np.ndarray, most: float) -> Float[np.ndarray, "rows"]:
    """For how many each row stands in a sample of about `most` consumers, or else 0."""
    _, first, row = np.unique(consumer, return_index=True, return_inverse=True)
    if len(first) <= most:
        return np.ones(len(row))
    size = size[first] + 0.1 * size[first].mean() + 1e-30
    chance = np.minimum(most * size / size.sum(), 1)
    return (np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) / chance)[row]


class Block:
    """A part under a few draws."""

    def __init__(self, part: Part, clientele: AnyBuyers, draws: Sequence[Draw]) -> None:
        self.market, self.draws = part.market, draws
        self._cohort, present = clientele.cohort(part.market, draws), clientele.present(part.market)
        self._weight = (part.weight * present)[None, :, None]

    def thinned(self, clientele: AnyBuyers, most: float) -> "Block":
        """With about `most` of its consumers, who stand for the rest."""
        consumer, thin = self.market.consumer, copy(self)
        size = clientele.weight[consumer] * self._weight.ravel()
        thin._weight = self._weight * _sampled(consumer, size, most)[:, None]
        return thin

    def weekly(self, course: Course, group: np.ndarray, unchanged: Course | None = None) -> Weekly:
        """`unchanged` has the shelves at which the consumers keep to their usual stores."""
        market, weight = self.market, self._weight
        if market.share is not None:
            weight = weight * self._store_shares(course, unchanged)
        return np.moveaxis(self._cohort.run(course, market.shelf, group, weight)[0], -1, 0)

    def sums(self, course: Course, by_shelf: bool, unchanged: Course | None) -> Weekly:
        """For each of the market's shelves, or for all together."""
        sold = self.weekly(course, self.market.shelf * by_shelf, unchanged)
        groups = len(self.market.met) if by_shelf else 1
        absent = groups - sold.shape[3]  # the last stores may have nobody in this part
        return np.pad(sold, [(0, 0), (0, 0), (0, 0), (0, absent), (0, 0)]) if absent else sold

    def values(self, course: Course) -> Float[np.ndarray, "stretches consumers draws"]:
        """Of the shelves, above the usual one's."""
        shelf, everyone = self.market.shelf, np.ones(self._weight.shape)
        return self._cohort.run(course, shelf, 0 * shelf, everyone)[1]

    def _store_shares(self, course: Course, unchanged: Course | None) -> np.ndarray:
        market, stores = self.market, self.market.fitted.stores
        if stores is None or market.share is None or unchanged is None:
            return np.asarray(market.share)[:, None]
        now, usual = self.values(course), self.values(unchanged)
        rate = stores.rate[market.consumer, market.category, None]
        pull = np.array([draw.stages[StoreStage.name] for draw in self.draws])
        odds = pull * worth(rate, stores.nesting[market.category], now - usual)
        return np.apply_along_axis(partial(moved, market.share, market.consumer), 1, odds)


class Sales:
    """A market under many draws. It is prepared once, and then answers any timeline."""

    def __init__(
        self,
        market: Market,
        draws: Sequence[Draw],
        most: int = MOST_CONSUMERS,
        least_part: int = LEAST_PART,
    ) -> None:
        self.market, self.draws = market, draws
        self.clientele = clientele = buyers_of(market, draws)
        lanes = clientele.lanes(market)
        whole, starts = Part.of(market, clientele, most), range(0, len(draws), lanes)
        most_parts = len(whole.weight) // least_part
        even = (n for n in range(1, min(most_parts, len(starts)) + 1) if len(starts) % n == 0)
        parts = whole.dealt(clientele, max(even, default=1))
        self._turn = np.arange(len(draws)) // lanes % len(parts)
        cells = len(parts[0].weight) * market.shock.shape[1]
        each = in_threads if cells > _WORTH_A_THREAD else map
        with one_blas_thread():
            self._blocks = list(
                each(lambda n: Block(parts[self._turn[n]], clientele, draws[n : n + lanes]), starts)
            )

    def thinned(self, most: int) -> "Sales":
        """Quicker and rougher, with about `most` of its consumers. It needs no preparing."""
        thin, of_part = copy(self), most / (self._turn.max() + 1)
        thin._blocks = [block.thinned(self.clientele, of_part) for block in self._blocks]
        return thin

    def weekly(
        self, course: Course, by_shelf: bool = False, unchanged: Course | None = None
    ) -> Weekly:
        by_block = in_threads(lambda block: block.sums(course, by_shelf, unchanged), self._blocks)
        sold = np.concatenate(by_block, dtype=float)
        if not self._turn.any():
            return sold
        means = np.array([sold[self._turn == n].mean(axis=0) for n in np.unique(self._turn)])
        own = means[self._turn]
        return means.sum(axis=0) * np.divide(sold, own, out=np.ones_like(sold), where=own > 0)

    def on_days(self, days: np.ndarray) -> Float[np.ndarray, "draws days"]:
        return self.clientele.on_days(self.market, self.draws, days)


def buyers_of(market: Market, draws: Sequence[Draw]) -> AnyBuyers:
    stage = market.fitted.store_sales
    return Stores.of(market, stage) if stage else Clientele.of(market, draws)


def course_of(market: Market, *lanes: Timeline) -> tuple[Course, Int[np.ndarray, "days"]]:
    """And each day's stretch. A cell that is as in the offer before is not listed again.

    One timeline holds for all lanes. Several must have the same days, and get a lane each.
    """
    fitted, past, timeline = market.fitted, market.fitted.past, lanes[0]
    number, length = np.arange(len(timeline.offer)), past.days_in_week
    places = [each for lane in lanes for each in (lane.offer, lane.unchanged)]
    begins = changes(number // length, *places)
    stretch, week = np.cumsum(begins) - 1, number[begins] // length
    is_new = changes(*(each[begins] for each in places))
    by_lane = [_offered(market, lane, number[begins][is_new]) for lane in lanes]
    stacked = jax.tree.map(lambda *each: np.stack(each, axis=-1), *by_lane)
    fresh = np.ones(stacked[1].shape[:-1], dtype=bool)
    if all(isinstance(term, BuiltIn) for term in fitted.choice.terms):
        differ = [each[1:] != each[:-1] for each in jax.tree.leaves(stacked)]
        fresh[1:] = np.any(differ, axis=0).any(axis=-1)
    cell = np.maximum.accumulate(fresh * (np.cumsum(fresh).reshape(fresh.shape) - 1), axis=0)
    offered, discount = jax.tree.map(lambda each: _single(each[fresh]), stacked)
    weekday = past.weekday
    share = np.bincount(stretch, weekday[(timeline.first + number) % len(weekday)]) / length
    trend = np.zeros((len(week), 0))  # a store's is in its usual units
    if fitted.quantity:
        trend = fitted.quantity.product_trend.recent(market.products, week)
    cells = np.nonzero(fresh)[2], cell[np.cumsum(is_new) - 1]
    return Course(offered, discount, *cells, week, share, trend), stretch


def _offered(market: Market, timeline: Timeline, days: np.ndarray) -> tuple[Offered, np.ndarray]:
    """On each of these days, with the discounts from the prices that would hold without a plan."""
    pairs = timeline.offer[days], timeline.unchanged[days]
    is_new, found = changes(*pairs), []
    for now, before in zip(*(each[is_new] for each in pairs), strict=True):
        offer, usual = timeline.offers[now], timeline.offers[before].price
        unsupported_from = usual if timeline.unsupported else offer.price
        offered = Offered(market.shelves(offer), offer.regular, unsupported_from)
        found.append((offered, (usual - offer.price).clip(0)))
    place = np.cumsum(is_new) - 1
    return jax.tree.map(lambda *each: np.array(each)[place], *found)


def in_threads(work: Callable, items: Iterable) -> list:
    return list(_pool(threads()).map(work, items))


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    """It is kept, since starting threads would take as long as scoring a plan."""
    return ThreadPoolExecutor(workers)


def _single(array: np.ndarray) -> np.ndarray:
    return array if array.dtype == bool else array.astype(np.float32)
