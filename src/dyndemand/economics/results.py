"""The passes over a posterior that several answers share. Each is made once, when first needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dyndemand.economics.elasticities import KINDS, Draws, expansion_draws, switching_draws
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.panel import Role
from dyndemand.posterior.checks import Checks
from dyndemand.posterior.coefficients import Population
from dyndemand.posterior.demand.responses import Responses, observed_responses
from dyndemand.posterior.evaluation import Evaluation, evaluate
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.verdict import verdict
from dyndemand.spec.price import CurvedPrice


@dataclass(frozen=True, eq=False)
class Results:
    fitted: FittedModel

    @cached_property
    def held_out(self) -> Evaluation:
        return evaluate(self.fitted, self.fitted.panel.has_role(Role.TEST))

    @cached_property
    def population(self) -> Population:
        return Population.of(self.fitted)

    @property
    def elasticities(self) -> tuple[Draws, Draws | None]:
        """Of the choice, and what incidence adds to those."""
        panel, expands = self.fitted.panel, self.fitted.incidence is not None
        expansion = expansion_draws(panel, self.responses()) if expands else None
        return switching_draws(panel, self.held_out.totals), expansion

    def responses(self, category: object = None, draws: int | None = None) -> list[Responses]:
        """Kept only with incidence, where every table of elasticities needs them."""
        fitted = self.fitted
        if fitted.incidence and category is None and draws is None:
            return self._all_responses
        return observed_responses(fitted, categories_of(fitted, category), draws_of(fitted, draws))

    @cached_property
    def checks(self) -> Checks:
        return Checks.of(self.fitted)

    def warnings(self) -> list[str]:
        """If a curved price is the only term that depends on price, no table can slope upward."""
        priced = [type(term) for term in self.fitted.choice.terms if term.depends_on_price]
        market = None
        if priced != [CurvedPrice]:
            parts = [part for part in self.elasticities if part is not None]
            market = np.sum(parts, axis=0)[..., KINDS.index("market")]
        return [*self.fitted.estimate.warnings, *verdict(self.fitted, market, self.checks)]

    @cached_property
    def _all_responses(self) -> list[Responses]:
        return self.responses(draws=self.fitted.draws)
