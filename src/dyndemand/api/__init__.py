"""The library's face: `fit`, `load`, and the `Fit` that users hold. It owns no logic."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from dyndemand import fitting
from dyndemand.api.estimates import Estimates
from dyndemand.api.outcome import Outcome
from dyndemand.api.planner import Planner
from dyndemand.api.refits import Refits
from dyndemand.decisions.targeting import Campaign, Limits
from dyndemand.economics import across, money, substitution
from dyndemand.economics.elasticities import elasticities, true_elasticities
from dyndemand.economics.export import to_arviz
from dyndemand.economics.forecast.backtest import backtest_table
from dyndemand.economics.forecast.planning import Planning, Question
from dyndemand.economics.guard import COSTS, EXTREME_SALES, Doubt
from dyndemand.economics.pricing import markups
from dyndemand.economics.pricing.markups import Merger
from dyndemand.economics.pricing.optimum import OptimalPrices, optimal_prices
from dyndemand.economics.results import Results, results_of
from dyndemand.economics.scenario import Scenario
from dyndemand.economics.schedule import in_words
from dyndemand.economics.scope import require_quantities
from dyndemand.errors import require
from dyndemand.inference import SVI
from dyndemand.inference.base import Estimate, Method
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.models import HierarchicalFactor, StoreFactor
from dyndemand.models.base import Model
from dyndemand.panel import Catalog, Panel
from dyndemand.posterior import incidence_tables
from dyndemand.posterior.coefficients import train_log_likelihood
from dyndemand.posterior.demand.responses import Responses
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.merge import merge, merge_next
from dyndemand.posterior.new_data.new_trips import predict_incidence
from dyndemand.posterior.new_data.prediction import predict
from dyndemand.posterior.offers import effects_table
from dyndemand.posterior.scores import held_out_scores
from dyndemand.posterior.shock_tables import instrument_table
from dyndemand.progress import working
from dyndemand.readers.dialect import Dialect, columns_of
from dyndemand.readers.own_prices import price_table, regular_table
from dyndemand.readers.product_rows import find_categories
from dyndemand.readers.tables import Source
from dyndemand.readers.upcoming import upcoming
from dyndemand.storage import saved_model
from dyndemand.storage.checkpoint_names import checkpoint_in
from dyndemand.storage.verification import verify

__all__ = ["Campaign", "Doubt", "Fit", "Outcome", "Planner", "fit", "load"]

log = logging.getLogger(__name__)


class Fit(Estimates, Refits):
    """A fitted model, from `fit` or `load`. Its results are worked out when first asked for.

    Every `lower` and `upper` bound a 95% interval. Scenarios start from the last shelves in the
    data. So do prices, unless the fit has quantities and starts them from the regular ones.

    In the examples, `fit` is a logit with incidence and instruments on two simulated categories
    of three products, `shop` is one with quantities, and `stores` a fit of weekly sales.

    Attributes
    ----------
    panel : Panel
        The data.
    model : Model
        The model, with its options.
    inference : SVI, NUTS or Stan
        The method, with its options.
    seed : int
        The seed of the estimation and of all posterior draws.
    totals : Fit or None
        If the purchases came with everyone's weekly sales, the fit of those. It then answers all
        that is about units: elasticities, diversion, forecasts, plans and prices.

    Examples
    --------
    >>> panel = dd.simulate(
    ...     consumers=150, categories=2, products=3, incidence=True, cost_shock_sd=0.5
    ... )
    >>> fit = dd.fit(panel, dd.Logit(incidence=True, instruments=["cost"]))
    >>> fit.panel.counts()["products"]
    6
    """

    def __init__(
        self,
        panel: Panel,
        model: Model,
        inference: Method,
        seed: int,
        estimate: Estimate,
        metrics: dict[str, Any] | None = None,
        dialect: Dialect | None = None,
        totals: "Fit | None" = None,
    ) -> None:
        self.panel, self.model, self.inference, self.seed = panel, model, inference, seed
        self._estimate, self._metrics = estimate, metrics
        self.dialect = dialect or Dialect()
        self.totals = totals

    def __repr__(self) -> str:
        return f"Fit({self.model}, {self.panel}, converged={self.converged})"

    @property
    def cards(self) -> "Fit":
        """This fit without its `totals`, which answers for the card holders alone.

        Examples
        --------
        >>> fit.cards is fit
        True
        """
        if self.totals is None:
            return self
        alone = copy(self)
        alone.totals = None
        return alone

    @property
    def converged(self) -> bool:
        """Whether the estimation came to rest.

        Examples
        --------
        >>> fit.converged
        True
        """
        return all(each._estimate.diagnostics["converged"] for each in (self, self._chain))

    @property
    def trace(self) -> pd.DataFrame:
        """The course of the estimation, as `step, elbo`. NUTS leaves it empty.

        Examples
        --------
        >>> bool(fit.trace["elbo"].iloc[-1] > fit.trace["elbo"].iloc[0])
        True
        """
        return pd.DataFrame({"step": self._estimate.steps, "elbo": self._estimate.elbo})

    def warnings(self, categories: Iterable[object] | None = None) -> list[str]:
        """Reasons to doubt this fit.

        Parameters
        ----------
        categories : iterable, optional
            The ids of some categories. Warnings that concern only others are left out.

        Returns
        -------
        list of str
            Each says what to do about it.

        Examples
        --------
        >>> fit.warnings()
        []
        """
        fits = [self] if self.totals is None else [self.totals, self]
        if categories is None:
            return list(dict.fromkeys(text for each in fits for text in each._results.warnings()))
        named = [categories] if isinstance(categories, str) else list(categories)
        places = find_categories([each.panel for each in fits], named)
        found = (each._results.warnings(own) for each, own in zip(fits, places, strict=True) if own)
        return list(dict.fromkeys(text for each in found for text in each))

    def checks(self) -> pd.DataFrame:
        """The model's responses beside those that the price changes in its own data show.

        Returns
        -------
        DataFrame
            `check, category, observed, predicted, se, passed, note`. The first rows pool all
            categories, and their `category` is empty. `se` is that of the gap. Where there is too
            little data, `passed` is empty. For a failed check, `note` names the answers in doubt.

        Examples
        --------
        >>> checks = fit.checks()
        >>> checks.loc[checks["category"].isna(), "check"].tolist()
        ['own', 'rival', 'after', 'after 2', 'future price', 'shuffled', 'deal weeks']
        """
        return self._results.checks.table.copy()

    def metrics(self) -> dict[str, Any]:
        """Scores on the held-out purchases, if there are any, and how the fit went.

        Returns
        -------
        dict
            Among others `log_loss`, `accuracy`, the same of a `baseline_`, and `converged`. The
            scores are those of the test purchases. Those of any validation purchases have the same
            names after `validation_`, and those of the `totals` after `totals_`.

        Examples
        --------
        >>> fit.metrics()["log_loss"] < fit.metrics()["baseline_log_loss"]
        True
        """
        if self._metrics is None:
            scores = {}
            if self.panel.tills is None:
                scores = held_out_scores(self._fitted, self._results.held_out)
                scores["train_log_likelihood"] = train_log_likelihood(self._fitted)
            self._metrics = {
                **scores,
                **self._results.checks.metrics(),
                **self._estimate.diagnostics,
            }
        if self.totals is None:
            return dict(self._metrics)
        of_totals = {f"totals_{name}": value for name, value in self.totals.metrics().items()}
        return self._metrics | of_totals | {"converged": self.converged}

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
        merged = merge(self.panel, _a_panel(panel), with_shocks=len(self._estimate.shock) > 0)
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
        past = [self.panel] if after is None else [self.panel, _a_panel(after)]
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
        return predict_incidence(self._fitted, _a_panel(panel))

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

    def surplus(
        self, changes: Source, category: object = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """What the changes of a `scenario` are worth to a consumer per trip, with habits held.

        Parameters
        ----------
        changes : DataFrame or path
            `category, product`, then `price`, `price_factor`, `available` or a covariate, and
            optionally `from_trip, to_trip`. The result covers the categories that it names.
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default the fit's own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `category, from_trip, to_trip`, then the columns of `switching_costs`.

        Examples
        --------
        >>> cut = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.9]})
        >>> fit.surplus(cut)["mean"].item() > 0
        True
        """
        scenario = Scenario.of(self._fitted, self.dialect, changes, 1, category, draws)
        _warn(scenario.warnings(of_trips=False))
        return scenario.surplus()

    def scenario(
        self,
        changes: Source,
        trips: int = 12,
        category: object = None,
        *,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """Each consumer's next trips, without and with changes to the last shelves.

        Parameters
        ----------
        changes : DataFrame or path
            `category, product`, then `price`, `price_factor`, `available` or a covariate, and
            optionally `from_trip, to_trip`. The result covers the categories that it names.
        trips : int, default 12
            How far to look ahead. A trip is a purchase in the category. With incidence it is a
            shopping trip, which may go without one, and a column `trip_unit` says so.
        category : optional
            The one category to cover. By default all are.
        draws : int, optional
            The number of posterior draws, by default the fit's own. An interval needs 40 or more.

        Returns
        -------
        DataFrame
            `category, product, trip`, and `_before, _after, _change, _change_lower,
            _change_upper` of both `share` and `revenue`. Revenue is that of one trip by each
            consumer.

        Raises
        ------
        InputError
            On a mistake in the changes.

        Examples
        --------
        >>> cut = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.9]})
        >>> paths = fit.scenario(cut.assign(to_trip=1), trips=2).query("product == 1")
        >>> during, after = paths["share_change"]
        >>> during > after > 0
        True
        """
        scenario = Scenario.of(self._fitted, self.dialect, changes, trips, category, draws)
        _warn(scenario.warnings())
        return scenario.paths()

    def planner(
        self,
        categories: Sequence[object] | None = None,
        prices: Source | None = None,
        costs: Source | None = None,
        start: object = None,
        periods: int = 12,
        period: str | int = "week",
        draws: int | None = None,
        *,
        by_store: bool = False,
        scale: Source | float | None = None,
        supported: bool = False,
        prepare: bool = True,
    ) -> Planner:
        """Prepare once to answer many plans. It needs quantities.

        Parameters
        ----------
        categories : sequence, optional
            Those that plans may change. By default they are all.
        prices, costs, start, periods, period, draws, by_store, scale, supported
            As for `forecast`.
        prepare : bool, default True
            If false, a category is prepared only when a plan first names it.

        Returns
        -------
        Planner
            Its `evaluate` answers one plan in full, and its `compare` scores many.

        Raises
        ------
        InputError
            If the model has no quantities, or on a mistake in a table or a date.

        Examples
        --------
        >>> cut = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.8]})
        >>> bool(shop.planner().evaluate(cut).promotion["lift"].iloc[-1] > 0)
        True
        """
        when = start, periods, period
        question = Question(categories, prices, costs, *when, draws, by_store, scale, supported)
        planning = Planning(self._chain._fitted, self.dialect, question)
        _warn(in_words(planning.cost_doubts))
        if prepare:
            planning.prepare()
        of_cards = partial(Planning, self._fitted, self.dialect, question._replace(by_store=False))
        return Planner(planning, None if self.totals is None else of_cards)

    def forecast(
        self,
        changes: Source | None = None,
        *,
        prices: Source | None = None,
        costs: Source | None = None,
        start: object = None,
        periods: int = 12,
        period: str | int = "week",
        draws: int | None = None,
        by_store: bool = False,
        scale: Source | float | None = None,
        supported: bool = False,
    ) -> pd.DataFrame:
        """Expected sales after the data end, without and with changes. It needs quantities.

        Parameters
        ----------
        changes : DataFrame or path, optional
            `category, product`, then `price`, `price_factor`, `available` or a covariate, and
            optionally `start, end` (inclusive), `store`, `kind`, `funding` and `fixed_cost`: see
            `Planner`. The result covers the categories that it names, and without it all.
        prices : DataFrame or path, optional
            A future price list in the layout of the prices file. Where it is silent, regular
            prices hold.
        costs : DataFrame or path, optional
            `category, product, cost`, for every product on offer. With `time`, a cost holds from
            then on. Each is held against the regular price, unless its `checked` is 1.
        start : date or number, optional
            The first day, by default the one after the data end.
        periods : int, default 12
            How many periods to cover.
        period : {"day", "week", "month"} or int, default "week"
            Or a number of days. Where times are numbers, a week is one of their units.
        draws : int, optional
            The number of posterior draws, by default 96. An interval needs 40 or more.
        by_store : bool, default False
            Give each store its own rows.
        scale : float, DataFrame or path, optional
            From the panel to the retailer: a factor, or a table of `category` and the retailer's
            `units` or `revenue` over the period of the data.
        supported : bool, default False
            Whether the changes come with the displays and flyers of the data's deals. It matters
            only if the model has no terms for deals, and the fit has warned that no covariate
            records such support.

        Returns
        -------
        DataFrame
            `category, product, time`, which is the period's first day. Then `units`, `revenue` and,
            with costs, `margin`, each as `_before, _before_lower, _before_upper, _after, _change,
            _change_lower, _change_upper`. From weekly sales, `units_predicted_lower` and
            `units_predicted_upper` bound what may really be sold, with the week's luck.

        Raises
        ------
        InputError
            If the model has no quantities, or on a mistake in a table or a date.

        Examples
        --------
        >>> weeks = shop.forecast(periods=4, draws=10)
        >>> weeks["time"].nunique(), bool((weeks["units_before"] > 0).all())
        (4, True)
        """
        when = start, periods, period
        question = Question(None, prices, costs, *when, draws, by_store, scale, supported)
        return self._outcome(question, changes).forecast

    def promotion(
        self,
        changes: Source,
        *,
        prices: Source | None = None,
        costs: Source | None = None,
        start: object = None,
        periods: int = 12,
        period: str | int = "week",
        draws: int | None = None,
        by_store: bool = False,
        scale: Source | float | None = None,
        supported: bool = False,
    ) -> pd.DataFrame:
        """The totals of a `forecast`, and where the lift of the changed products comes from.

        Parameters
        ----------
        changes : DataFrame or path
            As for `forecast`.
        prices : DataFrame or path, optional
            A future price list in the layout of the prices file. Where it is silent, regular
            prices hold.
        costs : DataFrame or path, optional
            `category, product, cost`, for every product on offer. With `time`, a cost holds from
            then on. Each is held against the regular price, unless its `checked` is 1.
        start : date or number, optional
            The first day, by default the one after the data end.
        periods : int, default 12
            How many periods to cover.
        period : {"day", "week", "month"} or int, default "week"
            Or a number of days. Where times are numbers, a week is one of their units.
        draws : int, optional
            The number of posterior draws, by default 96. An interval needs 40 or more.
        by_store : bool, default False
            Give each store its own rows.
        scale : float, DataFrame or path, optional
            From the panel to the retailer: a factor, or a table of `category` and the retailer's
            `units` or `revenue` over the period of the data.
        supported : bool, default False
            Whether the changes come with the displays and flyers of the data's deals. It matters
            only if the model has no terms for deals, and the fit has warned that no covariate
            records such support.

        Returns
        -------
        DataFrame
            A row per category, and a last one without a category for their sum. `promoted_before`
            and `promoted_after` are the changed products' units during the changes, and `lift` and
            `lift_percent` their gain. That is the sum of `other_products`, `later_weeks` and
            `growth`, each also as a `_share`. The columns of `forecast` follow, for the whole
            category and all periods. With costs come `chance_of_loss` and `break_even_funding`,
            which is per promoted unit. Estimates have `_lower` and `_upper`.

        Raises
        ------
        InputError
            As `forecast` does.

        Examples
        --------
        >>> cut = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.8]})
        >>> total = shop.promotion(cut.assign(end=shop.forecast(draws=2)["time"][1])).iloc[-1]
        >>> bool(total["lift"] > total["growth"] > 0)
        True
        """
        lacking = "A promotion needs a table of changes. Give one, or ask for a forecast."
        require(changes is not None, lacking)
        when = start, periods, period
        question = Question(None, prices, costs, *when, draws, by_store, scale, supported)
        return self._outcome(question, changes).promotion

    def target(
        self,
        changes: Source,
        *,
        prices: Source | None = None,
        costs: Source | None = None,
        start: object = None,
        periods: int = 12,
        period: str | int = "week",
        draws: int | None = None,
        supported: bool = False,
        budget: float | None = None,
        contact_cost: float = 0.0,
        control: float = 0.0,
        seed: int | None = None,
        choose: bool = False,
    ) -> pd.DataFrame:
        """What an offer brings from each consumer, and who should get it. It needs quantities.

        A gain is net of the discount on what the consumer would have bought anyway, of their other
        products and of later weeks. If the data had personal `offers`, a price cut has their
        effect. Otherwise it has that of a price on the shelf.

        Parameters
        ----------
        changes, prices, costs, start, periods, period, supported
            As for `forecast`. Without costs, revenue takes the place of the margin.
        draws : int, optional
            Of the posterior, by default 96. Half of them give this table, and the others judge it.
        budget : float, optional
            The most that discounts and contacts may be expected to cost.
        contact_cost : float, default 0
            Of sending one offer. It is taken off the margin.
        control : float, default 0
            The share of the list that is drawn to get no offer, so that its effect can be measured.
        seed : int, optional
            By default the fit's. It fixes the lot together with the offer's products, prices and
            dates, so that each campaign has a control group of its own.
        choose : bool, default False
            Take the rows of `changes` as alternatives, such as products and depths, and give each
            consumer the best one.

        Returns
        -------
        DataFrame
            `consumer, units_change, revenue_change, margin_change, cost, group, promoted_change`,
            with the largest gain first. `group` is `offer`, `control` or `none`. `promoted_change`
            is the change in units of the offer's own products while it lasts. If each consumer's
            offer is one price, `category, product, price_factor` or `price`, `start, end` follow,
            and `read_transactions` takes the table back as `offers`.

        Examples
        --------
        >>> offer = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.9]})
        >>> list(shop.target(offer, periods=2, draws=4))[:3]
        ['consumer', 'units_change', 'revenue_change']
        """
        question = Question(None, prices, costs, start, periods, period, draws, supported=supported)
        limits = Limits(budget, contact_cost, control, seed, choose)
        return self._campaign(question, changes, limits).consumers()

    def campaign(
        self,
        changes: Source,
        *,
        prices: Source | None = None,
        costs: Source | None = None,
        start: object = None,
        periods: int = 12,
        period: str | int = "week",
        draws: int | None = None,
        supported: bool = False,
        budget: float | None = None,
        contact_cost: float = 0.0,
        control: float = 0.0,
        seed: int | None = None,
        choose: bool = False,
    ) -> pd.DataFrame:
        """The list of `target` beside an offer to all and to none, judged on other draws.

        Parameters
        ----------
        changes, prices, costs, start, periods, period, draws, supported, budget, contact_cost, seed
            As for `target`.
        control : float, default 0
            Likewise. With a control group, a warning says if it is too small.
        choose : bool, default False
            Likewise. The offer to all then gives each consumer their best one.

        Returns
        -------
        DataFrame
            A row for each `offer`, with `consumers`, the changes in units, revenue and margin and
            their intervals, the `cost` and the `chance_of_loss`.

        Examples
        --------
        >>> offer = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.9]})
        >>> list(shop.campaign(offer, periods=2, draws=4)["offer"])
        ['list', 'all', 'none']
        """
        question = Question(None, prices, costs, start, periods, period, draws, supported=supported)
        limits = Limits(budget, contact_cost, control, seed, choose)
        return self._campaign(question, changes, limits).totals()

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
        """The weeks in which a listed product was probably missing. It needs `stockouts`.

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

    def cross_category_elasticities(self) -> pd.DataFrame:
        """Of the purchases in `category`, by all prices in `price_of`. It needs `baskets`.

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
        """Of the purchases in `store`, by the prices in the store `price_of`. It needs `stores`.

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
        _warn(result.warnings)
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
        _warn(warnings)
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
        _warn(result.warnings)
        return result

    def reading(
        self,
        *,
        columns: Mapping[str, str] | None = None,
        format: Mapping[str, Any] | None = None,
        categorical: Sequence[str] | None = None,
        shelves: Mapping[str, Any] | None = None,
        cards: Mapping[str, Any] | None = None,
        reconcile: Mapping[str, Any] | None = None,
    ) -> "Fit":
        """The same fit, for tables of prices, changes or costs that are written in another way.

        Parameters
        ----------
        columns, format, categorical, shelves, cards, reconcile : optional
            As `read_transactions` takes them. Keys that are not given stay as in the run's files.

        Returns
        -------
        Fit
            It shares its estimates with this one.

        Examples
        --------
        >>> shelf = pd.DataFrame({"category": 1, "sku": [1, 2, 3], "price": 4.0})
        >>> fit.reading(columns={"product": "sku"}).predict_next(shelf)["product"].max().item()
        3
        """
        given = {"columns": columns, "format": format, "categorical": categorical}
        given |= {"shelves": shelves, "cards": cards, "reconcile": reconcile}
        options, other = {k: v for k, v in given.items() if v is not None}, copy(self)
        shelf_columns = *columns_of(self.panel.covariates), *getattr(self.model, "instruments", ())
        other.dialect = self.dialect.updated(options, shelf_columns)
        return other

    def to_arviz(self, *, latent: bool = False, log_likelihood: bool = False) -> Any:
        """The posterior for ArviZ.

        Parameters
        ----------
        latent : bool, default False
            Add the model's own variables. Factors rotate, so judge no convergence by those.
        log_likelihood : bool, default False
            Add that of each training purchase under each draw, which `arviz.loo` needs.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses, with `coefficient`, `heterogeneity` and
            `elasticity`.

        Examples
        --------
        >>> fit.to_arviz().posterior["elasticity"].dims
        ('chain', 'draw', 'product', 'kind')
        """
        return to_arviz(self._results, getattr(self.inference, "chains", 1), latent, log_likelihood)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a folder that `load` opens. It holds the purchases too, which are the history.

        Parameters
        ----------
        folder : path
            A new or empty folder, or one with an earlier model, which is replaced.

        Examples
        --------
        >>> fit.save("model")
        >>> dd.load("model").metrics() == fit.metrics()
        True
        """
        saved_model.write(Path(folder).resolve(), self._stored())

    def _stored(self) -> saved_model.Stored:
        stored = self.panel, self.model, self.inference, self.seed, self._estimate
        totals = self.totals._stored() if self.totals else None
        return saved_model.Stored(*stored, self.cards.metrics(), self.dialect, totals)

    def _responses(
        self, category: object, draws: int | None = None
    ) -> tuple[Catalog, list[Responses]]:
        return self._chain.panel.catalog, self._chain._results.responses(category, draws)

    def _outcome(self, question: Question, changes: Source | None) -> Outcome:
        outcome = self.planner(**question._asdict(), prepare=False).evaluate(changes)
        logged = COSTS, EXTREME_SALES
        _warn(in_words([each for each in outcome.warnings if each.kind not in logged]))
        return outcome

    def _campaign(self, question: Question, changes: Source, limits: Limits) -> Campaign:
        self._fitted.require_households()
        planner = self.cards.planner(**question._asdict(), prepare=False)
        campaign = planner.target(changes, **limits._asdict())
        _warn(in_words([each for each in campaign.warnings if each.kind != COSTS]))
        return campaign

    @property
    def _chain(self) -> "Fit":
        """The fit that answers for all shoppers, as far as there is one."""
        return self.totals or self

    @cached_property
    def _fitted(self) -> FittedModel:
        return FittedModel.of(
            self.model, self._estimate, self.panel, self.seed, self.inference.draws
        )

    @cached_property
    def _results(self) -> Results:
        return results_of(self._fitted)


def fit(
    panel: Panel,
    model: Model | None = None,
    inference: Method | None = None,
    *,
    seed: int = 0,
    checkpoint: str | PathLike[str] | Checkpoint | None = None,
    warm_start: Fit | None = None,
    totals: StoreFactor | None = None,
) -> Fit:
    """Fit a model to the panel's training purchases.

    Parameters
    ----------
    panel : Panel
        The data, from `simulate` or one of the `read_` functions.
    model : Model, optional
        By default `HierarchicalFactor()`, and for weekly sales `StoreFactor()`.
    inference : SVI, NUTS or Stan, optional
        By default `SVI()`.
    seed : int, default 0
        The same seed repeats the result.
    checkpoint : path, optional
        A folder in which SVI keeps its state until it returns. After an interruption, the same
        call goes on from that state.
    warm_start : Fit, optional
        An earlier fit of the same model. SVI begins where that ended, and needs fewer steps.
    totals : StoreFactor, optional
        The model of the weekly sales that came with the purchases. By default it has 4 free nests.

    Returns
    -------
    Fit
        The fitted model. Its warnings are logged.

    Raises
    ------
    InputError
        On an unusable argument.
    FitError
        If the estimation breaks down.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> dd.fit(panel, dd.Logit()).converged
    True
    """
    if model is None:
        model = StoreFactor() if _a_panel(panel).tills else HierarchicalFactor()
    inference = SVI() if inference is None else inference
    panel = fitting.prepared(_a_panel(panel), model, inference, seed)
    earlier = None if warm_start is None else _earlier(warm_start, model, panel, inference)
    beside = fitting.prepared_totals(panel, totals, inference, seed)
    kept = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint()
    if not isinstance(checkpoint, Checkpoint | None):
        require(isinstance(inference, SVI), "Only SVI can keep a checkpoint.")
        kept = checkpoint_in(checkpoint, panel, model, inference, int(seed), earlier)
    panel, model, estimate = fitting.fitted_to(panel, model, inference, int(seed), kept, earlier)
    fitted = Fit(panel, model, inference, int(seed), estimate)
    if beside:
        start = warm_start.totals if warm_start else None
        fitted.totals = _of_totals(*beside, fitted, start)
    with working("Checking the fit"):
        warnings = fitted.warnings()
    _warn(warnings)
    if kept is not checkpoint:  # a caller with its own deletes it once the results are on disk
        kept.delete()
    return fitted


def load(folder: str | PathLike[str]) -> Fit:
    """Open a model's or a run's folder. `dyndemand.load` also finds one in MLflow."""
    return _restored(saved_model.read(Path(folder)), Path(folder))


def _restored(stored: saved_model.Stored, folder: Path) -> Fit:
    fitted = Fit(*stored._replace(totals=stored.totals and _restored(stored.totals, folder)))
    verify(fitted._fitted, stored.metrics, folder)
    return fitted


def _of_totals(panel: Panel, model: StoreFactor, svi: SVI, cards: Fit, start: Fit | None) -> Fit:
    earlier = _earlier(start, model, panel, svi) if start else None
    found = fitting.fitted_to_sales(
        panel, model, svi, cards.seed, Checkpoint(), earlier, cards._fitted
    )
    return Fit(*found[:2], svi, cards.seed, found[2])


def _earlier(start: Fit, model: Model, panel: Panel, inference: Method) -> Earlier:
    require(isinstance(start, Fit), "warm_start must be a Fit. Open a saved one with dd.load().")
    require(
        isinstance(inference, SVI) and isinstance(start.inference, SVI),
        "A warm start needs inference=svi, for the earlier fit and for this one.",
    )
    require(
        fitting.is_alike(start.model, model) and start.panel.covariates == panel.covariates,
        f"The warm start is a fit of {start.model} with the covariates "
        f"{list(start.panel.covariates)}. Use that model and those covariates, or start afresh.",
    )
    return Earlier(start.model, start.panel, start._estimate.posterior)


def _a_panel(panel: Panel) -> Panel:
    require(
        isinstance(panel, Panel),
        f"A Panel is needed, not a {type(panel).__name__}. Make one with dd.read_transactions().",
    )
    return panel


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        log.warning(warning)
