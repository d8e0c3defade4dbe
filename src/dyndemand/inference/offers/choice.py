"""The utility of an offer, from how often its product was chosen beyond the fitted chance.

It is a logistic regression with a row for each offer that a purchase met, pooled over the
categories. The engine gives the log odds of those products and their slopes, so it holds for any
rule and for several offers at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import expit, logit

from dyndemand.engines.layout import layout_order
from dyndemand.engines.selection import engine_for
from dyndemand.inference.quantity.excess import shrunk
from dyndemand.inference.regression import evidence, pooled_draws
from dyndemand.models.base import Model
from dyndemand.models.stages.offers import OfferEffects
from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.coupons import NO_LOT, Coupons, Met
from dyndemand.panel.ragged import ranks
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.coupons import BY_DEPTH, BY_VALUE, BY_WORTH, gain_terms, saving, sensitivity

# Before any evidence, an offer does most of what a price does: some go unnoticed.
USUAL_SHARE = 0.8
PRIOR_SD = np.array([0.2, 0.75, 0.3])  # of a, b and k
LISTED_SD = 0.5  # of the log odds by which an aimed list differs from what the fit expects of it
_ROUNDS = 2  # of the regression, each at the gains of the one before
_STEP = 0.05  # in utility, for a slope
_SURE = 1e-6


@dataclass(frozen=True, eq=False)
class Choices:
    """A fitted choice stage, at the purchases that are to be learnt from."""

    model: Model
    panel: Panel
    offers: Coupons
    mean: Coefficients
    shock: Float[np.ndarray, "cells"]
    rows: Bool[np.ndarray, "purchases"]  # none is history alone

    def effects(self, draws: int, rng: np.random.Generator) -> tuple[OfferEffects, Coupons]:
        """Also the offers with their mean gains."""
        offers, category = self.offers, self.panel.catalog.category_of_product
        for _ in range(_ROUNDS):
            effects = self._regressed(offers, draws, rng)
            mean = effects.coefficients.mean(axis=0)[category[offers.product], :BY_VALUE]
            own = effects.product[offers.product, 0] + effects.consumer[offers.consumer, 0]
            gain = (mean * self._terms).sum(axis=1) + own * self._terms[:, BY_DEPTH]
            offers = replace(offers, gain=gain.astype(np.float32))
        return effects, offers

    def _regressed(self, offers: Coupons, draws: int, rng: np.random.Generator) -> OfferEffects:
        assert offers.gain is not None
        panel, gain, (row, offer) = self.panel, offers.gain, self._met
        product, consumer = offers.product[offer], offers.consumer[offer]
        taken, (odds, luck) = panel.chosen_product[row] == product, self._log_odds(gain)

        def slope(along: np.ndarray) -> np.ndarray:
            size = _STEP / max(float(np.abs(along).mean()), _SURE)
            return (self._log_odds(gain + size * along)[0] - odds) / size

        x = np.column_stack([*map(slope, self._terms.T), offers.lot[offer] != NO_LOT])
        offset = odds + luck - slope(gain) + USUAL_SHARE * x[:, BY_WORTH]
        category, cluster = panel.purchases.category[row], ranks(product, self._week[row])
        sd = np.append(PRIOR_SD, LISTED_SD)
        found = [
            evidence(x[own], taken[own], sd, cluster[own], offset=offset[own])
            for own in (category == place for place in range(len(panel.catalog.sizes)))
        ]
        drawn = pooled_draws(found, sd, draws, rng)
        fitted, depth = offset + (x * drawn.mean(axis=0)[category]).sum(axis=1), x[:, BY_DEPTH]
        slopes = []
        for group, ids in ((product, panel.catalog.products), (consumer, panel.consumers)):
            sums = (np.bincount(group, each, len(ids)) for each in scores(taken, fitted, depth))
            slopes.append(np.column_stack(shrunk(*sums)))
            fitted = fitted + slopes[-1][group, 0] * depth
        drawn[..., BY_WORTH] += USUAL_SHARE
        return OfferEffects(np.pad(drawn[..., :-1], ((0, 0), (0, 0), (0, 2))), *slopes)

    def _log_odds(self, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each offer's product at these gains. Also what it gained in that week among those
        who had no offer for it, so that a good week does not pass for the offer's work."""
        panel, offers, (row, offer) = self.panel, self.offers, self._met
        catalog, bought = panel.catalog, panel.purchases
        moved = replace(panel, coupons=replace(offers, gain=gain.astype(np.float32)))
        engine, order = engine_for(self.model.layout(moved, shock=self.shock)), layout_order(panel)
        place, odds = offers.places(catalog)[offer], np.zeros(len(row))
        weekly = np.zeros((2, self._week.max() + 1, len(catalog.products)))
        for part in engine.choices(self.mean.draw(None), np.unique(bought.category[row]).tolist()):
            own, every = order[part.rows], logit(part.probability.clip(_SURE, 1 - _SURE))
            at, pairs = self._met.pairs_of(own)
            odds[pairs] = every[at, place[pairs]]
            counts = np.outer(self.rows[own], np.ones(every.shape[1]))
            counts[at, place[pairs]] = 0
            taken = bought.choice[own, None] == np.arange(every.shape[1])
            products = slice(*catalog.start[part.category : part.category + 2])
            for sums, values in zip(weekly, scores(taken, every, counts), strict=True):
                np.add.at(sums[:, products], self._week[own], values)
        return odds, shrunk(*weekly)[0][self._week[row], offers.product[offer]]

    @cached_property
    def _met(self) -> Met:
        panel = self.panel
        met = self.offers.at_purchases(panel.catalog, panel.shelves, panel.purchases)
        return met.take(self.rows[met.row])

    @cached_property
    def _week(self) -> np.ndarray:
        return weeks_of(self.panel.purchases.time)

    @cached_property
    def _terms(self) -> Float[np.ndarray, "offers 3"]:
        """They must not depend on whether a purchase met the offer, which incidence explains."""
        panel, offers, choice = self.panel, self.offers, self.model.choice(self.panel)
        (count, of_run), first = self.model.units(panel), panel.purchases.run_start[:-1]
        unit = offers.consumer
        if count != len(panel.consumers) or (of_run != panel.purchases.consumer[first]).any():
            runs = panel.purchases.consumer[first], panel.purchases.category[first]
            asked = unit, panel.catalog.category_of_product[offers.product]
            run = pd.MultiIndex.from_arrays(runs).get_indexer(pd.MultiIndex.from_arrays(asked))
            unit = np.append(of_run, -1)[run]
        worth = saving(choice, self.mean, offers.product, offers.price, offers.depth)
        worth *= sensitivity(choice, self.mean, unit, offers.product)
        return gain_terms(offers.depth * offers.given, worth)


def weeks_of(time: pd.Index) -> np.ndarray:
    """Numbered from 0."""
    return ranks((days_of(time) // (WEEK if is_dated(time) else 1)).astype(np.int64))


def scores(taken: np.ndarray, odds: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's part of the score of a logistic coefficient of x at 0, and of its information."""
    chance = expit(odds)
    return x * (taken - chance), x**2 * chance * (1 - chance)
