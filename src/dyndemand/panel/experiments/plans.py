"""`Panel.tests` as places in the panel."""

import csv
import io
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals.weeks import Weeks
from dyndemand.panel.ids import Ids, as_text, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.panel import Panel

OUTSIDE = -1  # the stratum of a store that took no part
LEAST_BASE = 4  # weeks before a test, against which it is compared
EVIDENCE = "evidence"  # in place of a test's name
_BETWEEN = "|"  # the stores in one cell


class Arms(NamedTuple):
    """The test stores were drawn by lot within each stratum."""

    stratum: Int[np.ndarray, "stores"]
    treated: Bool[np.ndarray, "stores"]

    @property
    def taking_part(self) -> Bool[np.ndarray, "stores"]:
        return self.stratum != OUTSIDE

    @property
    def controls(self) -> Bool[np.ndarray, "stores"]:
        return self.taking_part & ~self.treated


class PriceTest(NamedTuple):
    """What one test planned for one category."""

    name: str
    category: int
    first: float  # day
    last: float  # inclusive, and infinite without an end
    arms: Arms
    # NaN where the plan has no row, or the row no such value.
    price: Float[np.ndarray, "stores products"]
    factor: Float[np.ndarray, "stores products"]
    covariates: dict[str, Float[np.ndarray, "stores products"]]
    is_deal: Bool[np.ndarray, "products"]

    @property
    def planned(self) -> Bool[np.ndarray, "stores products"]:
        return np.isfinite(self.price) | np.isfinite(self.factor)

    @property
    def products(self) -> Int[np.ndarray, "tested"]:
        """Places in the category."""
        return np.flatnonzero(self.planned.any(axis=0))

    @property
    def is_lasting(self) -> bool:
        """Whether it moves regular prices and nothing else."""
        return not (self.is_deal.any() or self.covariates)

    def during(self, weeks: Weeks) -> Bool[np.ndarray, "weeks"]:
        """Those that lie mostly within it."""
        return (weeks.middles >= self.first) & (weeks.middles < self.last + 1)

    def week_before(self, weeks: Weeks) -> int:
        """The last that ends before it begins, or -1."""
        return int(np.floor((self.first - weeks.origin) / weeks.length)) - 1

    def prices(self, before: Float[np.ndarray, "stores products"]) -> np.ndarray:
        """Those of the plan, from these regular ones."""
        return np.where(np.isnan(self.price), before * self.factor, self.price)


def tests_of(panel: Panel) -> list[PriceTest]:
    if panel.tests is None or panel.stores is None:
        return []
    rows, catalog, stores = panel.tests, panel.catalog, panel.stores
    place = find_products(catalog, Ids.of(rows["category"]), Ids.of(rows["product"]))
    category, ends = catalog.category_of_product[place], pd.Index(rows["end"])
    rows = rows.assign(
        category=category,
        product=place - catalog.start[category],
        store=Ids.of(rows["store"]).within(stores),
        start=days_of(pd.Index(rows["start"])),
        end=np.nan_to_num(days_of(ends), nan=np.inf),
    )
    found = []
    for name, own in rows.groupby("test", sort=False):
        arms = _arms(own, stores)
        for _, part in own.groupby("category"):
            found.append(_of_category(panel, str(name), arms, part))
    return found


def listed(stores: Iterable[object]) -> str:
    """Several stores in one cell."""
    csv.writer(text := io.StringIO(), delimiter=_BETWEEN, lineterminator="").writerow(
        as_text(pd.Index(stores))
    )
    return text.getvalue()


def unlisted(cell: str) -> pd.Index:
    names = next(csv.reader([cell], delimiter=_BETWEEN), [])
    return pd.Index([name for name in names if name.strip()], dtype="str")


def _arms(rows: pd.DataFrame, stores: pd.Index) -> Arms:
    stratum, treated = np.full(len(stores), OUTSIDE), np.zeros(len(stores), bool)
    for number, (controls, own) in enumerate(rows.groupby("controls", sort=False)):
        stratum[locate(unlisted(str(controls)), stores)] = stratum[own["store"]] = number
        treated[own["store"]] = True
    return Arms(stratum, treated)


def _of_category(panel: Panel, name: str, arms: Arms, rows: pd.DataFrame) -> PriceTest:
    category, first, last = (rows[column].iloc[0] for column in ("category", "start", "end"))
    size = panel.catalog.sizes[category]

    def spread(column: str) -> np.ndarray:
        values = np.full((len(arms.treated), size), np.nan)
        values[rows["store"], rows["product"]] = rows.get(column, np.nan)
        return values

    covariates = {n: spread(n) for n in panel.covariates if n in rows and rows[n].notna().any()}
    is_deal = np.isin(np.arange(size), rows["product"][rows["kind"] == "deal"])
    prices = spread("price"), spread("price_factor")
    return PriceTest(name, int(category), first, last, arms, *prices, covariates, is_deal)
