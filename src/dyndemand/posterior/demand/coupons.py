"""The step of sales for a plan whose price cuts are personal offers, and no deals on the shelf."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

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
from dyndemand.spec.coupons import BY_DEPTH, BY_VALUE, TERMS
from dyndemand.spec.sales.offers import Offered
from dyndemand.spec.sales.step import Buyers


@dataclass(frozen=True, eq=False)
class Recipients(Clientele):
    """Their utility has the terms of an offer, which their shelves must then show."""

    effects: OfferEffects
    mean: Coefficients  # of the posterior, at which the offers' effects were learnt

    def buyers(self, market: Market, draw: Draw) -> Buyers:
        buyers, category = super().buyers(market, draw), market.category
        shoppers, sizes = buyers.start.shoppers, buyers.amounts.sizes
        added = self._coefficients(market, draw)
        shoppers = shoppers._replace(
            choice=replace(shoppers.choice, terms=(*shoppers.choice.terms, *TERMS)),
            coefficient=[*shoppers.coefficient, *added],
            states=[*shoppers.states, *np.zeros_like(added)],
        )
        more = self.quantity.by_offer(draw.stages[QuantityStage.name][category])
        by_covariate = {**sizes.by_covariate, TERMS[BY_DEPTH].name: sizes.slope + more}
        return buyers._replace(
            start=buyers.start._replace(shoppers=shoppers),
            amounts=buyers.amounts._replace(sizes=sizes._replace(by_covariate=by_covariate)),
        )

    def _coefficients(
        self, market: Market, draw: Draw
    ) -> Float[np.ndarray, "3 consumers products"]:
        fitted, effects = market.fitted, self.effects
        own = []
        for stream, table, rows in (
            (Stream.RECIPIENTS, effects.consumer, market.consumer),
            (Stream.OFFERED, effects.product, market.products),
        ):
            noise = draw.noise(fitted.seed, stream, len(table))
            own.append(table[rows, 0] + table[rows, 1] * noise[rows])
        pairs = market.unit[:, None], np.r_[market.products]
        lost = coupons.sensitivity(fitted.choice, self.mean, *pairs)
        level, by_depth, by_worth = draw.stages[OfferEffects.name][market.category, :BY_VALUE]
        return np.array([level + 0 * lost, by_depth + np.add.outer(*own), by_worth * lost], "f4")


class CouponBlock(Block):
    """It takes a plan's course, and gives what that would sell as personal offers."""

    def __init__(self, part: Part, recipients: Recipients, draws: Sequence[Draw]) -> None:
        super().__init__(part, recipients, draws)
        self._damping, self._mean = recipients.needs.damping, recipients.mean

    def weekly(self, course: Course, group: np.ndarray, unchanged: Course | None = None) -> Weekly:
        shelves, depth = self._without_cuts(course)
        personal = self._showing(shelves, depth)
        if depth.any():
            value = self.values(personal) - self.values(self._showing(shelves, 0 * depth))
            deepest = depth[course.cell, 0].max(axis=2)[:, self.market.shelf, None]
            drawn, of_incidence = (
                np.array([draw.stages[name][self.market.category] for draw in self.draws])
                for name in (OfferEffects.name, IncidenceStage.name)
            )
            push = coupons.push(drawn, of_incidence[:, NESTING], value, deepest)
            personal = personal._replace(push=self._damping * push)
        usual = None if unchanged is None else self._showing(unchanged, 0 * unchanged.discount)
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

    def _showing(self, course: Course, depth: Float[np.ndarray, "cells 1"]) -> Course:
        """With offers of these depths."""
        shelf, market = course.offered.shelf, self.market
        cells = market.products.start + course.product, shelf.price[:, 0], depth[:, 0]
        x = coupons.gain_terms(
            depth[:, 0], coupons.saving(market.fitted.choice, self._mean, *cells)
        )
        own = {term.name: x[:, [f]].astype(np.float32) for f, term in enumerate(TERMS)}
        shelf = shelf._replace(values={**shelf.values, **own})
        return course._replace(offered=course.offered._replace(shelf=shelf))
