"""Prices of 0. Some are free offers, and some only say that the product was not sold."""

import numpy as np
from jaxtyping import Bool, Int

from dyndemand.panel import Catalog, Shelves
from dyndemand.panel.ragged import expand
from dyndemand.panel.team import ALONE, Team
from dyndemand.readers.notes import Notes

FREE = "Prices of 0, which are taken as free offers"
_FEWEST_EXPECTED = 7  # purchases. That none of so many is made has a chance below 0.1%.
_NEXT_TO_NONE = 0.05  # of those expected


def unsold_at_zero(
    catalog: Catalog,
    shelves: Shelves,
    shelf: Int[np.ndarray, "purchases"],
    choice: Int[np.ndarray, "purchases"],
    notes: Notes,
    team: Team = ALONE,
) -> Bool[np.ndarray, "products"]:
    """The products that are off the shelf when their price is 0.

    A free offer sells at least as well as the product does at its usual prices.
    """
    zero, count = shelves.available & (shelves.values[0] == 0), len(catalog.products)
    if not zero.any():
        return np.zeros(count, dtype=bool)
    of_cell, place = expand(np.diff(shelves.start))
    product = catalog.start[shelves.category[of_cell]] + place
    offers = np.bincount(shelf, minlength=len(shelves.category))[of_cell] * shelves.available
    sales = np.bincount(shelves.start[shelf] + choice, minlength=len(zero)) * shelves.available
    offers, sales = team.summed(offers), team.summed(sales)
    (free_offers, free_sales), (paid_offers, paid_sales) = (
        [np.bincount(product, values * cells, count) for values in (offers, sales)]
        for cells in (zero, ~zero)
    )
    expected = free_offers * paid_sales / paid_offers.clip(1)
    mixed = (free_offers > 0) & (paid_offers > 0)

    def unsold(sold: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return (expected >= _FEWEST_EXPECTED) & (sold <= _NEXT_TO_NONE * expected)

    off = mixed & (unsold(free_sales, expected) | unsold(free_sales @ mixed, expected.sum()))
    if off.any():
        notes.append(
            f"Prices of 0 are taken as not on offer for {_some(catalog, off)}, which had "
            f"{free_sales @ off:,.0f} purchases at that price, where the usual shares would give "
            f"{expected @ off:,.0f}."
        )
    # Giving a product away should at least halve the share of those who pass it by.
    least = (expected + free_offers) / 2
    if (doubtful := mixed & ~off).any() and free_sales @ doubtful < least @ doubtful:
        notes.warn(
            f"The price is 0 on some shelves for {_some(catalog, doubtful)}, and yet only "
            f"{free_sales @ doubtful:,.0f} of {free_offers @ doubtful:,.0f} such offers were "
            "taken. If 0 stands for an unknown price or for a product that was not sold, the "
            "effect of price comes out far too weak. Correct those rows, or set available to 0."
        )
    return off


def _some(catalog: Catalog, marked: Bool[np.ndarray, "products"]) -> str:
    names = [f"{c}/{p}" for c, p in catalog.frame()[marked].head(3).itertuples(index=False)]
    more = ", …" * int(marked.sum() > 3)
    return f"{marked.sum():,} of {len(marked):,} products ({', '.join(names)}{more})"
