"""`Outcome`: what a plan would sell. It owns no logic."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from dyndemand.economics.forecast import deals, tables
from dyndemand.economics.forecast.doubts import doubts_of
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.guard import Doubt


class Outcome:
    """What a plan would sell, beside doing nothing. `Planner.evaluate` makes it.

    It covers the categories that the plan names. Estimates are posterior means, and have 95%
    intervals in columns that end in `_lower` and `_upper`.

    Attributes
    ----------
    plan : DataFrame
        The plan as it was read, with `kind`, `start` and `end` filled in.
    periods : DataFrame
        The `start` and the `end` of each. They are the planner's, and more if the plan has a later
        `counted_until`.
    measures : tuple of str
        `units` and `revenue`, and with costs `margin`.
    forecast : DataFrame
        By product and period, as `Fit.forecast` gives it.
    promotion : DataFrame
        The totals and the sources of the lift, as `Fit.promotion` gives them.
    deals : DataFrame
        The plan's rows. Each has its product's `baseline`, `units` and `lift` while it lasts, and
        its part of the category's `units_change`, `revenue_change` and `margin_change`.
    draws : DataFrame
        The rows of `forecast` under each `draw`, with every measure `_before` and `_after`.
    warnings : list of Doubt
        Reasons to doubt it, the gravest first. Each has a `kind` and a `message`.
    regular_prices : DataFrame
        `category, product, price`: the prices that it starts from, as a mean over the stores.
    recent : DataFrame
        `category, product, time, units`: what was sold in earlier periods of the same length.

    Examples
    --------
    >>> cut = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.8]})
    >>> outcome = shop.planner().evaluate(cut.assign(end="2023-08-06"))
    >>> outcome.deals["kind"].item(), bool(outcome.deals["lift_lower"].item() > 0)
    ('deal', True)
    """

    def __init__(self, forecast: Forecast, notes: list[str], doubts: Sequence[Doubt] = ()) -> None:
        """`doubts` are those of a search that chose the plan."""
        self._forecast, self._notes, self._doubts = forecast, notes, doubts
        self._deals: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"Outcome({len(self.plan)} changes, {self._forecast.planning.horizon.in_words()})"

    @property
    def measures(self) -> tuple[str, ...]:
        return self._forecast.planning.measures

    @property
    def periods(self) -> pd.DataFrame:
        return self._forecast.planning.horizon.table()

    @cached_property
    def plan(self) -> pd.DataFrame:
        return deals.plan_table(self._forecast.planning.fitted.panel, self._forecast.changes)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        return tables.paths(self._forecast)

    @cached_property
    def promotion(self) -> pd.DataFrame:
        return tables.promotion(self._forecast)

    @property
    def deals(self) -> pd.DataFrame:
        # Before Python 3.12, a cached_property makes all outcomes wait while one works.
        if self._deals is None:
            self._deals = deals.deal_table(self._forecast)
        return self._deals

    @cached_property
    def draws(self) -> pd.DataFrame:
        return tables.draws(self._forecast)

    @cached_property
    def warnings(self) -> list[Doubt]:
        return doubts_of(self._forecast, self._notes, self._doubts)

    @cached_property
    def regular_prices(self) -> pd.DataFrame:
        return tables.regular_prices(self._forecast)

    @cached_property
    def recent(self) -> pd.DataFrame:
        return tables.recent(self._forecast)

    def quantiles(self, levels: Sequence[float] = (0.025, 0.5, 0.975)) -> pd.DataFrame:
        """What may really be sold under the plan, with the weeks' luck. It needs weekly sales.

        Parameters
        ----------
        levels : sequence of float, default (0.025, 0.5, 0.975)
            The chances that the units stay at or below the answer.

        Returns
        -------
        DataFrame
            The labels of the rows of `forecast`, and then `level, units`.

        Examples
        --------
        >>> stores.planner(periods=1).evaluate().quantiles([0.5]).columns.tolist()
        ['category', 'product', 'time', 'level', 'units']
        """
        return tables.quantiles(self._forecast, list(levels))
