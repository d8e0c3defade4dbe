"""Finding the promotions in a category's past. Nothing is simulated here.

A promotion is a run of days in which a product has a deal, or support such as a display, on the
same terms and in much the same stores. Where the terms change, the next one begins.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.decisions.review.record import Cells, Flags, Record
from dyndemand.economics.forecast.planning import Planning
from dyndemand.panel.calendar import times_of
from dyndemand.panel.deals import LONGEST_DEAL, is_deal
from dyndemand.panel.deals.path import lower_quantile
from dyndemand.panel.lookup import is_tail
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.price import FromPrice

NO_SUPPORT = "none"
LEAST_SHARE = 0.05  # of the chain's trade. Less is a store's own markdown, or a slip in the data.
SUPPORTED = 0.25  # what a display or a mailer must add to its usual value, which is from 0 to 1
_SAME_SUPPORT = 0.5  # a support that moves further than this has begun or ended
_SAME_STORES = 1 / 3  # of the trade of two spans' stores must be in both
_SAME_DEPTH = 0.02
# Receipts show some of the stores' prices, and among them those of buyers with coupons.
_SAME_DEPTH_ON_RECEIPTS, _LEAST_SHARE_ON_RECEIPTS, _LEAST_RECEIPTS = 0.05, 1 / 3, 2

BySpan = Float[np.ndarray, "spans products"]


class Promotion(NamedTuple):
    product: int  # place in its category
    spans: slice


@dataclass(frozen=True, eq=False)
class Findings:
    """One category's promotions, and its shelves with and without them."""

    fitted: FittedModel
    record: Record
    supports: tuple[str, ...]  # the covariates that are a part of a promotion

    @classmethod
    def of(
        cls, fitted: FittedModel, category: int, supports: Sequence[str] | None = None
    ) -> "Findings":
        record = Record.of(fitted, category)
        if supports is None:
            made = {term.name for term in fitted.choice.terms if isinstance(term, FromPrice)}
            supports = [n for n in record.covariates if n not in made and _is_support(record, n)]
        return cls(fitted, record, tuple(supports))

    @property
    def from_receipts(self) -> bool:
        return self.fitted.panel.shelves.imputed is not None

    @cached_property
    def price(self) -> Cells:
        """A price that the data do not show is on deal if most of the chain's are."""
        record = self.record
        known, cut = np.isfinite(record.price), is_deal(record.price, record.regular)
        depth = self._mean(_depth(record.price, record.regular), cut)
        depth = np.where(self._mean(cut, known) >= 0.5, depth, 0)
        depth = self._bridged(np.where(known.any(axis=1), depth, np.nan))
        return np.where(known, record.price, record.regular * (1 - depth[:, None]))

    @cached_property
    def on_deal(self) -> Flags:
        record = self.record
        cut = is_deal(self.price, record.regular) & record.available
        least = _LEAST_SHARE_ON_RECEIPTS if self.from_receipts else LEAST_SHARE
        return cut & (self._mean(cut, record.available) >= least)[:, None]

    @cached_property
    def usual(self) -> dict[str, Float[np.ndarray, "stores products"]]:
        """Each support's median off deal, or for want of such weeks its lowest value."""
        record, found = self.record, {}
        seen = record.available & record.met[..., None]
        for name in self.supports:
            values = np.where(seen, record.covariates[name], np.nan)
            median = lower_quantile(np.where(self.on_deal, np.nan, values))
            found[name] = np.nan_to_num(
                np.where(np.isnan(median), lower_quantile(values, 0), median)
            )
        return found

    @cached_property
    def covariates(self) -> dict[str, Cells]:
        """Where the data do not show a store's shelf, it has the support of the others."""
        record, found = self.record, dict(self.record.covariates)
        seen = record.available & record.met[..., None]
        for name in self.supports:
            added = self._mean(found[name] - self.usual[name], seen).clip(0)
            found[name] = np.where(seen, found[name], self.usual[name] + added[:, None])
        return found

    @cached_property
    def promotions(self) -> list[Promotion]:
        """In order of product and time. A pool of rare products has an average price, and none."""
        record, found = self.record, []
        for product in np.flatnonzero(
            ~is_tail(self.fitted.panel.catalog)[record.products]
        ).tolist():
            for spans in self._runs(product):
                receipts = record.purchases[spans, :, product][self.on_deal[spans, :, product]]
                rests_on_few = len(receipts) and receipts.sum() < _LEAST_RECEIPTS
                is_supported = self._supported[spans, :, product].any()
                if not (self.from_receipts and rests_on_few and not is_supported):
                    found.append(Promotion(product, spans))
        return found

    @cached_property
    def number(self) -> Int[np.ndarray, "spans products"]:
        """The place among the promotions of the one that runs, or -1."""
        number = np.full(self.on_deal[:, 0].shape, -1)
        for place, (product, spans) in enumerate(self.promotions):
            number[spans, product] = place
        return number

    @cached_property
    def promoted(self) -> Flags:
        return self._candidates & (self.number >= 0)[:, None]

    @cached_property
    def unpromoted(self) -> tuple[Cells, dict[str, Cells]]:
        """The prices and the covariates as they would have been without any promotion."""
        covariates = dict(self.covariates)
        for name, usual in self.usual.items():
            lowered = np.minimum(covariates[name], usual)
            covariates[name] = np.where(self.promoted, lowered, covariates[name])
        return np.where(self.promoted & self.on_deal, self.record.regular, self.price), covariates

    def summed(self, values: BySpan) -> Float[np.ndarray, "promotions"]:
        """Over each promotion's product and spans."""
        runs = self.number >= 0
        return np.bincount(self.number[runs], values[runs], len(self.promotions))

    def table(self) -> pd.DataFrame:
        """As `past_promotions`."""
        record, panel = self.record, self.fitted.panel
        product = np.array([each.product for each in self.promotions], int)
        first = np.array([each.spans.start for each in self.promotions], int)
        stop = np.array([each.spans.stop for each in self.promotions], int)
        length = self.summed(np.broadcast_to(record.length[:, None], self.number.shape))
        columns = {
            "start": times_of(record.bounds[first], panel.purchases.time),
            "end": times_of(record.bounds[stop] - 1, panel.purchases.time),
            "depth": self._typical(_depth(self.price, record.regular), self.on_deal),
            "store_share": (self.summed(self._weight.sum(axis=1)) / (length + 1e-30)).round(4),
        }
        for name, values in self.covariates.items():
            columns[name] = self._typical(values, self.promoted)
        ids = panel.catalog.frame().iloc[record.products.start + product]
        return ids.reset_index(drop=True).assign(**columns)

    def support_in_words(self) -> list[str]:
        """For each promotion, the names of the supports that it had, or `none`."""
        had = {
            name: self._typical(self.covariates[name] - usual, self.promoted) >= SUPPORTED
            for name, usual in self.usual.items()
        }
        return [
            " + ".join(name for name in had if had[name][place]) or NO_SUPPORT
            for place in range(len(self.promotions))
        ]

    @cached_property
    def _weight(self) -> Cells:
        return (self.record.length[:, None] * self.record.trade)[..., None] * self.promoted

    def _typical(self, values: Cells, among: Flags) -> Float[np.ndarray, "promotions"]:
        """The mean over each promotion's days and stores, by their trade."""
        weight = self._weight * among
        total = self.summed(weight.sum(axis=1)) + 1e-30
        return (self.summed((weight * values).sum(axis=1)) / total).round(4)

    @cached_property
    def _supported(self) -> Flags:
        found = np.zeros(self.on_deal.shape, bool)
        for name, usual in self.usual.items():
            found |= self.covariates[name] - usual >= SUPPORTED
        found &= self.record.available
        return found & (self._mean(found, self.record.available) >= SUPPORTED)[:, None]

    @cached_property
    def _candidates(self) -> Flags:
        return self.on_deal | self._supported

    @cached_property
    def _terms(self) -> Float[np.ndarray, "spans products terms"]:
        """Whether there is a deal, its depth and the supports, in steps that make a difference."""
        step = _SAME_DEPTH_ON_RECEIPTS if self.from_receipts else _SAME_DEPTH
        depth = self._mean(_depth(self.price, self.record.regular), self.on_deal)
        terms = [2.0 * self.on_deal.any(axis=1), depth / step]
        for name in self.supports:
            terms.append(self._mean(self.covariates[name], self._candidates) / _SAME_SUPPORT)
        return np.stack(terms, axis=-1)

    def _runs(self, product: int) -> Iterator[slice]:
        terms, trade = self._terms[:, product], self.record.trade
        stores = self._candidates[..., product]
        runs: list[list[int]] = []
        for span in np.flatnonzero(stores.any(axis=1)).tolist():
            if runs and runs[-1][-1] == span - 1:
                before, now = stores[span - 1], stores[span]
                shared = trade[span] @ (before & now) / (trade[span] @ (before | now))
                if shared >= _SAME_STORES and np.abs(terms[span] - terms[runs[-1][0]]).max() <= 1:
                    runs[-1].append(span)
                    continue
            runs.append([span])
        return (slice(run[0], run[-1] + 1) for run in runs)

    def _mean(self, values: np.ndarray, among: Flags) -> BySpan:
        """Over some stores, by their trade. It is 0 where there are none."""
        weight = self.record.trade[..., None] * among
        return (weight * np.where(among, values, 0)).sum(axis=1) / (weight.sum(axis=1) + 1e-30)

    def _bridged(self, depth: BySpan) -> BySpan:
        """A few weeks without a price, between two with the same deal, had that deal too."""
        table = pd.DataFrame(depth)
        before = table.ffill(limit=LONGEST_DEAL).to_numpy()
        after = table.bfill(limit=LONGEST_DEAL).to_numpy()
        return np.where(np.abs(before - after) <= _SAME_DEPTH, before, 0)


def past_promotions(planning: Planning) -> pd.DataFrame:
    """A row for each promotion in the planner's categories, in order of product and time.

    The columns are `category, product`, `start, end` (inclusive), `depth` (0.2 for 20% off, and 0
    for support alone), `store_share` (of the chain's trade), and each covariate's mean during it.
    """
    tables = [Findings.of(planning.fitted, place).table() for place in stocked(planning)]
    return pd.concat(tables, ignore_index=True)


def stocked(planning: Planning) -> list[int]:
    """Those of the planner's categories that ever had a shelf."""
    return np.intersect1d(planning.categories, planning.fitted.panel.shelves.category).tolist()


def _is_support(record: Record, name: str) -> Bool[np.ndarray, ""]:
    """A display is a flag or a share that some of a shelf's products have. A holiday is a flag
    that all have at once, and a temperature is no flag."""
    values = np.where(record.available, record.covariates[name], np.nan)
    lowest, highest = np.fmin.reduce(values, axis=2), np.fmax.reduce(values, axis=2)
    is_share = ~((lowest < 0) | (highest > 1 + 1e-6)).any()
    return is_share & (highest > lowest).any()


def _depth(price: Cells, regular: Cells) -> Cells:
    return 1 - np.divide(price, regular, out=np.ones(price.shape), where=regular > 0)
