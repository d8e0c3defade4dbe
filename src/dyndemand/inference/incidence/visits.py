"""One category on every trip: whether it was bought, and the terms that explain that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg.blas import daxpy
from scipy.optimize import minimize
from scipy.special import betaln, logit

from dyndemand.engines.selection import engine_for
from dyndemand.inference.incidence.stock import Blocks, Stocking
from dyndemand.inference.incidence.trips import Trips
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stages import IncidenceStage
from dyndemand.models.stages.incidence import APPETITE, LATER_USE, NESTING, STOCK, Basis
from dyndemand.panel import Panel, Purchases, Role, Shelves
from dyndemand.panel.calendar import WEEKDAYS, WHOLE_YEAR, YEAR, days_of, is_dated
from dyndemand.panel.diagnosis.packs import Packs
from dyndemand.panel.ragged import expand
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.incidence import pause_terms
from dyndemand.spec.pantry import drained, stock_term
from dyndemand.spec.terms import PRICE, Shelf

_WIDE, _NARROW = 2.0, 0.5  # prior standard deviations, in log odds
_MOST_FACTORS = 20
_NEW_WEEKS = 4  # for which a stock from before the data still matters
APPETITES = (0.0, 0.15, 0.3, 0.5, 0.75)  # that a fit chooses from


class Visits(NamedTuple):
    terms: dict[str, float]  # each with its prior standard deviation
    columns: list[Float[np.ndarray, "trips"]]  # of the terms, where the category is offered
    bought: Bool[np.ndarray, "trips"]
    offered: Bool[np.ndarray, "trips"]
    shelf: Int[np.ndarray, "trips"]
    gap: Float[np.ndarray, "trips"]
    own_rate: Float[np.ndarray, "trips"]  # the consumer's smoothed rate on earlier trips
    norms: list[float]  # as in a `Basis`. If they were learnt here, the appetite is still to pick.
    # With a pantry: the stock after the last purchase, that purchase's day, and a week's use.
    home: tuple[np.ndarray, np.ndarray, np.ndarray] | None

    @property
    def value(self) -> Float[np.ndarray, "trips"]:
        """The inclusive value above that of the usual shelf."""
        return np.where(self.offered, self.columns[NESTING], 0)

    def x(self, rows: Any = slice(None)) -> Float[np.ndarray, "rows terms"]:
        """The terms on some trips. On all of a large panel's they would take gigabytes."""
        x = np.array([column[rows] for column in self.columns], float).T
        x[~self.offered[rows]] = 0
        return x

    def odds(self, coefficients: Float[np.ndarray, "terms"]) -> Float[np.ndarray, "trips"]:
        """Their logarithm."""
        odds = np.zeros(len(self.offered))
        for coefficient, column in zip(coefficients, self.columns, strict=True):
            odds = daxpy(column, odds, a=coefficient)
        return np.where(self.offered, odds, 0)


@dataclass(frozen=True, eq=False)
class Explainer:
    """No term of a trip depends on what was bought on it, or on a later one that is held out."""

    stage: IncidenceStage
    model: Model
    panel: Panel
    design: Design
    mean: Coefficients  # of the posterior
    trips: Trips
    equation: PricingEquation | None
    knots: Float[np.ndarray, "knots"]
    basis: Basis
    has_factors: bool | None = None  # among the terms, if those are known
    # If it is given, each category's inclusive values are kept in it for a second pass.
    kept: dict[int, tuple[np.ndarray, np.ndarray]] | None = None

    def visits(self, category: int, norms: Sequence[float] = ()) -> Visits:
        """Without `norms`, they are learnt, and x ends with a stock for each of the `APPETITES`."""
        panel, trips = self.panel, self.trips
        rows = panel.purchases.by_category.rows(category)
        rows = rows[self._has_trips[panel.purchases.consumer[rows]]]
        bought = self.bought(rows)
        shelves, shelf = trips.shopping.shelves(category, trips.listed)
        offered = np.logical_or.reduceat(shelves.available, shelves.start[:-1])[shelf]
        kept = {} if self.kept is None else self.kept
        if category not in kept:
            kept[category] = self.inclusive_values(category, rows, shelves, shelf, shelf)
        now, usual = kept[category]
        turn = np.where(offered, np.arange(len(shelf)), len(shelf) - 1)
        start = usual[np.minimum.reduceat(turn, trips.starts)][
            trips.owner
        ]  # on first being offered

        norms = list(norms) or self._rate_prior(bought & offered, offered)
        gap, rate = trips.since(bought), self.own_rate(bought, offered, norms)
        pause = np.ascontiguousarray(pause_terms(gap, self.knots).T)
        main = {
            "constant": np.ones(len(gap)),
            "own_rate": logit(rate) - logit(rate[0]),
            # Heavy buyers have long histories, which raise their inclusive values. With a term of
            # its own for that, λ rests on prices alone.
            "usual_value": usual - start,
            "never_bought": trips.earlier(bought) == 0,
        }
        if getattr(self.model, "instruments", ()):
            main["pricing_residual"] = self._residual(category, shelves)[shelf]
        at_home, home = (
            self._at_home(rows, norms, bought & offered, offered)
            if self.stage.pantry
            else ({}, None)
        )
        steps = {f"pause_{end:g}": step for end, step in zip(self.knots[1:], pause, strict=True)}
        terms = {"inclusive_value": now - usual, **steps, **main, **self._of_trip, **at_home}
        wide = *main, *at_home, "inclusive_value"
        prior = {name: _WIDE if name in wide else _NARROW for name in terms}
        columns = [np.ascontiguousarray(each, float) for each in terms.values()]
        return Visits(prior, columns, bought, offered, shelf, gap, rate, norms, home)

    def bought(self, rows: np.ndarray) -> Bool[np.ndarray, "trips"]:
        """The trips of these purchases."""
        return (
            np.bincount(self.trips.of_purchase[rows] + 1, None, len(self.trips.clock) + 1)[1:] > 0
        )

    def own_rate(self, bought: np.ndarray, offered: np.ndarray, norms: Any) -> np.ndarray:
        hits, tries = self.trips.earlier(bought & offered), self.trips.earlier(offered)
        return (hits + norms[0]) / (tries + norms[0] + norms[1])

    def _at_home(
        self, rows: np.ndarray, norms: list[float], bought: np.ndarray, offered: np.ndarray
    ) -> tuple[dict[str, np.ndarray], Any]:
        """Appends the prior of use to `norms` if they lack it."""
        trips, week = self.trips, self._blocks.week
        volume = np.bincount(trips.of_purchase[rows] + 1, self._volume[rows], len(week) + 1)[1:]
        stocking = Stocking(trips, self._blocks, volume)
        if len(norms) < APPETITE:
            norms += stocking.prior()
        prior = norms[2:APPETITE]
        appetites = norms[APPETITE:] or APPETITES
        so_far, homes = stocking.use_so_far(prior), stocking.homes(prior, appetites)
        outcomes = bought, offered & ~bought
        past = np.array([trips.earlier(each) for each in outcomes]) + np.c_[norms[:2]]
        known = past + np.array([stocking.far(each) for each in outcomes])
        terms = {
            "own_use": np.log(so_far * prior[1] / prior[0]),
            "newcomer": self._newcomer,
            # What the stock's rate knows of later trips would otherwise pass for a pantry.
            "later_rate": np.log(known[0] / known[1] / (past[0] / past[1])),
            LATER_USE: np.log(homes.use / so_far),
        }
        for stock, appetite in zip(homes.stock, appetites, strict=True):
            name = STOCK if len(appetites) == 1 else f"{STOCK} at {appetite}"
            terms[name] = stock_term(drained(stock, homes.since, appetite))
        return terms, (homes.stock[0], (week - homes.since) * self.basis.week, homes.use)

    @property
    def _has_a_year(self) -> bool:
        year = YEAR if is_dated(self.trips.listed.time) else self.stage.season or np.inf
        return bool(np.ptp(self.basis.trained) >= WHOLE_YEAR * year)

    @cached_property
    def _has_trips(self) -> Bool[np.ndarray, "consumers"]:
        return np.bincount(self.trips.listed.consumer, minlength=len(self.panel.consumers)) > 0

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks.of(self.trips, days_of(self.trips.listed.time) / self.basis.week)

    @cached_property
    def _newcomer(self) -> Float[np.ndarray, "trips"]:
        week = self._blocks.week
        return np.exp((week[self.trips.first] - week) / _NEW_WEEKS)

    @cached_property
    def _volume(self) -> Float[np.ndarray, "purchases"]:
        packs = Packs.of(self.panel)
        return packs.believed(self.panel) * packs.volume[self.panel.chosen_product]

    @cached_property
    def _of_trip(self) -> dict[str, np.ndarray]:
        """The terms that all categories share."""
        trips, theta = self.trips, self.mean.theta
        size = len(self.panel.consumers)
        if not (len(theta) == size if self.has_factors is None else self.has_factors):
            theta = np.zeros((size, 0))  # a θ for each category says nothing
        elif len(theta) != size:  # it was fitted to one category, in which everyone had bought
            bought, by_run = self.panel.purchases, theta
            theta = np.zeros((size, by_run.shape[1]))
            theta[bought.consumer[bought.run_start[:-1]]] = by_run
        if theta.shape[1] > _MOST_FACTORS:
            known = theta[self.design.consumer_weight > 0]
            _, spread, axes = np.linalg.svd(known - known.mean(axis=0), full_matrices=False)
            axes *= np.sign(axes.sum(axis=1, keepdims=True)) / (spread[:, None] + 1e-12)
            theta = (theta - known.mean(axis=0)) @ axes[:_MOST_FACTORS].T * np.sqrt(len(known))
        usual, count = self.basis.basket, trips.earlier(np.ones(len(trips.clock)))
        away = np.log1p(trips.away) - np.log(2)
        if self.stage.pantry:  # a forecast does not know when a trip's last one was
            away = trips.earlier(away * (count > 0)) / count.clip(1)
        # A forecast would carry the waves of less than a year on, to times that they do not fit.
        seasonal = not self.stage.pantry or self._has_a_year
        terms = {
            "basket_size": np.log((trips.earlier(trips.items) + usual) / (count + 1) / usual),
            "time_away": away,
            **{f"theta_{k + 1}": own[trips.listed.consumer] for k, own in enumerate(theta.T)},
            **{
                n: x
                for n, x in trips.seasons(self.stage.season).items()
                if n in WEEKDAYS or seasonal
            },
        }
        return {name: np.asarray(x, float) for name, x in terms.items()}

    def _rate_prior(self, bought: np.ndarray, offered: np.ndarray) -> list[float]:
        """The beta distribution of the consumers' rates on the training trips."""
        trips = self.trips
        trained = offered & trips.trained
        hits, tries = (np.bincount(trips.owner, marked) for marked in (bought & trained, trained))

        def misfit(logs: np.ndarray) -> float:
            a, b = np.exp(logs)
            return -(betaln(hits + a, tries - hits + b) - betaln(a, b)).mean()

        return np.exp(minimize(misfit, np.zeros(2), bounds=[(-5, 8)] * 2).x).tolist()

    def _residual(self, category: int, shelves: Shelves) -> Float[np.ndarray, "shelves"]:
        """Its mean stands for the demand shock that a whole shelf shares."""
        if self.equation is None:
            return np.zeros(len(shelves.store))
        product = self.panel.catalog.start[category] + expand(np.diff(shelves.start))[1]
        residual = self.equation.residual(shelves, shelves.by_name, product)
        count = np.add.reduceat(shelves.available, shelves.start[:-1], dtype=int)
        return np.add.reduceat(residual, shelves.start[:-1]) / count.clip(1)

    def inclusive_values(
        self, category: int, rows: np.ndarray, shelves: Shelves, shelf: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the shelf `seen` on each trip, and of the usual one. Purchases are made at `shelf`."""
        panel, trips, model = self.panel, self.trips, self.model
        names, bought = panel.shelves.names, panel.purchases.take(rows)
        values = np.stack([shelves.by_name[name] for name in names])
        has_deals = panel.shelves.has_deal_terms
        shelves = replace(shelves, names=names, values=values, has_deal_terms=has_deals)
        # Each trip looks at the shelf, and its purchases follow.
        at, looks = trips.of_purchase[rows], len(shelf)
        turn = np.append(2 * np.arange(looks), np.where(at < 0, -1, 2 * at + 1))
        consumer = np.append(trips.listed.consumer, bought.consumer)
        first = np.searchsorted(trips.listed.consumer, bought.consumer).clip(max=looks - 1)
        events = Purchases(
            consumer=consumer,
            category=np.full(len(turn), category),
            trip=turn,
            shelf=np.append(seen, shelf[at]),
            choice=np.append(np.zeros(looks, int), bought.choice),
            role=np.full(len(turn), Role.HISTORY),
            time=trips.listed.time[np.append(np.arange(looks), np.where(at < 0, first, at))],
        )
        order = np.lexsort((turn, consumer))
        kept: dict[str, Any] = {"clock": panel.clock, "coupons": panel.coupons}
        visited = Panel(panel.consumers, panel.catalog, shelves, events.take(order), **kept)
        layout, look = model.layout(visited), np.flatnonzero(order < looks)
        layout.purchases[look, 1], layout.purchases[look, 3] = -1, False

        # A unit that the fit does not know, such as a mixed logit's non-buyer, is an average one.
        unit = model.unit_ids(panel).get_indexer(model.unit_ids(visited))
        mean = self.mean._replace(theta=self.mean.theta[unit] * (unit >= 0)[:, None])
        now = engine_for(layout).inclusive_values(mean)[look]
        # The looks then go to a copy of the shelves at the usual prices. The purchases stay.
        values, usual = layout.shelves[:, : shelves.start[-1]], layout.shelves.copy()
        plain = Shelf(dict(zip(names, values, strict=False)), shelves.available)
        means = dict(
            zip(names, self.design.centre[visited.product_of_cell, PRICE:].T, strict=False)
        )
        weighed = self.stage.offer(shelves)
        moved = layout.choice.usual(plain, {name: means[name] for name in weighed})
        usual[:-1, : shelves.start[-1]] = [moved.values[name] for name in names]
        layout.purchases[look, 0] += usual.shape[1]
        if panel.coupons:
            layout.offer_row[look] = 0
        layout = replace(layout, shelves=np.hstack([layout.shelves, usual]))
        return now, engine_for(layout).inclusive_values(mean)[look]
