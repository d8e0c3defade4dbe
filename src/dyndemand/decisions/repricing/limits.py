"""The rules of prices, as rows over the rungs of the ladders."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from dyndemand.decisions.program import ALWAYS, Rows, membership
from dyndemand.decisions.repricing.ladders import Ladders
from dyndemand.panel.ragged import ranks
from dyndemand.readers.rules.prices import PriceRules

_DIGITS = 6  # of a price's logarithm, in which two prices agree if they are the same


def limits(ladders: Ladders, rules: PriceRules) -> Rows:
    """With `most_changes`, the rungs are followed by a column for each product that may change."""
    one_each = Rows.of(ALWAYS, membership(ladders.cell), 1).exactly()
    rows = Rows.joined([one_each, *_each_rule(ladders, rules)])
    if rules.most_changes is None:
        return rows
    product = ranks(ladders.product)
    moves = membership(ladders.cell, ~ladders.stays)
    every = np.ones((1, product.max() + 1))
    matrix = scipy.sparse.block_array(
        [[rows.matrix, None], [moves, -membership(product).T], [None, every]], format="csr"
    )
    most = np.hstack([rows.most, 0 * product, rules.most_changes])
    names = np.append(rows.rule, np.full(len(product) + 1, "most_changes", object))
    return Rows(matrix, most, names)


def aisle_of(ladders: Ladders) -> np.ndarray:
    """For each cell, the number of its category in its zone."""
    return ranks(ladders.place, ladders.zone)


def _each_rule(ladders: Ladders, rules: PriceRules) -> Iterator[Rows]:
    cell, price = ladders.cell, ladders.price
    product = ladders.product[cell]
    too_low = price * (1 - rules.least_margin[product]) < ladders.cost[cell] * (1 - 1e-9)
    yield _never("least_margin", cell, too_low & ladders.is_free[cell])
    yield _never("keep", cell, rules.keep[product] & ~ladders.stays)
    yield from _same_prices(ladders, rules)
    yield from _gaps(ladders, rules)
    if rules.mean_change is not None:
        aisle, (low, high) = aisle_of(ladders), rules.mean_change
        worth = np.bincount(aisle, ladders.units * ladders.today)
        share = (ladders.units / (worth[aisle] + 1e-30))[cell] * (price - ladders.today[cell])
        percent = membership(aisle[cell], 100 * share)[np.flatnonzero(worth > 0)]
        yield Rows.of("mean_change", percent, 100 * high)
        yield Rows.of("mean_change", -percent, -100 * low)


def _never(rule: str, cell: np.ndarray, barred: np.ndarray) -> Rows:
    return Rows.of(rule, membership(cell, barred)[np.unique(cell[barred])], 0)


def _same_prices(ladders: Ladders, rules: PriceRules) -> Iterator[Rows]:
    """A product takes a price just if the first of its group does."""
    cells = pd.DataFrame({"zone": ladders.zone, "group": rules.same_price[ladders.product]})
    cells = cells[ladders.is_free].reset_index(names="cell")
    cells["first"] = cells.groupby(["zone", "group"])["cell"].transform("min")
    pairs = cells[cells["cell"] != cells["first"]].reset_index(names="pair")
    if pairs.empty:
        return
    key = np.log(ladders.price.clip(1e-30)).round(_DIGITS - 1)
    rungs = pd.DataFrame({"of": ladders.cell, "price": key}).reset_index(names="rung")
    sides = [
        pairs.merge(rungs, left_on=side, right_on="of").assign(sign=sign)
        for side, sign in (("cell", 1.0), ("first", -1.0))
    ]
    both = pd.concat(sides)
    entries = both["sign"], (both.groupby(["pair", "price"]).ngroup(), both["rung"])
    shape = entries[1][0].max() + 1, len(rungs)
    yield Rows.of("same_price", scipy.sparse.csr_array(entries, shape=shape), 0).exactly()


def _gaps(ladders: Ladders, rules: PriceRules) -> Iterator[Rows]:
    if not rules.gaps:
        return
    cells = pd.DataFrame({"zone": ladders.zone, "product": ladders.product})[ladders.is_free]
    cells = cells.reset_index(names="cell")
    others = cells.rename(columns={"product": "other", "cell": "other_cell"})
    pairs = pd.DataFrame(rules.gaps).merge(cells).merge(others)
    if len(pairs):
        prices = membership(ladders.cell, ladders.price)
        own, other = pairs["cell"].to_numpy(), pairs["other_cell"].to_numpy()
        excess = prices[own] - prices[other] * pairs["ratio"].to_numpy()[:, None]
        yield Rows.of(pairs["rule"].to_numpy(object), excess * (100 / ladders.today[own, None]), 0)
