"""Reasons to doubt a review, and what it has left out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.decisions.review.accounts import Accounts
from dyndemand.decisions.review.finding import LEAST_SHARE, Findings
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.guard import Doubt
from dyndemand.panel.deals import is_deal
from dyndemand.panel.lookup import is_tail
from dyndemand.readers.funding import Funding

_NOTABLE = 0.02  # of the units
_SELDOM = 0.25  # of a product's weeks
UNEXPLAINED = 3  # times the units that a promotion's terms would sell
_LARGER, _LEAST_LINES = 1.3, 5  # times the usual purchase, and the purchases that show it


class Tally(NamedTuple):
    """Of one category. The first three are units."""

    sold: float
    pooled: float
    passed_over: float  # at cut prices, and in no promotion
    backdated: int  # promotions
    guessed: int  # products
    funded_rows: Int[np.ndarray, "rows"]

    @classmethod
    def of(cls, findings: Findings, accounts: Accounts) -> "Tally":
        record = findings.record
        units, pooled = record.units, is_tail(findings.fitted.panel.catalog)[record.products]
        passed_over = is_deal(record.price, record.regular) & ~findings.promoted & ~pooled
        sold = units.sum(), units[..., pooled].sum(), units[passed_over].sum()
        return cls(*sold, accounts.backdated.sum(), accounts.guessed.sum(), accounts.used)


def seldom_regular(findings: Findings) -> Bool[np.ndarray, "promotions"]:
    """The deals of products that were on deal nearly all the time."""
    record = findings.record
    trade = (record.length[:, None] * record.trade)[..., None] * record.available
    is_seldom = (trade * ~findings.on_deal).sum(axis=(0, 1)) < _SELDOM * trade.sum(axis=(0, 1))
    return findings.summed(1.0 * findings.on_deal.any(axis=1) * is_seldom) > 0


def maybe_multibuy(findings: Findings) -> Bool[np.ndarray, "promotions"]:
    """Receipts show the price of a single unit, if some buyers pass up the free one."""
    if not findings.from_receipts:
        return np.zeros(len(findings.promotions), bool)
    sales = findings.record.units, findings.record.purchases
    units, lines = (findings.summed((each * findings.promoted).sum(axis=1)) for each in sales)
    usual_units, usual_lines = ((each * ~findings.promoted).sum(axis=(0, 1)) for each in sales)
    usual = (usual_units / usual_lines.clip(1))[[each.product for each in findings.promotions]]
    has_cut = findings.summed(findings.on_deal.sum(axis=1)) > 0
    is_larger = (usual > 0) & (units > _LARGER * usual * lines)
    return ~has_cut & is_larger & (lines >= _LEAST_LINES)


def doubts_of(
    planning: Planning,
    found: pd.DataFrame,
    scored: Bool[np.ndarray, "promotions"],
    tallies: list[Tally],
    funding: Funding,
) -> list[Doubt]:
    """The gravest come first."""
    doubts = [*planning.cost_doubts, *_of_figures(planning, found[scored])]
    doubts += [Doubt("left_out", text) for text in _left_out(planning, found[~scored], tallies)]
    return doubts + [Doubt("input", text) for text in _of_inputs(planning, tallies, funding)]


def _of_figures(planning: Planning, found: pd.DataFrame) -> Iterator[Doubt]:
    fitted = planning.fitted
    if seldom := found["seldom_regular"].sum():
        yield Doubt(
            "extrapolation",
            f"{seldom:,} of {len(found):,} promotions are of products that were seldom at their "
            "regular price, so their baselines rest on the model alone. Such a deal may be the "
            "product's real price. The column seldom_regular marks them.",
        )
    if fitted.panel.shelves.imputed is not None:
        yield Doubt(
            "imputed_prices",
            "The deals are read from receipts. One that hardly sold is not seen, which flatters "
            "the rest, and the weeks and stores of a slow seller's deals are uncertain. A price "
            "file would mend that.",
        )
    if multibuys := found["maybe_multibuy"].sum():
        yield Doubt(
            "imputed_prices",
            f"Promotions that show no cut, though their buyers took more units than usual: "
            f"{multibuys:,}. They may be offers such as two for one, whose discount is then left "
            "out. The column maybe_multibuy marks them. A price file would mend that.",
        )
    if unexplained := (found["units"] > UNEXPLAINED * found["expected_units"]).sum():
        yield Doubt(
            "unexplained",
            f"Promotions that sold over {UNEXPLAINED} times their expected_units: {unexplained:,}. "
            "They may have had a coupon, an advertisement or a lower price that the data lack, and "
            "their figures then lack its cost. Look them up before you repeat them.",
        )
    if fitted.store_sales and len(found):
        yield Doubt(
            "later_weeks",
            "Weekly sales hardly show a slow payback, so later weeks may have lost more than is "
            "counted, and the promotions may look better than they were. That touches their "
            "ranking far less than their total.",
        )
    if fitted.baskets:
        yield Doubt(
            "other_categories",
            "The figures are those of each promotion's own category. What it did to the others is "
            "left out. A forecast of the same deal shows that.",
        )


def _left_out(planning: Planning, unscored: pd.DataFrame, tallies: list[Tally]) -> Iterator[str]:
    sold = sum(each.sold for each in tallies)
    if len(unscored):
        first = unscored.iloc[0]
        yield (
            f"Promotions left out, since their stores or their category have no shopper where the "
            f"data end: {len(unscored):,}, such as one of {first['category']}/{first['product']}. "
            "To review them, fit the data up to their time."
        )
    if (pooled := sum(each.pooled for each in tallies)) > _NOTABLE * sold:
        yield (
            f"Rare products, with {pooled / sold:.0%} of the units, are pooled at an average "
            "price, so their promotions are not reviewed."
        )
    if (cut := sum(each.passed_over for each in tallies)) > _NOTABLE * sold:
        why = f"in stores with under {LEAST_SHARE:.0%} of the trade"
        if planning.fitted.panel.shelves.imputed is not None:
            why = "on too few receipts to tell a deal from a coupon"
        yield f"{cut / sold:.0%} of the units had a price cut {why}. Those count as no promotion."


def _of_inputs(planning: Planning, tallies: list[Tally], funding: Funding) -> Iterator[str]:
    yield from planning.notes
    if backdated := sum(each.backdated for each in tallies):
        yield (
            f"Promotions that ran before their product's first cost, and are given that cost: "
            f"{backdated:,}. For the costs of their time, add rows with an earlier time."
        )
    if guessed := sum(each.guessed for each in tallies):
        yield (
            "Delisted products without a cost, which are given their category's share of the "
            f"regular price: {guessed:,}. For their true margins, add them to the costs."
        )
    if funding.table is None:
        return
    yield from funding.table.origin.remarks()
    category = planning.fitted.panel.catalog.category_of_product[funding.product]
    unused = np.isin(category, planning.categories) & np.isfinite(funding.first)
    unused[np.concatenate([each.funded_rows for each in tallies])] = False
    if unused.any():
        yield (
            f"Rows of the funding that meet no promotion, and count for nothing: {unused.sum():,}, "
            f"such as {funding.table.where(int(unused.argmax()))}. Check their dates."
        )
