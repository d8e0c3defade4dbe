"""Consumer demand with habits, estimated from loyalty-card and scanner data."""

from importlib import import_module
from threading import RLock
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# Loaded on first use, so that `dyndemand --help` does not wait for JAX.
_HOMES = {
    "api": ("Fit", "Outcome", "Planner", "fit"),
    "datasets.complete_journey": ("read_complete_journey",),
    "readers.layouts.long": ("read_long",),
    "readers.layouts.sales.layout": ("read_sales",),
    "readers.export": ("to_tables",),
    "panel": ("Panel",),
    "datasets.simulator": ("simulate",),
    "panel.split": ("Split",),
    "readers.layouts.transactions": ("read_transactions",),
    "readers.layouts.wide": ("read_wide",),
    "errors": ("DyndemandError", "FitError", "InputError"),
    "inference": ("NUTS", "SVI", "Stan"),
    "models": ("DynamicFactor", "HierarchicalFactor", "Logit", "MixedLogit", "StaticFactor"),
    "models.stores": ("StoreFactor",),
    "models.base": ("Model",),
    "models.design": ("Design",),
    "spec.terms": ("Shelf", "Term", "Trip"),
    "report.page": ("write_report",),
    "runs.locate": ("load",),
}
# Two threads that import the same libraries by different routes can get half a module.
_IMPORTING = RLock()

__all__ = [
    "NUTS",
    "SVI",
    "Design",
    "DynamicFactor",
    "DyndemandError",
    "Fit",
    "FitError",
    "HierarchicalFactor",
    "InputError",
    "Logit",
    "MixedLogit",
    "Model",
    "Outcome",
    "Panel",
    "Planner",
    "Shelf",
    "Split",
    "Stan",
    "StaticFactor",
    "StoreFactor",
    "Term",
    "Trip",
    "fit",
    "load",
    "read_complete_journey",
    "read_long",
    "read_sales",
    "read_transactions",
    "read_wide",
    "simulate",
    "to_tables",
    "write_report",
]

if TYPE_CHECKING:
    from dyndemand.api import Fit, Outcome, Planner, fit
    from dyndemand.datasets.complete_journey import read_complete_journey
    from dyndemand.datasets.simulator import simulate
    from dyndemand.errors import DyndemandError, FitError, InputError
    from dyndemand.inference import NUTS, SVI, Stan
    from dyndemand.models import DynamicFactor, HierarchicalFactor, Logit, MixedLogit, StaticFactor
    from dyndemand.models.base import Model
    from dyndemand.models.design import Design
    from dyndemand.models.stores import StoreFactor
    from dyndemand.panel import Panel
    from dyndemand.panel.split import Split
    from dyndemand.readers.export import to_tables
    from dyndemand.readers.layouts.long import read_long
    from dyndemand.readers.layouts.sales.layout import read_sales
    from dyndemand.readers.layouts.transactions import read_transactions
    from dyndemand.readers.layouts.wide import read_wide
    from dyndemand.report.page import write_report
    from dyndemand.runs.locate import load
    from dyndemand.spec.terms import Shelf, Term, Trip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            with _IMPORTING:
                return getattr(import_module(f"dyndemand.{home}"), name)
    raise AttributeError(f"module 'dyndemand' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
