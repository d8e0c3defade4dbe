"""From a fit's stages to the `Buyers` that the step of sales takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.engines.layout import WIDTH
from dyndemand.engines.sales import Cohort, cohort_of
from dyndemand.inference.quantity.needs import Needs
from dyndemand.models.stages import IncidenceStage, QuantityStage
from dyndemand.models.stages.incidence import NESTING
from dyndemand.models.stages.quantity import Quantity
from dyndemand.panel import Role
from dyndemand.posterior.demand.at_draw import Draw, Stream
from dyndemand.posterior.demand.market import Market
from dyndemand.posterior.demand.new_products import LEVELS, WiderCohort, with_new_products
from dyndemand.posterior.demand.reach import ShelvesSeen
from dyndemand.posterior.demand.unlearnt import error_of_sales
from dyndemand.spec.choice import Shoppers
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.sales.amounts import Amounts
from dyndemand.spec.sales.offers import Reach
from dyndemand.spec.sales.step import Buyers, Pantry, State, is_last_choice
from dyndemand.spec.traffic import stayed

_RARE = 0.005  # the share of the purchases that lie beyond the data's range, at either end


class Seen(NamedTuple):
    """How far the data reach in one category."""

    shelves: ShelvesSeen
    values: tuple[float, float]  # of shelves
    most_units: Float[np.ndarray, "products"]
    most_products: float

    @classmethod
    def of(cls, market: Market, quantity: Quantity) -> "Seen":
        panel, ledger, size = market.fitted.panel, market.fitted.ledger, market.shock.shape[1]
        rows = panel.purchases.by_category.rows(market.category)
        own = panel.purchases.take(rows)
        typical = np.where(ledger.packs.weighed, ledger.packs.median, 1)[market.products]
        extra = (ledger.units[rows] - quantity.least[market.products][own.choice]).clip(0)
        bought = ledger.bought(market.category)
        return cls(
            ShelvesSeen.of(market),
            (-_large(-bought.value), _large(bought.value)),
            max(_large(extra / typical[own.choice]), 1) * typical,
            min(max(_large(bought.products - 1), 1), (size - 1) / 2) + 1e-6,
        )


@dataclass(frozen=True, eq=False)
class Clientele:
    """What all draws and all parts of one market have in common."""

    quantity: Quantity
    needs: Needs
    seen: Seen
    weight: Float[np.ndarray, "consumers"]  # of the panel: their usual volume a day
    phase: Float[np.ndarray, "consumers"]  # likewise
    learnt: dict[int, np.ndarray]  # by a draw's number, what held-out weeks add to its utilities

    @classmethod
    def of(cls, market: Market, draws: Sequence[Draw]) -> "Clientele":
        """Their phases add up to nothing. What all households share is in the category's trend."""
        quantity, needs = market.fitted.quantity, market.fitted.ledger.needs(market.category)
        if quantity is None:
            raise TypeError("the fit has no quantities")
        purchases = quantity.traffic.rate * quantity.traffic.present * needs.rate
        own = np.unique(market.consumer)
        mean = purchases[own] @ (1 + needs.phase[own]) / (purchases[own].sum() + 1e-30)
        phase = (1 + needs.phase) / max(mean, 1e-9) - 1
        seen, learnt = Seen.of(market, quantity), _learnt_later(market, draws)
        return cls(quantity, needs, seen, purchases * needs.size, phase, learnt)

    def lanes(self, market: Market) -> int:
        """How many draws a cohort takes."""
        return WIDTH

    def cohort(self, market: Market, draws: Sequence[Draw]) -> Cohort:
        made = {each.number: each for each in draws}
        buyers = {number: self.buyers(market, each) for number, each in made.items()}
        if (new := market.new) is None:
            return cohort_of([buyers[each.number] for each in draws])
        shelf, shape = market.seen(market.offer), (len(market.consumer), len(new))
        lanes = []
        for draw in draws:
            noise = draw.noise(market.fitted.seed, Stream.NEW_PRODUCTS, *shape)
            level = draw.stages[LEVELS]
            lanes.append(with_new_products(buyers[draw.number], new, shelf, level, noise))
        return WiderCohort(cohort_of(lanes), new, market.fitted.choice)

    def present(self, market: Market) -> Float[np.ndarray, "consumers"]:
        """The chance that each still shops here."""
        return self.quantity.traffic.present[market.consumer]

    def on_days(
        self, market: Market, draws: Sequence[Draw], days: np.ndarray, newcomers: bool = True
    ) -> Float[np.ndarray, "draws days"]:
        """Each day's sales as a share of the step's for a week: its trips, season and trend.

        With `newcomers`, each consumer also stands for those like them who are yet to be seen.
        """
        fitted, needs, category = market.fitted, self.needs, market.category
        traffic, trend = self.quantity.traffic, self.quantity.category_trend
        own, week = slice(category, category + 1), fitted.ledger.basis.days_in_week
        crowd = traffic.crowd(days) if newcomers else stayed(traffic.leaving, days - traffic.first)
        usual = traffic.rhythm.on(days) * fitted.ledger.calendar(category, days, needs.typical_rate)
        recent = trend.recent(own, (days - traffic.first).clip(0) // week)[:, 0]
        noise = np.array(
            [d.noise(fitted.seed, Stream.CATEGORY, 2, category=category) for d in draws]
        )
        level = trend.drawn(own, noise[:, 0]) + noise[:, 1] / np.sqrt(needs.purchases.sum() + 10)
        level += traffic.error * np.array([draw.noise(fitted.seed, Stream.TRIPS) for draw in draws])
        return np.exp(level[:, None] + recent) * crowd * usual / week

    def buyers(self, market: Market, draw: Draw) -> Buyers:
        fitted, category, consumer = market.fitted, market.category, market.consumer
        week, (paybacks, pace, opening) = fitted.ledger.basis.days_in_week, fitted.paybacks
        shoppers = self._shoppers(market, draw)
        utility = np.asfortranarray(shoppers.utility(market.usual), float)
        stock = np.full(len(consumer), self.needs.stock(pace[category])[-1])
        payback = paybacks[draw.number % len(paybacks), category]
        return Buyers(
            start=State(shoppers, stock, 0 * stock, self.phase[consumer]),
            usual_value=shoppers.rule.inclusive_value(utility),
            trips=week * self.quantity.traffic.rate[consumer].clip(1e-9),
            rate=self.needs.rate[consumer],
            size=self.needs.size[consumer],
            expansion=self.needs.damping * draw.stages[IncidenceStage.name][category, NESTING],
            pantry=Pantry(payback, pace[category], opening[category]),
            amounts=self._amounts(market, draw),
            reach=self._reach(market, draw),
            week=float(week),
        )

    def _shoppers(self, market: Market, draw: Draw) -> Shoppers:
        """In the middle of the first week, with the products' levels under this draw."""
        fitted, ledger = market.fitted, market.fitted.ledger
        last = ledger.pantries.last[market.consumer, market.category]
        week = np.full(len(last), ledger.basis.days_in_week, np.float32)
        now = self.quantity.traffic.first + week / 2
        shoppers = market.shoppers(draw.choice).later(np.float32(now - last).clip(0)[:, None])
        if fitted.choice.is_timed:
            shoppers = shoppers._replace(time=now.astype(np.float32), gap=week)
        states = [
            state / state.sum(axis=1, keepdims=True).clip(1) if is_last_choice(term) else state
            for term, state in zip(shoppers.choice.terms, shoppers.states, strict=True)
        ]  # of several products on the last trip, each is the last choice by turns
        shape = 2, market.shock.shape[1]
        noise = draw.noise(fitted.seed, Stream.PRODUCTS, *shape, category=market.category)
        level = self.quantity.product_trend.drawn(market.products, noise[1])
        unlearnt = error_of_sales(shoppers, market.usual, self.weight[market.consumer])
        part = self.weight[market.consumer].sum() / (self.weight.sum() + 1e-30)
        level = level + self.learnt[draw.number] + noise[0] * unlearnt * np.sqrt(min(part, 1))
        return shoppers._replace(states=states, shock=shoppers.shock + np.float32(level))

    def _amounts(self, market: Market, draw: Draw) -> Amounts:
        quantity, seen, category = self.quantity, self.seen, market.category
        drawn, shape = draw.stages[QuantityStage.name][category], (2, len(seen.most_units) + 1)
        noise = draw.noise(market.fitted.seed, Stream.SIZES, *shape, category=category)
        names = market.fitted.panel.covariates
        more, by_value = quantity.more_products(drawn, market.consumer, category, noise[:, :1])
        return Amounts(
            least=quantity.least[market.products],
            volume=quantity.volume[market.products],
            sizes=quantity.sizes(drawn, category, market.products, names, noise[:, 1:]),
            own=quantity.own_units(drawn, market.consumer, category),
            most_units=seen.most_units,
            more_products=more,
            by_value=by_value,
            values_seen=seen.values,
            most_products=seen.most_products,
        )

    def _reach(self, market: Market, draw: Draw) -> Reach:
        seed, alone = market.fitted.seed, 1.0
        if (fitted := self.quantity.price_alone) is not None:
            alone = np.clip(fitted[0] + fitted[1] * draw.noise(seed, Stream.SUPPORT, 1), 0, 1)
        return self.seen.shelves.reach(draw, seed, alone)


def _learnt_later(market: Market, draws: Sequence[Draw]) -> dict[int, np.ndarray]:
    """The trend has moved each product's utility to where the held-out purchases put it. They also
    narrow its draws, most of all for a product that training never saw."""
    panel, design = market.fitted.panel, market.fitted.design
    own = panel.purchases.take(panel.purchases.by_category.rows(market.category))
    later = np.bincount(own.choice[own.role == Role.TEST], minlength=market.shock.shape[1])
    usual = design.centre[market.products] * [not isinstance(t, CurvedPrice) for t in design.terms]
    usual[:, 0] = 1
    utility = np.array([(draw.choice.mean[market.products] * usual).sum(axis=1) for draw in draws])
    gap = utility - utility.mean(axis=0)
    gap -= np.median(gap, axis=1, keepdims=True)
    moves = gap * ((1 + (gap**2).mean(axis=0) * later) ** -0.5 - 1)
    return {draw.number: move for draw, move in zip(draws, moves, strict=True)}


def _large(values: np.ndarray) -> float:
    return float(np.quantile(values, 1 - _RARE)) if len(values) else 0.0
