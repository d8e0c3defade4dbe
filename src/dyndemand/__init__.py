"""Consumer demand with habits, estimated from loyalty-card and scanner data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Loaded on first use, so that `dyndemand --help` does not wait for JAX.
_HOMES = {
    "api": ("Fit", "fit", "load"),
    "data.complete_journey": ("read_complete_journey",),
    "data.long": ("read_long",),
    "data.panel": ("Panel",),
    "data.simulator": ("simulate",),
    "data.split": ("Split",),
    "data.transactions": ("read_transactions",),
    "data.wide": ("read_wide",),
    "errors": ("DyndemandError", "FitError", "InputError"),
    "inference": ("NUTS", "SVI", "Stan"),
    "models": ("DynamicFactor", "HierarchicalFactor", "Logit", "MixedLogit", "StaticFactor"),
    "report.page": ("write_report",),
}

__all__ = [
    "NUTS",
    "SVI",
    "DynamicFactor",
    "DyndemandError",
    "Fit",
    "FitError",
    "HierarchicalFactor",
    "InputError",
    "Logit",
    "MixedLogit",
    "Panel",
    "Split",
    "Stan",
    "StaticFactor",
    "fit",
    "load",
    "read_complete_journey",
    "read_long",
    "read_transactions",
    "read_wide",
    "simulate",
    "write_report",
]

if TYPE_CHECKING:
    from dyndemand.api import Fit, fit, load
    from dyndemand.data.complete_journey import read_complete_journey
    from dyndemand.data.long import read_long
    from dyndemand.data.panel import Panel
    from dyndemand.data.simulator import simulate
    from dyndemand.data.split import Split
    from dyndemand.data.transactions import read_transactions
    from dyndemand.data.wide import read_wide
    from dyndemand.errors import DyndemandError, FitError, InputError
    from dyndemand.inference import NUTS, SVI, Stan
    from dyndemand.models import DynamicFactor, HierarchicalFactor, Logit, MixedLogit, StaticFactor
    from dyndemand.report.page import write_report


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"dyndemand.{home}"), name)
    raise AttributeError(f"module 'dyndemand' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
