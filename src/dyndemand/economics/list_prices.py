"""One price for each product, where stores have several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.errors import require, require_one_of
from dyndemand.models.base import Model
from dyndemand.panel import Panel
from dyndemand.posterior.demand import Demand, Draw, Market, Offer, markets
from dyndemand.posterior.demand.curve import Curve
from dyndemand.posterior.demand.lasting import FIRST_WEEK, LONG_RUN, PriceResponse, Stepped, Window
from dyndemand.posterior.demand.sales import Part, Sales, buyers_of
from dyndemand.posterior.fitted_model import FittedModel

HORIZONS = {"next_trip": "on the next trip", "long_run": "in the long run"}
STARTS = {"regular": "regular prices", "last": "the last prices"}
_SOLVED_FOR = 2500  # consumers. Of more, a solver takes a sample.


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
        hold. A purchase is one unit. They are exact, or else simulated."""
        market, offers = self.market, [self.offer(each) for each in (self.last, price)]
        sold = [demand.settled(o).demand if long_run else demand.next_trip(o) for o in offers]
        sold = [market.trips[:, None] * each for each in sold]
        paid = np.array([offer.price[market.shelf] for offer in offers])
        return np.array([sold, sold * paid], float).sum(axis=2)

    def stepped(self, draws: Sequence[Draw], price: np.ndarray, long_run: bool) -> np.ndarray:
        """The same with quantities, by draw, over a period as long as the data's."""
        sales = Sales(self.market, draws)
        window = Window.of(self.market, sales.clientele, draws, _weeks(long_run))
        factor = np.divide(price, self.last, np.ones(len(price)), where=self.last > 0)
        sold = [window.sold(sales, each) for each in (np.ones(len(price)), factor)]
        return np.stack(sold, axis=2) * self.market.fitted.past.length

    def curve(self, demand: Demand, long_run: bool) -> Curve:
        return Curve.of(demand, self.last, self.ratio, long_run)

    def responses(
        self, draws: Sequence[Draw], long_run: bool, by_turns: bool = False
    ) -> Iterator[PriceResponse]:
        """One for each draw. If only their mean counts, they may take the consumers `by_turns`."""
        market = self.market
        if not market.fitted.counts_units:
            yield from (self.curve(Demand(market, draw), long_run) for draw in draws)
            return
        clientele = buyers_of(market, draws)
        parts = Part.of(market, clientele, _SOLVED_FOR).dealt(clientele, len(draws) * by_turns or 1)
        for part, draw in zip(parts if by_turns else parts * len(draws), draws, strict=False):
            whole = Part(part.market, part.weight * len(parts) * market.fitted.past.length)
            yield Stepped(whole, clientele, draw, _weeks(long_run), self.last)

    def names(self, panel: Panel, marked: Bool[np.ndarray, "products"]) -> list[str]:
        category = panel.catalog.categories[self.market.category]
        if not marked.any():
            return []
        return [
            f"{category}/{name}" for name in panel.product_names()[self.market.products][marked]
        ]

    def require_a_limit(self, panel: Panel, free: Bool[np.ndarray, "products"]) -> None:
        """Raises InputError if an owner who sets the `free` prices can lose no sale."""
        require(
            self.market.can_shrink or (self.listed & ~free).any(),
            f"One owner sets every price in category "
            f"'{panel.catalog.categories[self.market.category]}', and this model takes a purchase "
            "in the category as given. Raising all prices would lose no sales, so the problem has "
            "no answer. Fit the model with model.incidence=true, or leave the category out.",
        )


def start_of(model: Model, start_from: str | None) -> str:
    if start_from is None:
        return "regular" if model.counts_units else "last"
    require_one_of("start_from", start_from, list(STARTS))
    return start_from


def listings(fitted: FittedModel, categories: Sequence[int], start: str) -> list[ListPrices]:
    found = markets(fitted, categories)
    if start == "regular":
        found = [market.at_regular_prices() for market in found]
    elif fitted.counts_units:  # the size of a purchase follows its discount
        found = [replace(m, offer=m.offer._replace(regular=m.regular.values[0])) for m in found]
    return list(map(ListPrices.of, found))


def price_table(listings: Sequence[ListPrices]) -> pd.DataFrame:
    """`category, product, price`, of what is on a shelf."""
    products = listings[0].market.fitted.panel.catalog.frame()
    tables = [products[t.market.products].assign(price=t.last)[t.listed] for t in listings]
    return pd.concat(tables, ignore_index=True)


def _weeks(long_run: bool) -> range:
    return LONG_RUN if long_run else FIRST_WEEK


def some(names: Sequence[str]) -> str:
    """A count of products for a message, with the first few."""
    between = "; " if any("," in name for name in names[:3]) else ", "
    listed = between.join([*names[:3], "…"] if len(names) > 3 else names)
    return f"{len(names):,} product{'s' * (len(names) != 1)} ({listed})"
