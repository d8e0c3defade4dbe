"""The questions about prices that a fitted model answers."""

import logging
from numbers import Integral

import pandas as pd

from dyndemand.api.pricing import Pricing
from dyndemand.economics import money, substitution
from dyndemand.economics.scenario import Scenario
from dyndemand.errors import require
from dyndemand.posterior.demand.last_trips import older_habits
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.incidence_tables import incidence_of
from dyndemand.posterior.demand.responses import Responses, observed_responses
from dyndemand.readers.changes import read_changes
from dyndemand.readers.product_rows import find_category
from dyndemand.readers.tables import Source

log = logging.getLogger(__name__)

_TRIPS = 12
_MOST_TRIPS = 1000
_LONG_RUN_DRAWS = 50


class Economics(Pricing):
    """Every table has 95% intervals. `category` keeps one category, and `draws` sets the number
    of posterior draws, by default the fit's own. An interval needs 40 or more."""

    def elasticity_matrix(
        self, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Elasticities of total demand for `product` by the price of `price_of`, in the short run.

        The columns are `category, product, price_of, mean, lower, upper`. Like kind `market` of
        `elasticities`, which is the diagonal, they are over all purchases with histories held.
        """
        return substitution.elasticity_matrix(self.panel.catalog, self._responses(category, draws))

    def diversion(self, category: object = None, *, draws: int | None = None) -> pd.DataFrame:
        """Of the purchases that `product` loses when its price rises, the share that another wins.

        The columns are `category, product, diverted_to, mean, lower, upper`. A product's means sum
        to 1. With incidence, one of its rows is diverted to `(no purchase)`.
        """
        return substitution.diversion(self.panel.catalog, self._responses(category, draws))

    def category_elasticities(
        self, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Of a category's purchases by all its prices together, in the short run.

        The columns are `category, mean, lower, upper`. It needs a model with incidence.
        """
        incidence_of(self._fitted)
        responses = self._responses(category, draws)
        return substitution.category_elasticities(self.panel.catalog, responses)

    def long_run_elasticities(
        self, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Own and cross elasticities of a lasting change at the last shelves, once habits settle.

        The columns are `category, product, price_of, mean, lower, upper, short_run`. The last is
        the elasticity on the next trip at the same shelves. Where habit reaches beyond the
        last trip the long run is simulated, and `draws` is at most 50 by default. With incidence
        both include the change in how often the category is bought.
        """
        if draws is None and older_habits(self._fitted.design.terms):
            draws = min(self.inference.draws, _LONG_RUN_DRAWS)
        return substitution.long_run_elasticities(*self._scope(category, draws))

    def consumers(self, category: object = None, *, draws: int | None = None) -> pd.DataFrame:
        """Each consumer's coefficients in each of their categories, weighted by their shares.

        The columns are `consumer, category, measure, mean, lower, upper`. The measures are
        `price_sensitivity`, the utility lost per unit of price (positive where demand slopes
        down), and, if the model has it, `inertia`, the utility of repeating the last choice.
        """
        return money.consumers(*self._scope(category, draws))

    def switching_costs(self, category: object = None, *, draws: int | None = None) -> pd.DataFrame:
        """The discount that would make up for leaving the last choice, in the unit of prices.

        The columns are `category, mean, lower, upper, statistic, approximate`. `mean` is over
        consumers, and holds the median where `statistic` says so: where a price coefficient may
        be near zero.
        """
        return money.switching_costs(*self._scope(category, draws))

    def surplus(
        self, changes: Source, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """What the changes of a `scenario` are worth to a consumer per trip, with habits held.

        The columns are `category, from_trip, to_trip`, then those of `switching_costs`.
        """
        scenario = plan(self, changes, _TRIPS, category, draws)
        for warning in scenario.warnings(of_trips=False):
            log.warning(warning)
        return scenario.surplus()

    def scenario(
        self,
        changes: Source,
        trips: int = _TRIPS,
        category: object = None,
        *,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """Each consumer's next `trips`, without and with changes to the last shelves.

        A trip is a purchase in the category. With incidence it is a shopping trip, which may go
        without one, and a column `trip_unit` says so.

        `changes` is a DataFrame or a file with `category, product`, then `price`, `price_factor`,
        `available` or a covariate, and optionally `from_trip, to_trip`. The result covers the
        categories that it names. Its columns are `category, product, trip`, and `_before, _after,
        _change, _change_lower, _change_upper` of both `share` and `revenue`. Revenue is that of
        one trip by each consumer. Raises InputError on a mistake in the changes.
        """
        scenario = plan(self, changes, trips, category, draws)
        for warning in scenario.warnings():
            log.warning(warning)
        return scenario.paths()

    def _responses(self, category: object, draws: int | None) -> list[Responses]:
        return observed_responses(*self._scope(category, draws))

    def _scope(self, category: object, draws: int | None) -> tuple[FittedModel, list[int], int]:
        draws = self._draws(draws)
        if category is None:
            return self._fitted, list(range(len(self.panel.catalog.categories))), draws
        return self._fitted, [find_category(self.panel, category)], draws


def plan(
    fit: Economics, changes: Source, trips: int, category: object = None, draws: int | None = None
) -> Scenario:
    """The checked scenario, from which several tables can be had with one simulation."""
    require(
        isinstance(trips, Integral) and 1 <= trips <= _MOST_TRIPS,
        f"trips is {trips!r}. Set it to a whole number from 1 to {_MOST_TRIPS:,}.",
    )
    sampler, categories, draws = fit._scope(category, draws)
    category_of = fit.panel.catalog.category_of_product
    kept = [c for c in read_changes(changes, fit.panel) if category_of[c.product] in categories]
    require(kept, f"No change is in category {category!r}. Name another, or leave it out.")
    return Scenario.of(sampler, kept, trips, draws)


def substitution_tables(fit: Economics, category: object = None) -> dict[str, pd.DataFrame]:
    """All of them by name. The first two share one pass over the purchases."""
    responses = fit._responses(category, None)
    return {
        "elasticity_matrix": substitution.elasticity_matrix(fit.panel.catalog, responses),
        "diversion": substitution.diversion(fit.panel.catalog, responses),
        "long_run_elasticities": fit.long_run_elasticities(category),
        "consumers": fit.consumers(category),
        "switching_costs": fit.switching_costs(category),
    }
