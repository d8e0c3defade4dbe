"""The methods of `Planner` about which products to carry. They own no logic."""

import logging
from collections.abc import Iterable, Sequence

import pandas as pd

from dyndemand.api.outcome import Outcome
from dyndemand.decisions.assortment.delisting import delisting_table, doubts_of_totals
from dyndemand.decisions.assortment.launch import Launch, launched
from dyndemand.decisions.assortment.rules import Rules
from dyndemand.decisions.assortment.trimming import best_to_drop, gains_table, trimming_doubts
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Planning
from dyndemand.readers.tables import Source

log = logging.getLogger(__name__)


class Trimmed(Outcome):
    """The `Outcome` of dropping the best set of products. `Planner.trim` makes it.

    Attributes
    ----------
    gains : DataFrame
        A row for each category with a delisting, and a last one for their sum. It has how many are
        `dropped`, their `dropped_units`, the category's changes, the `saving`, the `gain` and its
        `chance_of_loss`. The gain is the change in margin plus the saving, or the change in
        revenue if there are no costs.

    Examples
    --------
    >>> int(stores.planner().trim(drop=2).gains["dropped"].iloc[-1])
    2
    """

    def __init__(self, forecast: Forecast, rules: Rules) -> None:
        self.gains = gains_table(forecast, rules)
        super().__init__(forecast, rules.notes, trimming_doubts(forecast, self.gains))


class Ranging:
    _planning: Planning

    def delisting(self) -> pd.DataFrame:
        """What each product's category would lose without it, after its buyers have switched.

        Each row is what `evaluate` gives for a plan with `available` set to 0 for that product
        alone. The rows do not add up: to drop several, use `trim`.

        Returns
        -------
        DataFrame
            A row for each product on offer, with its own `units`, `revenue` and `margin` over the
            periods, and the category's `units_change`, `revenue_change` and `margin_change`.
            `passed_on` is the share of its units that other products win. The one that wins most is
            `diverted_to`, and `diversion` is its share. The smallest loss of margin comes first,
            or without costs that of revenue.

        Examples
        --------
        >>> table = stores.planner().delisting()
        >>> bool((table["units_change"] < 0).all()), table["margin_change"].is_monotonic_decreasing
        (True, True)
        """
        for doubt in doubts_of_totals(self._planning, self._planning.categories):
            log.warning(doubt)
        return delisting_table(self._planning)

    def trim(
        self,
        *,
        drop: int | None = None,
        most: int | None = None,
        most_loss: float | None = None,
        keep: Source | Iterable[object] | None = None,
        keep_each: str | Sequence[str] = (),
        saving: float | Source = 0.0,
    ) -> Trimmed:
        """Find the set of products whose delisting leaves the most margin, or else revenue.

        Parameters
        ----------
        drop : int, optional
            Drop exactly so many from each category. By default as many go as pay.
        most : int, optional
            Drop at most so many from each category.
        most_loss : float, optional
            The share of each category's units that may be lost.
        keep : list of ids, DataFrame or path, optional
            Products that must stay. A table has `category, product`.
        keep_each : str or sequence of str, optional
            Attributes, such as `brand`. Each of their values keeps at least one product.
        saving : float, DataFrame or path, default 0
            What dropping a product saves a week in all stores together, or a table of `category,
            product, saving`. It needs costs.

        Returns
        -------
        Outcome
            Its `plan` has the products to drop, and no rows if none should go. It also has `gains`,
            which count the saving. The set is chosen under other draws than those reported.

        Raises
        ------
        InputError
            On a mistake in a rule, or if no set meets them all.

        Examples
        --------
        >>> "a" in stores.planner().trim(drop=3, keep=["a"]).plan["product"].tolist()
        False
        """
        planning = self._planning
        rules = Rules.read(planning, drop, most, most_loss, keep, keep_each, saving)
        changes, _ = planning.read(best_to_drop(planning, rules))
        return Trimmed(Forecast.of(planning, changes), rules)

    def launch(
        self, products: Source, plan: Source | None = None, *, together: bool = True
    ) -> Launch:
        """Forecast new products from their attributes and prices, and what they take from ours.

        Parameters
        ----------
        products : DataFrame or path
            `category, product, price` and the fit's attributes, and with costs `cost`. A price is
            taken as a sign of quality too. To try another price for the same product, give what
            products of its quality cost as `usual_price`.
        plan : DataFrame or path, optional
            Changes that hold both without and with the new products, such as delistings.
        together : bool, default True
            Whether a category's new products come at once. If not, each is forecast alone.

        Returns
        -------
        Launch
            Its `products`, `sources`, `totals` and `warnings`.

        Raises
        ------
        InputError
            On a mistake in a table, or if a category has under two products to compare with.

        Examples
        --------
        >>> new = pd.DataFrame({"product": ["g"], "brand": ["x"], "price": [2.8], "cost": [1.7]})
        >>> sorted(stores.planner().launch(new).sources["product"][:2])
        ['a', 'b']
        """
        return launched(self._planning, products, plan, together)
