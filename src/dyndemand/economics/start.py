"""The prices that an answer starts from, and reasons to doubt them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dyndemand.economics.list_prices import ListPrices, some
from dyndemand.panel import Panel
from dyndemand.panel.calendar import day_in_words
from dyndemand.panel.deals import is_deal
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.panel.rare import is_tail
from dyndemand.posterior.demand import Market
from dyndemand.posterior.verdict import imputed_prices

_MOST_CATEGORIES, _MOST_LETTERS = 4, 200  # of a category's line
_MOST_PRICES = 3  # that a warning shows


def by_sales(panel: Panel, table: pd.DataFrame) -> pd.DataFrame:
    """With each product's `name`. The best-selling category comes first, and in each the best
    seller. Pools of rare products come last."""
    sold = np.bincount(panel.chosen_product, panel.purchases.units, len(panel.catalog.products))
    sold, category = panel.team.summed(sold), panel.catalog.category_of_product
    order = np.lexsort(
        (-sold, is_tail(panel.catalog), category, -np.bincount(category, sold)[category])
    )
    names = panel.catalog.frame().assign(name=panel.product_names()).iloc[order]
    return names.merge(table, on=["category", "product"])


def starting_prices(
    panel: Panel, prices: pd.DataFrame, which: str = "the last prices"
) -> list[str]:
    """Lines for a summary, with the best sellers first. A price is the mean over the stores."""
    partial = ""
    if panel.partial_from is not None:
        began = day_in_words(panel.partial_from, panel.purchases.time)
        partial = f", without the partial period from {began}"
    imputed = f" ({panel.imputed:.0%} of all prices are imputed)" * bool(panel.imputed)
    lines = [f"Starts from {which}{partial}{imputed}:"]
    categories = list(by_sales(panel, prices).groupby("category", sort=False))
    for category, own in categories[:_MOST_CATEGORIES]:
        pairs = zip(own["name"], own["price"], strict=True)
        shown = [f"{product} at {price:,.{2 if price >= 1 else 3}f}" for product, price in pairs]
        fitting = max(1, int((np.cumsum([len(each) + 2 for each in shown]) <= _MOST_LETTERS).sum()))
        more = [f"and {len(shown) - fitting:,} more"] if len(shown) > fitting else []
        lines.append(f"  {category}: {'; '.join([*shown[:fitting], *more])}")
    if len(categories) > _MOST_CATEGORIES:
        lines.append(f"  And {len(categories) - _MOST_CATEGORIES:,} more categories.")
    return lines


def doubts_of_start(markets: Sequence[Market]) -> list[str]:
    panel, names, shown = markets[0].fitted.panel, [], []
    for market in markets if panel.clock == "time" else ():
        last, regular = ListPrices.of(market), ListPrices.of(market.at_regular_prices())
        on_deal = last.listed & market.regular.recurs.any(axis=0) & is_deal(last.last, regular.last)
        names += last.names(panel, on_deal)
        pairs = zip(last.last[on_deal], regular.last[on_deal], strict=True)
        shown += [f"{now:,.4g} for {usual:,.4g}" for now, usual in pairs]
    deals = (
        f"The last price is a deal for {some(names)}: {', '.join(shown[:_MOST_PRICES])}. This "
        "answer takes the deals to last. To start from regular prices, use a forecast, or for "
        'optimal prices and mergers --start-from regular (start_from="regular" in Python).'
    )
    found = [Caveat(deals, "start_on_deal", some(names))] if names else []
    return [each for each in (*found, imputed_prices(panel)) if each]
