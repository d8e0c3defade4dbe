"""Whether personal offers went by lot. If so, earlier purchases say nothing of who got which."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of
from dyndemand.panel.coupons import NO_LOT, Coupons
from dyndemand.panel.diagnosis import WARNING

_CLEARLY = 3.0  # standard errors. Of the three comparisons, chance fails one in under 1% of tables.
_MATTERS = 0.05  # the share by which earlier purchases must differ
_FEWEST_CONSUMERS = 30  # with fewer, the standard error is itself a guess

ByOffer = Float[np.ndarray, "offers"]


class Balance(NamedTuple):
    """The earlier purchases of those who got offers, over what a lot would give."""

    ratio: float
    z: float

    @classmethod
    def of(cls, seen: ByOffer, due: ByOffer, consumer: Int[np.ndarray, "offers"]) -> "Balance":
        """One consumer's offers count as one observation."""
        gaps = np.bincount(consumer, seen - due)
        if np.count_nonzero(gaps) < _FEWEST_CONSUMERS or not due.any():
            return cls(1.0, 0.0)
        return cls(seen.sum() / due.sum(), gaps.sum() / np.sqrt(gaps @ gaps))

    @property
    def is_off(self) -> bool:
        return abs(self.z) > _CLEARLY and abs(self.ratio - 1) > _MATTERS


def aiming(panel: Panel, offers: Coupons) -> list[str]:
    """Notes on that. A list with a control group may be aimed, and is held against that group."""
    if len(np.unique(offers.consumer[offers.given])) < _FEWEST_CONSUMERS:
        return ["Too few consumers had personal offers to test whether those were aimed."]
    bought, catalog = panel.purchases, panel.catalog
    day, category = days_of(bought.time), catalog.category_of_product[offers.product]

    def earlier(of_purchase: np.ndarray, of_offer: np.ndarray, own: bool) -> ByOffer:
        width = np.int64(len(catalog.products)) * own
        keys = bought.consumer * width + of_purchase, offers.consumer * width + of_offer
        return _before(keys[0], day, keys[1], offers.first)

    of_product = earlier(panel.chosen_product, offers.product, own=True)
    of_category = earlier(bought.category, category, own=True)
    by_all = earlier(bought.category, category, own=False)
    share = earlier(panel.chosen_product, offers.product, own=False) / by_all.clip(1)
    began = np.full(len(panel.consumers), np.inf)
    np.minimum.at(began, bought.consumer, day)
    is_known = began[offers.consumer] < offers.first
    usual = by_all / np.searchsorted(np.sort(began), offers.first).clip(1)
    lot = offers.lot - NO_LOT
    of_lot = (np.bincount(lot, of_product) / np.bincount(lot).clip(1))[lot]
    free, drawn = offers.given & (offers.lot == NO_LOT), offers.given & (offers.lot != NO_LOT)
    comparisons = {
        "had chosen its product {} as often as others": (of_product, of_category * share, free),
        "had bought in its category {} as often as others": (of_category, usual, free & is_known),
        "had bought its product {} as often as their control group": (of_product, of_lot, drawn),
    }
    for words, (seen, due, rows) in comparisons.items():
        if (found := Balance.of(seen[rows], due[rows], offers.consumer[rows])).is_off:
            return [
                f"{WARNING}The personal offers seem aimed, and not drawn by lot: those who got one "
                f"{words.format(f'{found.ratio:.2f} times')} before it began. What the aim knew "
                "may pass for the offers' effect. Hold out a control group by lot, and give it in "
                "the offers' column group."
            ]
    return ["Earlier purchases show no sign that the personal offers were aimed."]


def _before(key: np.ndarray, day: np.ndarray, wanted: np.ndarray, end: np.ndarray) -> ByOffer:
    """For each wanted key, the number of rows with it before the day `end`."""
    began = np.floor(day.min())
    span = int(day.max() - began) + 2
    ordered = np.sort(key * np.int64(span) + (day - began).astype(np.int64))
    low, length = wanted * np.int64(span), (end - began).clip(0, span - 1).astype(np.int64)
    return (np.searchsorted(ordered, low + length) - np.searchsorted(ordered, low)).astype(float)
