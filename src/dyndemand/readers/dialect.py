"""How the fitted data were read, so that later files are read in the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, is_dataclass, replace
from typing import Any, Self

from dyndemand.errors import require, require_one_of
from dyndemand.panel.split import Split
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.readers.layouts.long import Long
from dyndemand.readers.layouts.paid.shelves import PaidShelves
from dyndemand.readers.layouts.sales.layout import StoreSales
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.readers.layouts.wide import Wide
from dyndemand.readers.reconcile.options import Reconcile
from dyndemand.readers.screens.cards import Cards
from dyndemand.readers.tables import Format

LAYOUTS: dict[str, Any] = {
    "transactions": Transactions,
    "long": Long,
    "wide": Wide,
    "sales": StoreSales,
}
# The fitted panel knows its covariates and rare products. Other keys name files or the split.
_KEPT = ("columns", "categorical", "format", "shelves", "cards", "reconcile")
_GROUPS: dict[str, Any] = {
    "format": Format,
    "shelves": PaidShelves,
    "cards": Cards,
    "reconcile": Reconcile,
}


@dataclass(frozen=True)
class Dialect:
    """`options` holds the keys of `data` that say how a file is written, as JSON takes them."""

    layout: str = "transactions"
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Any) -> Self:
        """From the options that loaded a panel. Sources other than files have the default."""
        for name, layout in LAYOUTS.items():
            if isinstance(source, layout):
                kept = [key for key in _KEPT if hasattr(source, key)]
                if source.reconcile == Reconcile():  # so that releases without the key read it
                    kept.remove("reconcile")
                return cls(name, {key: _plain(getattr(source, key)) for key in kept})
        return cls()

    @property
    def format(self) -> Format:
        return Format(**self.options.get("format", {}))

    @property
    def renamed(self) -> dict[str, str]:
        return {ours: theirs for ours, theirs in self.options.get("columns", {}).items() if theirs}

    def updated(self, changes: Mapping[str, Any], shelf_columns: Sequence[str]) -> Self:
        """With some keys of the groups of options set anew. Raises InputError on an unknown one."""
        options = dict(self.options)
        for name, value in changes.items():
            require_one_of("An option", name, _KEPT)
            if name != "categorical":
                known = list(keys_of(shelf_columns)[name])
                require(isinstance(value, Mapping), f"{name} takes a mapping of some of: {known}.")
                for key in value:
                    require_one_of(f"A key of data.{name}", key, known)
                value = {**options.get(name, {}), **value}
            options[name] = value
        for name, group in _GROUPS.items():
            group(**options.get(name, {}))  # so that a wrong value is refused now
        return replace(self, options=options)

    def reader(self, layout: str, covariates: tuple[str, ...], **given: Any) -> Any:
        """Options that read all purchases of new files, which need no split column."""
        options, reader = dict(self.options), LAYOUTS[layout]
        named = {*reader.COLUMNS, *columns_of(covariates), *given.get("instruments", ())}
        named.discard("split")
        options["columns"] = {k: v for k, v in options.get("columns", {}).items() if k in named}
        if reader is not Transactions:
            options.pop("shelves", None)
        return reader(**options | given, covariates=covariates, split=Split("none"))


def keys_of(shelf_columns: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The keys of each group of options, with their defaults."""
    names = sorted({name for layout in LAYOUTS.values() for name in layout.COLUMNS})
    groups = {name: asdict(group()) for name, group in _GROUPS.items()}
    return {"columns": dict.fromkeys([*names, *shelf_columns]), **groups}


def columns_of(covariates: tuple[str, ...]) -> dict[str, bool]:
    """The columns behind a panel's covariates, and whether each holds levels."""
    return {each.covariate: each.level is not None for each in map(Regressor.named, covariates)}


def _plain(value: Any) -> Any:
    if not is_dataclass(value) or isinstance(value, type):
        return value
    # Without the key, releases that do not know it still read the saved options.
    return {key: each for key, each in asdict(value).items() if (key, each) != ("zone", None)}
