"""One category on every trip: whether it was bought, and the terms that explain that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.optimize import minimize
from scipy.special import betaln, logit

from dyndemand.engines.selection import engine_for
from dyndemand.inference.incidence.trips import Trips
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.panel import Panel, Purchases, Role, Shelves
from dyndemand.panel.ragged import expand
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.incidence import pause_terms
from dyndemand.spec.terms import PRICE, Shelf

_WIDE, _NARROW = 2.0, 0.5  # prior standard deviations, in log odds
_MOST_FACTORS = 20


class Visits(NamedTuple):
    terms: dict[str, float]  # each with its prior standard deviation
    x: Float[np.ndarray, "trips terms"]
    bought: Bool[np.ndarray, "trips"]
    offered: Bool[np.ndarray, "trips"]
    shelf: Int[np.ndarray, "trips"]
    gap: Float[np.ndarray, "trips"]
    own_rate: Float[np.ndarray, "trips"]  # the consumer's smoothed rate on earlier trips


@dataclass(frozen=True, eq=False)
class Explainer:
    """No term of a trip depends on what was bought on it or later, for given coefficients."""

    model: Model
    panel: Panel
    design: Design
    mean: Coefficients  # of the posterior
    trips: Trips
    year: float | None
    equation: PricingEquation | None

    @cached_property
    def knots(self) -> Float[np.ndarray, "knots"]:
        """They double up to half of the training period, beyond which few gaps are seen."""
        span = np.ptp(self.trips.clock[~self.trips.held_out & ~self.trips.to_come])
        return np.append(0, 2.0 ** np.arange(max(1, np.log2(max(span, 1)) // 1)))

    def visits(self, category: int) -> Visits:
        panel, trips = self.panel, self.trips
        rows = np.flatnonzero(panel.purchases.category == category)
        bought = np.zeros(len(trips.clock) + 1, dtype=bool)
        bought[trips.of_purchase[rows]] = True
        bought = bought[:-1]
        shelves, shelf = trips.shopping.shelves(category, trips.listed)
        offered = np.logical_or.reduceat(shelves.available, shelves.start[:-1])[shelf]
        now, usual = self._inclusive_values(category, rows, shelves, shelf)
        usual = np.where(offered, usual, np.nan)
        start = pd.Series(usual).groupby(trips.first).transform("first").to_numpy()

        gap, rate = trips.since(bought), self._own_rate(bought & offered, offered)
        pause = pause_terms(gap, self.knots).T
        main = {
            "constant": np.ones(len(gap)),
            "own_rate": logit(rate) - logit(rate[0]),
            # Heavy buyers have long histories, which raise their inclusive values. With a term of
            # its own for that, λ rests on prices alone.
            "usual_value": usual - start,
            "never_bought": trips.earlier(bought) == 0,
        }
        if self.equation is not None:
            main["pricing_residual"] = self._residual(category, shelves)[shelf]
        steps = {f"pause_{end:g}": step for end, step in zip(self.knots[1:], pause, strict=True)}
        terms = {"inclusive_value": now - usual, **steps, **main, **self._of_trip}
        x = np.array(list(terms.values()), float).T
        x[~offered] = 0
        prior = {name: _WIDE if name in (*main, "inclusive_value") else _NARROW for name in terms}
        return Visits(prior, x, bought, offered, shelf, gap, rate)

    @cached_property
    def _of_trip(self) -> dict[str, np.ndarray]:
        """The terms that all categories share."""
        trips, theta = self.trips, self.mean.theta
        if len(theta) != len(self.panel.consumers):  # a θ for each category says nothing
            theta = np.zeros((len(self.panel.consumers), 0))
        if theta.shape[1] > _MOST_FACTORS:
            left = np.linalg.svd(theta - theta.mean(axis=0), full_matrices=False)[0]
            theta = left[:, :_MOST_FACTORS] * np.sqrt(len(theta))
        items = np.bincount(trips.of_purchase + 1, minlength=len(trips.clock) + 1)[1:]
        usual = items[~trips.held_out & ~trips.to_come].mean()
        basket = (trips.earlier(items) + usual) / (trips.earlier(np.ones(len(items))) + 1)
        return {
            "basket_size": np.log(basket / usual),
            "time_away": np.log1p(trips.away) - np.log(2),
            **{f"theta_{k + 1}": own[trips.listed.consumer] for k, own in enumerate(theta.T)},
            **trips.seasons(self.year),
        }

    def _own_rate(self, bought: np.ndarray, offered: np.ndarray) -> np.ndarray:
        """The posterior mean under a beta distribution of rates, fitted to the training trips."""
        trips = self.trips
        trained = offered & ~trips.held_out & ~trips.to_come
        hits, tries = (
            np.bincount(trips.first, m)[np.unique(trips.first)] for m in (bought & trained, trained)
        )

        def misfit(logs: np.ndarray) -> float:
            a, b = np.exp(logs)
            return -(betaln(hits + a, tries - hits + b) - betaln(a, b)).mean()

        a, b = np.exp(minimize(misfit, np.zeros(2), bounds=[(-5, 8)] * 2).x)
        return (trips.earlier(bought) + a) / (trips.earlier(offered) + a + b)

    def _residual(self, category: int, shelves: Shelves) -> Float[np.ndarray, "shelves"]:
        """Its mean stands for the demand shock that a whole shelf shares."""
        assert self.equation is not None
        product = self.panel.catalog.start[category] + expand(np.diff(shelves.start))[1]
        residual = self.equation.residual(shelves, shelves.by_name, product)
        count = np.add.reduceat(shelves.available, shelves.start[:-1], dtype=int)
        return np.add.reduceat(residual, shelves.start[:-1]) / count.clip(1)

    def _inclusive_values(
        self, category: int, rows: np.ndarray, shelves: Shelves, shelf: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """At the prices of the trip, and at each product's usual price."""
        panel, trips, model = self.panel, self.trips, self.model
        names, bought = panel.shelves.names, panel.purchases.take(rows)
        shelves = replace(
            shelves, names=names, values=np.stack([shelves.by_name[n] for n in names])
        )
        # Each trip looks at the shelf, and its purchases follow.
        at, looks = trips.of_purchase[rows], len(shelf)
        turn = np.append(2 * np.arange(looks), np.where(at < 0, -1, 2 * at + 1))
        consumer = np.append(trips.listed.consumer, bought.consumer)
        events = Purchases(
            consumer=consumer,
            category=np.full(len(turn), category),
            trip=turn,
            shelf=np.append(shelf, shelf[at]),
            choice=np.append(np.zeros(looks, int), bought.choice),
            role=np.full(len(turn), Role.HISTORY),
            time=trips.listed.time[
                np.append(
                    np.arange(looks),
                    np.where(
                        at < 0,
                        trips.first[
                            np.searchsorted(trips.listed.consumer, bought.consumer).clip(
                                max=looks - 1
                            )
                        ],
                        at,
                    ),
                )
            ],
        )
        order = np.lexsort((turn, consumer))
        visited = Panel(
            panel.consumers, panel.catalog, shelves, events.take(order), clock=panel.clock
        )
        layout, look = model.layout(visited), np.flatnonzero(order < looks)
        layout.purchases[look, 1], layout.purchases[look, 3] = -1, False

        # A unit that the fit does not know, such as a mixed logit's non-buyer, is an average one.
        unit = model.unit_ids(panel).get_indexer(model.unit_ids(visited))
        mean = self.mean._replace(theta=self.mean.theta[unit] * (unit >= 0)[:, None])
        now = engine_for(layout).inclusive_values(mean)[look]
        # The looks then go to a copy of the shelves at the usual prices. The purchases stay.
        values, usual = layout.shelves[:, : shelves.start[-1]], layout.shelves.copy()
        plain = Shelf(dict(zip(names, values, strict=False)), shelves.available)
        moved = layout.choice.priced(plain, self.design.centre[visited.product_of_cell, PRICE])
        usual[:-1, : shelves.start[-1]] = [moved.values[name] for name in names]
        layout.purchases[look, 0] += usual.shape[1]
        layout = replace(layout, shelves=np.hstack([layout.shelves, usual]))
        return now, engine_for(layout).inclusive_values(mean)[look]
