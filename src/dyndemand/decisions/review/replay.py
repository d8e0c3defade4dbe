"""The step of sales, scanned over a category's past with and without its promotions.

One scan has the shelves as they were, one has no promotion, and one for each product lacks that
product's. So the work grows with the products, and not with the number of their promotions.

A week's state moves only at its end, by the share of each stretch. A stretch with a share of 0 is
therefore a probe: it shows what the same shoppers would have bought from another shelf, and leaves
no trace. Probes tell what a promotion does at once from what earlier ones have carried over.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.decisions.review.accounts import Accounts
from dyndemand.decisions.review.finding import Findings
from dyndemand.decisions.review.record import Cells
from dyndemand.economics.guard import require_finite
from dyndemand.engines.sales.cohort import DISCOUNTS, REVENUE, UNITS
from dyndemand.posterior.demand import Draw, Market, Offer
from dyndemand.posterior.demand.sales import Sales, Timeline, course_of
from dyndemand.posterior.new_data.rewinding import at_average_levels
from dyndemand.spec.price import FromPrice

WEEKS_AFTER = 12  # the data's end, in which the last promotions are paid back
# Only ratios are taken from a scan, and a sample gives those.
_MOST_CONSUMERS, _LEAST_PART = 600, 150

# The measures are units, revenue and margin.
Sold = Float[np.ndarray, "draws measures spans products"]
Totals = Float[np.ndarray, "draws measures spans"]
Units = Float[np.ndarray, "draws spans"]


class Effect(NamedTuple):
    """Of all of one product's promotions, span by span."""

    baseline: Units  # its own without them, in the stores that had them
    own: Totals  # what a promotion does at once to its product
    others: Totals  # and to the category's other products
    own_carried: Totals  # what earlier ones have left, through habit and stock at home
    others_carried: Totals


class Replay:
    """Its spans are those of the record, and then some weeks without promotions."""

    def __init__(
        self, findings: Findings, accounts: Accounts, market: Market, draws: list[Draw]
    ) -> None:
        record = findings.record
        if stage := market.fitted.store_sales:
            market = _with_all_stores(market, record.stores, record.shelf[-1])
            market = replace(market, fitted=at_average_levels(market.fitted, stage))
        self._market, self._sales = market, Sales(market, draws, _MOST_CONSUMERS, _LEAST_PART)
        self._store = record.stores.searchsorted(market.fitted.panel.shelves.store[market.met])
        self.week = np.append(record.week, record.week[-1] + 1 + np.arange(WEEKS_AFTER))
        self._length = np.append(record.length, np.ones(WEEKS_AFTER))

        self._promoted = self._in_market(findings.promoted, np.zeros_like(findings.promoted))
        self._available = self._in_market(record.available, record.available)
        self._regular = self._in_market(record.regular, record.regular)
        price, covariates = findings.unpromoted
        without = [price, *covariates.values()]
        as_it_was = [findings.price, *findings.covariates.values()]
        self._without = self._values(without, without)
        self._as_it_was = self._values(as_it_was, without)

        def of_chain(cost: Cells) -> np.ndarray:
            weight = record.trade[..., None] * record.available + 1e-30
            return np.average(cost, axis=1, weights=weight)

        usual, after = of_chain(accounts.unpromoted_cost), [(0, WEEKS_AFTER), (0, 0)]
        self._unpromoted_cost = np.pad(usual, after, "edge")
        self._cost = np.vstack([of_chain(accounts.cost), self._unpromoted_cost[len(usual) :]])
        self._funding = np.pad(accounts.funding, after)

        self._offers = [self._offer(t, self._as_it_was[t]) for t in range(len(self.week))]
        self._unpromoted = [self._offer(t, self._without[t]) for t in range(len(self.week))]
        self._spans = np.arange(len(self.week))
        self.as_it_was = self._measures(self._scan(self._offers, self._spans), self._cost)

    def of_all(self) -> Totals:
        """The effect of all promotions together on the category."""
        without = self._measures(self._scan(self._unpromoted, self._spans), self._unpromoted_cost)
        return (self.as_it_was - without).sum(axis=-1)

    def of_product(self, product: int) -> Effect:
        """With the other products' promotions as they were."""
        is_own = np.arange(self._cost.shape[1]) == product
        promoted = self._promoted[..., product]
        during = np.flatnonzero(promoted.any(axis=1))
        skipped = self._available[..., product] & ~promoted
        in_some = during[skipped[during].any(axis=1)]
        offers = list(self._offers)
        for span in during.tolist():
            values = np.where(is_own, self._without[span], self._as_it_was[span])
            offers[span] = self._offer(span, values)
        probes = [self._offers[span] for span in during]
        for span in in_some:  # off the other stores' shelves, it shows what it sells in these
            available = self._available[span] & ~(skipped[span, :, None] & is_own)
            probes.append(offers[span]._replace(available=available))

        sold = self._scan(offers + probes, np.concatenate([self._spans, during, in_some]))
        without, probed, apart = np.split(sold, np.cumsum([len(offers), len(during)]), axis=2)
        baseline = without[:, UNITS, :, product] * promoted.any(axis=1)
        baseline[:, in_some] = apart[:, UNITS, :, product]
        at_once = without.copy()
        at_once[:, :, during] = probed
        at_once = self._measures(at_once, self._cost)
        without = self._measures(without, np.where(is_own, self._unpromoted_cost, self._cost))
        now, carried = at_once - without, self.as_it_was - at_once
        return Effect(
            baseline,
            now[..., product],
            now[..., ~is_own].sum(axis=-1),
            carried[..., product],
            carried[..., ~is_own].sum(axis=-1),
        )

    def _scan(
        self, offers: list[Offer], span: Int[np.ndarray, "offers"]
    ) -> Float[np.ndarray, "draws kinds offers products"]:
        """An offer for each span in turn, and then the probes."""
        order = np.argsort(span, kind="stable")
        shelves = [*offers, *self._unpromoted]  # discounts count from the second
        timeline = Timeline(0, shelves, order, len(offers) + span[order])
        course = course_of(self._market, timeline)[0]
        share = self._length[span] * (np.arange(len(span)) < len(self.week))
        trend = np.zeros(course.trend.shape)
        course = course._replace(week=self.week[span[order]], share=share[order], trend=trend)
        weekly = self._sales.weekly(course)[:, :, np.argsort(order), 0]
        require_finite(weekly)
        return weekly * self._length[span, None]

    def _measures(self, sold: np.ndarray, cost: Float[np.ndarray, "spans products"]) -> Sold:
        units, revenue = sold[:, UNITS], sold[:, REVENUE]
        margin = revenue - cost * units + self._funding * sold[:, DISCOUNTS]
        return np.stack([units, revenue, margin], axis=1)

    def _offer(self, span: int, values: Float[np.ndarray, "names shelves products"]) -> Offer:
        regular = np.where(self._available[span], self._regular[span], values[0])
        return Offer(values, self._available[span], regular)

    def _values(
        self, past: list[Cells], after: list[Cells]
    ) -> Float[np.ndarray, "spans names shelves products"]:
        """The market works out the deal terms, and whatever else is made from price."""
        market = self._market
        made = {term.name for term in market.fitted.choice.terms if isinstance(term, FromPrice)}
        values = np.repeat(market.offer.values[None], len(self.week), axis=0)
        for place, name in enumerate(("price", *market.fitted.panel.covariates)):
            if name not in made:
                known = self._in_market(past[place], after[place])
                values[:, place] = np.where(self._available, known, values[:, place])
        return values

    def _in_market(self, past: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For its shelves. The weeks after the data have the last span of `after`."""
        return np.concatenate([past, after[-1:].repeat(WEEKS_AFTER, axis=0)])[:, self._store]


def _with_all_stores(
    market: Market, stores: Int[np.ndarray, "stores"], met: Int[np.ndarray, "stores"]
) -> Market:
    """Those that have since closed come back."""
    first, offer = np.zeros(len(stores), int), market.offer
    return replace(
        market.take(first),
        consumer=stores,
        shelf=np.arange(len(stores)),
        met=met,
        offer=Offer(offer.values[:, first], offer.available[first], offer.regular[first]),
        shock=market.shock[first],
    )
