"""What a personal offer changes for each consumer, draw by draw."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.spillover import beyond
from dyndemand.engines.layout import WIDTH
from dyndemand.posterior.coefficients import posterior_mean
from dyndemand.posterior.demand import Draw
from dyndemand.posterior.demand.buyers import Clientele
from dyndemand.posterior.demand.coupons import CouponBlock, Recipients
from dyndemand.posterior.demand.sales import Block, Part, course_of, in_threads

_AT_ONCE = 2**16  # consumers × products × weeks

# In the promoted units, all units, revenue, margin and the retailer's discounts.
Gains = Float[np.ndarray, "offers draws 5 consumers"]


def gains_of(planning: Planning, offers: Sequence[Sequence[Plan]]) -> Gains:
    """Each offer has a plan for each of its categories. Its price cuts act as coupons if the fit
    has seen any, and otherwise as prices on the shelf."""
    fitted = planning.fitted
    found = np.zeros((len(offers), planning.count, 5, len(fitted.panel.consumers)), np.float32)
    learnt = (fitted.offers, posterior_mean(fitted)) if fitted.offers else None
    for market in dict.fromkeys(plan.market for plans in offers for plan in plans):
        clientele = Clientele.of(market, planning.draws)
        if learnt:
            clientele = Recipients(**vars(clientele), effects=learnt[0], mean=learnt[1])
        own = {n: plan for n, plans in enumerate(offers) for plan in plans if plan.market is market}
        _add(found, planning, clientele, own)
    return found


def _add(found: Gains, planning: Planning, clientele: Clientele, plans: dict[int, Plan]) -> None:
    """`plans` are of one category, by their offers' places. They share the prepared shoppers."""
    first, draws = next(iter(plans.values())), planning.draws
    market, worth = first.market, beyond(planning, first.market.category)
    daily = clientele.on_days(market, draws, planning.horizon.days, newcomers=False)
    unchanged = course_of(market, first.timeline.without_plan())
    courses = {n: (*course_of(market, p.timeline), p.usual_course()) for n, p in plans.items()}

    def add(part: Part) -> None:
        rows, shelf = np.arange(len(part.weight)), part.market.shelf
        for own in (slice(n, n + WIDTH) for n in range(0, len(draws), WIDTH)):
            block = _block(part, clientele, draws[own])
            without = block.weekly(unchanged[0], rows)
            for place, plan in plans.items():
                course, stretch, usual = courses[place]
                weight = np.add.reduceat(daily[own], plan.begins, axis=1).astype("f4")
                change = block.weekly(course, rows, usual)[:, :, stretch[plan.begins]]
                change -= without[:, :, unchanged[1][plan.begins]]
                change *= weight[:, None, :, None, None]
                *measures, trips = plan.measures(change[None], shelf)
                measures.insert(0, measures[0] * plan.promoted[:, shelf])
                sums = np.stack([each[0].sum(axis=(1, 3)) for each in measures], axis=1)
                sums[:, 1:4] += worth[own, :, None] * trips[0].sum(axis=(1, 3))[:, None]
                np.add.at(found[place, own].T, part.market.consumer, sums.T)

    work = len(market.shelf) * max(plan.cost.size for plan in plans.values())
    in_threads(add, Part(market, np.ones(len(market.shelf))).dealt(clientele, 1 + work // _AT_ONCE))


def _block(part: Part, clientele: Clientele, draws: Sequence[Draw]) -> Block:
    if isinstance(clientele, Recipients):
        return CouponBlock(part, clientele, draws)
    return Block(part, clientele, draws)
