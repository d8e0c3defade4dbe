"""The methods of `Fit` that change the last shelves, trip by trip. They own no logic."""

import pandas as pd

from dyndemand.api.base import FitBase, warn
from dyndemand.economics.scenario import Scenario
from dyndemand.readers.tables import Source


class Scenarios(FitBase):
    """A base of `Fit`."""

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
        warn(scenario.warnings(of_trips=False))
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
        warn(scenario.warnings())
        return scenario.paths()
