"""What is left of the gap between the price table and the receipts, once all else is settled."""

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.panel.calendar import WEEK
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.panel.ragged import ranks
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.lines import Lines, Sample, is_near

_ALIKE = 1.045  # a factor, just short of the smallest deal
_FEWEST, _FEWEST_IN_WEEK = 30, 4  # lines
_NEARLY_ALL = 0.8
_MANY, _MOST = 1 / 3, 0.5  # of all lines, and of a category's
_SOME_WEEKS = 0.08  # of the lines in weeks with enough of them


def warn_of_other_prices(
    sample: Sample, ratio: Float[np.ndarray, "rows"], lines: Lines, notes: Notes
) -> None:
    """Coupons lower some lines here and there. A wrong table is wrong for a whole week's lines."""
    sample, ratio = sample.take(ratio > 0), ratio[ratio > 0]
    if len(sample) < _FEWEST:
        return
    factor = float(np.median(ratio))
    is_steady = np.average(is_near(ratio, factor, _ALIKE), weights=sample.weight) > _NEARLY_ALL
    if is_steady and not 1 / _ALIKE < factor < _ALIKE:
        notes.unreconciled(
            f"The receipts paid about {factor:.3g} times the price table's prices, as a tax, a "
            "discount for all or another currency would make them. Elasticities are not affected, "
            "but prices and revenues are on the table's terms. To have them on the receipts', set "
            "data.reconcile.units=prices."
        )
        ratio = ratio / factor
    off = ~is_near(ratio, 1, _ALIKE)
    category = lines.catalog.category_of_product[sample.product]
    counted, wrong = _weeks(sample, ratio, off, lines)

    def exceeds(rows: np.ndarray, among: np.ndarray, group: np.ndarray, most: float) -> np.ndarray:
        size = len(lines.catalog.categories)
        part, whole = (np.bincount(group, sample.weight * x, size) for x in (rows, among))
        return (part > most * whole) & (np.bincount(group, rows, size) >= _FEWEST)

    every, pooled = np.ones(len(off), dtype=bool), np.zeros_like(category)
    marked = exceeds(off, every, category, _MOST) | exceeds(wrong, counted, category, _MANY)
    if exceeds(off, every, pooled, _MANY)[0] or exceeds(wrong, counted, pooled, _SOME_WEEKS)[0]:
        marked[:] = True
    if not marked.any():
        return
    weight = sample.weight * marked[category]
    less, more = (np.average(off & side, weights=weight) for side in (ratio < 1, ratio > 1))
    where = "" if marked.all() else f" in {some_of(lines.catalog.categories, marked)}"
    notes.unreconciled(
        f"Many receipts{where} paid other prices than the price table has: {less:.0%} of the lines "
        f"paid less, and {more:.0%} more. Personal coupons do no harm. But if the table lacks "
        "deals, or has other stores' or other weeks' prices, the effect of price comes out too "
        "weak. If a column says when a price ends, name it in data.columns.valid_to. Otherwise "
        "correct the table, or leave out data.prices to build the shelves from the receipts."
    )


def _weeks(
    sample: Sample, ratio: np.ndarray, off: np.ndarray, lines: Lines
) -> tuple[Bool[np.ndarray, "rows"], Bool[np.ndarray, "rows"]]:
    """The lines of a product, store and week that has enough, and those where nearly all paid
    less, or nearly all more."""
    week = lines.axis.days(sample.moment) // (WEEK if lines.axis.dated else 1)
    cell = ranks(sample.product, sample.store, week.astype(np.int64))
    count = np.bincount(cell)
    most = np.maximum(*(np.bincount(cell, off & side) for side in (ratio < 1, ratio > 1)))
    counted = count >= _FEWEST_IN_WEEK
    return counted[cell], (counted & (most >= _NEARLY_ALL * count))[cell]
