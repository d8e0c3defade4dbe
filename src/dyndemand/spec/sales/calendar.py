"""What the calendar does to a week's sales: the seasons, and the days around each holiday."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.errors import InputError
from dyndemand.panel.calendar import WEEK, days_of, times_of

_HARMONICS = 2
_AROUND = {"before": range(-4, 0), "after": range(4)}  # days from the holiday
_DATED = pd.DatetimeIndex([])


def calendar_terms(
    first_day: Int[np.ndarray, "weeks"], year: float | None, country: str | None
) -> pd.DataFrame:
    """A row for each week, and a column for each season or holiday that touches one of them."""
    terms: dict[str, np.ndarray] = {}
    for n in range(1, _HARMONICS + 1 if year else 0):
        turn = 2 * np.pi * n * first_day / year
        terms |= {f"season_cos_{n}": np.cos(turn), f"season_sin_{n}": np.sin(turn)}
    for name, days in _holidays(first_day, country).items():
        for when, offsets in _AROUND.items():
            if (share := _share_within(first_day, days, offsets)).any():
                terms[f"{when} {name}"] = share
    return pd.DataFrame(terms, pd.RangeIndex(len(first_day)), dtype=np.float32)


def holidays_of(country: str, years: Sequence[int] = ()) -> dict:
    """`country` is a code such as US, or with a region such as DE-BY. Raises InputError."""
    import holidays  # which takes a moment

    code, _, region = country.upper().partition("-")
    try:
        return holidays.country_holidays(
            code, region or None, years, observed=False, language="en_US"
        )
    except NotImplementedError as error:
        raise InputError(
            f"model.holidays is {country!r}, which has no calendar. Give a country's code of ISO "
            "3166, such as US, or one with a region, such as DE-BY."
        ) from error


def _holidays(first_day: np.ndarray, country: str | None) -> dict[str, np.ndarray]:
    if not country:
        return {}
    first, last = times_of(first_day[[0, -1]] + [-WEEK, 2 * WEEK], _DATED).year
    names = pd.Series(holidays_of(country, range(first, last + 1))).str.split("; ").explode()
    day = pd.Series(days_of(pd.DatetimeIndex(names.index)))
    return {str(name): own.to_numpy() for name, own in day.groupby(names.to_numpy())}


def _share_within(
    first_day: np.ndarray, holidays: np.ndarray, offsets: range
) -> Float[np.ndarray, "weeks"]:
    since = np.unique(holidays[:, None] + offsets)[:, None] - first_day
    return ((since >= 0) & (since < WEEK)).sum(axis=0) / len(offsets)
