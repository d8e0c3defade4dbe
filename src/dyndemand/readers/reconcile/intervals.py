"""From prices that hold over intervals, which may overlap, to a log of changes."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import changes, first_rows, order_by, ranges, ranks
from dyndemand.readers.reconcile.lines import log_rows


def overlaid(
    log: PriceLog, end: np.ndarray, closed: Bool[np.ndarray, "rows"], longest: float
) -> tuple[PriceLog, Bool[np.ndarray, "changes"]]:
    """Each `closed` row holds until just before its `end`, and the others hold on.

    Where rows overlap the shortest one holds, so a deal lies over a standing price. Among equals,
    and among those that last `longest` or more, it is the one that began last. Also marks the
    changes that take a product off the shelf because no row is left.
    """
    series, count = ranks(log.product, log.store), len(end)
    of_point = np.append(series, series[closed])
    moment = np.append(log.moment, end[closed])
    point = ranks(of_point, moment)
    first = first_rows(point)
    begins = point[:count]
    stops = np.searchsorted(of_point[first], series, side="right")
    stops[closed] = point[count:]

    # A later row without an end hides an earlier one for good, which spares most of the work.
    standing = np.flatnonzero(~closed)
    standing = standing[order_by(begins[standing])]
    followed = ~changes(series[standing])[1:]
    stops[standing[:-1][followed]] = begins[standing[1:][followed]]

    length = np.where(closed, end - log.moment, np.inf)
    by_rank = np.lexsort((-length, begins, -np.minimum(length, longest)))
    sizes = (stops - begins)[by_rank]
    rank = np.full(len(first), -1)
    np.maximum.at(rank, ranges(begins[by_rank], sizes), np.arange(count).repeat(sizes))

    ended = rank < 0
    row = np.where(ended, first_rows(series)[of_point[first]], by_rank[rank])
    new = changes(row, ended)
    found, ended = log_rows(log, row[new]), ended[new]
    available = found.available & ~ended
    values = np.where(available, found.values, 0.0)
    return replace(found, moment=moment[first][new], available=available, values=values), ended
