"""From a posterior over latent variables to a stream of draws of the coefficients."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.engines.engine import Engine
from dyndemand.engines.selection import engine_for
from dyndemand.errors import require
from dyndemand.inference.base import TESTED_SHIFT, Estimate, Latents, Posterior
from dyndemand.inference.quantity.needs import Ledger
from dyndemand.inference.quantity.pantry import Paybacks, estimate_paybacks
from dyndemand.models.base import Model
from dyndemand.models.design import INTERCEPT_SHIFT, PRICE_SHIFT, SLOPE_SHIFT, Design
from dyndemand.models.latents import Site
from dyndemand.models.stages import BasketStage, IncidenceStage, QuantityStage, StoreStage
from dyndemand.models.stages.baskets import Baskets
from dyndemand.models.stages.incidence import Incidence
from dyndemand.models.stages.offers import OfferEffects
from dyndemand.models.stages.quantity import Quantity
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.models.stages.stores import Stores
from dyndemand.panel import Panel
from dyndemand.panel.deals import DEPTH
from dyndemand.posterior.past import Past
from dyndemand.spec.choice import Choice, Coefficients
from dyndemand.spec.price import DealTerm
from dyndemand.spec.terms import PRICE

_MOST_PER_BATCH = 20
_NUMBERS_PER_BATCH, _NUMBERS_KEPT = 2**23, 2**24


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model's posterior on one panel. The same seed gives the same draws every time.

    `known` gives, for each unit, category and product, its row in the posterior. Those with -1
    had no training purchase, and are drawn from the prior.
    """

    model: Model
    estimate: Estimate
    panel: Panel
    design: Design
    known: Mapping[str, Int[np.ndarray, "rows"]]
    seed: int
    draws: int  # unless a question asks for another number

    @classmethod
    def of(cls, model: Model, estimate: Estimate, panel: Panel, seed: int, draws: int) -> Self:
        """For the panel that the model was fitted to."""
        design = model.design(panel)
        known = {axis: np.arange(size) for axis, size in design.sizes.items()}
        known["unit"][~model.trained(panel)] = -1
        return cls(model, estimate, panel, design, known, seed, draws)

    def among(self, consumers: Bool[np.ndarray, "consumers"]) -> Self:
        """The choice of a product, at these consumers' purchases alone."""
        bought, panel = self.panel.purchases, self.panel.among(consumers)
        among = replace(self, panel=panel, estimate=replace(self.estimate, stages={}))
        count, unit = self.model.units(panel)
        if count == self.design.units:
            return among
        runs, rows = consumers[bought.consumer[bought.run_start[:-1]]], np.full(count, -1)
        rows[unit] = self.known["unit"][self.model.units(self.panel)[1][runs]]
        known = {**self.known, "unit": rows}
        return replace(among, design=replace(self.design, units=count), known=known)

    @property
    def posterior(self) -> Posterior:
        return self.estimate.posterior

    @property
    def incidence(self) -> Incidence | None:
        return cast(Incidence | None, self.estimate.stages.get(IncidenceStage.name))

    @property
    def quantity(self) -> Quantity | None:
        return cast(Quantity | None, self.estimate.stages.get(QuantityStage.name))

    @property
    def store_sales(self) -> StoreSales | None:
        return cast(StoreSales | None, self.estimate.stages.get(StoreSales.name))

    @property
    def counts_units(self) -> bool:
        """Whether it knows units and the calendar, so that the weekly step answers for it."""
        return bool(self.quantity or self.store_sales)

    def require_households(self) -> None:
        require(
            self.panel.tills is None,
            "This question is about households, and weekly sales do not show who bought. Fit "
            "purchases with cards, and give these sales beside them as totals. From sales alone, "
            "ask for elasticities, diversion, forecasts, plans or optimal prices.",
        )

    @cached_property
    def past(self) -> Past:
        """It needs units."""
        if self.panel.tills:
            return Past.of_tills(self.panel, self.panel.tills)
        return Past.of_cards(self.ledger, cast(Quantity, self.quantity).traffic)

    @cached_property
    def ledger(self) -> Ledger:
        """It needs quantities."""
        incidence = cast(Incidence, self.incidence)
        return Ledger.of(self.panel, incidence, getattr(self.model, "season", None))

    @cached_property
    def paybacks(self) -> Paybacks:
        quantity = cast(Quantity, self.quantity)
        if quantity.payback is None or quantity.pace is None:
            return estimate_paybacks(self.ledger, self.draws, self.seed, may_wait=False)
        opening = np.ones(len(quantity.pace)) if quantity.opening is None else quantity.opening
        return Paybacks(quantity.payback, quantity.pace, opening)

    @property
    def baskets(self) -> Baskets | None:
        return cast(Baskets | None, self.estimate.stages.get(BasketStage.name))

    @property
    def offers(self) -> OfferEffects | None:
        return cast(OfferEffects | None, self.estimate.stages.get(OfferEffects.name))

    @property
    def stores(self) -> Stores | None:
        return cast(Stores | None, self.estimate.stages.get(StoreStage.name))

    @property
    def shock(self) -> Float[np.ndarray, "cells"]:
        shock = self.estimate.shock
        return shock if len(shock) else np.broadcast_to(0.0, self.panel.shelves.start[-1])

    @cached_property
    def choice(self) -> Choice:
        return self.model.choice(self.panel)

    @cached_property
    def engine(self) -> Engine:
        self.require_households()
        return engine_for(self.model.layout(self.panel, shock=self.shock))

    @cached_property
    def sites(self) -> dict[str, Site]:
        return self.model.sites(self.design)

    @property
    def unit_sites(self) -> list[str]:
        """The latent variables in which consumers differ."""
        return [name for name, site in self.sites.items() if site.per_unit]

    def misfit(self) -> str | None:
        """A latent variable of the model that the posterior lacks, or holds in another shape."""
        shapes = {name: scale.shape for name, scale in self.posterior.scale.items()}
        shapes |= {name: stack.shape[1:] for name, stack in self.posterior.joint.items()}
        return next((n for n, site in self.sites.items() if shapes.get(n) != site.shape), None)

    def latents(self, count: int, *, mirrored: bool = False) -> Iterator[Latents]:
        # A second stream, so that what is new in a panel changes no draw of what is known.
        from_prior = np.random.default_rng([self.seed, 4])
        shifts = dict.fromkeys((INTERCEPT_SHIFT, PRICE_SHIFT, TESTED_SHIFT), self.known["product"])
        shifts[SLOPE_SHIFT] = self.known["category"]
        rng = np.random.default_rng([self.seed, 3])
        for drawn in self.posterior.draws(count, rng, mirrored=mirrored):
            draw = {
                name: (drawn[name][row].T * (row >= 0)).T
                for name, row in shifts.items()
                if name in drawn
            }
            for name, site in self.sites.items():
                draw[name] = drawn[name]
                if site.axes and site.axes[0] in self.known:
                    row = self.known[site.axes[0]]
                    draw[name] = draw[name][row]
                    draw[name][row < 0] = self._unknown(
                        site, drawn[name], int((row < 0).sum()), from_prior
                    )
            yield draw

    def batches(
        self, count: int, *, average: bool = False, mirrored: bool = False
    ) -> Iterator[Coefficients]:
        """`count` draws, a few at a time, so that memory does not grow with their number.

        With `average`, each unit's own latent variables are 0.
        """
        numbers = sum(np.prod(site.shape, dtype=int) for site in self.sites.values())
        size = int(np.clip(_NUMBERS_PER_BATCH // numbers, 1, _MOST_PER_BATCH))
        drawn = self._drawn(count, size, average, mirrored)
        if count * numbers > _NUMBERS_KEPT or average or mirrored:
            yield from drawn
            return
        if (kept := self._kept.get(count)) is None:
            kept = self._kept[count] = list(drawn)
        yield from (Coefficients(*map(np.copy, batch)) for batch in kept)

    @cached_property
    def _kept(self) -> dict[int, list[Coefficients]]:
        """The draws of a small model, by their number. Most answers ask for the same ones."""
        return {}

    def _drawn(
        self, count: int, size: int, average: bool, mirrored: bool
    ) -> Iterator[Coefficients]:
        zeros = {n: np.zeros(self.sites[n].shape, np.float32) for n in self.unit_sites if average}
        latents = ({**draw, **zeros} for draw in self.latents(count, mirrored=mirrored))
        while batch := list(itertools.islice(latents, size)):
            tested = [draw.pop(TESTED_SHIFT) for draw in batch if TESTED_SHIFT in draw]
            found = self.model.coefficients(self.design, batch)
            if tested:
                depth = [self.design.place(DEPTH)] if self._has_depth else []
                found.mean[..., [0, PRICE, *depth]] += np.array(tested)[..., : 2 + len(depth)]
            yield found

    @property
    def _has_depth(self) -> bool:
        return any(isinstance(term, DealTerm) for term in self.design.terms)

    def _unknown(self, site: Site, known: np.ndarray, rows: int, rng: np.random.Generator) -> Any:
        """Where the prior is not normal, the fitted rows stand in for it."""
        if not site.is_normal:
            return rng.choice(known, rows)
        return rng.normal(0, site.scale, (rows, *site.shape[1:]))
