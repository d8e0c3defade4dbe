"""From new lasting elasticities to coefficients, with today's sales and deals left as they were."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from dyndemand.inference.base import TESTED_SHIFT, Estimate
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.models.stores.effects import usual_prices
from dyndemand.panel.deals.regular import RegularPrices
from dyndemand.panel.experiments.marking import tested_cuts
from dyndemand.posterior.coefficients import Population
from dyndemand.posterior.demand import Market
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.form import Form
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.sales.stores import form_at
from dyndemand.spec.terms import PRICE, Shelf

ByDraw = Float[np.ndarray, "draws products"]


class Slopes:
    """Of utility in price, for the average consumer."""

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted, self._term = fitted, fitted.choice.terms[PRICE]
        self._coefficient = Population.of(fitted).average[..., PRICE].astype(float)
        self._usual = usual_prices(fitted.design)

    @property
    def per_log_price(self) -> ByDraw:
        """The utility that is lost. It is roughly an elasticity."""
        return -self._coefficient * self._usual

    def moved(self, old: ByDraw, new: ByDraw, found: Sequence[Market]) -> Estimate:
        """With the slopes that turn the `old` elasticities into the `new` ones."""
        fitted, slope = self._fitted, self._coefficient
        if isinstance(self._term, CurvedPrice):  # its coefficient is a logarithm
            price = np.log(new / old)
            change = slope * np.expm1(price)
        else:
            change = price = (new - old) * (slope**2).sum(0) / ((slope * old).sum(0) - 1e-30)
        shift, stages = np.zeros((*slope.shape, 3), np.float32), dict(fitted.estimate.stages)
        shift[..., 1] = price
        if stage := fitted.store_sales:  # whose deals do not act through the price
            kept = slope.mean(axis=0) / (slope + change).mean(axis=0)
            stages[stage.name] = self._anchored(stage, kept, found)
        else:
            shift[..., ::2] = change[..., None] * self._offsets(found)
        posterior = replace(fitted.posterior, joint={**fitted.posterior.joint, TESTED_SHIFT: shift})
        return replace(fitted.estimate, posterior=posterior, stages=stages)

    def _offsets(self, found: Sequence[Market]) -> Float[np.ndarray, "products 2"]:
        """What the intercept and the slope of depth must gain for each unit of price's."""
        panel, regular, depth = self._fitted.panel, self._usual.astype(float), 1 + 0 * self._usual
        for market in found if panel.shelves.has_deal_terms else ():
            regular[market.products] = market.offer.regular[market.shelf].mean(axis=0)
            depth[market.products] = RegularPrices.of(panel).table(market.category).usual_depth
        form = Form.of(next(self._fitted.batches(self._fitted.draws)).form.mean(axis=0))
        today, on_deal = (self._x(form, each) for each in (regular, regular * np.exp(-depth)))
        return np.c_[-today, (today - on_deal) / depth]

    def _anchored(self, stage: StoreSales, kept: np.ndarray, found: Sequence[Market]) -> StoreSales:
        """A store's level is that at its average shelf. That shelf moves, so that the new slope
        gives today's prices the utility that the old one gave them."""
        panel, average = self._fitted.panel, stage.average.copy()
        series = panel.chosen_product * len(panel.consumers) + panel.purchases.consumer
        cuts, weeks = (
            np.bincount(series, each, average[..., 0].size).reshape(len(kept), -1)
            for each in (tested_cuts(panel)[panel.chosen_cell], None)
        )
        untested = average[..., 0] + self._usual[:, None] * cuts / weeks.clip(1)
        for market in found:
            own, stores = market.products, market.consumer
            today = self._x(form_at(self._usual[own]), market.offer.regular[market.shelf]).T
            average[own, stores, 0] += (1 - kept[own, None]) * (today - untested[own, stores])
        return replace(stage, average=average)

    def _x(self, form: Form, price: np.ndarray) -> np.ndarray:
        if not isinstance(self._term, CurvedPrice):
            return price
        return np.asarray(self._term.value(form, Shelf({"price": price}, price > 0)))
