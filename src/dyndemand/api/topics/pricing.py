"""The methods of `Fit` that find prices, costs and mergers. They own no logic."""

import pandas as pd

from dyndemand.api.base import FitBase, warn
from dyndemand.economics.pricing import markups
from dyndemand.economics.pricing.markups import Merger
from dyndemand.economics.pricing.optimum import OptimalPrices, optimal_prices
from dyndemand.readers.tables import Source


class Pricing(FitBase):
    """A base of `Fit`."""

    def optimize_prices(
        self,
        costs: Source | None = None,
        horizon: str = "long_run",
        *,
        owner: object = None,
        min_volume: float | None = None,
        draws: int | None = None,
        start_from: str | None = None,
    ) -> OptimalPrices:
        """The prices that maximise one owner's expected profit, while all others stay as they are.

        Parameters
        ----------
        costs : DataFrame or path, optional
            `category, product, cost`, and optionally `owner`, `lower`, `upper` and `fixed`. The
            default bounds are the prices seen. Each cost is held against the regular price, unless
            its `checked` is 1. By default they are the last ones that weekly sales state.
        horizon : {"long_run", "next_trip"}, default "long_run"
            Demand once habits have settled under lasting prices, or as the data leave them.
        owner : optional
            Whose prices to set, if the costs name several owners.
        min_volume : float, optional
            0.95 keeps 95% of the owner's units in each category.
        draws : int, optional
            The number of posterior draws. The search uses about 20 of them.
        start_from : {"regular", "last"}, optional
            The prices and covariates to start from: by default the regular ones if the fit has
            quantities, and otherwise the last.

        Returns
        -------
        OptimalPrices
            The tables `prices` and `gains`, the `problem` in words, and `warnings`.

        Raises
        ------
        InputError
            On a mistake in the costs, and if the owner sets every price of a category in a model
            without incidence.

        Examples
        --------
        >>> costs = pd.DataFrame({"category": [1], "product": [1], "cost": [3.0]})
        >>> bool(fit.optimize_prices(costs).gains["profit_change"].iloc[-1] > 0)
        True
        """
        result = optimal_prices(
            self._chain._fitted, self.dialect, costs, horizon, owner, min_volume, draws, start_from
        )
        warn(result.warnings)
        return result

    def marginal_costs(
        self,
        owners: Source,
        horizon: str | None = None,
        *,
        draws: int | None = None,
        start_from: str | None = None,
    ) -> pd.DataFrame:
        """The costs at which today's prices are a Bertrand equilibrium.

        Firms set one lasting price, and play no dynamic game.

        Parameters
        ----------
        owners : DataFrame or path
            `category, product, owner`, for every product on the last shelves of the categories
            that it names.
        horizon : {"next_trip", "long_run"}, optional
            Demand with habits as the data leave them, or once they have settled under lasting
            prices. By default the result has both.
        draws : int, optional
            The number of posterior draws, by default at most 40.
        start_from : {"regular", "last"}, optional
            The prices and covariates to start from: by default the regular ones if the fit has
            quantities, and otherwise the last.

        Returns
        -------
        DataFrame
            `horizon, category, product, owner, price`, the medians `cost` and `markup` (a share of
            the price) with `_lower` and `_upper`, and `flag`, which marks a cost that cannot be
            right.

        Examples
        --------
        >>> owners = pd.DataFrame({"category": 1, "product": [1, 2, 3], "owner": list("abc")})
        >>> bool(fit.marginal_costs(owners, "next_trip")["markup"].between(0, 1).all())
        True
        """
        table, warnings = markups.marginal_costs(
            self._chain._fitted, self.dialect, owners, horizon, draws, start_from
        )
        warn(warnings)
        return table

    def merger(
        self,
        owners: Source,
        new_owners: Source,
        horizon: str | None = None,
        *,
        draws: int | None = None,
        start_from: str | None = None,
    ) -> Merger:
        """Bertrand prices and consumer surplus under new owners, at the `marginal_costs`.

        Parameters
        ----------
        owners : DataFrame or path
            `category, product, owner`, for every product on the last shelves of the categories
            that it names. A product with 1 in the optional column `fixed` keeps its price.
        new_owners : DataFrame or path
            Like `owners`, for the products that change hands. The result covers their categories.
            An optional `cost` is a product's marginal cost after the merger.
        horizon : {"next_trip", "long_run"}, optional
            Demand with habits as the data leave them, or once they have settled under lasting
            prices. By default the result has both.
        draws : int, optional
            The number of posterior draws, by default at most 40.
        start_from : {"regular", "last"}, optional
            The prices and covariates to start from: by default the regular ones if the fit has
            quantities, and otherwise the last.

        Returns
        -------
        Merger
            The tables `costs`, `prices` and `totals`, and `warnings`.

        Examples
        --------
        >>> owners = pd.DataFrame({"category": 1, "product": [1, 2, 3], "owner": list("abc")})
        >>> sale = owners.head(2).assign(owner="a")
        >>> fit.merger(owners, sale, "next_trip").totals["price_change"].item() > 0
        True
        """
        result = markups.merger(
            self._chain._fitted, self.dialect, owners, new_owners, horizon, draws, start_from
        )
        warn(result.warnings)
        return result
