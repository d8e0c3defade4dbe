"""The weekly series from which trends are learnt. A deal's surprise enters neither of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.engines import engine as engines
from dyndemand.engines.layout import layout_order
from dyndemand.engines.selection import engine_for
from dyndemand.engines.threads import side_by_side
from dyndemand.inference.quantity.needs import Ledger, ordinary
from dyndemand.inference.quantity.pantry import Paybacks
from dyndemand.inference.quantity.trend import Weekly, estimate_trend
from dyndemand.models.base import Model
from dyndemand.models.stages.incidence import NESTING
from dyndemand.panel import Panel, Role
from dyndemand.panel.deals import is_deal
from dyndemand.panel.diagnosis.regular import regular_on
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.traffic import Trend

_ROUNDS = 6  # of the products' levels adjusting to each other
_LAST_WEEKS = 3
_FEW = 5  # purchases, beside which a week's surprise counts
_TINY = 1e-9


class Choices(NamedTuple):
    """The choices of each week, less those of the deals that are recent or held out.

    The fit has learnt what its earlier deals sold on average. What a later one sells beyond that
    may be the deal's own success, and so must not pass for the product's or the category's.
    """

    sold: Weekly
    expected: Weekly
    surprise: Float[np.ndarray, "weeks categories"]  # what such deals added to the shelf's value


def choices_of(ledger: Ledger, model: Model, choice: Coefficients) -> Choices:
    panel, order = ledger.panel, layout_order(ledger.panel)
    catalog, bought = panel.catalog, panel.purchases.take(order)
    week, categories = ledger.week_of(bought.time), len(catalog.sizes)
    unfitted = (bought.role == Role.TEST) | (week >= ledger.weeks - _LAST_WEEKS)
    sold, expected = np.zeros((2, week.max() + 1, len(catalog.products)))
    due, found = np.full((2, ledger.weeks, categories), float(_FEW))
    met = panel.coupons and panel.coupons.at_purchases(catalog, panel.shelves, panel.purchases)
    engine = engine_for(model.layout(panel))

    def add(part: engines.Choices) -> None:
        own = slice(*catalog.start[part.category : part.category + 2])
        chosen, when = bought.choice[part.rows], week[part.rows]
        on_deal = _on_deal(panel, part.category, bought.shelf[part.rows])
        if panel.coupons and met:  # a personal offer may have its own success too
            at, pairs = met.pairs_of(order[part.rows])
            place = panel.coupons.product[met.offer[pairs]] - own.start
            on_deal[at, place] |= panel.coupons.given[met.offer[pairs]]
        regular = ~(on_deal & unfitted[part.rows, None])
        rows, chance = regular[np.arange(len(chosen)), chosen], part.probability * regular
        due[:, part.category] += np.bincount(when, chance.sum(axis=1), len(due))
        found[:, part.category] += np.bincount(when, rows, len(due))
        np.add.at(sold[:, own], (when[rows], chosen[rows]), 1)
        chance /= chance.sum(axis=1, keepdims=True) + _TINY
        for product, column in enumerate(chance[rows].T, own.start):
            expected[:, product] += np.bincount(when[rows], column, len(expected))

    def of_category(category: int) -> None:
        for part in engine.choices(choice.draw(None), [category]):
            add(part)

    list(side_by_side(of_category, range(categories)))
    # The other products lose their share by as much as the shelf's value has risen.
    return Choices(sold, expected, np.log(due / found))


def category_trend(ledger: Ledger, paybacks: Paybacks, choices: Choices) -> Trend:
    """Of the purchases that the usual shelf would have had, given the stock that deals left."""
    series = []
    for category, (payback, pace) in enumerate(
        zip(paybacks.payback.mean(axis=0), paybacks.pace, strict=True)
    ):
        needs = ledger.needs(category)
        expected = needs.expected * np.exp(-payback * pace * needs.stock(pace)[:-1])
        lift = ledger.mean[category, NESTING] * needs.damping * choices.surprise[:, category]
        weight = needs.ordinary * ordinary((1 - needs.typical_rate) * lift)
        series.append(weight * [needs.purchases, expected])
    return estimate_trend(*np.transpose(series, (1, 2, 0)))


def product_trend(ledger: Ledger, choices: Choices) -> Trend:
    level, expected = _levels(choices.sold, choices.expected, ledger.panel.catalog.start)
    trend = estimate_trend(choices.sold, expected)
    return replace(trend, level=trend.level + level.astype(np.float32))


def _on_deal(panel: Panel, category: int, shelf: np.ndarray) -> np.ndarray:
    met, place = np.unique(shelf, return_inverse=True)
    cells = panel.shelves.start[met, None] + np.arange(panel.catalog.sizes[category])
    regular = np.nan_to_num(regular_on(panel, category, met))
    return is_deal(panel.shelves.values[0, cells], regular)[place]


def _levels(
    sold: Weekly, expected: Weekly, start: np.ndarray
) -> tuple[Float[np.ndarray, "products"], Weekly]:
    """The utilities at which each product's sales are met, and the expectations under those.

    They matter for a product that came after training ended. This is Berry's contraction.
    """
    level, sizes = np.zeros(sold.shape[1]), np.diff(start)

    def of_category(weekly: Weekly) -> Weekly:
        return np.add.reduceat(weekly, start[:-1], axis=1).repeat(sizes, axis=1)

    for _ in range(_ROUNDS):
        factor = (sold.sum(axis=0) + 1) / (expected.sum(axis=0) + np.exp(level.clip(max=0)))
        level, expected = level + np.log(factor), expected * factor
        expected *= of_category(sold) / (of_category(expected) + _TINY)
    return level, expected
