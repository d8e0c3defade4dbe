"""Matching the trips of the purchases to a table of all trips."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.errors import require
from dyndemand.panel.ragged import first_rows, order_by, ranks, repeats
from dyndemand.panel.shopping import NO_PURCHASE, TripList
from dyndemand.readers.layouts.options import comparable
from dyndemand.readers.layouts.price_table import Scale
from dyndemand.readers.layouts.receipts import trips_of
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

_COLUMNS = ("consumer", "time", "store", "trip")


def dropped(before: Table, after: Table) -> pd.DataFrame:
    """What tells the trips of the rows that are gone."""
    frame = before.only(_COLUMNS).frame
    if len(after) == len(before):
        return frame.iloc[[]]
    return frame.iloc[~np.isin(frame.index, after.frame.index)]


@dataclass(frozen=True, eq=False)
class BuyingTrips:
    """The trips with a purchase, each by the row with which it began."""

    table: Table
    trip: Int[np.ndarray, "trips"]  # its number among the purchases
    scale: Scale

    @classmethod
    def of(
        cls, bought: Table, trip: Int[np.ndarray, "rows"], began: pd.Index, scale: Scale
    ) -> "BuyingTrips":
        """A trip to several stores has a row for each."""
        keys = [bought.ids("consumer").codes, trip]
        if scale.stores is not None:
            keys.append(bought.ids("store").codes)
        first = np.asarray(bought.times("time") == began)
        rows = np.flatnonzero(first & ~repeats(*keys, first.astype(np.int8)))
        return cls(bought.only(_COLUMNS).take(rows), trip[rows], scale)

    def with_dropped(self, *frames: pd.DataFrame) -> TripList:
        """All trips that the purchases file shows."""
        table = replace(self.table, frame=pd.concat([self.table.frame, *frames]))
        # A dropped row may have no card or time, and is then nobody's trip.
        blank = np.any([table.missing(name) for name in _COLUMNS if name in table], axis=0)
        blank[: len(self.table)] = False
        return self.among(table.take(~blank), Notes())

    def among(self, listed: Table, notes: Notes) -> TripList:
        """The listed trips of the purchases' consumers and period, and any that the list lacks.

        A listed trip keeps the list's time and order. If only those with a purchase had the
        purchases' finer times, the time would give the outcome away.
        """
        own, listed = self.table, self._relevant(listed, notes)
        by_id = "trip" in own and "trip" in listed
        if not by_id:
            listed = listed.only(("consumer", "time", "store"))
        number, began = trips_of(listed)
        rows = np.flatnonzero(listed.times("time") == began)
        consumer, store = self._consumers(listed), self.scale.store_of(listed)
        rows = rows[order_by(store[rows])]
        rows = rows[~repeats(consumer[rows], number[rows])]
        notes.tally(np.arange(len(listed)) >= len(rows), "Merged rows that repeat a trip")
        listed = listed.take(rows)
        consumer, store, number = consumer[rows], store[rows], number[rows]

        buying = order_by(self.scale.store_of(own))
        buying = buying[~repeats(self._consumers(own)[buying], self.trip[buying])]
        own, trip = own.take(buying), self.trip[buying]
        match = self._match(own, listed, by_id)
        self._require_agreement(own, listed, match, by_id)
        notes.tally(match < 0, f"Added trips with a purchase that {listed.name} lacks")
        idle = np.flatnonzero(np.bincount(match + 1, minlength=len(listed) + 1)[1:] == 0)
        if self.scale.stores is not None:
            unpriced = store[idle] == len(self.scale.stores)
            notes.tally(unpriced, "Trips to stores without a price row, where nothing is on offer")

        # Places in the listed trips, which the buying ones follow.
        source = np.append(np.where(match < 0, len(listed) + np.arange(len(own)), match), idle)
        moment = np.append(*self.scale.moments(listed, own))[source]
        times = listed.times("time"), own.times("time")
        if zone := getattr(times[1], "tz", None):
            times = times[0].tz_convert(zone), times[1]
        consumer = np.append(self._consumers(own), consumer[idle])
        trip = np.append(trip, np.full(len(idle), NO_PURCHASE))
        order = order_by(consumer, moment, np.append(number, np.zeros(len(own), int))[source], trip)
        store = np.append(self.scale.store_of(own), store[idle])
        time = times[0].append(times[1])[source[order]]
        return TripList(consumer[order], trip[order], store[order], moment[order], time)

    def of_visitors(self, listed: Table) -> tuple[pd.Index, TripList] | None:
        """The consumers without a purchase, and those of their trips that `among` drops."""
        own = self.table
        if not isinstance(own.times("time"), pd.DatetimeIndex):
            listed = replace(listed, format=own.format)
        theirs, ours = _days(listed, own)
        wanted = (self._consumers(listed) < 0) & (theirs >= ours.min()) & (theirs <= ours.max())
        if not wanted.any():
            return None
        listed = listed.take(wanted).only(_COLUMNS if "trip" in own else _COLUMNS[:3])
        (number, time), ids = trips_of(listed), listed.ids("consumer")
        if zone := getattr(own.times("time"), "tz", None):
            time = time.tz_convert(zone)
        store, moment = self.scale.store_of(listed), self.scale.moments(listed, own)[0]
        trips = TripList(ids.codes, np.full(len(listed), NO_PURCHASE), store, moment, time)
        return ids.labels, trips.take(first_rows(ranks(ids.codes, number)))

    def _consumers(self, table: Table) -> Int[np.ndarray, "rows"]:
        return table.ids("consumer").within(self.table.ids("consumer").labels)

    def _relevant(self, listed: Table, notes: Notes) -> Table:
        """Outside the purchases' period, nothing shows whether a trip had a purchase."""
        own = self.table
        if not isinstance(own.times("time"), pd.DatetimeIndex):
            listed = replace(listed, format=own.format)
        zoned = {getattr(table.times("time"), "tz", None) is None for table in (own, listed)}
        theirs, ours = _days(listed, own)
        require(
            len(zoned) == 1,
            f"Times have a zone in only one of {listed.name} and {own.name}. Write them alike.",
        )
        known = self._consumers(listed) >= 0
        during = (theirs >= ours.min()) & (theirs <= ours.max())
        if not known.any():
            example = own.ids("consumer").labels[0]
            remedy = f"No consumer here has a purchase, as '{example}' has. Use the same ids."
            listed.refuse(0, "consumer", remedy)
        if not (known & during).any():
            first, last = own.times("time").min(), own.times("time").max()
            remedy = f"No trip lies among the purchases, from {first} to {last}. List those trips."
            listed.refuse(int(known.argmax()), "time", remedy)
        notes.tally(~known, "Dropped trips of consumers without a purchase")
        notes.tally(known & ~during, "Dropped trips before the first purchase or after the last")
        return listed.take(known & during)

    def _match(self, own: Table, listed: Table, by_id: bool) -> Int[np.ndarray, "own"]:
        """Each buying trip's row in the list, or -1. Trip ids may start anew each day."""
        keys = [(self._consumers(listed), self._consumers(own))]
        keys.append(_days(listed, own) if by_id else self.scale.moments(listed, own))
        if by_id:
            ids = listed.ids("trip")
            keys.append((ids.codes, own.ids("trip").within(ids.labels)))
        key = ranks(*(np.append(*pair) for pair in keys))
        first = first_rows(key)[key[len(listed) :]]
        return np.where(first < len(listed), first, -1)

    def _require_agreement(
        self, own: Table, listed: Table, match: Int[np.ndarray, "own"], by_id: bool
    ) -> None:
        """A few trips that differ are normal. Most of them means the files do not match."""
        found: Bool[np.ndarray, "own"] = match >= 0
        if found.mean() < 0.5:
            own.refuse(
                int(found.argmin()),
                "trip" if by_id else "time",
                f"This trip is not in {listed.name}, and neither are {1 - found.mean():.0%} of all "
                "trips with a purchase. List every trip, with the purchases' consumer ids and "
                "their very times, or give both files the same trip column.",
            )
        same = self.scale.store_of(own) == self.scale.store_of(listed)[match]
        if same[found].mean() < 0.5:
            own.refuse(
                int((found & ~same).argmax()),
                "store",
                f"In {listed.name} this trip has another store, as most trips do. Use the same "
                "store ids in all files.",
            )


def _days(first: Table, second: Table) -> tuple[np.ndarray, np.ndarray]:
    """Of dates by the local clock. Numbers stay as they are."""
    times = [table.times("time", local=True) for table in (first, second)]
    days = [time.normalize() if isinstance(time, pd.DatetimeIndex) else time for time in times]
    return comparable(days[0], days[1], f"{first.name} and {second.name}")
