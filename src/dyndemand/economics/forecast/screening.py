"""The expected sales of very many plans, for a search to choose among.

A forecast gives each lane of the step a draw, and needs intervals. A search needs only means, so
here each lane has a plan, and a few draws take the shoppers by turns. They are not the draws of
any forecast, so the plan that wins is judged on draws that did not choose it.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import reduce
from itertools import islice

import numpy as np
from jaxtyping import Float

from dyndemand.economics.forecast.horizon import Horizon
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.guard import require_finite
from dyndemand.engines.layout import WIDTH
from dyndemand.posterior.demand import Draw, Market
from dyndemand.posterior.demand.at_draw import posterior_draws
from dyndemand.posterior.demand.sales import (
    MOST_CONSUMERS,
    Block,
    Part,
    buyers_of,
    course_of,
    in_threads,
)
from dyndemand.spec.terms import PRICE

_DRAWS, _CANDIDATES = 8, 48
_SAMPLE = 4000  # consumers, unless each store needs its own
_LEAST_HOUSEHOLDS, _LEAST_STORES = 100, 3  # of a part


class Measure(IntEnum):
    """In the order of `Plan.measures`. `SPEND` is the retailer's part of the discounts."""

    UNITS = 0
    REVENUE = 1
    MARGIN = 2
    SPEND = 3


def unseen_draws(planning: Planning, wanted: int = _DRAWS) -> list[Draw]:
    """Draws that lie between the forecast's own, spread evenly by their price slopes."""
    count = max(planning.count + planning.count % 2, 2 * _CANDIDATES)
    every = (draw for batch in posterior_draws(planning.fitted, 2 * count) for draw in batch)
    candidates = list(islice(every, count + 1, count + 2 * _CANDIDATES, 2))
    candidates.sort(key=lambda draw: draw.choice.mean[:, PRICE].mean())
    stride = _CANDIDATES // wanted
    chosen = candidates[stride // 2 :: stride]
    return [draw._replace(number=count + n) for n, draw in enumerate(chosen)]


class Screen:
    """One category, prepared for plans whose horizons begin like this one and are no longer."""

    def __init__(
        self,
        planning: Planning,
        market: Market,
        horizon: Horizon,
        draws: Sequence[Draw],
        by_shelf: bool = False,
    ) -> None:
        self._market, self._by_shelf = market, by_shelf
        clientele = buyers_of(market, draws)
        whole = Part.of(market, clientele, MOST_CONSUMERS if by_shelf else _SAMPLE)
        parts = whole.dealt(clientele, _turns(whole.market, len(draws), by_shelf))
        self._blocks = in_threads(
            lambda n: Block(parts[n % len(parts)], clientele, [draws[n]] * WIDTH), range(len(draws))
        )
        daily = clientele.on_days(market, draws, horizon.days).mean(axis=0)
        self._daily = daily * planning.scale[market.category] * len(parts) / len(draws)

    def sold(
        self, plans: Iterable[Plan]
    ) -> Iterator[Float[np.ndarray, "measures periods #shelves products"]]:
        """Under each plan, without its fixed costs. All must have one horizon."""
        waiting = iter(plans)
        while some := list(islice(waiting, WIDTH)):
            yield from self._in_lanes(some)

    def _in_lanes(self, plans: list[Plan]) -> Iterator[np.ndarray]:
        market, lanes = self._market, [plan.timeline for plan in plans]
        lanes += lanes[-1:] * (WIDTH - len(lanes))
        course, stretch = course_of(market, *lanes)
        usual = None
        if market.share is not None:
            usual = course_of(market, *(lane.usual() for lane in lanes))[0]
        by_block = in_threads(lambda block: block.sums(course, self._by_shelf, usual), self._blocks)
        weekly = reduce(np.add, by_block)
        require_finite(weekly)
        for plan, own in zip(plans, weekly, strict=False):
            weight = np.add.reduceat(self._daily[: len(stretch)], plan.begins)
            sold = own[:, stretch[plan.begins]] * weight[:, None, None]
            measures = plan.measures(sold[None, None], np.arange(sold.shape[2]))[: len(Measure)]
            starts = np.flatnonzero(np.diff(plan.period, prepend=-1))
            yield np.add.reduceat(np.array(measures)[:, 0, 0], starts, axis=1)


def _turns(market: Market, draws: int, by_shelf: bool) -> int:
    """Into how many parts the consumers are dealt. It divides the number of draws."""
    consumers = len(np.unique(market.consumer))
    if market.fitted.store_sales is None:
        most = consumers // _LEAST_HOUSEHOLDS
    elif by_shelf:
        most = min(consumers // _LEAST_STORES, draws // _DRAWS)  # so that each store gets so many
    else:
        most = consumers // _LEAST_STORES
    return max(
        count for count in range(1, draws + 1) if draws % count == 0 and count <= max(most, 1)
    )
