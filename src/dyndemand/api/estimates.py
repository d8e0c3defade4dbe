"""The methods of `Fit` that give what a paper or a notebook shows. They own no logic."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from dyndemand import notebook
from dyndemand.api.base import FitBase
from dyndemand.api.summary import Summary
from dyndemand.economics.estimates import factors, regression, willingness
from dyndemand.economics.estimates.draws import draws_behind
from dyndemand.economics.experiments.table import stores_table, tests_table
from dyndemand.errors import require
from dyndemand.readers.product_rows import find_category

_SCORES = ("log_loss", "baseline_log_loss", "accuracy", "baseline_accuracy")


class Estimates(FitBase):
    """A base of `Fit`."""

    def summary(self, categories: object = None) -> Summary:
        """A regression table, with a column for each category.

        Parameters
        ----------
        categories : optional
            The id of one category, or a list of them in the order of the columns. By default the
            table has all.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has `to_latex()`. Its numbers are
            in the tables `estimates` and `statistics`.

        Examples
        --------
        >>> summary = fit.summary()
        >>> summary.statistics["purchases"].sum().item() == fit.panel.counts()["train"]
        True
        >>> "Own-price elasticity" in str(summary)
        True
        """
        panel = self._results.fitted.panel
        wanted = panel.catalog.categories
        if categories is not None:
            is_many = isinstance(categories, Iterable) and not isinstance(categories, str)
            named: Any = categories if is_many else [categories]
            wanted = wanted[[find_category(panel, each) for each in named]].unique()
            require(len(wanted), "The list of categories is empty. Name one or more.")
        tables = regression.estimates(self._results), regression.statistics(self._results)
        rows = pd.DataFrame({"category": wanted})
        return Summary(*(rows.merge(table, "left", "category") for table in tables))

    def factors(self) -> pd.DataFrame:
        """Where each consumer lies on the principal axes along which consumers differ.

        The axes do not depend on how an estimate happens to be turned, so seeds and methods
        agree on those that the data show. They are in order of the variance that they explain,
        and those with under 1% of it are left out.

        Returns
        -------
        DataFrame
            `consumer, factor, mean, lower, upper`. Factors are numbered from 1, and are in
            standard deviations from the average consumer.

        Raises
        ------
        InputError
            If the model has no factors, as the logit and the mixed logit have not.

        Examples
        --------
        >>> dd.fit(fit.panel, dd.DynamicFactor(2)).factors().columns.tolist()
        ['consumer', 'factor', 'mean', 'lower', 'upper']
        """
        return factors.factors(self._results.fitted)

    def loadings(self) -> pd.DataFrame:
        """What one standard deviation of each of the `factors` adds to each coefficient.

        Returns
        -------
        DataFrame
            `category, product, term, factor, mean, lower, upper`, in the units of `coefficients`,
            for the terms in which consumers may differ.

        Raises
        ------
        InputError
            If the model has no factors.

        Examples
        --------
        >>> dd.fit(fit.panel, dd.DynamicFactor(2)).loadings()["term"].unique().tolist()
        ['intercept', 'price', 'inertia']
        """
        return factors.loadings(self._results)

    def draws(
        self, table: str = "elasticities", category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """The posterior draws behind a table of elasticities or of diversion ratios.

        Parameters
        ----------
        table : str, default "elasticities"
            The name of the method that gives the table: "elasticities", "elasticity_matrix",
            "diversion", "long_run_elasticities", "category_elasticities", "deal_elasticities",
            "cross_category_elasticities" or "store_elasticities".
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default that of the table.

        Returns
        -------
        DataFrame
            The columns that label the table's rows, and then `draw, value`. Rows with the same
            `draw` come from the same draw of the posterior, so they can be added or compared.

        Raises
        ------
        InputError
            If the name is unknown, or the model lacks what that table needs.

        Examples
        --------
        >>> drawn = fit.draws("diversion", category=1, draws=5)
        >>> drawn.groupby(["product", "draw"])["value"].sum().round(4).unique().tolist()
        [1.0]
        """
        return draws_behind(self._chain._results, table, category, draws)

    def willingness_to_pay(
        self, category: object = None, *, by_consumer: bool = False, draws: int | None = None
    ) -> pd.DataFrame:
        """What one more unit of each covariate is worth, in the unit of prices.

        It is a consumer's coefficient over their price sensitivity. Where those differ by
        product, each is averaged with the chances of the consumer's next purchase.

        Parameters
        ----------
        category : optional
            The one category to cover. By default all are.
        by_consumer : bool, default False
            Give each consumer their own rows.
        draws : int, optional
            The number of posterior draws, by default the fit's own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `category, term`, then the columns of `switching_costs`. By consumer it has
            `consumer, category, term, median, lower, upper`, which are infinite where the
            consumer may not mind prices.

        Raises
        ------
        InputError
            If the data have no covariates, or only some that are made from price.

        Examples
        --------
        >>> tables = dd.to_tables(fit.panel)
        >>> tables["prices"]["display"] = tables["prices"].index % 5 == 0
        >>> panel = dd.read_transactions(**tables, covariates=["display"])
        >>> dd.fit(panel, dd.Logit()).willingness_to_pay()["term"].tolist()
        ['display', 'display']
        """
        table = willingness.of_consumers if by_consumer else willingness.of_population
        return table(self._results.fitted, category, draws)

    def tests(self, *, by_store: bool = False) -> pd.DataFrame:
        """What each price test showed, beside what the rest of the data predict.

        Parameters
        ----------
        by_store : bool, default False
            Say instead whether each store `followed` the plan, with its arm and its prices.

        Returns
        -------
        DataFrame
            A row for each `test` and `product`, and one for "(all)" of each `category`. `change`
            is that of the units against the controls', as a share, with an interval and a
            `p_value` from drawing the lots again. `predicted` is what the other data expect of the
            same `price_change`, and `fitted` what the fit does now. `disagrees` marks a gap beyond
            chance, and `off_plan` lists the stores that did not follow the plan.

        Raises
        ------
        InputError
            If the data were read without `tests` and without `evidence`.

        Examples
        --------
        >>> known = pd.DataFrame({"category": [1], "product": [1], "elasticity": [-2.0]})
        >>> tables = dd.to_tables(fit.panel) | {"evidence": known.assign(standard_error=0.3)}
        >>> dd.fit(dd.read_transactions(**tables), dd.Logit()).tests()["test"].tolist()
        ['evidence']
        """
        fitted = self._chain._results.fitted
        return stores_table(fitted.panel) if by_store else tests_table(fitted)

    def _repr_html_(self) -> str:
        fitted, metrics = self._results.fitted, self.metrics()
        facts = {
            "model": fitted.model,
            "inference": self.inference,
            "converged": "yes" if metrics["converged"] else "no",
            **fitted.panel.counts(),
            **{name: f"{metrics[name]:.3f}" for name in _SCORES if name in metrics},
        }
        warnings = notebook.folded("Warnings", self._results.warnings(), is_open=True)
        return notebook.view(notebook.facts("Fit", facts), warnings)
