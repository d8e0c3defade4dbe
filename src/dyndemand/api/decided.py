"""The outcomes of the planner's searches, with what is known of how they were chosen."""

from functools import cached_property

import pandas as pd

from dyndemand.api.outcome import Outcome
from dyndemand.decisions.calendar import findings as of_calendar
from dyndemand.decisions.calendar.search import Chosen
from dyndemand.decisions.repricing import findings as of_prices
from dyndemand.decisions.repricing.choice import Repriced


class Calendar(Outcome):
    """The best calendar of deals that was found. `Planner.calendar` makes it.

    It is an `Outcome`, whose periods run on through the weeks of payback.

    Attributes
    ----------
    objective : str
        The measure that it makes the most of.
    totals : DataFrame
        A row each for the `calendar` that is `planned`, for `last year` and for `none`. They have
        the plan's `rows`, its `spend`, and the changes in units, revenue and margin.
    last_year : Outcome
        That of running the promotions of the same weeks a year earlier again.
    break_even : DataFrame
        Each product's most promising deal, with its `depth`, `weeks`, `support`, and its
        `margin_change` at today's `funding`. `break_even_funding` is the share at which it would
        pay, and `funding_to_be_chosen` allows for the rules' caution. It is empty without costs.
    weeks : DataFrame
        The `start` and the `end` of each week in which deals may run.

    Examples
    --------
    >>> stores.planner(periods=4).calendar({"funding": 1}).totals["calendar"].tolist()
    ['planned', 'last year', 'none']
    """

    def __init__(self, chosen: Chosen) -> None:
        super().__init__(chosen.forecast, chosen.notes, of_calendar.doubts(chosen))
        self._chosen, self.objective = chosen, chosen.rules.aim.objective

    @cached_property
    def totals(self) -> pd.DataFrame:
        plans = {"planned": self._forecast, "last year": self.last_year._forecast}
        return of_calendar.side_by_side(plans | {"none": self._chosen.forecast_of([])})

    @cached_property
    def last_year(self) -> Outcome:
        return Outcome(self._chosen.forecast_of(of_calendar.last_year(self._chosen)), [])

    @cached_property
    def break_even(self) -> pd.DataFrame:
        table = of_calendar.break_even(self._chosen)
        return table if self._forecast.planning.costs is not None else table.iloc[:0]

    @property
    def weeks(self) -> pd.DataFrame:
        return self._forecast.planning.horizon.in_weeks(self._chosen.rules.weeks).table()


class Repricing(Outcome):
    """The best regular prices that were found. `Planner.reprice` makes it.

    It is an `Outcome`, whose plan has a price for every product on offer.

    Attributes
    ----------
    objective : str
        The measure that it makes the most of.
    prices : DataFrame
        A row for each product and zone, with `price_before`, `price`, `change`, and the rules
        that it is `held_by`. Those are empty where a price is at its own best.
    zones : DataFrame
        `category, zone, store`. It is empty if the data have no stores.
    rule_costs : DataFrame
        For each `rule`, what the objective would gain without it. It takes a search for each.

    Examples
    --------
    >>> prices = stores.planner(periods=2).reprice({"most_change": 0.05}).prices
    >>> bool(prices["change"].abs().max() <= 0.05)
    True
    """

    def __init__(self, chosen: Repriced) -> None:
        super().__init__(chosen.forecast, chosen.notes, list(of_prices.doubts(chosen)))
        self._chosen, self.objective = chosen, chosen.search.rules.aim.objective

    @cached_property
    def prices(self) -> pd.DataFrame:
        return of_prices.price_table(self._chosen)

    @cached_property
    def zones(self) -> pd.DataFrame:
        return of_prices.zone_table(self._chosen)

    @cached_property
    def rule_costs(self) -> pd.DataFrame:
        return of_prices.rule_costs(self._chosen)
