"""Units sold on the calendar, where all stages meet: trips × incidence × choice × quantity.

The choice is worked out anew each week, and whenever a shelf changes. Stocks move daily.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from dyndemand.panel.ragged import changes
from dyndemand.posterior.demand.at_draw import Demand
from dyndemand.posterior.demand.market import Offer
from dyndemand.posterior.demand.pantry import Basket, Households, stock_at_end
from dyndemand.posterior.demand.unlearnt import error_of_sales
from dyndemand.spec.amounts import Amounts
from dyndemand.spec.choice import Shoppers
from dyndemand.spec.pantry import after_payback, stock_term
from dyndemand.spec.terms import PerProduct, Shelf, Term
from dyndemand.spec.traffic import stayed

_SETTLING_WEEKS, _LARGER = 26, 1.5  # for `kept_share`
_FEWEST_ROWS = 256


class Timeline(NamedTuple):
    """The days from the `first` on. Within a span, no path's offer changes."""

    first: int  # the data's last day, or the one after
    offers: Sequence[Offer]
    offer: Int[np.ndarray, "paths days"]
    span: Int[np.ndarray, "days"]  # in which the day's sales are counted, or -1
    # By an offer's place, that of the offer from which its prices differ without a deal's support.
    bare: Mapping[int, int] = {}


class _Purchase(NamedTuple):
    """What each consumer would buy, given a purchase in the category."""

    choice: PerProduct
    least: PerProduct  # units
    extra: PerProduct  # likewise, with nothing at home
    value: Float[np.ndarray, "consumers"]


class Stretch(NamedTuple):
    """What each consumer is expected to buy on some days of one span."""

    path: int
    span: int
    units: PerProduct
    trips: PerProduct  # with a purchase in the category, shared among its products


def units_sold(
    demand: Demand, timeline: Timeline
) -> Float[np.ndarray, "2 paths spans shelves products"]:
    """The units, and then the trips with a purchase."""
    market, rows = demand.market, np.arange(len(demand.market.shelf))
    by_shelf = csr_array((np.ones(len(rows), np.float32), (market.shelf, rows)))
    sold = np.zeros((2, len(timeline.offer), timeline.span.max() + 1, *market.offer.price.shape))
    for path, span, *both in stretches(demand, timeline):
        sold[:, path, span] += [by_shelf @ each for each in both]
    return sold


def stretches(demand: Demand, timeline: Timeline, newcomers: bool = True) -> Iterator[Stretch]:
    """With `newcomers`, each consumer also stands for those like them who are yet to join."""
    market, quantity = demand.market, demand.market.fitted.quantity
    assert quantity
    (paths, length), traffic = timeline.offer.shape, quantity.traffic
    days, week = timeline.first + np.arange(length), np.arange(length) // _days_in_week(demand)
    households, choosers = _households(demand, days, paths), _Choosers(demand, timeline, week)
    own = slice(market.category, market.category + 1)
    level = quantity.category_trend.drawn(own, week, demand.noise(9, 1))[:, 0]
    crowd = traffic.crowd(days) if newcomers else stayed(traffic.leaving, days - traffic.first)
    crowd = crowd * np.exp(level + traffic.error * demand.noise(10, 1, shared=True))

    bounds = np.append(np.flatnonzero(changes(week, *timeline.offer)), length)
    for begin, end in itertools.pairwise(bounds):
        found = choosers.purchases(
            timeline.offer[:, begin], int(week[begin]), days[begin:end].mean()
        )
        basket, bought = _basket(demand, found), np.zeros((paths, len(market.shelf)), dtype=bool)
        for span, numbers in itertools.groupby(range(begin, end), timeline.span.__getitem__):
            sums = np.zeros((2, *bought.shape, 1), np.float32)
            for number in numbers:
                day = households.day(number, basket)
                sums[..., 0] += np.float32(crowd[number]) * np.array(day[:2])
                bought |= day.bought
            for path, each in enumerate(found if span >= 0 else ()):
                there = traffic.present[market.consumer] * demand.store_shares(
                    each.value - found[0].value
                )
                trips, weighted = sums[:, path] * there[:, None].astype(np.float32)
                yield Stretch(
                    path, span, trips * each.least + weighted * each.extra, trips * each.choice
                )
        choosers.move(timeline.offer[:, begin], found, bought)


class Sizes(NamedTuple):
    """From purchases to units, at lasting prices, which are no deals."""

    amounts: Amounts
    stock: Float[Any, "consumers"]  # the term, where the data end
    value: Float[Any, "consumers"]  # of the last shelves, above the usual
    kept: Any  # the `kept_share` in the long run, and otherwise 1

    @classmethod
    def of(cls, demand: Demand, long_run: bool) -> "Sizes | None":
        """None if a purchase is one unit."""
        if demand.amounts is None:
            return None
        value = demand.inclusive_value(demand.market.offer) - demand.usual_value
        stock = stock_term(stock_at_end(demand.market))
        amounts = demand.amounts._replace(by_deal=0.0)
        return cls(amounts, stock, value, kept_share(demand) if long_run else 1.0)

    def units(self, purchases: PerProduct, shelf: Shelf, gain: Any) -> PerProduct:
        """With stocks held. `gain` is the shelf's value above the last one's."""
        return purchases * self.amounts.units(shelf, self.value + gain, self.stock)

    def settled(self, units: PerProduct, before: Any) -> PerProduct:
        """`before` is the `volume` at the last prices."""
        return units * after_payback(self.volume(units), before, self.kept)

    def volume(self, units: PerProduct) -> Any:
        return (units @ self.amounts.volume).sum()


def kept_share(demand: Demand) -> float:
    """Of a lasting rise in the volume that is bought with stocks held, the share that stays once
    they have settled. It is measured by making every purchase larger."""
    market, quantity = demand.market, demand.market.fitted.quantity
    assert demand.amounts
    assert quantity
    length = _SETTLING_WEEKS * _days_in_week(demand)
    households = _households(demand, quantity.traffic.first + np.arange(length), 2)
    shelf = market.seen(market.offer)
    given = demand.shoppers.utility(shelf), demand.amounts.extra_units(shelf), demand.usual_value
    one = _basket(demand, [_purchase(demand, *given)])
    scale = np.array([[1], [_LARGER]], np.float32)
    basket = Basket(one.value + 0 * scale, *(volume * scale for volume in one[1:]))
    days = [households.day(number, basket) for number in range(length)][length // 2 :]
    volume = sum(day.purchases * basket.least + day.weighted * basket.extra for day in days)
    before, after = volume @ quantity.traffic.present[market.consumer]
    return float(np.clip(np.log(after / before) / np.log(_LARGER), 0, 1))


def _households(demand: Demand, days: np.ndarray, paths: int) -> Households:
    assert demand.timing
    assert demand.amounts
    given = demand.of_incidence, demand.timing, demand.amounts
    return Households(demand.market, *given, days, paths, demand.rng(7))


def _days_in_week(demand: Demand) -> int:
    assert demand.market.incidence
    assert demand.market.incidence.basis
    return demand.market.incidence.basis.days_in_week


class _Choosers:
    """Utility in three parts, each of which is worked out only as often as it changes: the
    shelf's, the taste that fades with time, and each path's habit."""

    def __init__(self, demand: Demand, timeline: Timeline, week: Int[np.ndarray, "days"]) -> None:
        market, quantity, start = (
            demand.market,
            demand.market.fitted.quantity,
            demand.at_last_purchase,
        )
        assert quantity
        assert market.incidence
        assert market.incidence.pantries
        pantries, own = market.incidence.pantries, (market.consumer, market.category)
        noise = demand.noise(11, 2, start.shock.shape[1])
        error = noise[0] * error_of_sales(demand.shoppers, market.usual, pantries.use[own])
        self._trend = quantity.product_trend.drawn(market.products, np.unique(week), noise[1])
        self._trend += error
        self._demand, self._last, self._rng = demand, pantries.last[own], demand.rng(6)
        self._tastes = start.only(_is_steady)
        self._habits = [start.only(_is_moving) for _ in timeline.offer]
        of_shelf = start.only(lambda term: not (_is_steady(term) or _is_moving(term)))
        self._usual, offers = of_shelf.utility(market.usual), timeline.offers

        @lru_cache(2 * len(timeline.offer))
        def offered(place: int) -> tuple[Shelf, PerProduct, PerProduct]:
            assert demand.amounts
            shelf = market.seen(offers[place])
            felt = shelf
            if place in timeline.bare:
                felt = market.seen(_as_felt(demand, offers[place], offers[timeline.bare[place]]))
            return shelf, of_shelf.utility(felt), demand.amounts.extra_units(shelf)

        self._offered = offered

    def purchases(self, places: np.ndarray, week: int, day: float) -> list[_Purchase]:
        """Of each path, whose offers have these places."""
        market, found = self._demand.market, []
        elapsed = (day - self._last).clip(0).astype(np.float32)[:, None]
        taste = self._tastes.later(elapsed).utility(market.anywhere) + self._trend[week]
        usual = np.asfortranarray(self._usual + taste + self._habits[0].utility(market.usual))
        usual = self._tastes.rule.inclusive_value(usual)
        for place, habits in zip(places, self._habits, strict=True):
            shelf, utility, extra = self._offered(place)
            found.append(
                _purchase(self._demand, utility + taste + habits.utility(shelf), extra, usual)
            )
        return found

    def move(self, places: np.ndarray, found: Sequence[_Purchase], bought: np.ndarray) -> None:
        """Habit moves by one purchase at most, whose product is drawn."""
        luck = self._rng.random((bought.shape[1], 1), np.float32)
        for path, habits in enumerate(self._habits):
            if len(rows := np.flatnonzero(bought[path])):
                # Few distinct sizes, since the terms' updates are compiled for each.
                rows = np.resize(rows, max(_FEWEST_ROWS, 1 << (len(rows) - 1).bit_length()))
                total = np.cumsum(found[path].choice[rows], axis=1)
                chosen = (total < luck[rows] * total[:, -1:]).sum(axis=1, keepdims=True)
                choice, shelf = chosen == np.arange(total.shape[1]), self._offered(places[path])[0]
                self._habits[path] = _after(habits, rows, np.float32(choice), shelf)


def _as_felt(demand: Demand, offer: Offer, before: Offer) -> Offer:
    """The prices that would move choices as far with the usual support as these do without."""
    quantity, values = demand.market.fitted.quantity, offer.values.copy()
    assert quantity
    assert quantity.price_alone is not None
    share = np.clip(quantity.price_alone @ [1, demand.noise(12, 1, shared=True)[0]], 0, 1)
    values[0] = offer.price**share * before.price ** (1 - share)
    return offer._replace(values=values)


def _is_moving(term: Term) -> bool:
    return term.nature == "habit" or (term.nature == "taste" and term.depends_on_price)


def _is_steady(term: Term) -> bool:
    return term.nature == "taste" and not term.depends_on_price


def _purchase(
    demand: Demand, utility: PerProduct, extra: PerProduct, usual: np.ndarray
) -> _Purchase:
    assert demand.amounts
    choice, value = demand.shoppers.rule.both(np.asfortranarray(utility))
    lines = choice * demand.amounts.products(value - usual)[:, None]
    return _Purchase(choice, lines * demand.amounts.least, lines * extra, value - usual)


def _basket(demand: Demand, paths: Sequence[_Purchase]) -> Basket:
    assert demand.amounts
    volume = demand.amounts.volume
    # What is weighed comes in any size, as if in packs of a tenth of the usual purchase.
    pack = np.where(demand.amounts.least, volume, np.float32(0.1))
    parts = [(p.value, p.choice @ pack, p.least @ volume, p.extra @ volume) for p in paths]
    return Basket(*np.array(parts, np.float32).swapaxes(0, 1))


def _after(shoppers: Shoppers, rows: np.ndarray, choice: PerProduct, shelf: Shelf) -> Shoppers:
    """Once those in these rows have made these choices."""

    def placed(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        merged = np.array(old)
        merged[rows] = new
        return merged

    own = {name: getattr(shoppers, name) for name in ("states", "trips", "decay")}
    some, shelf = jax.tree.map(lambda array: array[rows], (own, shelf))
    after = shoppers._replace(**some).after(choice, shelf)
    return shoppers._replace(
        **{name: jax.tree.map(placed, own[name], getattr(after, name)) for name in own}
    )
