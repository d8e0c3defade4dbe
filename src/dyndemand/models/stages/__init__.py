"""Stages: the decisions around the choice of a product, such as whether to buy at all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from dyndemand.errors import require
from dyndemand.panel import Panel, Shelves
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.deals import DEAL_TERMS
from dyndemand.panel.diagnosis.overview import fewer_imputed

MOST_IMPUTED = 0.97  # see docs/forecasting.md
_FEWEST_DAYS, _MOST_TICKS = 28, 10_000


class Stage(ABC):
    """One decision, which is estimated once the choice of a product has been."""

    name: ClassVar[str]

    @abstractmethod
    def check(self, panel: Panel) -> None:
        """Raises InputError if the panel lacks what the stage needs."""


class FittedStage(Protocol):
    def draws(self, count: int) -> np.ndarray:
        """Of its coefficients, by draw."""


@dataclass(frozen=True)
class IncidenceStage(Stage):
    name: ClassVar[str] = "incidence"

    season: float | None = None
    pantry: bool = False

    def offer(self, shelves: Shelves) -> tuple[str, ...]:
        """Those of the shelves' values that λ weighs. A forecast may change any of them."""
        if self.pantry:
            return shelves.names
        return ("price", *DEAL_TERMS) if shelves.has_deal_terms else ("price",)

    def check(self, panel: Panel) -> None:
        require(
            panel.shopping is not None,
            "model.incidence needs the prices on trips without a purchase, which long and wide "
            "files do not show. Use data=transactions. A saved model keeps no such prices either: "
            "to fit its panel again, read the files anew.",
        )
        require(
            panel.imputed <= MOST_IMPUTED,
            f"{panel.imputed:.1%} of the prices on offer are imputed, since no receipt shows them. "
            f"Beyond {MOST_IMPUTED:.0%}, model.incidence errs too far. {fewer_imputed(panel)}",
        )


@dataclass(frozen=True)
class BasketStage(Stage):
    name: ClassVar[str] = "baskets"

    def check(self, panel: Panel) -> None:
        require(
            len(panel.catalog.categories) > 1,
            "model.baskets needs two categories or more. Add some, or leave the option out.",
        )


@dataclass(frozen=True)
class StoreStage(Stage):
    name: ClassVar[str] = "stores"

    def check(self, panel: Panel) -> None:
        require(
            panel.stores is not None and len(panel.stores) > 1,
            "model.stores needs two stores or more with prices of their own. Give the purchases "
            "and the prices a store column, and set data.shelves.pool_stores=false.",
        )


@dataclass(frozen=True)
class QuantityStage(Stage):
    name: ClassVar[str] = "quantity"

    season: float | None = None

    def check(self, panel: Panel) -> None:
        require(
            panel.purchases.units is not None,
            "model.quantity needs the units of each purchase. Give the purchases a quantity "
            "column, or name it in data.columns.quantity. For the Complete Journey, set "
            "data.quantities=true.",
        )
        span = np.ptp(days_of(panel.purchases.time))
        require(
            not is_dated(panel.purchases.time) or span >= _FEWEST_DAYS,
            f"model.quantity needs {_FEWEST_DAYS} days of data to tell how often consumers shop, "
            f"and these span {span:.0f}. Give a longer period.",
        )
        require(
            is_dated(panel.purchases.time) or span <= _MOST_TICKS,
            f"model.quantity steps through time by its unit, and these times span {span:,.0f}. "
            "Give them as dates, or as numbers of days or weeks.",
        )
