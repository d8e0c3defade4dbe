"""The rules for a set of products to drop, checked and laid out by product."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.decisions.assortment.delisting import shelves_ahead
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.errors import require, require_one_of
from dyndemand.panel.lookup import is_tail
from dyndemand.panel.ragged import repeats
from dyndemand.readers.product_rows import read_rows
from dyndemand.readers.tables import Source


@dataclass(frozen=True, eq=False)
class Rules:
    """Counts and the loss are those of each category. Arrays cover the whole catalog."""

    drop: int | None
    most: int | None
    most_loss: float | None
    kept: Bool[np.ndarray, "products"]
    keep_each: tuple[str, ...]
    saving: Float[np.ndarray, "products"]  # over all of the planner's periods
    notes: list[str]

    @classmethod
    def read(
        cls,
        planning: Planning,
        drop: int | None,
        most: int | None,
        most_loss: float | None,
        keep: Source | Iterable[object] | None,
        keep_each: str | Sequence[str],
        saving: float | Source,
    ) -> "Rules":
        """The arguments are those of `Planner.trim`. Raises InputError on a mistake in one."""
        for name, count in {"drop": drop, "most": most}.items():
            require(
                count is None or (isinstance(count, Integral) and count >= 0),
                f"{name} is {count!r}. Set it to a whole number of products, 0 or more.",
            )
        require(
            drop is None or most is None,
            "drop asks for exactly so many products, and most for up to so many. Give one of them.",
        )
        require(
            most_loss is None or (isinstance(most_loss, Real) and 0 <= most_loss < 1),
            f"most_loss is {most_loss!r}. Write a share of the category's units, as 0.02 for 2%.",
        )
        notes: list[str] = []
        kept = _kept(planning, keep, notes)
        names = _attributes(planning, keep_each)
        weeks = np.ptp(planning.horizon.bounds) / planning.fitted.past.days_in_week
        saved = weeks * _weekly_saving(planning, saving, notes)
        return cls(drop, most, most_loss, kept, names, saved, notes)

    def groups(self, plan: Plan) -> Bool[np.ndarray, "groups products"]:
        """Each must keep a product: every shelf, every value of `keep_each`, and each kept one."""
        own, shelves = plan.market.products, shelves_ahead(plan)
        groups = [*shelves, *np.diag(self.kept[own])]
        for name in self.keep_each:
            values = plan.market.fitted.panel.attributes.raw[name].iloc[own].factorize()[0]
            groups += list(values == np.arange(values.max() + 1)[:, None])
        found = np.array(groups) & shelves.any(axis=0)
        return found[found.any(axis=1)]


def _kept(
    planning: Planning, keep: Source | Iterable[object] | None, notes: list[str]
) -> Bool[np.ndarray, "products"]:
    """A pool stands for many rare products, and so is never dropped as one."""
    panel = planning.fitted.panel
    kept = np.array(is_tail(panel.catalog))
    if keep is None:
        return kept
    if not isinstance(keep, str | PathLike | pd.DataFrame):
        require(isinstance(keep, Iterable), f"keep is {keep!r}. Give a list of ids, or a table.")
        listed = pd.DataFrame({"product": list(keep)})
        if len(planning.categories) == 1:
            listed["category"] = panel.catalog.categories[planning.categories[0]]
        keep = listed
    if not getattr(keep, "empty", False):
        table, product = read_rows(keep, "products to keep", panel, planning.dialect, ())
        kept[product] = True
        notes += table.origin.remarks()
    return kept


def _attributes(planning: Planning, keep_each: str | Sequence[str]) -> tuple[str, ...]:
    known = list(planning.fitted.panel.attributes.raw.columns)
    names = (keep_each,) if isinstance(keep_each, str) else tuple(keep_each)
    for name in names:
        require(known, "keep_each names an attribute, and the fit has none. Fit with attributes.")
        require_one_of("keep_each", name, known)
    return names


def _weekly_saving(
    planning: Planning, saving: float | Source, notes: list[str]
) -> Float[np.ndarray, "products"]:
    panel, remedy = planning.fitted.panel, "Write what dropping a product saves a week, 0 or more."
    weekly = np.zeros(len(panel.catalog.products))
    if isinstance(saving, int | float | np.number):
        require(0 <= saving < np.inf, f"saving is {saving}. {remedy}")
        weekly[:] = saving
    else:
        given = saving, "savings", panel, planning.dialect, ("saving",)
        table, product = read_rows(*given, whole_range=True)
        table.check("product", ~repeats(product), "An earlier row has this product. Keep one.")
        weekly[product] = table.numbers("saving")
        table.check("saving", weekly[product] >= 0, remedy)
        notes += table.origin.remarks()
    require(
        planning.costs is not None or not weekly.any(),
        "A saving is weighed against the margin that a delisting loses. Give costs.",
    )
    return weekly
