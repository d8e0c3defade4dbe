"""The passes over a posterior that several answers share. Each is made once, when first needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dyndemand.economics.elasticities import (
    KINDS,
    Draws,
    category_elasticities,
    expansion_draws,
    switching_draws,
)
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.models.stages.incidence import NESTING
from dyndemand.panel import Role
from dyndemand.posterior.checks import Checks
from dyndemand.posterior.coefficients import Population
from dyndemand.posterior.demand.responses import Responses, observed_responses
from dyndemand.posterior.evaluation import Evaluation, evaluate
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.form_table import form_table
from dyndemand.posterior.incidence_tables import incidence_of
from dyndemand.posterior.verdict import verdict
from dyndemand.spec.price import CurvedPrice


@dataclass(frozen=True, eq=False)
class Results:
    fitted: FittedModel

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

    def category_elasticities(self, category: object, draws: int | None) -> pd.DataFrame:
        fitted, count = self.fitted, draws_of(self.fitted, draws)
        wanted = fitted.panel.catalog.categories[list(categories_of(fitted, category))]
        own = self if count == fitted.draws else Results(replace(fitted, draws=count))
        table = category_elasticities(fitted.panel, own.held_out.totals, own.nesting)
        return table[table["category"].isin(wanted)].reset_index(drop=True)

    def responses(self, category: object = None, draws: int | None = None) -> list[Responses]:
        fitted = self.fitted
        return observed_responses(fitted, categories_of(fitted, category), draws_of(fitted, draws))

    @cached_property
    def checks(self) -> Checks:
        return Checks.of(self.fitted)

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
