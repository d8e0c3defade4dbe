"""The methods of `Fit` that answer plans on the calendar. They own no logic."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from dyndemand.api.base import FitBase, warn
from dyndemand.api.outcome import Outcome
from dyndemand.api.planner import Planner
from dyndemand.economics.forecast.planning import Planning, Question
from dyndemand.economics.guard import COSTS, EXTREME_SALES
from dyndemand.economics.schedule import in_words
from dyndemand.errors import require
from dyndemand.readers.tables import Source


class Forecasts(FitBase):
    """A base of `Fit`."""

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
        warn(in_words(planning.cost_doubts))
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

    def _outcome(self, question: Question, changes: Source | None) -> Outcome:
        outcome = self.planner(**question._asdict(), prepare=False).evaluate(changes)
        logged = COSTS, EXTREME_SALES
        warn(in_words([each for each in outcome.warnings if each.kind not in logged]))
        return outcome
