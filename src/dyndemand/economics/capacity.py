"""Whether an answer's draws fit in memory. Each answer says what it keeps of one draw."""

import math
from collections.abc import Sequence

import numpy as np

from dyndemand.engines.layout import WIDTH
from dyndemand.panel.memory import LIBRARY_BYTES, MOST_DRAWS, require_draws
from dyndemand.posterior.demand import Market
from dyndemand.posterior.demand.sales import LEAST_PART, MOST_CONSUMERS
from dyndemand.posterior.fitted_model import FittedModel

NUMBER = 8  # bytes
_OBJECTS = 1500  # bytes of Python's own, for each draw that is kept
_OF_A_BUYER = 11  # numbers that the step of sales holds, beside those by product


def require_room(fitted: FittedModel, draws: int, each: float, otherwise: str = "") -> None:
    """For an answer that takes `each` bytes for a draw. Raises InputError if it cannot fit."""
    fixed, each = _fixed_bytes(fitted), each + _stage_bytes(fitted)
    require_draws("draws", draws, lambda count: fixed + count * each, _most(fitted), otherwise)


def require_room_for_sales(
    markets: Sequence[Market],
    draws: int,
    each: float,
    otherwise: str = "",
    *,
    most: int = MOST_CONSUMERS,
    least_part: int = LEAST_PART,
) -> None:
    """Likewise, if the `Sales` of these markets are also held under all draws at once."""
    fitted = markets[0].fitted
    fixed, each = _fixed_bytes(fitted), each + _stage_bytes(fitted) + draw_bytes(fitted)
    natures = [term.nature for term in fitted.choice.terms]
    by_product = 3 + natures.count("shelf") + 2 * max(natures.count("habit"), 1)
    crowds = [(min(len(market.consumer), most), market.shock.shape[1]) for market in markets]

    def needed(count: int) -> float:
        blocks, held = -(-count // WIDTH), 0.0
        for consumers, products in crowds:
            # The parts of a large market take turns, if the blocks of draws divide among them.
            parts = max(n for n in range(1, max(consumers // least_part, 1) + 1) if blocks % n == 0)
            held += _OBJECTS + 4 * consumers / parts * (products * by_product + _OF_A_BUYER)
        return fixed + count * (each + held)

    require_draws("draws", draws, needed, _most(fitted), otherwise)


def draw_bytes(fitted: FittedModel) -> float:
    """Of one draw of the choice, for an answer that holds all of them."""
    latents = sum(math.prod(site.shape) for site in fitted.sites.values())
    by_product = len(fitted.choice.terms) + 8
    return _OBJECTS + 4 * (latents + by_product * len(fitted.panel.catalog.products))


def table_bytes(cells: Sequence[float] | np.ndarray, kept: float, working: float) -> float:
    """For a draw, with so many numbers for each cell of every category, and of the one in work."""
    return NUMBER * (kept * float(np.sum(cells)) + working * float(np.max(cells)))


def _stage_bytes(fitted: FittedModel) -> float:
    return sum(stage.draws(1).nbytes for stage in fitted.estimate.stages.values())


def _fixed_bytes(fitted: FittedModel) -> float:
    return LIBRARY_BYTES + 100 * len(fitted.panel.purchases) + fitted.panel.shelves.values.nbytes


def _most(fitted: FittedModel) -> int:
    return max(MOST_DRAWS, fitted.draws)
