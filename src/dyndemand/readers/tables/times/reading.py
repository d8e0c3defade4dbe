"""What a column of times was read as, and what helped to read it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Calendar:
    """What is known of the data that a table's times must agree with."""

    dated: bool = False
    zone: tzinfo | None = None
    spelling: str | None = None  # a value of `Format.time`


@dataclass(frozen=True)
class Clues:
    """What settles a column whose own values leave it open, in the order in which they count."""

    option: str | None = None  # `Format.time`
    period: str | None = None  # "week" or "month", if the header says so
    siblings: Callable[[], pd.Index] = lambda: pd.Index([], dtype="str")  # the table's other dates
    calendar: Calendar = Calendar()


@dataclass(frozen=True, eq=False)
class Reading:
    """Of a column's distinct values."""

    clock: pd.Index  # numbers, or dates by the local clock and without a zone
    how: str
    spelling: str | None = None  # the value of `Format.time` that reads them so
    after: np.ndarray | None = None  # the day after the day, week or month that each names
    instants: pd.DatetimeIndex | None = None  # if they have zones
    remark: str = ""  # what the user should know, as the rest of "Column 'x' of FILE ..."
    is_warning: bool = False

    @property
    def times(self) -> pd.Index:
        return self.clock if self.instants is None else self.instants
