"""What every section is given, and what it returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.economics.substitution import diversion
from dyndemand.inference.resources import REPORTED_AT_ONCE
from dyndemand.panel import Role
from dyndemand.panel.rare import is_tail
from dyndemand.posterior.demand.responses import observed_responses

_MOST_DRAWS = 40  # the fewest that give a 95% interval
# Every pair of a category's products is held for every draw, so memory sets these limits.
_MOST_PRODUCTS, _MOST_PAIRS = 300, 2_000_000


class Finding(NamedTuple):
    """One result for the top of the page: a figure, and a sentence or two in plain words."""

    topic: str
    figure: str
    text: str


@dataclass(frozen=True)
class Section:
    """`templates/NAME.html` shows the `content`. Findings and doubts go to the top of the page."""

    name: str
    title: str
    content: Mapping[str, Any]
    findings: Sequence[Finding] = ()
    doubts: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Subject:
    """A fit, with what several sections need of it."""

    fit: Fit

    @property
    def draws(self) -> int:
        """For results that take another pass over the posterior, which every run waits for."""
        draws = self.fit.inference.draws
        return draws if self.of_stores else min(draws, _MOST_DRAWS)

    @property
    def of_stores(self) -> bool:
        """Whether the fit is of weekly sales."""
        return self.fit.panel.tills is not None

    @property
    def has_incidence(self) -> bool:
        """Whether a category can lose a sale."""
        return self.of_stores or getattr(self.fit.model, "incidence", False)

    @property
    def has_quantities(self) -> bool:
        return self.fit.model.counts_units

    @property
    def instruments(self) -> tuple[str, ...]:
        return getattr(self.fit.model, "instruments", ())

    @cached_property
    def categories(self) -> pd.DataFrame:
        """`category, purchases`, best sellers first."""
        return self.products.groupby("category", sort=False, as_index=False)[["purchases"]].sum()

    @cached_property
    def products(self) -> pd.DataFrame:
        """`category, product, name, purchases, offers, share, is_pool`. Best sellers come first,
        and pools last."""
        panel = self.fit.panel
        counted, size = panel.has_role(Role.TRAIN, Role.TEST), len(panel.catalog.products)
        table = panel.catalog.frame().assign(
            name=panel.product_names(),
            is_pool=is_tail(panel.catalog),
            purchases=panel.sold(counted),
            offers=np.bincount(panel.product_of_cell, panel.offers(counted), size),
        )
        total = table.groupby("category")["purchases"].transform("sum")
        table = table.assign(share=table["purchases"] / total, total=total)
        table = table.sort_values(
            ["total", "category", "is_pool", "purchases"], ascending=[False, True, True, False]
        )
        return table.drop(columns="total")

    @cached_property
    def rivals(self) -> pd.DataFrame:
        """The products whose price can matter: on offer at some time, and not the only one."""
        offered = self.products[self.products["offers"] > 0]
        return offered[offered.duplicated("category", keep=False)]

    @cached_property
    def turns(self) -> int:
        """How many samples of the consumers the draws of `diversion` take turns with."""
        return 1 if self.of_stores else 1 + int(self.products["offers"].sum() // REPORTED_AT_ONCE)

    @cached_property
    def diversion(self) -> dict[Any, pd.DataFrame]:
        """By category, for as many of the best-selling ones as memory allows."""
        catalog = self.fit.panel.catalog
        places = catalog.categories.get_indexer(self.rivals["category"].unique())
        places = places[catalog.sizes[places] <= _MOST_PRODUCTS]
        places = places[np.square(catalog.sizes[places], dtype=float).cumsum() <= _MOST_PAIRS]
        if not len(places):
            return {}
        if self.of_stores:
            responses = [each for each in self.fit._results.responses() if each.category in places]
        else:
            responses = observed_responses(self.fit._fitted, sorted(places), self.draws, self.turns)
        return dict(by_category(diversion(catalog, responses)))


def by_category(products: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    return iter(products.groupby("category", sort=False))


def typical(products: pd.DataFrame, column: str) -> float:
    """The median over purchases, so that products count as much as they sell. Pools do not."""
    known = products[products[column].notna() & (products["purchases"] > 0)]
    known = known[~known["is_pool"]] if "is_pool" in known else known
    if known.empty:
        return np.nan
    weights = known["purchases"].to_numpy()
    return float(np.quantile(known[column], 0.5, weights=weights, method="inverted_cdf"))
