"""The methods of `Fit` that predict purchases. They own no logic."""

from collections.abc import Iterator

import pandas as pd

from dyndemand.api.base import FitBase, a_panel
from dyndemand.economics.forecast.backtest import backtest_table
from dyndemand.economics.scope import require_quantities
from dyndemand.panel import Panel
from dyndemand.posterior import incidence_tables
from dyndemand.posterior.new_data.merge import merge, merge_next
from dyndemand.posterior.new_data.new_trips import predict_incidence
from dyndemand.posterior.new_data.prediction import predict
from dyndemand.readers.own_prices import price_table, regular_table
from dyndemand.readers.tables import Source
from dyndemand.readers.upcoming import upcoming


class Predictions(FitBase):
    """A base of `Fit`."""

    def predict(self, panel: Panel | None = None) -> pd.DataFrame:
        """Posterior-mean probabilities of all purchases in a panel, or of the held-out ones.

        Each consumer's history carries on from the fitted data. A new consumer is inferred from
        their earlier trips, and a new product starts from its category's prior.

        Parameters
        ----------
        panel : Panel, optional
            New data, which are read like the fitted ones.

        Returns
        -------
        DataFrame
            `consumer, time, category, product, probability, chosen`, with a row per available
            product. For a `panel`, `new_consumer` and `new_product` flag what the fit has not
            learnt about. Without one, `split` tells any validation purchases from the test ones.

        Examples
        --------
        >>> rows = fit.predict()
        >>> round(rows["probability"].sum()) == int(rows["chosen"].sum())
        True
        """
        self._fitted.require_households()
        if panel is None:
            return self._results.held_out.predictions()
        merged = merge(self.panel, a_panel(panel), with_shocks=len(self._estimate.shock) > 0)
        return predict(self._fitted, merged)

    def predict_in_pieces(self) -> Iterator[pd.DataFrame]:
        """The table of `predict()`, for panels on which it would be too large.

        Returns
        -------
        iterator of DataFrame
            About two million rows at a time.

        Examples
        --------
        >>> sum(map(len, fit.predict_in_pieces())) == len(fit.predict())
        True
        """
        return self._results.held_out.predictions_in_pieces()

    def predict_next(
        self, prices: Source | None = None, *, after: Panel | None = None, store: object = None
    ) -> pd.DataFrame:
        """What each consumer buys next in each of their categories, at these prices.

        Parameters
        ----------
        prices : DataFrame or path, optional
            `category, product, price` and the covariates, for every product on offer. With `time`,
            each product's latest row holds. With `consumer`, each has their own prices. By default
            the last shelves hold, at their regular prices.
        after : Panel, optional
            Purchases that were made since the fit.
        store : optional
            The store whose rows of `prices` to use.

        Returns
        -------
        DataFrame
            `consumer, category, product, probability, new_consumer, new_product`.

        Examples
        --------
        >>> shelf = pd.DataFrame({"category": 1, "product": [1, 2], "price": [4.0, 5.0]})
        >>> len(fit.predict_next(shelf)) == 2 * len(fit.panel.consumers)
        True
        """
        self._fitted.require_households()
        past = [self.panel] if after is None else [self.panel, a_panel(after)]
        merged = merge_next(self.panel, after, upcoming(prices, self.dialect, past, store))
        return predict(self._fitted, merged).drop(columns=["time", "chosen"])

    def price_list(self, *, regular: bool = False) -> pd.DataFrame:
        """The prices that the fit worked with, which may have been built from receipts.

        Parameters
        ----------
        regular : bool, default False
            Give only the regular prices of what is on the last shelves, as a mean over the stores.

        Returns
        -------
        DataFrame
            In the layout of a prices file: `category, product, time, price, available`, the
            covariates, and `store` if prices differ by store. From receipts, `imputed` is 1 where
            none shows the price. Regular prices have `category, product, price` and the covariates.

        Examples
        --------
        >>> list(fit.price_list(regular=True))
        ['category', 'product', 'price']
        """
        return (regular_table if regular else price_table)(self.panel, self.dialect)

    def predict_incidence(self, panel: Panel | None = None) -> pd.DataFrame:
        """The chance of buying in each category on a panel's trips, or on the held-out ones.

        Parameters
        ----------
        panel : Panel, optional
            New transactions and their trips. Each consumer carries on from the fitted trips before
            these.

        Returns
        -------
        DataFrame
            `consumer, time, category, probability, bought`, and for a `panel` also `new_consumer`.

        Raises
        ------
        InputError
            If the model has no incidence.

        Examples
        --------
        >>> bool(fit.predict_incidence()["probability"].between(0, 1).all())
        True
        """
        if panel is None:
            return incidence_tables.predictions(
                incidence_tables.incidence_of(self._fitted), self.panel
            )
        return predict_incidence(self._fitted, a_panel(panel))

    def backtest(self) -> pd.DataFrame:
        """The held-out weeks as forecast from the end of training, given their prices.

        Returns
        -------
        DataFrame
            `category, product, time, actual, forecast, own_mean`, in units. The last is the
            product's weekly mean in training. It is empty unless the split is at one moment.

        Raises
        ------
        InputError
            If the model has no quantities.

        Examples
        --------
        >>> totals = shop.backtest()[["actual", "forecast"]].sum()
        >>> bool(0.8 < totals["forecast"] / totals["actual"] < 1.2)
        True
        """
        require_quantities(self._chain._fitted)
        return backtest_table(self._chain._fitted)
