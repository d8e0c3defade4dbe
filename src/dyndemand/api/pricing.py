"""The prices that firms would set under a fitted model."""

import logging
from abc import ABC, abstractmethod
from numbers import Integral, Real

import pandas as pd

from dyndemand.economics.pricing import markups
from dyndemand.economics.pricing.list_prices import HORIZONS
from dyndemand.economics.pricing.markups import Merger
from dyndemand.economics.pricing.optimum import OptimalPrices, optimal_prices
from dyndemand.errors import require, require_one_of
from dyndemand.inference.base import Method
from dyndemand.panel import Panel
from dyndemand.posterior.demand.last_trips import older_habits
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.costs import read_costs, read_owners
from dyndemand.readers.tables import Source

log = logging.getLogger(__name__)

_FEWEST_DRAWS, _SIMULATED_DRAWS = 3, 60
_BERTRAND_DRAWS = 40  # the fewest that give a 95% interval


class Pricing(ABC):
    """All of it starts from the last shelves. `horizon` is `next_trip`, with habits as the data
    leave them, or `long_run`, once they have settled under lasting prices."""

    panel: Panel
    inference: Method

    @property
    @abstractmethod
    def _fitted(self) -> FittedModel: ...

    def optimize_prices(
        self,
        costs: Source,
        horizon: str = "long_run",
        *,
        owner: object = None,
        min_volume: float | None = None,
        draws: int | None = None,
    ) -> OptimalPrices:
        """The prices that maximise one owner's expected profit, while all others stay as they are.

        `costs` is a DataFrame or a file with `category, product, cost`, and optionally `owner`,
        `lower`, `upper` and `fixed`. The default bounds are the prices seen. If the table has
        several owners, `owner` names one. `min_volume=0.95` keeps 95% of the owner's units in each
        category. About 20 of the `draws` go to the search, and the rest to the gain.

        Raises InputError on a mistake in the costs, and if the owner sets every price of a
        category in a model without incidence.
        """
        result = optimum_of(self, costs, horizon, owner, min_volume, draws)
        _warn(result.warnings)
        return result

    def marginal_costs(
        self, owners: Source, horizon: str | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """The costs at which the last prices are a Bertrand equilibrium, at one horizon or both.

        `owners` has `category, product, owner` for every product on the shelves of the categories
        that it names. Firms set one lasting price, and play no dynamic game. The columns are
        `horizon, category, product, owner, price`, the medians `cost` and `markup` (a share of the
        price) with `_lower` and `_upper`, and `flag`, which marks a cost that cannot be right.
        """
        table, warnings = costs_and_warnings(self, owners, horizon, draws)
        _warn(warnings)
        return table

    def merger(
        self,
        owners: Source,
        new_owners: Source,
        horizon: str | None = None,
        *,
        draws: int | None = None,
    ) -> Merger:
        """Bertrand prices and consumer surplus under new owners, at the `marginal_costs`.

        `new_owners` is like `owners`, and needs only the products that change hands. The result
        covers the categories that it names.
        """
        result = merger_of(self, owners, new_owners, horizon, draws)
        _warn(result.warnings)
        return result

    def _bertrand_scope(self, horizon: str | None, draws: int | None) -> tuple[list[str], int]:
        if horizon is not None:
            require_one_of("horizon", horizon, list(HORIZONS))
        draws = min(self.inference.draws, _BERTRAND_DRAWS) if draws is None else draws
        return [horizon] if horizon else list(HORIZONS), self._draws(draws)

    def _draws(self, draws: int | None) -> int:
        draws = self.inference.draws if draws is None else draws
        require(
            isinstance(draws, Integral) and draws >= 2,
            f"draws is {draws!r}. Set it to a whole number of 2 or more.",
        )
        return draws


def optimum_of(
    fit: Pricing,
    costs: Source,
    horizon: str,
    owner: object,
    min_volume: float | None,
    draws: int | None,
) -> OptimalPrices:
    """This and the next two log nothing, since a command prints its warnings itself."""
    require_one_of("horizon", horizon, list(HORIZONS))
    require(
        min_volume is None or (isinstance(min_volume, Real) and 0 < min_volume < float("inf")),
        f"min_volume is {min_volume!r}. Write 0.95 to keep 95% of the units.",
    )
    most = fit.inference.draws  # more would repeat some, and so judge by those searched
    if draws is None:
        simulated = horizon == "long_run" and older_habits(fit._fitted.design.terms)
        draws = min(most, _SIMULATED_DRAWS) if simulated else most
    require(
        isinstance(draws, Integral) and _FEWEST_DRAWS <= draws <= most,
        f"draws is {draws!r}. Set it to a whole number of at least {_FEWEST_DRAWS}, and at "
        f"most the fit's inference.draws, which is {most}.",
    )
    table = read_costs(costs, fit.panel, owner)
    return optimal_prices(fit._fitted, table, horizon, min_volume, draws)


def merger_of(
    fit: Pricing, owners: Source, new_owners: Source, horizon: str | None, draws: int | None
) -> Merger:
    scope = fit._bertrand_scope(horizon, draws)
    tables = read_owners(owners, fit.panel), read_owners(new_owners, fit.panel, "new owners")
    return markups.merger(fit._fitted, *tables, *scope)


def costs_and_warnings(
    fit: Pricing, owners: Source, horizon: str | None, draws: int | None
) -> tuple[pd.DataFrame, list[str]]:
    scope = fit._bertrand_scope(horizon, draws)
    return markups.marginal_costs(fit._fitted, read_owners(owners, fit.panel), *scope)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        log.warning(warning)
