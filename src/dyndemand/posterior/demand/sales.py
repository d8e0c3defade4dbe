"""A market's sales on the calendar: the step of `spec/sales/`, scanned over a timeline.

A large market is dealt into parts that take turns with the draws. The mean still counts every
consumer, and a draw's part stands for the whole in how far it lies from its own mean.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from dyndemand.engines.layout import WIDTH, threads
from dyndemand.engines.sales import Course, cohort_of
from dyndemand.models.stages import StoreStage
from dyndemand.models.stages.stores import moved, worth
from dyndemand.panel.ragged import changes
from dyndemand.posterior.demand.at_draw import Draw, Stream
from dyndemand.posterior.demand.buyers import Clientele
from dyndemand.posterior.demand.market import Market, Offer
from dyndemand.spec.sales.offers import Offered
from dyndemand.spec.terms import BuiltIn
from dyndemand.spec.traffic import stayed

LEAST_PART = 400  # consumers. With fewer, their own luck would widen the intervals.
MOST_CONSUMERS = 20_000  # beyond which a sample stands for a market

# By the `KINDS` of the engine. Each is what a whole week would sell, before the days' weights.
Weekly = Float[np.ndarray, "draws kinds stretches groups products"]


class Timeline(NamedTuple):
    """The days from the `first` on, each with the places of two offers."""

    first: int  # the data's last day, or the one after
    offers: Sequence[Offer]
    offer: Int[np.ndarray, "days"]
    unchanged: Int[np.ndarray, "days"]  # the offer that would hold without the plan
    unsupported: bool = False  # whether the plan's prices lack the displays that deals usually have

    def without_plan(self) -> "Timeline":
        return self._replace(offer=self.unchanged)


class Part(NamedTuple):
    """Some of a market's consumers, each of whom stands for `weight` of them."""

    market: Market
    weight: Float[np.ndarray, "consumers"]

    @classmethod
    def of(cls, market: Market, clientele: Clientele, most: int = MOST_CONSUMERS) -> "Part":
        """About `most`, who are sampled by how much they buy."""
        who, row = np.unique(market.consumer, return_inverse=True)
        if len(who) <= most:
            return cls(market, np.ones(len(row)))
        size = clientele.weight[who] + 0.1 * clientele.weight[who].mean() + 1e-30
        chance = np.minimum(most * size / size.sum(), 1)
        taken = (np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0)[row]
        return cls(market.take(taken), 1 / chance[row][taken])

    def dealt(self, clientele: Clientele, count: int) -> list["Part"]:
        """Into so many parts with about the same sales. A consumer's stores stay together."""
        who, row = np.unique(self.market.consumer, return_inverse=True)
        rank = np.argsort(np.argsort(clientele.weight[who], kind="stable"))
        turn = (rank % min(count, len(who)))[row]
        return [Part(self.market.take(turn == n), self.weight[turn == n]) for n in np.unique(turn)]


class Block:
    """A part under up to 16 draws."""

    def __init__(self, part: Part, clientele: Clientele, draws: Sequence[Draw]) -> None:
        self.market, self.draws = part.market, draws
        made = {each.number: each for each in draws}
        buyers = {number: clientele.buyers(part.market, each) for number, each in made.items()}
        self._cohort = cohort_of([buyers[each.number] for each in draws])
        present = clientele.quantity.traffic.present[part.market.consumer]
        self._weight = (part.weight * present)[None, :, None]

    def weekly(self, course: Course, group: np.ndarray, unchanged: Course | None = None) -> Weekly:
        """`unchanged` has the shelves at which the consumers keep to their usual stores."""
        market, weight = self.market, self._weight
        if market.share is not None:
            weight = weight * self._store_shares(course, unchanged)
        return np.moveaxis(self._cohort.run(course, market.shelf, group, weight)[0], -1, 0)

    def _store_shares(self, course: Course, unchanged: Course | None) -> np.ndarray:
        market, stores = self.market, self.market.fitted.stores
        if stores is None or market.share is None or unchanged is None:
            return np.asarray(market.share)[:, None]
        now, usual = (
            self._cohort.run(each, market.shelf, 0 * market.shelf, self._weight)[1]
            for each in (course, unchanged)
        )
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
        self.clientele = clientele = Clientele.of(market, draws)
        whole, starts = Part.of(market, clientele, most), range(0, len(draws), WIDTH)
        most_parts = len(whole.weight) // least_part
        even = (n for n in range(1, min(most_parts, len(starts)) + 1) if len(starts) % n == 0)
        parts = whole.dealt(clientele, max(even, default=1))
        self._turn = np.arange(len(draws)) // WIDTH % len(parts)
        self._blocks = in_threads(
            lambda n: Block(parts[self._turn[n]], clientele, draws[n : n + WIDTH]), starts
        )

    def weekly(
        self, course: Course, by_shelf: bool = False, unchanged: Course | None = None
    ) -> Weekly:
        groups = len(self.market.met) if by_shelf else 1

        def of_block(block: Block) -> Weekly:
            sold = block.weekly(course, block.market.shelf * by_shelf, unchanged)
            absent = groups - sold.shape[3]  # the last stores may have nobody in this part
            return np.pad(sold, [(0, 0), (0, 0), (0, 0), (0, absent), (0, 0)]) if absent else sold

        sold = np.concatenate(in_threads(of_block, self._blocks), dtype=float)
        if not self._turn.any():
            return sold
        means = np.array([sold[self._turn == n].mean(axis=0) for n in np.unique(self._turn)])
        own = means[self._turn]
        return means.sum(axis=0) * np.divide(sold, own, out=np.ones_like(sold), where=own > 0)

    def on_days(self, days: np.ndarray) -> Float[np.ndarray, "draws days"]:
        return day_weights(self.market, self.clientele, self.draws, days)


def day_weights(
    market: Market,
    clientele: Clientele,
    draws: Sequence[Draw],
    days: np.ndarray,
    newcomers: bool = True,
) -> Float[np.ndarray, "draws days"]:
    """Each day's sales as a share of the step's for a week: its trips, its season, and the trend.

    With `newcomers`, each consumer also stands for those like them who are yet to be seen.
    """
    fitted, needs, category = market.fitted, clientele.needs, market.category
    traffic, trend = clientele.quantity.traffic, clientele.quantity.category_trend
    own, week = slice(category, category + 1), fitted.ledger.basis.days_in_week
    crowd = traffic.crowd(days) if newcomers else stayed(traffic.leaving, days - traffic.first)
    usual = traffic.rhythm.on(days) * fitted.ledger.calendar(category, days, needs.typical_rate)
    recent = trend.recent(own, (days - traffic.first).clip(0) // week)[:, 0]
    noise = np.array([d.noise(fitted.seed, Stream.CATEGORY, 2, category=category) for d in draws])
    level = trend.drawn(own, noise[:, 0]) + noise[:, 1] / np.sqrt(needs.purchases.sum() + 10)
    level += traffic.error * np.array([draw.noise(fitted.seed, Stream.TRIPS) for draw in draws])
    return np.exp(level[:, None] + recent) * crowd * usual / week


def course_of(market: Market, timeline: Timeline) -> tuple[Course, Int[np.ndarray, "days"]]:
    """And each day's stretch. A cell that is as in the offer before is not listed again."""
    fitted, quantity = market.fitted, market.fitted.quantity
    if quantity is None:
        raise TypeError("the fit has no quantities")
    number, length = np.arange(len(timeline.offer)), fitted.ledger.basis.days_in_week
    begins = changes(number // length, timeline.offer, timeline.unchanged)
    stretch, week = np.cumsum(begins) - 1, number[begins] // length
    pairs = timeline.offer[begins], timeline.unchanged[begins]
    is_new, found = changes(*pairs), []
    for now, before in zip(*(each[is_new] for each in pairs), strict=True):
        offer, usual = timeline.offers[now], timeline.offers[before].price
        unsupported_from = usual if timeline.unsupported else offer.price
        offered = Offered(market.shelves(offer), offer.regular, unsupported_from)
        found.append((offered, (usual - offer.price).clip(0)))
    stacked = jax.tree.map(lambda *each: np.array(each), *found)
    fresh = np.ones(stacked[1].shape, dtype=bool)
    if all(isinstance(term, BuiltIn) for term in fitted.choice.terms):
        fresh[1:] = np.any([each[1:] != each[:-1] for each in jax.tree.leaves(stacked)], axis=0)
    cell = np.maximum.accumulate(fresh * (np.cumsum(fresh).reshape(fresh.shape) - 1), axis=0)
    offered, discount = jax.tree.map(lambda each: _single(each[fresh])[:, None], stacked)
    weekday = quantity.traffic.rhythm.weekday
    share = np.bincount(stretch, weekday[(timeline.first + number) % len(weekday)]) / length
    trend = quantity.product_trend.recent(market.products, week)
    cells = np.nonzero(fresh)[2], cell[np.cumsum(is_new) - 1]
    return Course(offered, discount, *cells, week, share, trend), stretch


def in_threads(work: Callable, items: Iterable) -> list:
    return list(_pool(threads()).map(work, items))


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    """It is kept, since starting threads would take as long as scoring a plan."""
    return ThreadPoolExecutor(workers)


def _single(array: np.ndarray) -> np.ndarray:
    return array if array.dtype == bool else array.astype(np.float32)
