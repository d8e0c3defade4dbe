"""`Results` for a fit of purchases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dyndemand.economics.capacity import require_room, table_bytes
from dyndemand.economics.curves import deals_on_the_next_trip, own_price_curves
from dyndemand.economics.elasticities import (
    KINDS,
    Draws,
    category_elasticities,
    expansion_draws,
    switching_draws,
)
from dyndemand.economics.responses import UnitResponses
from dyndemand.economics.scope import categories_of, draws_of, sales_draws
from dyndemand.economics.substitution import interval
from dyndemand.engines.threads import side_by_side
from dyndemand.inference.intervals import Summariser
from dyndemand.models.stages.incidence import NESTING
from dyndemand.panel import Role
from dyndemand.panel.diagnosis.history import deal_support, deals
from dyndemand.posterior.checks import Checks
from dyndemand.posterior.coefficients import Population
from dyndemand.posterior.demand import Market, draws_for, markets
from dyndemand.posterior.demand.lasting import STEP
from dyndemand.posterior.demand.responses import Responses, observed_responses
from dyndemand.posterior.evaluation import Evaluation, evaluate
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.form_table import form_table
from dyndemand.posterior.incidence_tables import incidence_of
from dyndemand.posterior.verdict import verdict
from dyndemand.spec.price import CurvedPrice, FromPrice

_USUAL_DEPTH = 0.2  # of a deal, in a category that has had none
_CURVE_DRAWS = 80


@dataclass(frozen=True, eq=False)
class Results:
    fitted: FittedModel
    depths: np.ndarray | None = None  # of the products' deals, in place of their typical ones

    @cached_property
    def held_out(self) -> Evaluation:
        fitted, incidence = self.fitted, self.fitted.incidence
        return evaluate(
            fitted, fitted.panel.has_role(Role.TEST), incidence.skip if incidence else None
        )

    @cached_property
    def population(self) -> Population:
        return Population.of(self.fitted)

    @cached_property
    def form(self) -> pd.DataFrame:
        return form_table(self.fitted)

    @property
    def elasticities(self) -> tuple[Draws, Draws | None]:
        """Of the choice, and what incidence adds to those."""
        panel, totals = self.fitted.panel, self.held_out.totals
        expansion = expansion_draws(panel, totals, self.nesting) if self.fitted.incidence else None
        return switching_draws(panel, totals), expansion

    def category_elasticities(
        self, category: object, draws: int | None, columns: Summariser = interval
    ) -> pd.DataFrame:
        fitted, count = self.fitted, draws_of(self.fitted, draws)
        wanted = fitted.panel.catalog.categories[list(categories_of(fitted, category))]
        if fitted.counts_units:
            found = self.of_units(category, draws)
            drawn = np.column_stack([each.of_category for each in found])
            names = fitted.panel.catalog.categories[[each.category for each in found]]
            return pd.DataFrame({"category": names, **columns(drawn)})
        require_room(fitted, count, table_bytes([len(fitted.panel.catalog.products)], 5, 7))
        own = self if count == fitted.draws else Results(replace(fitted, draws=count))
        table = category_elasticities(fitted.panel, own.held_out.totals, own.nesting, columns)
        return table[table["category"].isin(wanted)].reset_index(drop=True)

    def of_units(self, category: object, draws: int | None) -> list[UnitResponses]:
        """It needs quantities. The answers under the default draws are kept."""
        fitted, places = self.fitted, categories_of(self.fitted, category)
        known = self._of_units if draws is None else {}
        if not known.keys() >= set(places):
            found, count = markets(fitted, places, quiet=True), sales_draws(draws)
            UnitResponses.require_room(found, count)
            drawn, depth = draws_for(fitted, count), self.deal_depth

            def of_market(market: Market) -> UnitResponses:
                deal = depth[market.products], self.deal_support[market.products]
                return UnitResponses.of(market.at_regular_prices(), drawn, *deal)

            new: dict[int, UnitResponses | None] = dict.fromkeys(places)
            new |= {each.category: each for each in side_by_side(of_market, found)}
            known |= new  # only now, or another thread would take a None for the answer
        return [each for place in places if (each := known[place])]

    @cached_property
    def _of_units(self) -> dict[int, UnitResponses | None]:
        return {}

    @cached_property
    def deal_depth(self) -> np.ndarray:
        """Of each product's typical deal, or else of its category's."""
        if self.depths is not None:
            return self.depths
        depth = deals(self.fitted.panel)["depth"]
        usual = depth.groupby(self.fitted.panel.catalog.category_of_product).transform("median")
        return depth.fillna(usual).fillna(_USUAL_DEPTH).to_numpy()

    @cached_property
    def deal_support(self) -> np.ndarray:
        """What each product's typical deal added to the covariates. Those that the model makes from
        the price follow it anyway."""
        panel = self.fitted.panel
        derived = [term.name for term in self.fitted.choice.terms if isinstance(term, FromPrice)]
        return deal_support(panel) * ~np.isin(panel.covariates, derived)

    def typical_deals(self, draws: int) -> np.ndarray:
        """Draws of the log of what each product's typical deal multiplies its sales by: first for
        the price cut alone, and then with its support. With quantities, the draws are the default
        ones, which other answers share."""
        fitted, depth = self.fitted, self.deal_depth
        if not fitted.counts_units:
            return deals_on_the_next_trip(fitted, depth, self.deal_support, draws)
        drawn = np.full((2, sales_draws(None), len(depth)), np.nan)
        for each in self.of_units(None, None):
            own = fitted.panel.catalog.start[each.category] + np.flatnonzero(each.sold)
            drawn[..., own] = np.array([each.deal, each.supported])[..., each.sold]
        return drawn

    def deal_elasticities(
        self, category: object, draws: int | None, columns: Summariser = interval
    ) -> pd.DataFrame:
        fitted, depth, catalog = self.fitted, self.deal_depth, self.fitted.panel.catalog
        if fitted.counts_units:
            responses = self.of_units(category, draws)
            drawn = np.full((sales_draws(draws), 2, len(depth)), np.nan)
            for each in responses:
                own = catalog.start[each.category] + np.flatnonzero(each.sold)
                both = each.deal, np.einsum("djj->dj", each.long_run)
                drawn[..., own] = np.stack(both, axis=1)[..., each.sold]
        else:
            count, small = draws_of(fitted, draws, _CURVE_DRAWS), np.exp(STEP + 0 * depth)
            require_room(fitted, count, table_bytes([len(depth)], 2, 8))
            on_deal = own_price_curves(fitted, 1 - depth[None], count, deal=True)
            regular = own_price_curves(fitted, small[None], count, deal=False) ** (1 / STEP)
            drawn = np.log(np.concatenate([on_deal, regular], axis=1))
        drawn[:, 0] /= np.log1p(-depth.clip(max=0.99))
        wanted = np.isin(catalog.category_of_product, categories_of(fitted, category))
        kept = np.flatnonzero(np.isfinite(drawn).all(axis=(0, 1)) & wanted)
        summary = columns(drawn[..., kept].swapaxes(1, 2).reshape(len(drawn), -1))
        table = catalog.frame().iloc[kept.repeat(2)].reset_index(drop=True)
        depths = np.column_stack([depth[kept], np.nan * kept]).ravel()
        return table.assign(kind=np.tile(["deal", "regular"], len(kept)), depth=depths, **summary)

    def responses(self, category: object = None, draws: int | None = None) -> list[Responses]:
        fitted, count = self.fitted, draws_of(self.fitted, draws)
        places = categories_of(fitted, category)
        pairs, kept = fitted.panel.catalog.sizes[places] ** 2, 3 if fitted.incidence else 0.5
        require_room(fitted, count, table_bytes(pairs, kept, 4), "name one category")
        return observed_responses(fitted, places, count)

    @cached_property
    def checks(self) -> Checks:
        return Checks.of(self.fitted)

    @property
    def data_alone(self) -> np.ndarray:
        """Each product's elasticity as its own data have it, and the standard error of that."""
        return self.checks.elasticity

    def warnings(self, categories: Sequence[int] | None = None) -> list[str]:
        """If a curved price is the only term that depends on price, no table can slope upward."""
        priced = [type(term) for term in self.fitted.choice.terms if term.depends_on_price]
        market = None
        if priced != [CurvedPrice]:
            parts = [part for part in self.elasticities if part is not None]
            market = np.sum(parts, axis=0)[..., KINDS.index("market")]
        return verdict(self.fitted, market, self.checks, categories)

    @property
    def nesting(self) -> np.ndarray:
        return incidence_of(self.fitted).draws(self.fitted.draws)[:, :, NESTING]
