"""Fits with known coefficients, and a slow, obvious version of their future choices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import reference
from scipy.special import softmax

import dyndemand as dd
from dyndemand.inference.base import Estimate, Posterior
from dyndemand.models.stages.incidence import Incidence
from dyndemand.panel import Purchases, Role
from dyndemand.spec.terms import PRICE

# The slow versions here are of a plain logit. engines/test_form.py has those of the rest.
PLAIN = {"drift": False, "nests": "none", "shocks": False, "price_form": "linear"}
EVERY_TERM = dd.HierarchicalFactor(2, lags=3, inertia_covariates=["promo"], **PLAIN)
LAST_CHOICE = replace(EVERY_TERM, lags=1, stock=False)


def hard_panel(sizes=(1, 3, 18)):
    """Ragged, with two stores whose last shelves differ."""
    panel = reference.ragged_panel(sizes=sizes, consumers=5, trips=9)
    role = panel.purchases.role.copy()
    role[panel.purchases.run_start[:-1]] = Role.TRAIN  # or some θ would be drawn from the prior
    shelves = panel.shelves
    available, values = shelves.available.copy(), shelves.values.copy()
    second = np.flatnonzero(np.repeat(shelves.category == 1, np.diff(shelves.start)))
    available[second], values[0, second] = True, np.linspace(1, 3, len(second), dtype=np.float32)
    store = np.arange(len(shelves.category)) % 2
    shelves = replace(shelves, store=store, available=available, values=values)
    return replace(panel.with_roles(role), shelves=shelves)


def known_fit(panel, model, spread=0.0, draws=2, **fixed):
    """No estimation: latent variables are random unless `fixed`, and certain without `spread`."""
    rng = np.random.default_rng(0)
    sites = model.sites(model.design(panel))
    loc = {name: rng.normal(0, 0.7 * min(s.scale, 1), s.shape) for name, s in sites.items()}
    if "global" in loc:  # demand slopes down, and every history term matters
        loc["global"] = np.append([-0.5, 0.2, 0.5], np.full(len(loc["global"]), 2))[
            : len(loc["global"])
        ]
    loc = {
        name: np.broadcast_to(fixed.get(name, x), x.shape).astype("f4") for name, x in loc.items()
    }
    scale = {name: np.full_like(x, spread) for name, x in loc.items()}
    estimate = Estimate(Posterior(loc, scale), {"converged": True})
    return dd.Fit(panel, model, dd.SVI(draws=draws), 0, estimate)


class Shopper:
    """One consumer in one category after the data end, through `reference.design_of`."""

    def __init__(self, fit, run):
        panel, bought = fit.panel, fit.panel.purchases
        self.rows = np.arange(*bought.run_start[run : run + 2])
        counted = self.rows[bought.role[self.rows] != Role.HISTORY]
        self.panel, self.terms, self.weight = panel, fit.model.terms(panel), len(counted)
        self.category, shelves = bought.category[counted[-1]], panel.shelves
        store = shelves.store[bought.shelf[counted[-1]]]
        self.shelf = np.flatnonzero((shelves.category == self.category) & (shelves.store == store))[
            -1
        ]
        cells = slice(*shelves.start[self.shelf : self.shelf + 2])
        self.values, self.available = shelves.values[:, cells], shelves.available[cells]
        theta, mean, loading, decay, _ = (a[0].astype(float) for a in next(fit._fitted.batches(1)))
        products = slice(*panel.catalog.start[self.category : self.category + 2])
        self.own = mean[products] + loading[products] @ theta[fit.model.units(panel)[1][run]]
        self.decay, self.slope = decay[self.category], self.own[:, PRICE]
        self.is_taste = [term.nature == "taste" for term in self.terms]

    @classmethod
    def all_of(cls, fit, category):
        bought = fit.panel.purchases
        runs = np.flatnonzero(bought.category[bought.run_start[:-1]] == category)
        return [cls(fit, run) for run in runs]

    def utility(self, choices, offers):
        """After these future choices. `offers` has (values, available) for them and one more."""
        x = self._design(choices, offers)
        x[:, self.is_taste] = self._design([], offers[:1])[:, self.is_taste]
        return np.where(offers[len(choices)][1], (self.own * x).sum(axis=1), -np.inf)

    def shares(self, offers, choices=()):
        """[trip, product], by going through every sequence of choices."""
        now = softmax(self.utility(choices, offers))
        if len(choices) + 1 == len(offers):
            return now[None]
        later = sum(p * self.shares(offers, (*choices, j)) for j, p in enumerate(now) if p)
        return np.vstack([now, later])

    def _design(self, choices, offers):
        panel, old, count = self.panel, self.panel.purchases.take(self.rows), len(choices) + 1
        shelves, size = panel.shelves, len(self.available)
        added = Purchases(
            consumer=np.full(count, old.consumer[0]),
            category=np.full(count, self.category),
            trip=old.trip[-1] + 1 + np.arange(count),
            shelf=len(shelves.category) + np.arange(count),
            choice=np.array([*choices, 0]),
            role=np.full(count, Role.HISTORY),
            time=pd.RangeIndex(count),
        )
        names = ("consumer", "category", "trip", "shelf", "choice", "role", "time")
        both = Purchases(*(np.append(getattr(old, name), getattr(added, name)) for name in names))
        shelves = replace(
            shelves,
            category=np.append(shelves.category, added.category),
            store=np.append(shelves.store, 0 * added.category),
            start=np.append(shelves.start, shelves.start[-1] + size * np.arange(1, count + 1)),
            available=np.hstack([shelves.available, *(offer[1] for offer in offers[:count])]),
            values=np.hstack([shelves.values, *(offer[0] for offer in offers[:count])]),
        )
        future = replace(panel, shelves=shelves, purchases=both)
        return reference.design_of(future, self.terms, len(both) - 1, self.decay)[0]


def with_incidence(fit, level, nesting=0.7, pause=(0.8, 0.5, -0.4), **fields):
    """The fit with a certain incidence model. Consumers differ in gap, spacing and trips."""
    consumers, categories = len(fit.panel.consumers), len(fit.panel.catalog.categories)
    rng, nothing = np.random.default_rng(1), np.zeros((0, categories))
    incidence = Incidence(
        terms=("inclusive_value", "pause_1", "pause_2", "pause_4"),
        knots=np.array([0.0, 1, 2, 4]),
        coefficients=np.tile([nesting, *pause], (1, categories, 1)),
        skip=np.zeros(len(fit.panel.purchases), np.float32),
        level=np.zeros((consumers, categories)) + level,
        gap=rng.uniform(0.5, 5, (consumers, categories)),
        spacing=rng.uniform(0.4, 2, consumers),
        trips=rng.integers(5, 20, consumers),
        store=np.zeros(consumers, int),
        consumer=np.zeros(0, int),
        time=pd.Index([], dtype=int),
        probability=nothing,
        bought=nothing > 0,
    )
    estimate = replace(fit._estimate, stages={"incidence": replace(incidence, **fields)})
    return dd.Fit(fit.panel, fit.model, fit.inference, 0, estimate)
