"""The methods of `Fit` that give its coefficients and other estimates. They own no logic."""

import pandas as pd

from dyndemand.api.base import FitBase
from dyndemand.economics import across, money
from dyndemand.posterior import incidence_tables
from dyndemand.posterior.offers import effects_table
from dyndemand.posterior.shock_tables import instrument_table


class Coefficients(FitBase):
    """A base of `Fit`."""

    def coefficients(self) -> pd.DataFrame:
        """Utility coefficients averaged over consumers, in the data's units.

        Returns
        -------
        DataFrame
            `term, category, product, mean, sd, lower, upper`. `price` is negative where demand
            slopes down. Intercepts are centred within their category.

        Examples
        --------
        >>> bool((fit.coefficients().query("term == 'price'")["upper"] < 0).all())
        True
        """
        return self._results.population.table(self._results.population.average)

    def heterogeneity(self) -> pd.DataFrame:
        """Each coefficient's standard deviation over consumers.

        Returns
        -------
        DataFrame
            The columns of `coefficients`.

        Examples
        --------
        >>> float(fit.heterogeneity()["mean"].max())  # a logit's consumers are all alike
        0.0
        """
        return self._results.population.table(self._results.population.spread)

    def terms(self) -> pd.DataFrame:
        """The terms of utility. A promotion moves habit, and leaves taste alone.

        Returns
        -------
        DataFrame
            `term, nature`: `shelf` for price and covariates, and otherwise `habit` or `taste`.

        Examples
        --------
        >>> dict(fit.terms().to_numpy())
        {'intercept': 'taste', 'price': 'shelf', 'inertia': 'habit'}
        """
        terms = self._fitted.choice.terms
        return pd.DataFrame([(t.name, t.nature) for t in terms], columns=["term", "nature"])

    def form(self) -> pd.DataFrame:
        """What each category's data say of the form of utility, as far as the model learns it.

        Returns
        -------
        DataFrame
            `category, measure, mean, lower, upper`. `price_power` is 1 if utility follows the price
            and 0 if it follows its logarithm. `nesting` is 1 in a plain logit. `lasting_taste_sd`,
            `wandering_taste_sd` and `shock_sd` are in utility. `half_life` is in days, in the unit
            of times that are numbers, or without times in trips.

        Examples
        --------
        >>> fit.form().columns.tolist()
        ['category', 'measure', 'mean', 'lower', 'upper']
        """
        return self._results.form.copy()

    def incidence(self) -> pd.DataFrame:
        """Effects on the log odds of buying in a category on a trip. It needs incidence.

        Returns
        -------
        DataFrame
            `term, category, mean, sd, lower, upper`.

        Examples
        --------
        >>> fit.incidence()["term"].iloc[0]
        'inclusive_value'
        """
        return incidence_tables.coefficients(self._fitted)

    def instruments(self) -> pd.DataFrame:
        """For each category, the instruments' strength and the size of the demand shocks.

        Returns
        -------
        DataFrame
            `f_statistic`, `partial_r2` and `weak` are of the pricing equation. `priced_shock`,
            with `_lower` and `_upper`, is the utility that comes with a price one standard
            deviation above that equation, and is 0 if prices are exogenous. `unpriced_shock` is
            the standard deviation of the rest.

        Raises
        ------
        InputError
            If the model has no instruments.

        Examples
        --------
        >>> fit.instruments()["weak"].tolist()
        [False, False]
        """
        return instrument_table(self._fitted)

    def consumers(self, category: object = None, *, draws: int | None = None) -> pd.DataFrame:
        """Each consumer's coefficients in each of their categories, weighted by their shares.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default the fit's own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `consumer, category, measure, mean, lower, upper`. The measures are
            `price_sensitivity`, the utility lost per unit of price (positive where demand slopes
            down), and, if the model has it, `inertia`, the utility of repeating the last choice.

        Examples
        --------
        >>> fit.consumers()["measure"].unique().tolist()
        ['price_sensitivity', 'inertia']
        """
        return money.consumers(self._fitted, category, draws)

    def switching_costs(self, category: object = None, *, draws: int | None = None) -> pd.DataFrame:
        """The discount that would make up for leaving the last choice, in the unit of prices.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default the fit's own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `category, mean, lower, upper, statistic, approximate`. `mean` is over consumers, and
            holds the median where `statistic` says so: where a price coefficient may be near zero.

        Examples
        --------
        >>> bool((fit.switching_costs()["mean"] > 0).all())
        True
        """
        return money.switching_costs(self._fitted, category, draws)

    def offer_effects(self) -> pd.DataFrame:
        """What the data's personal offers did. It needs a panel that was read with `offers`.

        Returns
        -------
        DataFrame
            `category, offers, term, mean, sd, lower, upper`. An offer adds to its product's utility
            `has_offer`, `depth` times its depth, and `worth` times what the same price would add on
            the shelf. With incidence, the log odds of a purchase in the category gain `value` times
            the value that offers add to the shelf, and `reminder` times their depth.

        Examples
        --------
        >>> tables = dd.to_tables(dd.simulate(consumers=40, categories=1, products=3))
        >>> first, last = tables["purchases"]["time"].agg(["min", "max"])
        >>> offers = pd.DataFrame({"consumer": range(1, 21), "product": 1, "price_factor": 0.8})
        >>> offers = offers.assign(start=first, end=last)
        >>> panel = dd.read_transactions(tables["purchases"], tables["prices"], offers=offers)
        >>> dd.fit(panel, dd.Logit()).offer_effects()["term"].tolist()
        ['has_offer', 'depth', 'worth']
        """
        return effects_table(self._fitted)

    def stockouts(self, least: float = 0.5) -> pd.DataFrame:
        """The weeks in which a listed product was probably missing.

        Experimental. It needs the model's option `stockouts`, which has improved no held-out score
        on real data.

        Parameters
        ----------
        least : float, default 0.5
            The lowest probability to list. Those below 0.01 are not kept.

        Returns
        -------
        DataFrame
            `category, product, time, store` if there are stores, and `probability`. Then what the
            product lost if it was missing: `lost_purchases, lost_units, lost_revenue`.

        Examples
        --------
        >>> len(dd.fit(fit.panel, dd.Logit(stockouts=True)).stockouts())
        0
        """
        return across.stockouts(self._fitted, least)
