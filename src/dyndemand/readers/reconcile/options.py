"""How a user settles what the inputs leave open, or overrules what was found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dyndemand.errors import require, require_one_of

_CHOICES = {
    "units": ("auto", "quantities", "prices", "keep"),
    "price_ends": ("auto", "inclusive", "exclusive", "ignore"),
    "free_units": ("auto", "keep"),
    "far_dates": ("auto", "drop", "keep"),
    "repeats": ("auto", "across_files", "all", "keep"),
}


@dataclass(frozen=True)
class Reconcile:
    """With "auto" the data decide, and "keep" reads them as they are written.

    units: "quantities" puts the receipts' quantities into the price table's unit, and "prices" the
        table's prices into the receipts'.
    price_dates: "last_day" if a price row is dated by the last day on which it holds, or a number
        of days (or of the times' units) to add to the dates.
    price_ends: whether a price still holds on the day of its end, as "inclusive" or "exclusive".
        "ignore" lets it hold until the product's next row.
    free_units: whether a multibuy's free units lower the price of its weeks.
    far_dates: "drop" takes out the rows that are dated far from the rest, however many.
    repeats: "across_files" counts a line once that several files hold, and "all" also counts
        equal lines of one file once.
    """

    units: str = "auto"
    price_dates: str = "auto"
    price_ends: str = "auto"
    free_units: str = "auto"
    far_dates: str = "auto"
    repeats: str = "auto"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            require_one_of(f"data.reconcile.{name}", getattr(self, name), choices)
        object.__setattr__(self, "price_dates", str(self.price_dates))
        require(
            self.price_dates in ("auto", "keep", "last_day") or np.isfinite(self.price_shift),
            f"data.reconcile.price_dates is {self.price_dates!r}. Set it to auto, keep, last_day "
            "or a number of days.",
        )

    @property
    def price_shift(self) -> float:
        """NaN unless `price_dates` is a number."""
        return float(pd.to_numeric(self.price_dates, errors="coerce"))
