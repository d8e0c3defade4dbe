"""How a user settles what a file of sales leaves open."""

from dataclasses import dataclass

from dyndemand.errors import require_one_of
from dyndemand.panel.calendar import WEEKDAYS

_CHOICES = {
    "period": ("auto", "day", "week"),
    "week_start": ("auto", *WEEKDAYS),
    "dated_by": ("auto", "first_day", "last_day"),
    "partial_weeks": ("auto", "keep"),
    "missing_rows": ("auto", "zero", "not_stocked"),
    "zero_runs": ("auto", "keep"),
    "missing_prices": ("auto", "regular", "drop"),
    "returns": ("net", "ignore"),
    "rounding": ("auto", "keep"),
    "total_rows": ("auto", "keep"),
    "slips": ("auto", "keep"),
}


@dataclass(frozen=True)
class Weekly:
    """With "auto" the data decide, and "keep" reads them as they are written.

    period: whether a row is of a "day" or of a "week".
    week_start: the day on which a week begins, such as "thursday".
    dated_by: whether the date of a week is its "first_day" or its "last_day".
    partial_weeks: whether to leave out the weeks that the data cover only in part.
    missing_rows: a product's week without a row is a "zero", or "not_stocked".
    zero_runs: whether zeros that can hardly be chance mean that a product was not stocked.
    missing_prices: "regular" fills them with the store's regular price and never from other
        stores, and "drop" leaves those weeks out.
    returns: negative units are set off against the week's sales ("net"), or left out ("ignore").
    rounding: whether prices that differ only by the rounding of revenue are made one.
    total_rows: whether to drop a store or product that is the sum of the others.
    slips: whether to leave out a week whose units are too many to be true.
    """

    period: str = "auto"
    week_start: str = "auto"
    dated_by: str = "auto"
    partial_weeks: str = "auto"
    missing_rows: str = "auto"
    zero_runs: str = "auto"
    missing_prices: str = "auto"
    returns: str = "net"
    rounding: str = "auto"
    total_rows: str = "auto"
    slips: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "week_start", str(self.week_start).lower())
        for name, choices in _CHOICES.items():
            require_one_of(f"data.weekly.{name}", getattr(self, name), choices)
