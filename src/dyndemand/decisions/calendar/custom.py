"""What a category's promotions have been like, and so how far a calendar may safely go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dyndemand.decisions.review.finding import Findings
from dyndemand.economics.forecast.planning import Planning
from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals import LEAST_DISCOUNT, LONGEST_DEAL
from dyndemand.posterior.demand import Market

WIDELY = 0.5  # of the chain's trade, for a past promotion to count as the chain's
_STEP, _MOST_DEPTHS, _MOST_LENGTHS = 0.05, 4, 2
_RARE = 0.1  # the share of the past at either end that is not taken as usual


@dataclass(frozen=True, eq=False)
class Custom:
    """The chain's past deals in one category. Weeks count from the data's first day."""

    product: np.ndarray  # places in the category
    first: np.ndarray
    length: np.ndarray
    last_day: np.ndarray
    depth: np.ndarray
    weeks: int  # that the data cover
    support: dict[int, dict[str, float]]  # each product's `usual_support`, by its place

    @classmethod
    def of(cls, market: Market, promotions: pd.DataFrame) -> "Custom":
        """`promotions` is a table of `promotions_in`."""
        catalog, past = market.fitted.panel.catalog, market.fitted.past
        own = promotions[promotions["category"] == catalog.categories[market.category]]
        ids, covariates = catalog.products[market.products], market.fitted.panel.covariates
        by_product = own.groupby(ids.get_indexer(own["product"]))
        support = {place: usual_support(rows, covariates) for place, rows in by_product}
        own = own[own["depth"] >= LEAST_DISCOUNT]
        if (own["store_share"] >= WIDELY).any():
            own = own[own["store_share"] >= WIDELY]
        start, end = (days_of(pd.Index(own[name])) for name in ("start", "end"))
        week = past.days_in_week
        return cls(
            product=ids.get_indexer(own["product"]),
            first=((start - past.began) // week).astype(int),
            length=np.maximum(np.round((end + 1 - start) / week), 1).astype(int),
            last_day=end,
            depth=own["depth"].to_numpy(float),
            weeks=math.ceil((past.first - past.began) / week),
            support=support,
        )

    def __len__(self) -> int:
        return len(self.product)

    def depths(self) -> tuple[float, ...]:
        """A few round ones, which span most of the past."""
        if not len(self):
            return ()
        ends = np.quantile(self.depth, [_RARE, 1 - _RARE]) / _STEP
        low, high = np.round(ends).clip(1, max(self.depth.max() / _STEP + 0.1, 1) // 1)
        steps = np.unique(np.linspace(low, high, _MOST_DEPTHS).round())
        return tuple((steps * _STEP).round(2).tolist())

    def lengths(self) -> tuple[int, ...]:
        counts = pd.Series(self.length.clip(max=LONGEST_DEAL)).value_counts(normalize=True)
        return tuple(sorted(counts[counts >= _RARE].index[:_MOST_LENGTHS])) or (1,)

    def at_once(self, line: np.ndarray) -> np.ndarray:
        """How many lines were on deal, in each week."""
        return self._on_deal(line).sum(axis=1)

    def usual_at_once(self, line: np.ndarray) -> int:
        return max(1, round(np.quantile(self.at_once(line), 1 - _RARE)))

    def usual_weeks_on_deal(self, line: np.ndarray, weeks: int) -> np.ndarray:
        """For each line, of so many weeks: its own share, or that of the median line with deals."""
        share = self._on_deal(line).mean(axis=0)
        typical = np.median(share[share > 0]) if len(self) else 0
        return np.ceil(np.maximum(share, typical) * weeks)

    def most_weeks_on_deal(self, line: np.ndarray, weeks: int) -> int:
        """That any line had, within so many weeks in a row."""
        in_a_row = pd.DataFrame(self._on_deal(line)).rolling(min(weeks, self.weeks)).sum()
        return math.ceil(in_a_row.max().max() * max(weeks / self.weeks, 1))

    def _on_deal(self, line: np.ndarray) -> Bool[np.ndarray, "weeks lines"]:
        on_deal = np.zeros((self.weeks, len(line)), bool)
        for own, first, length in zip(line[self.product], self.first, self.length, strict=True):
            on_deal[first : first + length, own] = True
        return on_deal


def promotions_in(planning: Planning, categories: Sequence[int]) -> pd.DataFrame:
    """The review's table, without the covariates that are no part of a promotion."""
    tables = []
    for market in planning.markets(categories):
        found = Findings.of(planning.fitted, market.category)
        others = [name for name in found.covariates if name not in found.supports]
        tables.append(found.table().drop(columns=others))
    return pd.concat(tables, ignore_index=True)


def usual_support(promotions: pd.DataFrame, covariates: Sequence[str]) -> dict[str, float]:
    """Each covariate's median in the promotions that had it, with the most common first."""
    given = promotions[[name for name in covariates if name in promotions]]
    had = given.where(given > 0)
    order = had.sum().sort_values(ascending=False).index
    usual = np.floor(100 * had.median()[order] + 1e-6) / 100  # never above all that was seen
    return usual[usual > 0].to_dict()
