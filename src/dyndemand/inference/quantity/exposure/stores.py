"""Stores that join the data, leave them, or are missing for a while."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array

from dyndemand.inference.quantity.exposure.findings import Finding, Kind
from dyndemand.inference.quantity.exposure.silences import Silences, silences
from dyndemand.inference.quantity.exposure.visits import Span, Visits

FOR_GOOD = 2  # weeks of silence at the data's end. Less may be a file that is late.


class Stores(NamedTuple):
    findings: list[Finding]
    coverage: Float[np.ndarray, "days"]  # the size of the stores seen, against those that go on
    home: Int[np.ndarray, "consumers"]  # the store with most of their trips, or else -1

    @classmethod
    def of(cls, visits: Visits, days: Int[np.ndarray, "open"], week: int) -> "Stores":
        """`days` are those with any exposure, of which a `week` has so many."""
        length, stores = visits.day.max() + 1, int(visits.store.max()) + 1
        coverage, home = np.ones(length), np.full(visits.consumers, -1)
        if stores == 1:
            return cls([], coverage, home)
        cell = visits.store.astype(np.int64) * length + visits.day
        trips = np.bincount(cell, minlength=stores * length).reshape(stores, -1)[:, days]
        pairs = coo_array((np.ones(len(cell), np.float32), (visits.consumer, visits.store))).tocsr()
        squares = np.bincount(pairs.indices, pairs.data.astype(float) ** 2, stores)
        shoppers = (trips.sum(axis=1) ** 2 / squares.clip(1)).clip(1)
        # Less than half a week may be a day off that only this store has.
        found = silences(trips, np.ones(len(days), bool), week // 2 + 1, shoppers)

        findings, seen, going_on = [], np.full(len(days), found.size.sum()), found.size.sum()
        late = _late_files(found, trips, week)
        for store, spans in enumerate(found.spans):
            for span in spans:
                findings.append(_finding(store, span, days, store in late))
                seen[span.places] -= found.size[store]
                if findings[-1].kind == Kind.STORE_LEAVES:
                    going_on -= found.size[store]
        coverage[days] = seen.clip(0) / going_on
        pairs = pairs.tocoo()
        most = pairs.data > np.bincount(visits.consumer)[pairs.row] / 2
        home[pairs.row[most]] = pairs.col[most]
        return cls(findings, coverage, home)


def _late_files(found: Silences, trips: Int[np.ndarray, "stores open"], week: int) -> list[int]:
    """The stores that have just fallen silent, unless their trips go on under other stores' ids."""
    days, recent = trips.shape[1], FOR_GOOD * week
    silent = {
        store: spans[-1]
        for store, spans in enumerate(found.spans)
        if spans and spans[-1].end == days and spans[-1].length <= recent
    }
    length = min((span.length for span in silent.values()), default=0)
    earlier = trips[:, max(days - length - recent, 0) :][:, :length]
    lost = earlier.sum() - trips[:, days - length :].sum()
    chance = 2 * np.sqrt(2 * earlier.sum())  # two standard errors
    return list(silent) if lost + chance >= earlier[list(silent)].sum() / 2 else []


def _finding(store: int, silence: Span, days: np.ndarray, late: bool) -> Finding:
    if silence.begin == 0 and silence.end < len(days):
        return Finding(Kind.STORE_JOINS, Span(silence.end, silence.end + 1).among(days), store)
    if silence.end == len(days) and not late:
        return Finding(Kind.STORE_LEAVES, Span(silence.begin, silence.begin + 1).among(days), store)
    return Finding(Kind.STORE_GAP, silence.among(days), store)
