"""One category where the data end: who buys in it, and the shelves in front of them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.models.stages import IncidenceStage
from dyndemand.models.stages.incidence import Incidence
from dyndemand.models.stages.stores import Stores
from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals import DEPTH, deal_terms
from dyndemand.panel.diagnosis.regular import Regular, last_whole_shelves, regular_values
from dyndemand.panel.parts import Tills
from dyndemand.panel.ragged import Groups, narrow
from dyndemand.panel.timeline import next_purchases
from dyndemand.posterior.demand.new_products import NewProducts
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.choice import Coefficients, Shoppers
from dyndemand.spec.form import Form
from dyndemand.spec.terms import PerProduct, Shelf

log = logging.getLogger(__name__)

_LONGEST_SILENCE = 4  # weeks without data, which close no store
_LEAST_SHARE = 0.02  # of a consumer's trips, for a store to be simulated


class Offer(NamedTuple):
    """What is on each of a market's shelves."""

    values: Float[np.ndarray, "names shelves products"]  # the price, then the covariates
    available: Bool[np.ndarray, "shelves products"]
    regular: Float[np.ndarray, "shelves products"]  # prices

    @property
    def price(self) -> Float[np.ndarray, "shelves products"]:
        return self.values[0]

    def on_deal(self, price: Float[np.ndarray, "*shelves products"]) -> "Offer":
        """At other prices, with the regular ones as they are."""
        values = self.values.copy()
        values[0] = price
        return self._replace(values=values)

    def priced(self, price: Float[np.ndarray, "*shelves products"]) -> "Offer":
        """At other prices that last. The regular ones move in proportion."""
        ratio = np.divide(self.regular, self.price, np.ones(self.price.shape), where=self.price > 0)
        return self.on_deal(price)._replace(regular=ratio * price)


@dataclass(frozen=True, eq=False)
class Market:
    fitted: FittedModel
    category: int  # place in the catalog
    products: slice  # likewise
    consumer: Int[np.ndarray, "consumers"]  # place in the panel
    unit: Int[np.ndarray, "consumers"]  # row of θ, or -1 for an average consumer
    run: Int[np.ndarray, "consumers"]  # place among the category's runs, or -1
    buying_trips: Int[np.ndarray, "consumers"]  # in that run
    trips: Int[np.ndarray, "consumers"]  # in the data: a weight for total demand
    shelf: Int[np.ndarray, "consumers"]  # place in `offer`
    met: Int[np.ndarray, "shelves"]  # those shelves' places in the panel
    offer: Offer  # a product that is off a shelf has its average values there
    shock: Float[np.ndarray, "shelves products"]  # what instruments find in the last prices
    means: Float[np.ndarray, "names products"]  # of the price and the covariates, in training
    incidence: Incidence | None  # with it a trip is any shopping trip, and without it a purchase
    # If a consumer has a row for each of their stores, that store's share of their trips.
    share: Float[np.ndarray, "consumers"] | None = None
    new: NewProducts | None = None  # which the step of sales sets beside the others

    @property
    def can_shrink(self) -> bool:
        """Whether higher prices can lose the category a sale."""
        return self.incidence is not None or self.fitted.store_sales is not None

    def shelves(self, offer: Offer) -> Shelf:
        """Whatever is made from price has moved with it."""
        values = offer.on_deal(self.offer.price).values.astype(np.float32)
        named = dict(zip(self.fitted.panel.shelves.names, values, strict=True))
        if self.fitted.panel.shelves.has_deal_terms:
            named |= jax.tree.map(np.float32, deal_terms(offer.price, offer.regular))
        shelves = Shelf(named, offer.available)
        return self.fitted.choice.priced(shelves, offer.price.astype(np.float32))

    def seen(self, offer: Offer) -> Shelf:
        """The shelf of each consumer."""
        return jax.tree.map(lambda array: array.take(self.shelf, axis=0), self.shelves(offer))

    @cached_property
    def regular(self) -> Regular:
        """Where a product has not been on offer of late, its values stay as they are."""
        found = regular_values(self.fitted.panel, self.category, self.met)
        values = np.where(np.isnan(found.values), self.offer.values, found.values)
        return found._replace(values=values)

    def sample(self, most: int) -> "Market":
        """With at most so many of its consumers, drawn at random."""
        if len(self.consumer) <= most:
            return self
        rng = np.random.default_rng([self.fitted.seed, 13])
        return self.take(np.sort(rng.choice(len(self.consumer), most, replace=False)))

    def take(self, rows: np.ndarray) -> "Market":
        names = ["consumer", "unit", "run", "buying_trips", "trips", "shelf"]
        if self.share is not None:
            names.append("share")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def at_regular_prices(self) -> "Market":
        """With the products of the last shelves, and no demand shock."""
        offer = Offer(self.regular.values, self.regular.listed, self.regular.values[0])
        return replace(self, offer=offer, shock=0 * self.shock)

    @cached_property
    def usual(self) -> Shelf:
        """The shelf against which incidence measures the value of another."""
        shelves = self.fitted.panel.shelves
        weighed = IncidenceStage(pantry=self.fitted.quantity is not None).offer(shelves)
        means = {name: np.float32(self.means[shelves.names.index(name)]) for name in weighed}
        return self.fitted.choice.usual(self.seen(self.offer), means)

    def shoppers(self, draw: Coefficients) -> Shoppers:
        """Just after their last purchase in the data."""
        self.fitted.require_households()
        choice, shock = self.fitted.choice, self.shock.astype(np.float32).take(self.shelf, axis=0)
        theta, form = (
            draw.theta[self.unit] * (self.unit >= 0)[:, None],
            Form.of(draw.form[self.products]),
        )
        coefficient = choice.coefficients(draw, self.products, theta)
        states = self.fitted.engine.last_states(draw, self.category, self.run, shock.shape[1])
        decay = np.full(len(theta), draw.decay[self.category])
        given = coefficient, states, self.buying_trips, decay, shock, form
        return Shoppers(choice, *given, *self._timetable)

    @cached_property
    def _timetable(self) -> tuple[np.ndarray, ...]:
        """When each consumer's next trip is, and the time between their later ones."""
        if not self.fitted.choice.is_timed:
            return ()
        panel, incidence = self.fitted.panel, self.incidence
        time, gap = next_purchases(panel, self.category, self.run)
        if incidence and incidence.basis and incidence.history and panel.clock == "time":
            gap, trips = incidence.basis.unit * incidence.spacing[self.consumer], incidence.history
            days = days_of(trips.time)
            last = days[np.searchsorted(trips.consumer, self.consumer, side="right") - 1]
            time = np.maximum(last + gap, days.max())
        return time.astype(np.float32), gap.astype(np.float32)

    def by_shelf(self, values: PerProduct) -> Float[np.ndarray, "shelves products"]:
        shelves, products = self.shock.shape
        cell = self.shelf[:, None] * products + np.arange(products)
        return np.bincount(cell.ravel(), values.ravel(), shelves * products).reshape(shelves, -1)


class _Crowd(NamedTuple):
    """Who is in a market, and where."""

    consumer: Int[np.ndarray, "consumers"]
    run: Int[np.ndarray, "consumers"]  # or -1
    trips: Int[np.ndarray, "consumers"]
    shelf: Int[np.ndarray, "consumers"]  # place in the panel
    share: Float[np.ndarray, "consumers"] | None = None


def markets(
    fitted: FittedModel,
    categories: Sequence[int],
    *,
    buyers_only: bool = False,
    quiet: bool = False,
    roaming: bool = False,
    most: int | None = None,
) -> list[Market]:
    """Those of the categories that end with something on a shelf. Raises InputError if none do.

    With incidence they hold every shopper, unless `buyers_only` takes a purchase as given. With
    `roaming`, in a model of store choice, they hold each of a shopper's stores. Otherwise
    they can be held to a random sample of at `most` so many consumers.
    """
    panel, incidence = fitted.panel, None if buyers_only else fitted.incidence
    warn = log.debug if quiet else log.warning
    if buyers_only:
        fitted.require_households()
    if panel.tills:
        crowds = _open_stores(panel, panel.tills, categories, warn)
    elif incidence:
        crowds = _shoppers(panel, incidence, fitted.stores if roaming else None, categories, warn)
    else:
        crowds = _buyers(panel, categories, warn)
    units, unit = fitted.model.units(panel)
    first, end = panel.purchases.run_start[:-1], panel.purchases.run_start[1:]
    runs = Groups.of(panel.purchases.category[first])
    one_each = units == len(panel.consumers) and np.array_equal(
        unit, panel.purchases.consumer[first]
    )
    found = []
    for place, crowd in crowds:
        products, shelves = slice(*panel.catalog.start[place : place + 2]), panel.shelves
        met, own = np.unique(crowd.shelf, return_inverse=True)
        cells = shelves.start[met, None] + np.arange(panel.catalog.sizes[place])
        usual = fitted.design.centre[products, 1 : 1 + len(shelves.names)].T
        available = shelves.available[cells]
        values = np.where(available, shelves.values[:, cells], usual[:, None])
        depth = values[shelves.names.index(DEPTH)] if shelves.has_deal_terms else 0.0
        has_run, before = crowd.run >= 0, panel.purchases.trips_before[end[crowd.run] - 1]
        market = Market(
            fitted=fitted,
            category=place,
            products=products,
            consumer=crowd.consumer,
            unit=crowd.consumer if one_each else np.where(has_run, unit[crowd.run], -1),
            run=np.where(has_run, runs.rows(place).searchsorted(crowd.run), -1),
            buying_trips=np.where(has_run, before + 1, 0).astype(int),
            trips=crowd.trips,
            shelf=own,
            met=met,
            offer=Offer(values, available, values[0] * np.exp(depth)),
            shock=fitted.shock[cells] * bool(getattr(fitted.model, "instruments", ())),
            means=usual,
            incidence=incidence,
            share=crowd.share,
        )
        found.append(market.sample(most) if most else market)
    require(found, "Nothing is on these shelves where the data end. Choose another category.")
    return found


def _buyers(
    panel: Panel, categories: Sequence[int], warn: Callable[[str], None]
) -> Iterator[tuple[int, _Crowd]]:
    """Those who have bought in the category, in the store where they last did."""
    bought, first = panel.purchases, panel.purchases.run_start[:-1]
    counted = panel.has_role(Role.TRAIN, Role.TEST)
    purchases = np.add.reduceat(counted, first, dtype=np.int32)
    latest = np.maximum.reduceat(counted * narrow(np.arange(len(bought))), first)
    shelf = narrow(_last_shelves(panel))[bought.shelf[latest]]
    stocked = np.logical_or.reduceat(panel.shelves.available, panel.shelves.start[:-1])
    active, category = (purchases > 0) & stocked[shelf], bought.category[first]
    if idle := np.count_nonzero(~active & np.isin(category, categories)):
        warn(
            f"Left out {idle:,} pairs of consumer and category: their last shelf is empty, or "
            "none of their purchases was on a shelf."
        )
    by_category = Groups.of(category)
    for place in categories:
        runs = by_category.rows(place)
        if len(runs := runs[active[runs]]):
            consumer = bought.consumer[first[runs]]
            yield place, _Crowd(consumer, runs, purchases[runs].astype(int), shelf[runs])


def _open_stores(
    panel: Panel, tills: Tills, categories: Sequence[int], warn: Callable[[str], None]
) -> Iterator[tuple[int, _Crowd]]:
    """A store has closed if it has been silent for longer than any has before it came back."""
    shelves, closed = panel.shelves, set[int]()
    units = np.bincount(panel.purchases.shelf, panel.purchases.units, len(shelves.store))
    for place in categories:
        own = np.flatnonzero(shelves.category == place)
        store, week = shelves.store[own], tills.week[own]
        is_last = np.append(np.diff(store) != 0, True)[: len(own)]
        longest = np.diff(week)[~is_last[:-1]].max(initial=0)
        is_open = is_last & (tills.weeks - week <= max(longest, _LONGEST_SILENCE + 1))
        closed |= set(store[is_last & ~is_open])
        if is_open.any():
            size = (np.bincount(store, units[own]) / np.bincount(store).clip(1))[store[is_open]]
            yield place, _Crowd(store[is_open], np.full(len(size), -1), size + 1e-9, own[is_open])
    if closed:
        names = ", ".join(map(str, panel.consumers[sorted(closed)[:3]]))
        warn(
            f"Left out {len(closed):,} of the stores (such as {names}) in the categories whose "
            "sales there stopped long before the data end."
        )


def _shoppers(
    panel: Panel,
    incidence: Incidence,
    choice: Stores | None,
    categories: Sequence[int],
    warn: Callable[[str], None],
) -> Iterator[tuple[int, _Crowd]]:
    """All who make trips, in the store of their last one.

    A fit has no shelf of a store where nobody has bought in the category. The busiest stands in.
    """
    shelves, bought, first = panel.shelves, panel.purchases, panel.purchases.run_start[:-1]
    stocked = np.logical_or.reduceat(shelves.available, shelves.start[:-1])
    stores, idle, moved = max(shelves.store.max(), incidence.store.max()) + 1, 0, 0
    closing = last_whole_shelves(panel)
    for place in categories:
        own, last = np.flatnonzero(shelves.category == place), np.full(stores, -1)
        last[shelves.store[own]] = closing[own]
        sales = np.bincount(shelves.store[bought.shelf[bought.category == place]], minlength=stores)
        is_open = (last >= 0) & stocked[last]
        consumer = np.flatnonzero(np.isfinite(incidence.level[:, place]) & is_open.any())
        store = incidence.store[consumer]
        idle += len(panel.consumers) - len(consumer)
        moved += int((~is_open[store]).sum())
        if len(consumer):
            shelf = last[np.where(is_open[store], store, np.argmax((1 + sales) * is_open))]
            run = np.full(len(panel.consumers), -1)
            runs = np.flatnonzero(bought.category[first] == place)
            run[bought.consumer[first[runs]]] = runs
            crowd = _Crowd(consumer, run[consumer], incidence.trips[consumer], shelf)
            yield (
                place,
                _over_stores(crowd, choice, np.where(is_open, last, -1)) if choice else crowd,
            )
    if idle:
        warn(
            f"Left out {idle:,} pairs of consumer and category: they have no trip, or the store "
            "of their last one has nothing of the category on offer."
        )
    if moved:
        warn(
            f"{moved:,} pairs of consumer and category meet the busiest store's shelf, since their "
            "own store has no purchase in the category."
        )


def _over_stores(crowd: _Crowd, choice: Stores, last: Int[np.ndarray, "stores"]) -> _Crowd:
    """Whoever has no store of their own with the category stays where they are."""
    shelf = np.append(last, -1)[choice.store[crowd.consumer].clip(max=len(last))]
    share = choice.share[crowd.consumer] * (shelf >= 0)
    share = np.column_stack([share * (share > _LEAST_SHARE), share.max(axis=1) <= _LEAST_SHARE])
    row, place = np.nonzero(share)
    share = (share / share.sum(axis=1, keepdims=True))[row, place]
    shelf = np.column_stack([shelf, crowd.shelf])[row, place]
    return _Crowd(crowd.consumer[row], crowd.run[row], crowd.trips[row] * share, shelf, share)


def _last_shelves(panel: Panel) -> Int[np.ndarray, "shelves"]:
    """For each shelf, the one that whoever last bought there will meet next."""
    shelves, bought = panel.shelves, panel.purchases
    number = np.arange(len(shelves.category))
    closing = last_whole_shelves(panel)
    visitor = np.full(len(number), -1)
    visitor[bought.shelf] = bought.consumer
    if (
        (visitor < 0).any()
        or (visitor[bought.shelf] != bought.consumer).any()
        or shelves.store.any()
    ):
        return closing
    # In long and wide files each occasion has its own shelf, and no store says who shares prices.
    last, aisle = np.unique(closing, return_inverse=True)
    shared = [panel.clock == "time" and _is_shared(panel, shelf) for shelf in last]
    return np.where(np.array(shared)[aisle], closing, number)


def _is_shared(panel: Panel, shelf: int) -> bool:
    """Whether several occasions took place at this shelf's time, and all met the same offer."""
    shelves, bought = panel.shelves, panel.purchases
    time = bought.time[np.argmax(bought.shelf == shelf)]
    peers = np.unique(
        bought.shelf[(bought.category == shelves.category[shelf]) & (bought.time == time)]
    )
    cells = shelves.start[peers, None] + np.arange(shelves.start[shelf + 1] - shelves.start[shelf])
    return len(peers) > 1 and not np.ptp(shelves.values[:, cells], axis=1).any()
