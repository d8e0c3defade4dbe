"""The costs and the funding of the time, for one category's promotions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.decisions.review.finding import BySpan, Findings
from dyndemand.decisions.review.record import Cells
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.list_prices import some
from dyndemand.errors import require
from dyndemand.panel.deals.regular import RegularPrices
from dyndemand.readers.funding import Funding


@dataclass(frozen=True, eq=False)
class Accounts:
    cost: Cells  # of a unit. It is 0 without costs.
    unpromoted_cost: Cells
    funding: BySpan  # the share of the discount that a supplier paid
    fixed_cost: Float[np.ndarray, "promotions"]
    backdated: Bool[np.ndarray, "promotions"]  # it ran before its product's first cost
    guessed: Bool[np.ndarray, "products"]  # it was delisted and has no cost
    used: Int[np.ndarray, "rows"]  # those of the funding that met a promotion

    @classmethod
    def of(cls, planning: Planning, findings: Findings, funding: Funding) -> "Accounts":
        """Raises InputError if there are costs, and a product that is still on offer has none."""
        record, stated = findings.record, _stated_costs(planning, findings)
        cost = _filled(stated)
        lacks = np.isnan(cost) & record.available
        catalog = planning.fitted.panel.catalog
        ids = catalog.products[record.products][lacks[-1].any(axis=0)]
        names = [f"{catalog.categories[record.category]}/{product}" for product in ids]
        require(
            not names,
            f"The costs have no row for {some(names)}. A promotion takes sales from the whole "
            "category, so add a cost for each of its products, or give no costs.",
        )
        costed = np.isfinite(cost) & record.available
        ratio = cost[costed].sum() / (record.regular[costed].sum() + 1e-30)
        cost = np.where(np.isnan(cost), ratio * record.regular, cost)
        guessed = lacks.any(axis=(0, 1))
        is_early = ~np.logical_or.accumulate(np.isfinite(stated).any(axis=1))
        share, fixed_cost, used = _terms(findings, funding)
        backdated = findings.summed(1.0 * is_early * ~guessed) > 0
        return cls(cost, _unpromoted(findings, cost), share, fixed_cost, backdated, guessed, used)


def _stated_costs(planning: Planning, findings: Findings) -> Cells:
    """A table of costs comes before those in the sales. NaN where neither says anything."""
    record, panel = findings.record, planning.fitted.panel
    if planning.costs is None:
        return np.zeros(record.units.shape)
    if planning.question.costs is None and panel.tills and panel.tills.cost is not None:
        cells = RegularPrices.of(panel).cells(record.category, panel.shelves, record.shelf)
        return np.where(record.available, panel.tills.cost[cells], np.nan)
    cost = np.array([planning.costs.on(day, record.products) for day in record.bounds[:-1]])
    later = planning.costs.day > record.bounds[-2]
    if later.any():  # a product whose first cost comes after the data has that one
        first = pd.Series(planning.costs.cost[later]).groupby(planning.costs.product[later]).first()
        first = first.reindex(range(record.products.start, record.products.stop))
        cost[-1] = np.where(np.isnan(cost[-1]), first, cost[-1])
    return np.broadcast_to(cost[:, None], record.units.shape)


def _filled(cost: Cells) -> Cells:
    """A gap takes the store's cost before it, or else after it, or else the other stores' mean."""
    cost = _along_time(cost).ffill().bfill().to_numpy().reshape(cost.shape)
    known = np.isfinite(cost)
    total, count = np.nansum(cost, axis=1, keepdims=True), known.sum(axis=1, keepdims=True)
    return np.where(known, cost, total / np.where(count > 0, count, np.nan))


def _unpromoted(findings: Findings, cost: Cells) -> Cells:
    """A cost that is lower during a promotion than both before and after it is the supplier's part
    of that promotion. Without it, the lower of those two would have held."""
    ordinary = _along_time(np.where(findings.promoted, np.nan, cost))
    around = np.minimum(ordinary.ffill().to_numpy(), ordinary.bfill().to_numpy())
    return np.fmax(cost, around.reshape(cost.shape))


def _along_time(values: Cells) -> pd.DataFrame:
    return pd.DataFrame(values.reshape(len(values), -1))


def _terms(findings: Findings, funding: Funding) -> tuple[BySpan, np.ndarray, np.ndarray]:
    """A row's fixed cost is shared among the promotions that it meets, by their days in it."""
    record, number = findings.record, findings.number
    share, fixed_cost, used = np.zeros(number.shape), np.zeros(len(findings.promotions)), []
    product = funding.product - record.products.start
    rows = np.flatnonzero((product >= 0) & (product < number.shape[1]))
    for row in rows[np.argsort(funding.first[rows], kind="stable")]:
        bounds = record.bounds.clip(funding.first[row], funding.last[row] + 1)
        days, running = np.diff(bounds), number[:, product[row]]
        if np.isfinite(funding.share[row]):
            own = share[:, product[row]]
            own += (funding.share[row] - own) * days / np.diff(record.bounds)
        if (met := (days > 0) & (running >= 0)).any():
            due = funding.fixed_cost[row] * days[met] / days[met].sum()
            np.add.at(fixed_cost, running[met], due)
            used.append(row)
    return share, fixed_cost, np.array(used, int)
