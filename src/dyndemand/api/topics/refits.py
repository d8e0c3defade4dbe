"""The method of `Fit` that compares it with an earlier one. It owns no logic."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Self

import pandas as pd

from dyndemand.api.base import FitBase
from dyndemand.economics.moved import Changes, Pair, Side, changes_between
from dyndemand.errors import require
from dyndemand.readers.tables import Source


class Refits(FitBase):
    """A base of `Fit`."""

    def changes_since(
        self,
        earlier: Self,
        plans: Mapping[object, Source] | Iterable[Source] | Source | None = None,
        costs: Source | None = None,
        *,
        start: object = None,
        periods: int | None = None,
        draws: int | None = None,
    ) -> Changes:
        """Which elasticities, baselines and saved plans moved by more than noise in a refit.

        Parameters
        ----------
        earlier : Fit
            The fit that this one replaces.
        plans : mapping from names to plans, or an iterable of plans, optional
            Both fits judge what lies ahead of each. One that is over, or that a fit cannot read, is
            left out with a note. Without a name, a plan goes by its path or its place in the list.
        costs : DataFrame or path, optional
            Today's, as for `forecast`. Both fits use them for the plans' margins.
        start : date or number, optional
            The first day of the baselines and the plans. By default it is the first that neither
            fit has seen.
        periods : int, optional
            The weeks over which plans are judged. By default they are 12, or as many as hold
            every plan and its payback.
        draws : int, optional
            Of each posterior, by default 96 with quantities and otherwise at most 80.

        Returns
        -------
        Changes
            The tables `elasticities`, `baselines`, `plans` and `products`, and `notes`.

        Raises
        ------
        InputError
            If the fits share no product, if only one has quantities, or on a mistake in the costs.

        Examples
        --------
        >>> cut = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.8]})
        >>> shop.changes_since(shop, plans={"spring": cut})
        Changes(0 of 6 elasticities, 0 of 4 baselines and 0 of 1 plans moved)
        """
        require(
            isinstance(earlier, Refits),
            f"earlier must be a Fit, not a {type(earlier).__name__}. Open a run with dd.load().",
        )
        # Tables are written today, so both fits read them as this one does.
        pair = Pair(*(Side(each._chain._results, self.dialect) for each in (earlier, self)))
        return changes_between(pair, _by_name(plans), costs, start, periods, draws)


def _by_name(
    plans: Mapping[object, Source] | Iterable[Source] | Source | None,
) -> Mapping[object, Source]:
    if plans is None:
        return {}
    if isinstance(plans, Mapping):
        return plans
    if isinstance(plans, str | PathLike | pd.DataFrame) or not isinstance(plans, Iterable):
        plans = [plans]
    return {
        str(plan) if isinstance(plan, str | PathLike) else place: plan
        for place, plan in enumerate(plans)
    }
