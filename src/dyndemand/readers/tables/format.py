"""The options that settle what a file leaves open."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from jaxtyping import Bool

from dyndemand.errors import InputError, require_one_of, require_positive

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}
DATE_ORDERS = ("day_first", "month_first", "year_first")


@dataclass(frozen=True)
class Format:
    """How files are written. What is None is inferred, and asked for if it cannot be.

    encoding: of text files that are neither UTF-8 nor UTF-16, such as "cp1252".
    separator: "comma", "semicolon", "tab" or "pipe".
    decimal: "point" or "comma", for columns with a value such as 1.234.
    time: the order in a date such as 01/02/24: "day_first", "month_first" or "year_first".
        "week" and "month" say what 202405 and 2024-05 are, "excel" reads numbers as Excel's serial
        dates, and "number" keeps them numbers.
    sheet: the name of a workbook's sheet, or a pattern such as "2024-*" to join several.
    max_unpacked_gb: the most that the packed files of one table may unpack to.
    zone: the shops' time zone, such as "America/Los_Angeles". Times that have a zone are converted
        to it, and the others are taken to be in it.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    time: str | None = None
    sheet: str | None = None
    max_unpacked_gb: float = 2.0
    zone: str | None = None

    def __post_init__(self) -> None:
        choices = {
            "separator": tuple(SEPARATORS),
            "decimal": ("point", "comma"),
            "time": (*DATE_ORDERS, "week", "month", "excel", "number"),
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) is not None:
                require_one_of(f"data.format.{name}", value, allowed)
        require_positive("data.format.max_unpacked_gb", self.max_unpacked_gb)
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise InputError(
                f"data.format.encoding is {self.encoding!r}. Name an encoding, such as cp1252."
            ) from None
        if self.zone is not None:
            _require_zone(self.zone)


def _require_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(
            f"data.format.zone is {name!r}. Name a zone of the IANA database, such as "
            "America/Los_Angeles or Europe/Berlin."
        ) from None


class Unreadable(Exception):
    """Some of a column's distinct values cannot be read. `Table` adds where they stand."""

    def __init__(self, valid: Bool[np.ndarray, "values"], remedy: str) -> None:
        self.valid, self.remedy = valid, remedy


def insist(valid: Bool[np.ndarray, "values"], remedy: str) -> None:
    if not np.all(valid):
        raise Unreadable(np.asarray(valid), remedy)
