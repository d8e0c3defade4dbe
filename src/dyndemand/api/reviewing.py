"""The methods of `Planner` about past promotions."""

import logging
from collections.abc import Sequence

import pandas as pd

from dyndemand.decisions.review.review import Review
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.schedule import in_words
from dyndemand.readers.tables import Source

log = logging.getLogger(__name__)


class Reviewing:
    _planning: Planning
    _last_review: tuple[object, Review] | None = None  # after its arguments

    def review(
        self, *, funding: Source | float | None = None, support: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Find the promotions in the data, and rank them by what they did to their category.

        Reasons to doubt the result are logged.

        Parameters
        ----------
        funding : float, DataFrame or path, optional
            The share of every discount that suppliers paid. Or a table of past terms with
            `category, product`, then `funding` or `fixed_cost`, and optionally `start, end`.
        support : list of str, optional
            The covariates that are a part of a promotion. By default they are the flags and the
            shares that differ between the products of a shelf.

        Returns
        -------
        DataFrame
            A row for each promotion, the best first: `rank, category, product, start, end, depth,
            support`, its stores and its covariates. `units` were sold, `baseline` would have been
            without it, and `lift` is the difference. Of that, `other_products` and `later_weeks`
            lost some, which leaves the category's `units_change`. Rows are in order of
            `margin_change`, or without costs of `revenue_change`. Each is judged with the other
            promotions as they were. The columns that end in `_together` add its share of what
            they did to each other, and sum to the effect of all. Estimates have `_lower` and
            `_upper`.

        Raises
        ------
        InputError
            On a mistake in the funding, or if the costs lack a product.

        Examples
        --------
        >>> shop.planner().review()["revenue_change"].is_monotonic_decreasing
        True
        """
        return self._reviewed(funding, support).promotions.copy()

    def what_works(
        self, *, funding: Source | float | None = None, support: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The sums of `review` by depth, by support and by product.

        Parameters
        ----------
        funding, support
            As for `review`.

        Returns
        -------
        DataFrame
            `by` is `all`, `category`, `depth`, `support`, `depth and support` or `product`, and
            the next four columns name the group. Then come its number of `promotions`, the
            `share_gained` of those, and the figures of `review` with the intervals of their sums.

        Examples
        --------
        >>> table = shop.planner().what_works()
        >>> bool(table.query("by == 'all'")["lift"].item() > 0)
        True
        """
        return self._reviewed(funding, support).summary.copy()

    def _reviewed(
        self, funding: Source | float | None = None, support: Sequence[str] | None = None
    ) -> Review:
        """The last one is kept, unless it read a table, which may have changed since."""
        is_plain = funding is None or isinstance(funding, float | int)
        arguments = (funding, repr(support)) if is_plain else object()
        if (last := self._last_review) and last[0] == arguments:
            return last[1]
        review = Review.of(self._planning, funding, support)
        for warning in in_words(review.warnings):
            log.warning(warning)
        self._last_review = arguments, review
        return review
