"""`Planner`: plans on the calendar, and the decisions among them. It owns no logic."""

import logging
from collections.abc import Callable, Iterable, Mapping
from functools import cache

import pandas as pd

from dyndemand.api.decided import Calendar, Repricing
from dyndemand.api.outcome import Outcome
from dyndemand.api.ranging import Ranging
from dyndemand.api.reviewing import Reviewing
from dyndemand.decisions.calendar.search import choose_calendar
from dyndemand.decisions.comparison import comparison
from dyndemand.decisions.price_tests.design import StoreTest, designed
from dyndemand.decisions.price_tests.priorities import priorities
from dyndemand.decisions.progress import Progress
from dyndemand.decisions.repricing.choice import choose_prices
from dyndemand.decisions.targeting import Campaign, Limits
from dyndemand.economics.forecast.doubts import extreme_sales
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.guard import EXTREME_SALES
from dyndemand.economics.schedule import in_words
from dyndemand.errors import require
from dyndemand.readers.rules.entries import RulesSource
from dyndemand.readers.tables import Source

log = logging.getLogger(__name__)


class Planner(Reviewing, Ranging):
    """Answers many plans for one horizon. `Fit.planner` makes it.

    A plan is a DataFrame or a file with `category, product`, then `price`, `price_factor`,
    `available` or a covariate. It may have `start, end` (inclusive) and `store`. Its `kind` is
    `deal` or `regular`, and by default a change with an end is a deal. `funding` is the share of
    the discount that a supplier pays, and `fixed_cost` what the row costs beside that.

    Attributes
    ----------
    periods : DataFrame
        The `start` and the `end` of each period, both inclusive.
    measures : tuple of str
        `units` and `revenue`, and with costs `margin`.

    Examples
    --------
    >>> len(shop.planner(periods=4).periods)
    4
    """

    def __init__(self, planning: Planning, of_cards: Callable[[], Planning] | None = None) -> None:
        """`of_cards` prepares the card holders, where the planning is for everyone."""
        self._planning, self._of_cards = planning, cache(of_cards or (lambda: planning))

    def __repr__(self) -> str:
        planning = self._planning
        return f"Planner({len(planning.categories)} categories, {planning.horizon.in_words()})"

    @property
    def periods(self) -> pd.DataFrame:
        return self._planning.horizon.table()

    @property
    def measures(self) -> tuple[str, ...]:
        return self._planning.measures

    def evaluate(self, plan: Source | None = None) -> Outcome:
        """What a plan would sell. A figure far beyond all sales in the data is logged at once.

        Parameters
        ----------
        plan : DataFrame or path, optional
            Without one, the outcome is that of doing nothing, in all of the planner's categories.

        Returns
        -------
        Outcome
            Its tables, draws and warnings.

        Raises
        ------
        InputError
            On a mistake in the plan.

        Examples
        --------
        >>> bool((shop.planner().evaluate().forecast["units_before"] > 0).all())
        True
        """
        changes, notes = self._planning.read(plan)
        forecast = Forecast.of(self._planning, changes)
        for warning in in_words(extreme_sales(forecast)):
            log.warning(warning)
        return Outcome(forecast, notes)

    def compare(self, plans: Iterable[Source | None] | Mapping[object, Source]) -> pd.DataFrame:
        """The totals of many plans, as `evaluate` would give them.

        Parameters
        ----------
        plans : iterable of plans, or a mapping from names to plans
            None, or a table without rows, stands for doing nothing.

        Returns
        -------
        DataFrame
            A row for each plan, in order: `units_change`, `revenue_change` and with costs
            `margin_change`, each with `_lower` and `_upper`. `extreme_sales` marks a plan under
            which a product sells over five times as much as in its best week.

        Raises
        ------
        InputError
            On a mistake in a plan, which the message names.

        Examples
        --------
        >>> cut = pd.DataFrame({"category": [1], "product": [1]})
        >>> table = shop.planner().compare(cut.assign(price_factor=f) for f in (0.9, 0.8))
        >>> table["units_change"].is_monotonic_increasing
        True
        """
        is_one = isinstance(plans, pd.DataFrame | str) or not isinstance(plans, Iterable)
        require(not is_one, "compare takes a list of plans. For a single one, use evaluate.")
        named = dict(plans.items() if isinstance(plans, Mapping) else enumerate(plans))
        table = comparison(self._planning, named)
        if extreme := table[EXTREME_SALES].sum():
            log.warning(
                f"{extreme:,} of {len(table):,} plans have a product sell many times as much as in "
                f"its best week. No data support that. The column {EXTREME_SALES} marks them."
            )
        return table

    def calendar(self, rules: RulesSource = None, *, progress: Progress | None = None) -> Calendar:
        """Choose the deals for the planner's weeks: product, week, depth, length and support.

        Parameters
        ----------
        rules : dict or path, optional
            Or a YAML file. The keys are `objective`, `at_least`, `categories`, `weeks`,
            `payback_weeks`, `depths`, `lengths`, `most_at_once`, `rest_weeks`, `most_per_product`,
            `funding`, `budget`, `support`, `together`, `fixed`, `forbidden` and `caution`.
            Depths, lengths
            and frequencies that are not given stay within those of the data.
        progress : callable, optional
            It is often called with the share that is done, and a few words on the present step.
            An exception that it raises stops the search.

        Returns
        -------
        Calendar
            An `Outcome`, whose totals include the funding and the weeks of payback. If no deal
            pays, its plan is empty and a warning says at which funding the best would.

        Raises
        ------
        InputError
            On a mistake in the rules. If they contradict each other, it names those that clash.

        Examples
        --------
        >>> rules = {"depths": [0.2], "most_at_once": 1, "funding": 1}
        >>> plan = stores.planner(periods=4).calendar(rules).plan
        >>> set(plan["price_factor"]), plan["start"].is_unique
        ({0.8}, True)
        """
        return Calendar(choose_calendar(self._planning, rules, progress))

    def reprice(self, rules: RulesSource = None, *, progress: Progress | None = None) -> Repricing:
        """Choose new regular prices, which hold from the planner's start.

        Parameters
        ----------
        rules : dict or path, optional
            Or a YAML file. The keys are `objective`, `at_least`, `categories`, `zones`,
            `most_change`, `endings`, `mean_change`, `most_changes`, `least_margin`, `same_price`,
            `cheaper`, `packs` and `keep`. By default a price moves by at most 10%, and stores
            that share their prices today go on sharing them.
        progress : callable, optional
            As for `calendar`.

        Returns
        -------
        Repricing
            An `Outcome`, whose plan has a price for every product on offer. It has a row for each
            store too, if the prices differ between stores.

        Raises
        ------
        InputError
            On a mistake in the rules. If they contradict each other, it names those that clash.

        Examples
        --------
        >>> plan = stores.planner(periods=2).reprice({"endings": [9], "mean_change": 0}).plan
        >>> set((100 * plan["price"]).round() % 10)
        {9.0}
        """
        return Repricing(choose_prices(self._planning, rules, progress))

    def design_test(
        self,
        changes: Source,
        *,
        weeks: int | None = None,
        stores: int | None = None,
        seed: int | None = None,
    ) -> StoreTest:
        """Draw the stores for a test of some prices, and say what it can show and will cost.

        Parameters
        ----------
        changes : DataFrame or path
            A plan without stores, with one row for each product. Without an end or a `kind`, it
            tests regular prices.
        weeks : int, optional
            The test's length, if the changes have no end. By default it is 8.
        stores : int, optional
            How many stores get the changes. By default half of them do, and the rest are controls.
        seed : int, optional
            That of the lot, by default the fit's.

        Returns
        -------
        StoreTest
            Its `plan`, `stores`, `power`, `cost` and `warnings`.

        Raises
        ------
        InputError
            If the data have no stores, on a mistake in the changes, or if the test does not lie
            within the planner's periods.

        Examples
        --------
        >>> cut = stores.price_list()[["category", "product"]].head(1).assign(price_factor=0.9)
        >>> len(stores.planner().design_test(cut, weeks=4, stores=2).plan)
        2
        """
        return designed(self._planning, *self._planning.read(changes), weeks, stores, seed)

    def worth_testing(self) -> pd.DataFrame:
        """The products whose lasting response is least known and matters most.

        Returns
        -------
        DataFrame
            `category, product`, the weekly `units` and the lasting `elasticity`. `margin_change`,
            or without costs `revenue_change`, is what a rise of about 10% would do to a week of the
            category. Rows are in order of `at_stake`, which is half the width of its interval.

        Examples
        --------
        >>> shop.planner().worth_testing()["at_stake"].is_monotonic_decreasing
        True
        """
        return priorities(self._planning)

    def target(
        self,
        plan: Source,
        *,
        budget: float | None = None,
        contact_cost: float = 0.0,
        control: float = 0.0,
        seed: int | None = None,
        choose: bool = False,
    ) -> Campaign:
        """Who should get a plan as a personal offer.

        Parameters
        ----------
        plan : DataFrame or path
            The offer.
        budget, contact_cost, control, seed, choose
            As for `Fit.target`.

        Returns
        -------
        Campaign
            `consumers()` is the table of `Fit.target`, `totals()` that of `Fit.campaign`, and
            `test()` the power of the control group. `offers()` is the list as `read_transactions`
            takes it back. It has `warnings` as an `Outcome` does.

        Examples
        --------
        >>> offer = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.9]})
        >>> list(shop.planner(periods=2, draws=4).target(offer).totals()["offer"])
        ['list', 'all', 'none']
        """
        changes, notes = self._of_cards().read(plan, alternatives=choose)
        require(changes, "An offer needs a table of changes. Give one.")
        limits = Limits(budget, contact_cost, control, seed, choose)
        return Campaign.of(self._of_cards(), changes, notes, limits)
