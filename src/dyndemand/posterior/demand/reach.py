"""How far the data's shelves reach, beyond which a response flattens."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.panel import Role
from dyndemand.panel.deals import ON_DEAL
from dyndemand.posterior.demand.at_draw import Draw, Stream
from dyndemand.posterior.demand.market import Market
from dyndemand.spec.price import FromPrice
from dyndemand.spec.sales.offers import Reach

_SAFE_CUT = 0.8  # of the regular price. So far any price counts as within the range.
_ROOM, _ROOM_SD = 0.25, 0.7  # the prior of a `Reach`'s room is log-normal


class ShelvesSeen(NamedTuple):
    """In one category."""

    lowest_price: Float[np.ndarray, "products"]
    covariates: dict[str, np.ndarray]  # the lowest and the highest, by product

    @classmethod
    def of(cls, market: Market) -> "ShelvesSeen":
        """A product may go as low as it has been, or as the category's deep deals go."""
        panel, size = market.fitted.panel, market.shock.shape[1]
        rows = panel.purchases.by_category.rows(market.category)
        rows = rows if panel.tills else rows[panel.purchases.role[rows] == Role.TRAIN]
        cells = panel.shelves.start[np.unique(panel.purchases.shelf[rows]), None] + np.arange(size)
        values = np.where(panel.shelves.available[cells], panel.shelves.values[:, cells], np.nan)
        regular = np.median(market.offer.regular, axis=0)
        lowest = np.fmin.reduce(np.vstack([values[0], regular]))
        deep = np.quantile(np.divide(lowest, regular, 1 + 0 * lowest, where=regular > 0), 0.25)
        held = (t.name for t in market.fitted.choice.terms if not isinstance(t, FromPrice))
        held_names = set(held) - {"price", ON_DEAL}
        covariates = {
            name: np.outer(_range(np.append(each, market.offer.values[f])), np.ones(size))
            for f, (name, each) in enumerate(zip(panel.shelves.names, values, strict=True))
            if name in held_names
        }
        return cls(np.minimum(lowest, regular * min(deep, _SAFE_CUT)), covariates)

    def reach(self, draw: Draw, seed: int, price_alone: float | np.ndarray = 1.0) -> Reach:
        each = np.ones(len(self.lowest_price))
        room = _ROOM * np.exp(_ROOM_SD * draw.noise(seed, Stream.ROOM, 1))
        seen = {name: (low, high) for name, (low, high) in self.covariates.items()}
        return Reach(self.lowest_price, seen, room * each, price_alone * each)


def _range(values: np.ndarray) -> tuple[float, float]:
    return float(np.nanmin(values)), float(np.nanmax(values))
