"""The weeks that the data cover, as every answer in units needs them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.inference.quantity.needs import Ledger
from dyndemand.panel import Panel
from dyndemand.panel.parts import Tills
from dyndemand.spec.traffic import Traffic


class Past(NamedTuple):
    began: int  # the data's first day
    first: int  # the day after their last
    days_in_week: int
    weekday: Float[np.ndarray, "days"]  # each one's trade over the mean day's
    weekly_units: Float[np.ndarray, "weeks products"]
    length: float  # in weeks

    @classmethod
    def of_cards(cls, ledger: Ledger, traffic: Traffic) -> "Past":
        days = int(ledger.days[0]), int(traffic.first), ledger.basis.days_in_week
        return cls(*days, traffic.rhythm.weekday, ledger.weekly_units, ledger.length)

    @classmethod
    def of_tills(cls, panel: Panel, tills: Tills) -> "Past":
        size, bought = len(panel.catalog.products), panel.purchases
        cell = bought.trip * np.int64(size) + panel.chosen_product
        units = np.bincount(cell, bought.units, tills.weeks * size).reshape(-1, size)
        days = tills.day(0), tills.day(tills.weeks), tills.days_in_week
        return cls(*days, tills.weekday, units, tills.weeks)
