"""What a category loses without one of its products, once the buyers have switched."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.economics.forecast import spillover
from dyndemand.economics.forecast.doubts import doubts_of
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.guard import Doubt
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.posterior.demand import Market
from dyndemand.readers.changes import Change
from dyndemand.readers.product_rows import EVERY_STORE

ByProduct = Float[np.ndarray, "draws measures products"]


class Effect(NamedTuple):
    """Of some changes in one category, over all periods and stores."""

    before: ByProduct
    change: ByProduct
    elsewhere: Float[np.ndarray, "draws measures"]  # in other categories, in a model of baskets

    @classmethod
    def of(cls, planning: Planning, market: Market, changes: list[Change]) -> "Effect":
        sales = forecast_of(planning, market, changes).by_span[0].sum(axis=(3, 4))
        before, change = sales[:, 0], sales[:, -1] - sales[:, 0]
        worth = spillover.beyond(planning, market.category)[:, : len(planning.measures)]
        return cls(before[:, :-1], change[:, :-1], worth * change[:, -1].sum(axis=1)[:, None])


def forecast_of(planning: Planning, market: Market, changes: list[Change]) -> Forecast:
    """Of one category, even if it has no changes. A forecast without any would cover all."""
    products = range(market.products.start, market.products.stop)
    own = [each for each in changes if each.product in products]
    return Forecast.of(planning, own, otherwise=[market.category])


def shelves_ahead(plan: Plan) -> Bool[np.ndarray, "shelves products"]:
    """Each different range that some store has from the forecast's start on."""
    timeline = plan.timeline
    offers = np.unique(timeline.unchanged[plan.begins])
    return np.unique(np.vstack([timeline.offers[n].available for n in offers]), axis=0)


def without(planning: Planning, products: Iterable[int], store: int = EVERY_STORE) -> list[Change]:
    """The changes that take these places of the catalog off the shelves for good."""
    start = float(planning.horizon.bounds[0])
    return [
        Change(product, "available", 0.0, start, np.inf, "the delisting", store, row, False)
        for row, product in enumerate(map(int, products))
    ]


def delisted(planning: Planning, plan: Plan, place: int) -> Effect:
    """A plan may not empty a shelf. Where the product is alone on one, all its sales are lost."""
    market, product = plan.market, plan.market.products.start + place
    available = np.array([offer.available for offer in plan.timeline.offers])
    is_alone = (available[..., place] & (available.sum(axis=2) == 1)).any(axis=0)
    if not is_alone.any():
        return Effect.of(planning, market, without(planning, [product]))
    stores = planning.fitted.panel.shelves.store[market.met[~is_alone]].tolist()
    effect = Effect.of(planning, market, [without(planning, [product], s)[0] for s in stores])
    effect.change[..., place] = -effect.before[..., place]
    return effect


def delisting_table(planning: Planning) -> pd.DataFrame:
    """The product whose loss matters least comes first."""
    table = pd.concat([_of_category(planning, plan) for plan in planning.plans([])])
    order = f"{planning.measures[-1]}_change"
    return table.sort_values(order, ascending=False, kind="stable", ignore_index=True)


def ranking_doubts(planning: Planning) -> list[Doubt]:
    """Those of doing nothing hold for every delisting too."""
    nothing = doubts_of(Forecast.of(planning, []), [])
    return doubts_of_totals(planning, planning.categories) + nothing


def doubts_of_totals(planning: Planning, categories: Iterable[int]) -> list[Doubt]:
    """What weekly sales cannot show without cards, whose fits have free nests."""
    fitted, catalog = planning.fitted, planning.fitted.panel.catalog
    if fitted.store_sales is None or getattr(fitted.model, "free_nests", None):
        return []
    text = (
        "Weekly sales hardly tell new buyers from larger purchases, and do not show who is loyal. "
        "So the share that a product passes on may lie far outside its interval, and a unique one "
        "may seem harmless. Fit with cards too, or try a change in some stores first."
    )
    found = [Doubt("no_cards", text)]
    is_nested = np.maximum.reduceat(fitted.design.nest, catalog.start[:-1]) >= 0
    plain = np.isin(range(len(is_nested)), list(categories)) & ~is_nested & (catalog.sizes > 2)
    if plain.any():
        text = (
            f"No attribute says which products are alike in {some_of(catalog.categories, plain)}, "
            "so each passes on about the same share, and to all others by their sales. To tell a "
            "duplicate from a unique product, fit with attributes such as brand and type."
        )
        found.append(Doubt("no_nests", text))
    return found


def _of_category(planning: Planning, plan: Plan) -> pd.DataFrame:
    market, catalog = plan.market, planning.fitted.panel.catalog
    places = np.flatnonzero(shelves_ahead(plan).any(axis=0))
    totals, elsewhere, gains = [], [], []
    for place in places.tolist():
        effect = delisted(planning, plan, place)
        totals.append(effect.change.sum(axis=2))
        elsewhere.append(effect.elsewhere)
        gains.append(effect.change[:, 0].mean(axis=0))
    own, total = effect.before[..., places], np.stack(totals, axis=-1)
    table = catalog.frame().iloc[market.products.start + places].reset_index(drop=True)
    columns = dict(zip(planning.measures, own.mean(axis=0), strict=True))
    for place, name in enumerate(planning.measures):
        columns |= with_interval(f"{name}_change", total[:, place])
    units = own[:, 0] + 1e-30
    columns |= with_interval("passed_on", 1 + total[:, 0] / units)
    columns["passed_on"] = 1 + total[:, 0].mean(axis=0) / units.mean(axis=0)
    gain = np.max(gains, axis=1).clip(0)
    heir = pd.Series(catalog.products[market.products][np.argmax(gains, axis=1)], dtype=object)
    columns |= {"diverted_to": heir.where(gain > 0), "diversion": gain / units.mean(axis=0)}
    if planning.fitted.baskets:
        name = f"other_categories_{planning.measures[-1]}_change"
        columns |= with_interval(name, np.stack(elsewhere, axis=-1)[:, -1])
    return table.assign(**columns)
