"""The cards against the totals, of which they must be a part."""

import numpy as np
import pandas as pd

from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, days_of
from dyndemand.panel.ids import Ids, as_text, locate
from dyndemand.panel.lookup import DROPPED, find_products
from dyndemand.readers.notes import Notes

_LEEWAY = 1.05  # for returns, and for a week that ends at another hour
_FEW = 0.03  # of the cards' product-weeks, or of their units
_MUCH = 0.2  # of the cards' units
_CLEARLY = 0.1  # in a correlation
_FEWEST_WEEKS = 8
_KEYS = ["store", "product", "week"]


def compare(cards: Panel, totals: Panel, notes: Notes) -> None:
    assert totals.tills is not None
    tills, bought, ids = totals.tills, cards.purchases, cards.catalog.frame()
    product = find_products(totals.catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
    fitted = as_text(cards.catalog.products) != DROPPED
    _count_strangers(
        "products", product[fitted], cards.catalog.products[fitted], totals.catalog.products, notes
    )
    sold = pd.DataFrame({"store": 0, "product": totals.chosen_product})
    sold = sold.assign(week=totals.purchases.trip, units=totals.purchases.units)
    day = (np.floor(days_of(bought.time)) - tills.origin).astype(int)
    lines = pd.DataFrame({"store": 0, "product": product[cards.chosen_product], "day": day})
    lines = lines.assign(
        week=day // tills.days_in_week, units=1 if bought.units is None else bought.units
    )
    if cards.stores is not None and totals.stores is not None:
        store = locate(cards.stores, totals.stores)
        _count_strangers("stores", store, cards.stores, totals.stores, notes)
        lines["store"] = np.append(store, -1)[cards.shelves.store[bought.shelf]]
        sold["store"] = totals.purchases.consumer
    elif totals.stores is not None or cards.stores is not None:
        notes.append(
            "Only one of the cards and the totals has stores, so all stores are compared as one."
        )
    lines = lines[fitted[cards.chosen_product]]
    ours, theirs = (pd.Index(np.unique(table["week"])) for table in (lines, sold))
    for only, whose in ((ours.difference(theirs), "cards"), (theirs.difference(ours), "totals")):
        notes.tally(np.ones(len(only), bool), f"Weeks that only the {whose} have")

    of_store = ["store", "week"]
    is_shared = (lines["product"] >= 0) & _is_in(lines[of_store], sold[of_store])
    if (outside := lines["units"][~is_shared].sum() / lines["units"].sum()) > _MUCH:
        notes.unreconciled(
            f"{outside:.0%} of the cards' units are of products, stores or weeks that the totals "
            "lack. Check that both use the same ids and cover the same time."
        )
    if is_shared.any():
        _compare_units(
            lines[is_shared], sold[_is_in(sold[of_store], lines[of_store])], totals, notes
        )
        _compare_weeks(lines[is_shared], sold, tills.days_in_week, notes)


def _is_in(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    return pd.MultiIndex.from_frame(rows).isin(pd.MultiIndex.from_frame(others.drop_duplicates()))


def _count_strangers(
    what: str, place: np.ndarray, ours: pd.Index, theirs: pd.Index, notes: Notes
) -> None:
    lacking = ~np.isin(np.arange(len(theirs)), place)
    for ids, only, whose in ((ours, place < 0, "cards"), (theirs, lacking, "totals")):
        said = f"{what.capitalize()} that only the {whose} have, such as '{ids[only.argmax()]}'"
        notes.tally(only, said)


def _compare_units(lines: pd.DataFrame, sold: pd.DataFrame, totals: Panel, notes: Notes) -> None:
    on_cards, in_all = (table.groupby(_KEYS)["units"].sum() for table in (lines, sold))
    notes.append(
        f"The cards have {on_cards.sum() / max(in_all.sum(), 1e-9):.1%} of the totals' units."
    )
    exceeds = on_cards > _LEEWAY * in_all.reindex(on_cards.index, fill_value=0)
    by_product = [each.groupby("product").sum() for each in (on_cards, in_all)]
    ratio = (by_product[0] / by_product[1].clip(lower=1e-9))[
        by_product[0].index[by_product[0] >= 30]
    ]
    if (ratio > _LEEWAY).any():
        worst = int(ratio.idxmax())
        notes.unreconciled(
            f"The cards have more units than the totals for {(ratio > _LEEWAY).sum():,} products, "
            f"such as {totals.product_names()[worst]}, with {by_product[0][worst]:,.0f} against "
            f"{by_product[1][worst]:,.0f}. The totals must count what the receipts count, and not "
            "cases or kilos for packs. They must include the card holders too."
        )
    elif exceeds.mean() > _FEW:
        notes.unreconciled(
            f"The cards have more units than the totals in {exceeds.mean():.0%} of the weeks in "
            "which they bought a product. Check that the totals include the card holders, and on "
            "which day their weeks begin: data.weekly.dated_by and data.weekly.week_start."
        )
    else:
        notes.tally(exceeds.to_numpy(), "Product-weeks in which the cards exceed the totals")


def _compare_weeks(lines: pd.DataFrame, sold: pd.DataFrame, length: int, notes: Notes) -> None:
    """A product's good weeks are the same on the cards, unless the weeks are dated otherwise."""
    in_all = sold.groupby(["product", "week"])["units"].sum()
    inner = range(max(lines["week"].min(), sold["week"].min()) + 2, lines["week"].max() - 1)
    if len(inner) < _FEWEST_WEEKS:
        return
    in_all = in_all[in_all.index.get_level_values("week").isin(inner)]
    days = lines.groupby(["product", "day"], as_index=False)["units"].sum()

    def correlation(shift: int) -> float:
        week = ((days["day"] - shift) // length).rename("week")
        on_cards = days.groupby([days["product"], week])["units"].sum()
        both = pd.DataFrame({"a": on_cards.reindex(in_all.index, fill_value=0), "b": in_all}) ** 0.5
        a, b = (both - both.groupby("product").transform("mean")).to_numpy().T
        return float(a @ b / np.sqrt((a @ a) * (b @ b) + 1e-12))

    found = {shift: correlation(shift) for shift in sorted(range(-length, length + 1), key=abs)}
    best = max(found, key=found.__getitem__)
    if found[best] < found[0] + _CLEARLY + 2 / np.sqrt(len(in_all)):
        return
    is_last_day = length == WEEK and best in (-WEEK + 1, -WEEK)
    remedy = "If a date is its week's last, set data.weekly.dated_by=last_day." * is_last_day
    notes.unreconciled(
        f"The totals match the cards best if their weeks begin {abs(best)} "
        f"{'day' if length == WEEK else 'week'}{'s' * (abs(best) > 1)} "
        f"{'earlier' if best < 0 else 'later'}, with a correlation of {found[best]:.2f} against "
        f"{found[0]:.2f}. {remedy or 'Date each week by its first day.'}"
    )
