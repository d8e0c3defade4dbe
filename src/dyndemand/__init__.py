"""Consumer demand with habits, estimated from loyalty-card and scanner data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Loaded on first use, so that `dyndemand --help` does not wait for JAX.
_HOMES = {
    "api": ("Fit", "fit", "load"),
    "data.panel": ("Panel",),
    "data.simulator": ("simulate",),
    "data.split": ("Split",),
    "data.transactions": ("read_transactions",),
    "errors": ("DyndemandError", "FitError", "InputError"),
    "inference": ("SVI",),
    "models": ("DynamicFactor", "StaticFactor"),
}

__all__ = [
    "SVI",
    "DynamicFactor",
    "DyndemandError",
    "Fit",
    "FitError",
    "InputError",
    "Panel",
    "Split",
    "StaticFactor",
    "fit",
    "load",
    "read_transactions",
    "simulate",
]

if TYPE_CHECKING:
    from dyndemand.api import Fit, fit, load
    from dyndemand.data.panel import Panel
    from dyndemand.data.simulator import simulate
    from dyndemand.data.split import Split
    from dyndemand.data.transactions import read_transactions
    from dyndemand.errors import DyndemandError, FitError, InputError
    from dyndemand.inference import SVI
    from dyndemand.models import DynamicFactor, StaticFactor


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"dyndemand.{home}"), name)
    raise AttributeError(f"module 'dyndemand' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
