"""The methods of `Fit` that say how demand responds to prices. They own no logic."""

import pandas as pd

from dyndemand.api.base import FitBase
from dyndemand.economics import across, substitution
from dyndemand.economics.elasticities import elasticities, true_elasticities
from dyndemand.panel import Catalog
from dyndemand.posterior import incidence_tables
from dyndemand.posterior.demand.responses import Responses


class Elasticities(FitBase):
    """A base of `Fit`."""

    def elasticities(self, *, truth: bool = False) -> pd.DataFrame:
        """Own-price elasticities over all purchases, with each history held as it was.

        Parameters
        ----------
        truth : bool, default False
            Add a column with the simulator's own values.

        Returns
        -------
        DataFrame
            `category, product, kind, mean, lower, upper`. Kind `average` is the mean over the
            occasions on which the product was on offer, and `market` is the elasticity of its total
            demand. With incidence, `switching` and `expansion` split `mean` into the choice and the
            category's sales.

        Examples
        --------
        >>> bool((fit.elasticities()["upper"] < 0).all())
        True
        """
        table = elasticities(self._chain.panel, *self._chain._results.elasticities)
        return table.assign(truth=true_elasticities(self.panel)) if truth else table

    def elasticity_matrix(
        self, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Elasticities of total demand for `product` by the price of `price_of`, in the short run.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default the fit's own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `category, product, price_of, mean, lower, upper`. Like kind `market` of
            `elasticities`, which is the diagonal, they are over all purchases with histories held.

        Examples
        --------
        >>> len(fit.elasticity_matrix(category=1))
        9
        """
        return substitution.elasticity_matrix(*self._responses(category, draws))

    def diversion(self, category: object = None, *, draws: int | None = None) -> pd.DataFrame:
        """Of the purchases that `product` loses when its price rises, the share that another wins.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default the fit's own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `category, product, diverted_to, mean, lower, upper`. A product's means sum to 1. With
            incidence, one of its rows is diverted to `(no purchase)`.

        Examples
        --------
        >>> fit.diversion(1).groupby("product")["mean"].sum().round(4).tolist()
        [1.0, 1.0, 1.0]
        """
        return substitution.diversion(*self._responses(category, draws))

    def category_elasticities(
        self, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Elasticities of a category's sales by all its prices together.

        With quantities they are of its units, in weeks 14 to 26 after a lasting change of the
        regular prices, as a forecast has them. Otherwise they are of the next trip.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default 96 with quantities and otherwise the fit's
            own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `category, mean, lower, upper`.

        Raises
        ------
        InputError
            If the model has no incidence.

        Examples
        --------
        >>> bool((fit.category_elasticities()["mean"] < 0).all())
        True
        """
        if not self._chain._fitted.counts_units:
            incidence_tables.incidence_of(self._fitted)
        return self._chain._results.category_elasticities(category, draws)

    def long_run_elasticities(
        self, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Own and cross elasticities of a lasting change at the last shelves, once habits settle.

        With quantities they are of units at regular prices, as a forecast has them: in weeks 14 to
        26, and for the short run in the first week.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default 96 with quantities and otherwise the fit's
            own. Where habit reaches beyond the last trip, that is at most 50.

        Returns
        -------
        DataFrame
            `category, product, price_of, mean, lower, upper, short_run`. The last is the
            elasticity on the next trip at the same shelves. With incidence, both include the change
            in how often the category is bought.

        Examples
        --------
        >>> own = fit.long_run_elasticities().query("product == price_of")
        >>> bool((own["mean"] < own["short_run"]).all())
        True
        """
        if self._chain._fitted.counts_units:
            responses = self._chain._results.of_units(category, draws)
            return substitution.long_run_of_units(self._chain.panel.catalog, responses)
        return substitution.long_run_elasticities(self._fitted, category, draws)

    def deal_elasticities(
        self, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Each product's elasticity for a deal, beside that for a change of its regular price.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default 96 with quantities and otherwise at most 80.

        Returns
        -------
        DataFrame
            `category, product, kind, depth, mean, lower, upper`. For the kind `deal`, it is the log
            of the sales' ratio over that of the prices', at the `depth` of the product's typical
            deal. The kind `regular` is for a small change that lasts. With quantities both are of
            units, in the deal's first week and in weeks 14 to 26 of the lasting change. Otherwise
            they are of purchases on the next trip.

        Examples
        --------
        >>> shop.deal_elasticities()["kind"].unique().tolist()
        ['deal', 'regular']
        """
        return self._chain._results.deal_elasticities(category, draws)

    def cross_category_elasticities(self) -> pd.DataFrame:
        """How the purchases in `category` respond to all prices in the category `price_of`.

        Experimental. It needs the model's option `baskets`, which has improved no held-out score
        on real data.

        Returns
        -------
        DataFrame
            `category, price_of, mean, lower, upper`, on the next trip.

        Examples
        --------
        >>> baskets = dd.fit(fit.panel, dd.Logit(baskets=True))
        >>> baskets.cross_category_elasticities().shape
        (4, 5)
        """
        return across.across_categories(self._results)

    def store_elasticities(self, category: object = None) -> pd.DataFrame:
        """How the purchases in `store` respond to the prices in the store `price_of`.

        Experimental. It needs the model's option `stores`, which has improved no held-out score
        on real data.

        Parameters
        ----------
        category : optional
            Whose prices move, and whose purchases count. By default all do.

        Returns
        -------
        DataFrame
            `store, price_of, mean, lower, upper`, for the stores that share a consumer.

        Examples
        --------
        >>> from dyndemand.datasets.chain import Chain
        >>> panel = dd.read_transactions(**Chain(consumers=100, weeks=20, stores=2).tables())
        >>> dd.fit(panel, dd.Logit(stores=True)).store_elasticities().shape
        (4, 5)
        """
        return across.across_stores(self._results, category)

    def _responses(
        self, category: object, draws: int | None = None
    ) -> tuple[Catalog, list[Responses]]:
        return self._chain.panel.catalog, self._chain._results.responses(category, draws)
