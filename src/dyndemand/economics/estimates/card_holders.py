"""The card holders beside everyone, where a fit has both cards and weekly totals."""

import numpy as np
import pandas as pd

from dyndemand.economics.elasticities import KINDS
from dyndemand.economics.results import Results
from dyndemand.engines.stores.weeks import tills_of
from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of, times_of
from dyndemand.panel.deals import ON_DEAL
from dyndemand.panel.ids import locate
from dyndemand.panel.lookup import places_in

_MOST_SHARE = 0.9  # beyond which the others are too few to have an elasticity


def card_shares(cards: Panel, totals: Panel) -> pd.DataFrame:
    """`store, time, product, on_deal, units, cards`, for the totals' rows that the cards cover.

    `product` is a place in the totals' catalog. Unless both name stores, they are added up.
    """
    tills, bought, sold = tills_of(totals), cards.purchases, totals.purchases
    place, store = places_in(totals.catalog, cards.catalog), np.zeros(len(bought), int)
    if by_store := cards.stores is not None and totals.stores is not None:
        store = locate(cards.stores, totals.consumers)[cards.shelves.store[bought.shelf]]
    week = (np.floor(days_of(bought.time)).astype(int) - tills.day(0)) // tills.days_in_week
    units = pd.Series(np.ones(len(bought)) if bought.units is None else bought.units, name="cards")
    of_cards = units.groupby([store, week, place[cards.chosen_product]]).sum()
    rows = pd.DataFrame(
        {"units": sold.units, "on_deal": totals.shelves.by_name[ON_DEAL][totals.chosen_cell]}
    )
    keys = [sold.consumer * by_store, sold.trip, totals.chosen_product]
    table = rows.groupby(keys).agg({"units": "sum", "on_deal": "mean"})
    table["cards"] = of_cards.reindex(table.index, fill_value=0)
    table = table.rename_axis(["store", "time", "product"]).reset_index()
    table = table[table["time"].between(week.min(), week.max()) & table["product"].isin(place)]
    time = times_of(tills.day(table["time"].to_numpy()), sold.time)
    return table.assign(store=totals.consumers[table["store"]], time=time)


def differences(cards: Results, totals: Results, shares: pd.DataFrame) -> pd.DataFrame:
    """By `category`: the cards' `share`, and what is bought `on_deal` and the own `elasticity`, for
    the `_cards` and the `_others`."""
    catalog = totals.fitted.panel.catalog
    place = places_in(catalog, cards.fitted.panel.catalog)
    of_cards = np.full(len(catalog.products) + 1, np.nan)
    of_cards[place] = _own_elasticities(cards)
    rows = shares.assign(others=(shares["units"] - shares["cards"]).clip(lower=0))
    product, category = rows["product"], catalog.category_of_product[rows["product"]]

    def mean(values: np.ndarray | pd.Series, weight: str) -> pd.Series:
        sums = pd.DataFrame(
            {"of": values * rows[weight], "all": np.isfinite(values) * rows[weight]}
        )
        return sums.groupby(category).sum().eval("of / all")

    table = rows.groupby(category)[["cards", "units"]].sum().eval("share = cards / units")
    table = table.assign(
        on_deal_cards=mean(rows["on_deal"], "cards"),
        on_deal_others=mean(rows["on_deal"], "others"),
        elasticity_cards=mean(of_cards[product], "cards"),
        elasticity=mean(_own_elasticities(totals)[product], "units"),
    )
    others = table.eval("(elasticity - share * elasticity_cards) / (1 - share)")
    table["elasticity_others"] = others.where(table["share"] < _MOST_SHARE)
    return table.assign(category=catalog.categories[table.index]).sort_values(
        "units", ascending=False
    )


def _own_elasticities(results: Results) -> np.ndarray:
    parts = [each for each in results.elasticities if each is not None]
    return np.sum(parts, axis=0)[..., KINDS.index("market")].mean(axis=0)
