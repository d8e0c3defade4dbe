"""What the bases of `Fit`, each of which has the methods of one topic, may ask of it."""

import logging
from abc import ABC, abstractmethod
from typing import Any, Self

from dyndemand.economics.results import Results
from dyndemand.errors import require
from dyndemand.inference.base import Estimate, Method
from dyndemand.panel import Panel
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.dialect import Dialect

log = logging.getLogger(__package__)


class FitBase(ABC):
    panel: Panel
    inference: Method
    dialect: Dialect
    totals: "FitBase | None"
    _estimate: Estimate

    @property
    @abstractmethod
    def cards(self) -> Self: ...

    @property
    @abstractmethod
    def _chain(self) -> Self: ...

    @property
    @abstractmethod
    def _fitted(self) -> FittedModel: ...

    @property
    @abstractmethod
    def _results(self) -> Results: ...

    @abstractmethod
    def metrics(self) -> dict[str, Any]: ...


def a_panel(panel: Panel) -> Panel:
    require(
        isinstance(panel, Panel),
        f"A Panel is needed, not a {type(panel).__name__}. Make one with dd.read_transactions().",
    )
    return panel


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        log.warning(warning)
