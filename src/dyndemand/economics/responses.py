"""How units answer a deal and a lasting price, with a fit of quantities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.economics.capacity import require_room_for_sales, table_bytes
from dyndemand.engines.threads import categories_at_once
from dyndemand.posterior.demand import Draw, Market
from dyndemand.posterior.demand.lasting import FIRST_WEEK, LONG_RUN, STEP, Window
from dyndemand.posterior.demand.sales import MOST_CONSUMERS, Sales
from dyndemand.spec.terms import Shelf

_WORK, _FEWEST = 600_000, 300  # consumers × products², since each price takes a pass over all
_LEAST_PART = 50  # consumers. A part's own luck mostly cancels in an elasticity.
_MOST_STORES, _LEAST_STORES = 48, 4
_FOR_LONG_RUN = 600  # consumers, who are followed beyond the first week for each price
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class UnitResponses:
    """Draws of a category's weekly units at regular prices, and of their elasticities."""

    category: int
    units: Float[np.ndarray, "draws products"]  # in the long run
    long_run: Float[np.ndarray, "draws products prices"]
    first_week: Float[np.ndarray, "draws products prices"]
    of_category: Float[np.ndarray, "draws"]  # of all its units by all its prices, in the long run
    deal: Float[np.ndarray, "draws products"]  # the log of the ratio of its units, while it lasts
    supported: Float[np.ndarray, "draws products"]  # likewise, with the deal's displays and flyers

    @classmethod
    def of(
        cls,
        market: Market,
        draws: list[Draw],
        depth: Float[np.ndarray, "products"],
        support: Float[np.ndarray, "products covariates"] | None = None,
    ) -> "UnitResponses":
        """`market` is at its regular prices. Each product's deal has this `depth`, and `support`
        is what it adds to the covariates."""
        each = np.eye(len(depth))
        sales = Sales(market, draws, _most_consumers(market), _least_part(market))
        late, first = (Window.of(market, sales.clientele, draws, w) for w in (LONG_RUN, FIRST_WEEK))

        def logs(window: Window, factors: np.ndarray, deal: bool = False) -> np.ndarray:
            return _logs([window.sold(sales, factor, deal) for factor in factors])

        factors = np.vstack([np.ones(len(depth)), np.exp(STEP * each)])
        first_week = logs(first, factors)
        long_run = first_week + _later(sales, late, first, factors)
        deal = logs(first, 1 - depth * each, deal=True) - first_week[..., :1]
        late_slope, slope = (
            (each[..., 1:] - each[..., :1]) / STEP for each in (long_run, first_week)
        )
        units, dearer = (late.sold(sales, np.full(len(depth), f))[:, 0] for f in (1, np.exp(STEP)))
        units += _TINY
        together = np.log(dearer.sum(axis=1) / units.sum(axis=1)) / STEP
        alone = np.einsum("djj->dj", deal)
        supported = alone.copy()
        support = np.zeros((len(depth), 0)) if support is None else support
        for j in np.flatnonzero(support.any(axis=1)):
            window = _with_support(first, support * each[j, :, None])
            sold = logs(window, 1 - depth * each[[j]], deal=True)
            supported[:, j] = sold[:, j, 0] - first_week[:, j, 0]
        return cls(market.category, units, late_slope, slope, together, alone, supported)

    @staticmethod
    def require_room(markets: Sequence[Market], draws: int) -> None:
        """They are worked out a few at a time."""
        widest = max(markets, key=lambda market: market.shock.shape[1])
        sizes = np.array([market.shock.shape[1] for market in markets])
        each = table_bytes((sizes + 1) ** 2, 2, 6) + table_bytes(LONG_RUN.stop * (sizes + 4), 0, 8)
        sample = {"most": _most_consumers(widest), "least_part": _least_part(widest)}
        at_once = [widest] * min(len(markets), categories_at_once())
        require_room_for_sales(at_once, draws, each, "name one category", **sample)

    @property
    def sold(self) -> Bool[np.ndarray, "products"]:
        return self.units.min(axis=0) > 1e-20


def _later(
    sales: Sales, late: Window, first: Window, factors: np.ndarray
) -> Float[np.ndarray, "draws products lists"]:
    """The log of the long run's units over the first week's, at each of these multiples of the
    prices. Consumers differ less in that than in their units, so some of them will do."""
    some, as_late, as_first = sales.thinned(_FOR_LONG_RUN), [], []
    for factor in factors:
        weekly = some.weekly(late.repriced(factor[:, None]))
        as_late.append(late.mean(weekly))
        as_first.append(first.mean(weekly[:, :, : FIRST_WEEK.stop]))
    return _logs(as_late) - _logs(as_first)


def _logs(sold: Sequence[np.ndarray]) -> Float[np.ndarray, "draws products lists"]:
    return np.log(np.stack([each[:, 0] for each in sold], axis=-1) + _TINY)


def _with_support(window: Window, support: Float[np.ndarray, "products covariates"]) -> Window:
    course, names = window.course, window.market.fitted.panel.covariates
    shelf, added = course.offered.shelf, support[course.product].T[..., None].astype(np.float32)
    values = {name: shelf.values[name] + more for name, more in zip(names, added, strict=True)}
    offered = course.offered._replace(shelf=Shelf({**shelf.values, **values}, shelf.available))
    return window._replace(course=course._replace(offered=offered))


def _least_part(market: Market) -> int:
    return _LEAST_STORES if market.fitted.store_sales else _LEAST_PART


def _most_consumers(market: Market) -> int:
    if market.fitted.store_sales:
        return _MOST_STORES
    return int(np.clip(_WORK / market.shock.shape[1] ** 2, _FEWEST, MOST_CONSUMERS))
