"""Prices and quantities in different units, which show in what the receipts paid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel.price_log import PriceLog
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.lines import Lines, Listing, Sample, is_near, repriced

_DEALS = 1.5  # the factor by which deals, discounts and taxes may move a ratio
_OTHER_UNIT = (0.4, 1.8)  # ratios beyond these are no discount and no tax
_MANY_UNITS = 20  # on a usual line, which only a small unit of weight or volume gives
_FEWEST, _PART, _MOST = 3, 0.25, 0.8  # lines of a product, and shares of them
_SOME = 0.02  # of all lines
_CENTS = 100
_DEAREST_GRAM = 0.5  # a higher price is likely to be for more than a gram
# Pounds in a kilo, litres in a gallon, ounces in a pound, a litre and a kilo, and grams in an ounce
# and a pound.
_MEASURES = np.array([2.2046, 3.7854, 16, 33.814, 35.274, 28.35, 453.59])
_KEEP = "To read them as they are, set data.reconcile.units=keep."


class Converted(NamedTuple):
    log: PriceLog
    sample: Sample  # in the unit of that log
    per_unit: Float[np.ndarray, "rows"] | None  # what multiplies the lines' quantities
    judged: Bool[np.ndarray, "products"]  # a finding has said all about their level


def weighed(lines: Lines, choice: str, notes: Notes) -> Float[np.ndarray, "rows"] | None:
    """Without a price table: what multiplies the quantities, by each line's price and spend."""
    if choice == "keep" or lines.spent is None or lines.spent is lines.paid:
        return None
    sample = Sample.of(lines, np.ones(len(lines.product), dtype=bool))
    factor = _weights(sample, sample.spent / sample.paid, lines)
    return _for_lines(factor, sample.medians(sample.paid, len(factor)), lines, notes)


def in_one_unit(
    listing: Listing, choice: str, lines: Lines, sample: Sample, notes: Notes
) -> Converted:
    log, products = listing.log, len(lines.catalog.products)
    listed = listing.prices(sample.product, sample.store, sample.moment)
    usual, judged = sample.medians(listed, products), np.zeros(products, dtype=bool)
    if choice == "keep":
        return Converted(log, sample, None, judged)
    if choice == "prices":
        factor = _asked_for(sample, sample.paid / listed, lines)
        if (factor != 1).any():
            notes.reconciled(
                f"The prices of {lines.names(factor != 1)} are multiplied by {_range(factor)}, as "
                "data.reconcile.units says. Give later price lists, plans and costs in that unit."
            )
        return Converted(_scaled(log, factor[log.product]), sample, None, judged)
    if choice == "quantities":
        factor = _asked_for(sample, sample.spent / listed, lines)
    else:
        factor = _weights(sample, sample.spent / listed, lines)
        factor = np.where(factor == 1, _packs(sample, sample.spent / listed, products), factor)
    per_unit = _for_lines(factor, usual, lines, notes, every=choice != "auto")
    own = factor[sample.product]
    sample = replace(sample, paid=sample.paid / _if_nearer(sample.paid / listed, own))
    if choice == "auto":
        log, sample, judged = _in_one_currency(log, sample, listed, lines, notes)
        if log is not listing.log:
            listed = Listing(log).prices(sample.product, sample.store, sample.moment)
        judged |= _check_the_rest(sample, sample.paid / listed, ~judged, lines, notes)
    return Converted(log, sample, per_unit, judged)


def warn_of_weights(
    lines: Lines,
    product: Int[np.ndarray, "prices"],
    prices: Float[np.ndarray, "prices"],
    notes: Notes,
) -> None:
    """Without an amount that was paid, grams beside prices per kilo can only be suspected."""
    if lines.quantity is None or lines.spent is not None:
        return
    products, many = len(lines.catalog.products), lines.quantity >= 5 * _MANY_UNITS
    own = np.array([np.bincount(lines.product, rows, products) for rows in (None, many)])
    count, heavy = lines.team.summed(own)
    if not (suspect := (heavy > _MOST * count) & (count >= _MANY_UNITS)).any():
        return
    price = pd.Series(prices).groupby(product).mean().reindex(range(products)).to_numpy()
    if (suspect := suspect & (price >= _DEAREST_GRAM)).any():
        notes.unreconciled(
            f"Most lines of {lines.names(suspect)} have a quantity of 100 or more, at a price of "
            f"about {np.median(price[suspect]):.3g} each. If they are grams and the price is for a "
            "kilo, revenue comes out 1,000 times too high. Convert the quantities, or add each "
            f"line's amount as a column spend. {_KEEP}"
        )


def _counts(sample: Sample, rows: np.ndarray, products: int) -> Float[np.ndarray, "products"]:
    return np.bincount(sample.product, rows, products)


def _shown_by(
    sample: Sample, rows: np.ndarray, ratio: np.ndarray, lines: Lines, least: float = _PART
) -> Bool[np.ndarray, "products"]:
    """The products of which a good part has these rows. Rare ones need the company of others."""
    products, category = len(lines.catalog.products), lines.catalog.category_of_product
    found, known = _counts(sample, rows, products), _counts(sample, ratio > 0, products)
    part = (found > 0) & (found >= least * known)
    enough = np.bincount(category, part * found)[category] >= _FEWEST
    return part & (enough | (found.sum() == known.sum()))


def _weights(sample: Sample, ratio: np.ndarray, lines: Lines) -> Float[np.ndarray, "products"]:
    """Grams beside prices for a kilo or for 100 grams, and kilos beside those for less."""
    factor = np.ones(len(lines.catalog.products))
    small, broken = sample.quantity >= _MANY_UNITS, sample.quantity % 1 != 0
    for power, rows in ((0.001, small), (0.01, small), (10, broken), (1000, broken)):
        near = is_near(ratio, power, _DEALS)
        mostly = _counts(sample, near & rows, len(factor)) > _counts(sample, near, len(factor)) / 2
        # A few lines in grams outweigh all the kilos, so any share of them counts.
        least = 0 if power < 1 else _PART
        factor[_shown_by(sample, near, ratio, lines, least) & mostly] = power
    return factor


def _packs(sample: Sample, ratio: np.ndarray, products: int) -> Float[np.ndarray, "products"]:
    """A price for a pack, beside receipts that count its pieces and so have only whole packs."""
    level, steady, count = _levels(sample, ratio, products)
    size = np.zeros(products, np.int64)
    whole = np.where(sample.quantity % 1 == 0, sample.quantity, 1).astype(np.int64)
    np.gcd.at(size, sample.product, whole)
    found = steady & (count >= _FEWEST) & (size > 1) & is_near(level * size, 1, 1.25)
    return 1 / np.where(found, size, 1)


def _levels(
    sample: Sample, ratio: np.ndarray, products: int
) -> tuple[np.ndarray, Bool[np.ndarray, "products"], np.ndarray]:
    """Each product's usual ratio, whether most lines keep near it, and their number."""
    level, count = sample.medians(ratio, products), _counts(sample, ratio > 0, products)
    near = _counts(sample, is_near(ratio, level[sample.product], _DEALS), products)
    return level, (count > 0) & (near >= _MOST * count), count


def _asked_for(sample: Sample, ratio: np.ndarray, lines: Lines) -> Float[np.ndarray, "products"]:
    """Every product's own ratio. One with few lines follows its category, unless it is far off."""
    level, _, count = _levels(sample, ratio, len(lines.catalog.products))
    usual = pd.Series(level).groupby(lines.catalog.category_of_product).transform("median")
    follows = (count == 0) | ((count < 2 * _FEWEST) & is_near(level, usual.to_numpy(), _DEALS))
    return _rounded(np.nan_to_num(np.where(follows, usual, level), nan=1))


def _rounded(level: np.ndarray) -> np.ndarray:
    """To a power of ten, a whole number or one over it, if cents can explain the gap."""
    size = np.maximum(level, 1 / level)
    power = 10 ** np.round(np.log10(size))
    plain = np.where(is_near(size, power, 1.02), power, np.round(size))
    return np.where(is_near(size, plain, 1.02), plain ** np.sign(level - 1), level.round(6))


def _if_nearer(ratio: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The factor, or 1 where that is nearer to the ratio."""
    with np.errstate(divide="ignore", invalid="ignore"):
        stays = (ratio > 0) & (np.abs(np.log(ratio)) < np.abs(np.log(ratio / factor)))
    return np.where(stays, 1, factor)


def _for_lines(
    factor: np.ndarray, price: np.ndarray, lines: Lines, notes: Notes, every: bool = False
) -> Float[np.ndarray, "rows"] | None:
    """Unless it is for `every` line, one that is in the price's unit already is left alone."""
    if (factor == 1).all() or lines.quantity is None:
        return None
    spent, per_unit = lines.paid if lines.spent is None else lines.spent, factor[lines.product]
    assert spent is not None
    if not every:
        own = ~is_near(factor, 1, _MANY_UNITS / 4)[lines.product]  # a deal cannot blur these
        per_unit[own] = _if_nearer(spent[own] / price[lines.product[own]], per_unit[own])
    notes.reconciled(
        f"The quantities on {lines.team.summed(np.count_nonzero(per_unit != 1)):,} lines of "
        f"{lines.names(factor != 1)} are multiplied by {_range(factor)}. The amounts paid show "
        "that they count another unit than the prices are for, as grams do beside a price for a "
        f"kilo. All results are in the prices' unit. {_KEEP}"
    )
    return per_unit


def _range(factor: np.ndarray) -> str:
    low, high = factor[factor != 1].min(), factor[factor != 1].max()
    return " to ".join(dict.fromkeys((f"{low:.3g}", f"{high:.3g}"))).replace("1e+03", "1,000")


def _scaled(log: PriceLog, factor: Float[np.ndarray, "rows"]) -> PriceLog:
    regular = None if log.regular is None else np.round(log.regular * factor, 10)
    return replace(repriced(log, factor), regular=regular)


def _in_one_currency(
    log: PriceLog, sample: Sample, listed: np.ndarray, lines: Lines, notes: Notes
) -> tuple[PriceLog, Sample, Bool[np.ndarray, "products"]]:
    """Cents on one side, which are whole numbers. The table's unit stays that of the results,
    since later price lists and plans will be written in it."""
    ratio, category = sample.paid / listed, lines.catalog.category_of_product
    amount = np.round(sample.paid * sample.quantity, 6)
    rows = is_near(ratio, _CENTS, _DEALS) & ((amount % 1 == 0) | (sample.paid % 1 == 0))
    if (found := _shown_by(sample, rows, ratio, lines)).any():
        notes.reconciled(
            f"The receipts of {lines.names(found)} paid 100 times the table's price, and so are in "
            "cents. All results are in the table's unit."
        )
        cents = _if_nearer(ratio, np.where(found, _CENTS, 1)[sample.product])
        sample, ratio = replace(sample, paid=sample.paid / cents), ratio / cents
    rows = is_near(ratio, 1 / _CENTS, _DEALS) & (listed % 1 == 0) & (listed >= 10)
    found, judged = _shown_by(sample, rows, ratio, lines), np.zeros(len(category), dtype=bool)
    if not found.any():
        return log, sample, judged
    if is_near(ratio, 1, _DEALS).sum() < _FEWEST:
        notes.unreconciled(
            "The price table is in cents: its prices are 100 times what the receipts paid. So all "
            "prices and revenues are in cents, and plans and costs must be too. To have them in "
            f"the receipts' unit, set data.reconcile.units=prices. {_KEEP}"
        )
        return log, replace(sample, paid=sample.paid * _CENTS), judged
    paid = pd.Series(sample.medians(sample.paid, len(category)))
    unsold = paid.isna().to_numpy() & (np.bincount(category, found)[category] > 0)
    paid = paid.fillna(paid.groupby(category).transform("median")).to_numpy()
    price = log.values[0]
    own = (found | unsold)[log.product] & (price > 0) & (price % 1 == 0)
    factor = np.ones(len(price))
    factor[own] = _if_nearer(paid[log.product[own]] / price[own], np.array(1 / _CENTS))
    notes.reconciled(
        f"The prices in {np.count_nonzero(factor != 1):,} rows of {lines.names(found)} are in "
        "cents, as the receipts show, and are divided by 100. Give later price lists, plans and "
        f"costs without cents. {_KEEP}"
    )
    return _scaled(log, factor), sample, judged


def _check_the_rest(
    sample: Sample, ratio: np.ndarray, among: np.ndarray, lines: Lines, notes: Notes
) -> Bool[np.ndarray, "products"]:
    """Those whose ratio is steady and far from 1. Nothing says which side should be converted."""
    level, steady, count = _levels(sample, ratio, len(among))
    level, known = _rounded(np.nan_to_num(level, nan=1)), among & (count >= 2 * _FEWEST)
    size = np.maximum(level, 1 / level)
    is_measure = is_near(size[:, None], _MEASURES, 1.01).any(axis=1)
    far = known & steady & ((level < _OTHER_UNIT[0]) | (level > _OTHER_UNIT[1]) | is_measure)
    if not far.any():
        return far
    is_one_factor = is_near(level[known], np.median(level[far]), 1.1).all()
    is_of_units = is_measure | (size.round(6) % 1 == 0)
    if is_one_factor and is_of_units[far].mean() < 0.5:  # such as a rate of exchange
        return np.zeros_like(far)
    said = (
        f"For {lines.names(far)}, the receipts paid {_range(np.where(far, level, 1))} times the "
        "table's price for each unit, as if one of the two counted packs and the other pieces or "
        "weights. Set data.reconcile.units=prices to take the prices per unit of the receipts, or "
        f"data.reconcile.units=quantities to count the quantities in the table's unit. {_KEEP}"
    )
    sold = _counts(sample, sample.weight, len(among))
    require(sold[far].sum() < _SOME * sold.sum() or count[far].sum() < _MANY_UNITS, said)
    notes.unreconciled(said)
    return far
