"""Stages: the decisions around the choice of a product, such as whether to buy at all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from dyndemand.errors import require
from dyndemand.panel import Panel


class Stage(ABC):
    """One decision, which is estimated once the choice of a product has been."""

    name: ClassVar[str]

    @abstractmethod
    def check(self, panel: Panel) -> None:
        """Raises InputError if the panel lacks what the stage needs."""


class FittedStage(Protocol):
    def draws(self, count: int) -> np.ndarray:
        """Of its coefficients, by draw and category."""


@dataclass(frozen=True)
class IncidenceStage(Stage):
    name: ClassVar[str] = "incidence"

    season: float | None = None

    def check(self, panel: Panel) -> None:
        require(
            panel.shopping is not None,
            "model.incidence needs the prices on trips without a purchase, which only a price "
            "file shows. Use data=transactions with data.prices=FILE. A saved model keeps no "
            "trips: to fit its panel again, read the files anew.",
        )
