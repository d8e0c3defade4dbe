"""Hydra's schemas, made from the library's option classes, and the way back to those classes."""

import hashlib
import inspect
import sys
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, DictConfig, ListConfig, OmegaConf

from dyndemand.datasets.complete_journey import CompleteJourney
from dyndemand.datasets.simulator import Simulation
from dyndemand.datasets.worlds import World
from dyndemand.errors import require, require_one_of
from dyndemand.inference import METHODS
from dyndemand.models import MODELS, Model, StoreFactor
from dyndemand.models.stores.nests import FREE_NESTS
from dyndemand.panel.parts import VALIDATION
from dyndemand.readers.layouts.long import Long
from dyndemand.readers.layouts.sales.layout import StoreSales
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.readers.layouts.wide import Wide
from dyndemand.runs.tracking.address import tracking_uri

SOURCES = {
    "simulated": Simulation,
    "world": World,
    "transactions": Transactions,
    "sales": StoreSales,
    "long": Long,
    "wide": Wide,
    "complete_journey": CompleteJourney,
}
GROUPS: dict[str, dict[str, Any]] = {"model": MODELS, "data": SOURCES, "inference": METHODS}
TARGET = "_target_"  # the key that names the class of a user's own model


@dataclass(frozen=True)
class Tracking:
    uri: str | None = None
    experiment: str = "dyndemand"

    def __post_init__(self) -> None:
        tracking_uri(self.uri)
        require(self.experiment.strip(), "tracking.experiment is empty. Give it a name.")


@dataclass(frozen=True)
class Experiment:
    """What a named study says about itself. Its file sets any other key beside this."""

    name: str | None = None
    description: str | None = None
    # For settings that are not a grid: keys interpolate from `rows`, and the sweep is over `row`.
    row: str | None = None
    rows: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    model: Any = MISSING
    data: Any = MISSING
    inference: Any = MISSING
    experiment: Experiment = field(default_factory=Experiment)
    tracking: Tracking = field(default_factory=Tracking)
    seed: int = 0
    warm_start: str | None = None
    objective: str | None = None
    totals: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**32, f"seed is {self.seed}. Set it from 0 to {2**32 - 1}.")
        for group, options in GROUPS.items():
            own = f", or name its class with {TARGET}: MODULE.CLASS" if group == "model" else ""
            require(
                isinstance(getattr(self, group), (Model, *options.values())),
                f"The config has no {group}. Set {group}= to one of: {', '.join(options)}. "
                f"A file of your own must list one of these in its defaults{own}.",
            )
        self.inference.check(self.model)
        _ = self.model_of_totals

    @property
    def model_of_totals(self) -> StoreFactor | None:
        """If `totals` sets any of its options."""
        for key in self.totals:
            require_one_of("A key of totals", key, [each.name for each in fields(StoreFactor)])
        return StoreFactor(**{"free_nests": FREE_NESTS, **self.totals}) if self.totals else None

    def choices(self) -> dict[str, str]:
        """The name of the model, the data and the inference.

        A user's own model adds `model.code`, so that a comparison keeps its versions apart.
        """
        names = {option: name for options in GROUPS.values() for name, option in options.items()}
        chosen = {group: names.get(type(getattr(self, group)), "") for group in GROUPS}
        model: type = type(self.model)
        if model not in names:
            chosen["model"] = model.__name__ if self.model.name in MODELS else self.model.name
            chosen["model.code"] = _code_of(model)
        return chosen


def objective_of(settings: DictConfig) -> str:
    """The metric that a job hands to Hydra's sweeper."""
    of_sales = "sales" in (settings.get("data") or ())
    return settings.get("objective") or VALIDATION + (
        "backtest_deviance" if of_sales else "log_loss"
    )


@cache
def _code_of(model: type) -> str:
    """A hash of the modules that define the class and those of its bases that are models."""
    modules = [inspect.getmodule(base) for base in model.__mro__ if issubclass(base, Model)]
    source = "".join(inspect.getsource(module) for module in modules if module)
    return hashlib.sha256(source.encode()).hexdigest()[:16]


def register_schemas() -> None:
    """Make each option class available to the YAML files as /schema/GROUP/NAME."""
    store = ConfigStore.instance()
    store.store(group="schema", name="config", node=schema_of(Config))
    for group, options in GROUPS.items():
        for name, option in options.items():
            store.store(group=f"schema/{group}", name=name, node=schema_of(option))


def schema_of(option: type) -> DictConfig:
    schema = OmegaConf.structured(option)
    _thaw(schema)
    if hasattr(option, "COLUMNS"):
        schema.columns = dict.fromkeys(option.COLUMNS)  # so that overrides need no `+`
    return schema


def _thaw(node: DictConfig) -> None:
    """OmegaConf makes a frozen dataclass read-only, which would refuse every override."""
    OmegaConf.set_readonly(node, None)
    for _, child in node.items_ex(resolve=False):
        if isinstance(child, DictConfig):
            _thaw(child)


def build(node: Any, path: str = "") -> Any:
    """The option objects that a composed config describes. Raises InputError on a bad value."""
    if isinstance(node, ListConfig):
        return tuple(build(item) for item in node)
    if not isinstance(node, DictConfig):
        return node
    values = {str(key): build(node[key], f"{path}{key!s}.") for key in node}
    option: Any = OmegaConf.get_type(node)
    if option is dict:
        return {key: value for key, value in values.items() if value is not None}
    if TARGET in values and issubclass(option, Model):
        module, _, name = str(values.pop(TARGET)).rpartition(".")
        named = getattr(sys.modules.get(module), name, None)
        require(named is option, f"Set model.{TARGET} in the model's file, and not by an override.")
    known = [entry.name for entry in fields(option)]
    for key in values:
        require(key in known, f"There is no key {path}{key}. Use one of: {', '.join(known)}.")
    return option(**values)


def flatten(tree: dict[str, Any], path: str = "") -> dict[str, Any]:
    """Nested settings under the dotted keys that override them."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{path}{key}.") if isinstance(value, dict) else {path + key: value}
    return flat
