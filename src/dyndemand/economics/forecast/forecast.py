"""A plan's forecast, draw by draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from dyndemand.economics.forecast.plan import PARTS, Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.spillover import spill_within
from dyndemand.economics.guard import require_finite
from dyndemand.readers.changes import Change

# The paths are without and with the changes. After the measures come the trips with a purchase.
BySpan = Float[np.ndarray, "draws paths measures+1 spans stores products"]
Drawn = Float[np.ndarray, "draws 2 measures+1 periods+parts stores products"]


@dataclass(frozen=True, eq=False)
class Forecast:
    planning: Planning
    changes: Sequence[Change]
    plans: list[Plan]
    by_span: list[BySpan]  # for each of the plans
    spend: Float[np.ndarray, "draws"]  # the retailer's part of the discounts, and the fixed costs

    @classmethod
    def of(
        cls, planning: Planning, changes: Sequence[Change], otherwise: Sequence[int] = ()
    ) -> "Forecast":
        """Of the categories that the changes name, or `otherwise` of these, or else of all."""
        planning = planning.counting(changes)
        plans = planning.plans(changes, otherwise)
        planning.require_room(plans)
        by_span, spend = zip(*(_by_span(planning, plan) for plan in plans), strict=True)
        return cls(planning, changes, plans, list(by_span), np.sum(spend, axis=0))

    @cached_property
    def drawn(self) -> list[Drawn]:
        drawn = [self._summed(*pair) for pair in zip(self.plans, self.by_span, strict=True)]
        if self.changes and (baskets := self.planning.fitted.baskets):
            spill_within(self.plans, drawn, baskets.draws(self.planning.count))
        return [np.broadcast_to(each, (len(each), 2, *each.shape[2:])) for each in drawn]

    def effect(self) -> Float[np.ndarray, "draws measures"]:
        """Of the changes, on all of their categories and periods."""
        periods = len(self.planning.horizon)
        totals = sum(each[:, :, :-1, :periods].sum(axis=(3, 4, 5)) for each in self.drawn)
        return np.diff(totals, axis=1)[:, 0]

    def _summed(self, plan: Plan, sales: BySpan) -> np.ndarray:
        promoted = plan.promoted[:, : sales.shape[4]]
        during = np.asarray(promoted.any(axis=2, keepdims=True))
        roams = self.planning.fitted.stores is not None
        anywhere = during.any(axis=1, keepdims=True) & roams | during
        masks = promoted, during & ~promoted, anywhere & ~during, ~anywhere
        parts = [(sales * mask).sum(axis=3) for _, mask in zip(PARTS, masks, strict=True)]
        starts = np.searchsorted(plan.period, range(len(self.planning.horizon)))
        both = np.concatenate([np.add.reduceat(sales, starts, 3), np.stack(parts, 3)], axis=3)
        return both if self.planning.question.by_store else both.sum(axis=4, keepdims=True)


def _by_span(planning: Planning, plan: Plan) -> tuple[BySpan, Float[np.ndarray, "draws"]]:
    by_shelf = planning.by_shelf(plan)
    sold = planning.outlook(plan.market).sold(plan, by_shelf)
    require_finite(sold)
    shelves = np.arange(sold.shape[4])
    measures = plan.measures(sold * planning.scale[plan.market.category], shelves)
    fixed = plan.fixed_cost(by_shelf)
    measures[2][-1] -= fixed
    kept = np.stack([*measures[: len(planning.measures)], measures[-1]], axis=2)
    return kept.swapaxes(0, 1), measures[3][-1].sum(axis=(1, 2, 3)) + fixed.sum()
