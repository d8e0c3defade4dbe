"""One price for each product, where stores have several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.posterior.demand import Demand, Market, Offer
from dyndemand.posterior.demand.curve import Curve
from dyndemand.posterior.demand.sales import Sizes

HORIZONS = {"next_trip": "on the next trip", "long_run": "in the long run"}


@dataclass(frozen=True, eq=False)
class ListPrices:
    """A product's price is its mean over the trips to the stores that list it.

    When it moves, the price in every store moves by the same percentage.
    """

    market: Market
    listed: Bool[np.ndarray, "products"]  # on some shelf
    last: Float[np.ndarray, "products"]
    ratio: Float[np.ndarray, "shelves products"]  # of a store's price to the product's

    @classmethod
    def of(cls, market: Market) -> "ListPrices":
        offer = market.offer
        trips = np.bincount(market.shelf, market.trips)[:, None] * offer.available
        listed, price = trips.any(axis=0), offer.price.astype(float)
        last = np.average(price, axis=0, weights=trips + ~listed)
        return cls(
            market, listed, last, np.divide(price, last, np.ones_like(price), where=last > 0)
        )

    def offer(self, price: Float[np.ndarray, "products"]) -> Offer:
        return self.market.offer.priced(self.ratio * price)

    def sales(
        self, demand: Demand, price: Float[np.ndarray, "products"], long_run: bool
    ) -> Float[np.ndarray, "2 2 products"]:
        """Units and revenue, each at the last prices and at these, over as many trips as the data
        hold. They are exact, or else simulated."""
        market, offers = self.market, [self.offer(each) for each in (self.last, price)]
        sold = [demand.settled(o).demand if long_run else demand.next_trip(o) for o in offers]
        sold = [market.trips[:, None] * each for each in sold]
        if sizes := Sizes.of(demand, long_run):
            gains = [demand.inclusive_value(o) - demand.inclusive_value(offers[0]) for o in offers]
            sold = list(map(sizes.units, sold, map(market.seen, offers), gains))
            sold = [sizes.settled(each, sizes.volume(sold[0])) for each in sold]
        paid = np.array([offer.price[market.shelf] for offer in offers])
        return np.array([sold, sold * paid], float).sum(axis=2)

    def curve(self, demand: Demand, long_run: bool) -> Curve:
        return Curve.of(demand, self.last, self.ratio, long_run)

    def names(self, panel: Panel, marked: Bool[np.ndarray, "products"]) -> list[str]:
        category = panel.catalog.categories[self.market.category]
        return [
            f"{category}/{name}" for name in panel.catalog.products[self.market.products][marked]
        ]

    def require_a_limit(self, panel: Panel, free: Bool[np.ndarray, "products"]) -> None:
        """Raises InputError if an owner who sets the `free` prices can lose no sale."""
        require(
            self.market.incidence is not None or (self.listed & ~free).any(),
            f"One owner sets every price in category "
            f"'{panel.catalog.categories[self.market.category]}', and this model takes a purchase "
            "in the category as given. Raising all prices would lose no sales, so the problem has "
            "no answer. Fit the model with model.incidence=true, or leave the category out.",
        )


def some(names: Sequence[str]) -> str:
    """A count of products for a message, with the first few."""
    listed = ", ".join(names[:3]) + ", …" * (len(names) > 3)
    return f"{len(names):,} product{'s' * (len(names) != 1)} ({listed})"
