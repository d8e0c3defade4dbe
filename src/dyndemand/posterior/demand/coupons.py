"""The step of sales for a plan whose price cuts are personal offers, and no deals on the shelf."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyndemand.engines.sales import Course
from dyndemand.engines.sales.cohort import DISCOUNTS, REVENUE
from dyndemand.models.stages import IncidenceStage, QuantityStage
from dyndemand.models.stages.incidence import NESTING
from dyndemand.models.stages.offers import OfferEffects
from dyndemand.panel.deals import deal_terms
from dyndemand.panel.deals.terms import depth_of
from dyndemand.posterior.demand.at_draw import Draw, Stream
from dyndemand.posterior.demand.buyers import Clientele
from dyndemand.posterior.demand.market import Market
from dyndemand.posterior.demand.sales import Block, Part, Weekly
from dyndemand.spec import coupons
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.coupons import HAS_OFFER, OFFER_DEPTH, OFFERED
from dyndemand.spec.sales.offers import Offered
from dyndemand.spec.sales.step import Buyers
from dyndemand.spec.terms import PRICE


@dataclass(frozen=True, eq=False)
class Recipients(Clientele):
    """Their utility has the two terms of an offer, which their shelves must then show."""

    effects: OfferEffects
    mean: Coefficients  # of the posterior, at which the offers' effects were learnt

    def buyers(self, market: Market, draw: Draw) -> Buyers:
        buyers, category = super().buyers(market, draw), market.category
        shoppers, sizes = buyers.start.shoppers, buyers.amounts.sizes
        level = draw.stages[OfferEffects.name][category, HAS_OFFER] + 0 * shoppers.shock
        shoppers = shoppers._replace(
            choice=replace(shoppers.choice, terms=(*shoppers.choice.terms, *coupons.TERMS)),
            coefficient=[*shoppers.coefficient, level, self._by_depth(market, draw)],
            states=[*shoppers.states, *np.zeros((len(coupons.TERMS), *level.shape), np.float32)],
        )
        more = self.quantity.by_offer(draw.stages[QuantityStage.name][category])
        by_covariate = {**sizes.by_covariate, OFFER_DEPTH.name: sizes.slope + more}
        return buyers._replace(
            start=buyers.start._replace(shoppers=shoppers),
            amounts=buyers.amounts._replace(sizes=sizes._replace(by_covariate=by_covariate)),
        )

    def _by_depth(self, market: Market, draw: Draw) -> np.ndarray:
        fitted, effects = market.fitted, self.effects
        own = []
        for stream, table, rows in (
            (Stream.RECIPIENTS, effects.consumer, market.consumer),
            (Stream.OFFERED, effects.product, market.products),
        ):
            noise = draw.noise(fitted.seed, stream, len(table))
            own.append(table[rows, 0] + table[rows, 1] * noise[rows])
        pairs = market.unit[:, None], np.r_[market.products]
        usual = fitted.design.centre[:, PRICE]
        response = coupons.price_response(fitted.choice, self.mean, usual, *pairs)
        drawn = draw.stages[OfferEffects.name][market.category]
        return np.asarray(coupons.gain_by_depth(drawn, np.add.outer(*own), response), np.float32)


class CouponBlock(Block):
    """It takes a plan's course, and gives what that would sell as personal offers."""

    def __init__(self, part: Part, recipients: Recipients, draws: Sequence[Draw]) -> None:
        super().__init__(part, recipients, draws)
        self._damping = recipients.needs.damping

    def weekly(self, course: Course, group: np.ndarray, unchanged: Course | None = None) -> Weekly:
        shelves, depth = self._without_cuts(course)
        personal = _showing(shelves, depth)
        if depth.any():
            value = self.values(personal) - self.values(_showing(shelves, 0 * depth))
            deepest = depth[course.cell, 0].max(axis=2)[:, self.market.shelf, None]
            drawn, of_incidence = (
                np.array([draw.stages[name][self.market.category] for draw in self.draws])
                for name in (OfferEffects.name, IncidenceStage.name)
            )
            push = coupons.push(drawn, of_incidence[:, NESTING], value, deepest)
            personal = personal._replace(push=self._damping * push)
        usual = None if unchanged is None else _showing(unchanged, 0 * unchanged.discount)
        sold = super().weekly(personal, group, usual)
        sold[:, REVENUE] -= sold[:, DISCOUNTS]
        return sold

    def _without_cuts(self, course: Course) -> tuple[Course, np.ndarray]:
        """And the depth of the cut that each cell had."""
        fitted, (shelf, regular, before) = self.market.fitted, course.offered
        is_cut, price = course.discount > 0, shelf.price + course.discount
        depth = depth_of(np.divide(shelf.price, price, np.ones_like(price), where=is_cut))
        shelf = fitted.choice.priced(shelf, price)
        regular = np.where(is_cut, np.maximum(regular, price), regular)
        if fitted.panel.shelves.has_deal_terms:
            shelf = shelf._replace(values={**shelf.values, **deal_terms(price, regular)})
        offered = Offered(shelf, regular, np.where(is_cut, price, before))
        return course._replace(offered=offered), depth * shelf.available


def _showing(course: Course, depth: np.ndarray) -> Course:
    shelf, depth = course.offered.shelf, depth.astype(np.float32)
    values = {**shelf.values, OFFERED.name: np.sign(depth), OFFER_DEPTH.name: depth}
    return course._replace(offered=course.offered._replace(shelf=shelf._replace(values=values)))
