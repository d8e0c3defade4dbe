"""One category where the data end: who buys in it, and the shelves in front of them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.analysis.demand.history import ByProduct, History
from dyndemand.analysis.sampler import Sampler
from dyndemand.data.panel import Panel, Role
from dyndemand.errors import require
from dyndemand.likelihood.terms import Kind, Term

log = logging.getLogger(__name__)


class Offer(NamedTuple):
    """What is on each of a market's shelves."""

    values: Float[np.ndarray, "names shelves products"]  # the price, then the covariates
    available: Bool[np.ndarray, "shelves products"]

    @property
    def price(self) -> Float[np.ndarray, "shelves products"]:
        return self.values[0]


@dataclass(frozen=True, eq=False)
class Market:
    category: int  # place in the catalog
    products: slice  # likewise
    terms: tuple[Term, ...]
    consumer: Int[np.ndarray, "consumers"]  # place in the panel
    unit: Int[np.ndarray, "consumers"]  # row of θ
    purchases: Int[np.ndarray, "consumers"]  # how many each has made: a weight for total demand
    shelf: Int[np.ndarray, "consumers"]  # place in `offer`
    offer: Offer  # a product that is off a shelf has its average values there
    shock: Float[np.ndarray, "shelves products"]  # in utility; no change of the offer moves it
    history: History

    @cached_property
    def tastes(self) -> dict[int, ByProduct]:
        """The value of each taste term, by its place among the terms."""
        terms = enumerate(self.terms)
        return {f: self.history.taste(term) for f, term in terms if term.nature == "taste"}

    @cached_property
    def recent(self) -> list[ByProduct]:
        """What was bought on each trip that has a term of its own, the last one first."""
        lags = sum(term.kind in (Kind.LAST, Kind.LAG) for term in self.terms)
        return [self.history.bought(age) for age in range(max(lags, 1))]


def markets(sampler: Sampler, categories: Sequence[int]) -> list[Market]:
    """Those of the categories that end with something on a shelf. Raises InputError if none do."""
    panel, bought = sampler.panel, sampler.panel.purchases
    first = bought.run_start[:-1]
    counted = panel.has_role(Role.TRAIN, Role.TEST)
    purchases = np.add.reduceat(counted, first, dtype=int)
    latest = np.maximum.reduceat(np.where(counted, np.arange(len(bought)), 0), first)
    shelf = _last_shelves(panel)[bought.shelf[latest]]
    stocked = np.logical_or.reduceat(panel.shelves.available, panel.shelves.start[:-1])
    active, category = (purchases > 0) & stocked[shelf], bought.category[first]
    if idle := np.count_nonzero(~active & np.isin(category, categories)):
        log.warning(
            f"Left out {idle:,} pairs of consumer and category: their last shelf is empty, or "
            "none of their purchases was on a shelf."
        )
    unit, found = sampler.model.units(panel)[1], []
    for place in categories:
        runs = np.flatnonzero(active & (category == place))
        if len(runs):
            products = slice(*panel.catalog.start[place : place + 2])
            shelves, own = np.unique(shelf[runs], return_inverse=True)
            found.append(
                Market(
                    category=place,
                    products=products,
                    terms=sampler.design.terms,
                    consumer=bought.consumer[first[runs]],
                    unit=unit[runs],
                    purchases=purchases[runs],
                    shelf=own,
                    offer=_offer(sampler, shelves, products),
                    shock=panel.shelves.shocks()[_cells(panel, shelves, products)],
                    history=History.of(panel, runs, panel.catalog.sizes[place]),
                )
            )
    require(found, "Nothing is on these shelves where the data end. Choose another category.")
    return found


def _cells(panel: Panel, shelves: Int[np.ndarray, "shelves"], products: slice) -> np.ndarray:
    return panel.shelves.start[shelves, None] + np.arange(products.stop - products.start)


def _offer(sampler: Sampler, which: Int[np.ndarray, "shelves"], products: slice) -> Offer:
    shelves = sampler.panel.shelves
    cells = _cells(sampler.panel, which, products)
    usual = sampler.design.centre[products, 1 : 1 + len(shelves.names)].T[:, None]
    available = shelves.available[cells]
    return Offer(np.where(available, shelves.values[:, cells], usual), available)


def _last_shelves(panel: Panel) -> Int[np.ndarray, "shelves"]:
    """For each shelf, the one that whoever last bought there will meet next."""
    shelves, bought = panel.shelves, panel.purchases
    number = np.arange(len(shelves.category))
    aisle = np.unique(shelves.category.astype(np.int64) << 32 | shelves.store, return_inverse=True)[
        1
    ]
    last = np.zeros(aisle.max() + 1, dtype=int)
    np.maximum.at(last, aisle, number)
    visitor = np.full(len(number), -1)
    visitor[bought.shelf] = bought.consumer
    if (
        (visitor < 0).any()
        or (visitor[bought.shelf] != bought.consumer).any()
        or shelves.store.any()
    ):
        return last[aisle]
    # In long and wide files each occasion has its own shelf, and no store says who shares prices.
    shared = [panel.clock == "time" and _is_shared(panel, shelf) for shelf in last]
    return np.where(np.array(shared)[aisle], last[aisle], number)


def _is_shared(panel: Panel, shelf: int) -> bool:
    """Whether several occasions took place at this shelf's time, and all met the same offer."""
    shelves, bought = panel.shelves, panel.purchases
    time = bought.time[np.argmax(bought.shelf == shelf)]
    peers = np.unique(
        bought.shelf[(bought.category == shelves.category[shelf]) & (bought.time == time)]
    )
    cells = shelves.start[peers, None] + np.arange(shelves.start[shelf + 1] - shelves.start[shelf])
    return len(peers) > 1 and not np.ptp(shelves.values[:, cells], axis=1).any()
