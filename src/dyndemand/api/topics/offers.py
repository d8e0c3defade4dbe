"""The methods of `Fit` that choose who gets a personal offer. They own no logic."""

import pandas as pd

from dyndemand.api.base import warn
from dyndemand.api.topics.forecasts import Forecasts
from dyndemand.decisions.targeting import Campaign, Limits
from dyndemand.economics.forecast.planning import Question
from dyndemand.economics.guard import COSTS
from dyndemand.economics.schedule import in_words
from dyndemand.readers.tables import Source


class Offers(Forecasts):
    """A base of `Fit`."""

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

    def _campaign(self, question: Question, changes: Source, limits: Limits) -> Campaign:
        self._fitted.require_households()
        planner = self.cards.planner(**question._asdict(), prepare=False)
        campaign = planner.target(changes, **limits._asdict())
        warn(in_words([each for each in campaign.warnings if each.kind != COSTS]))
        return campaign
