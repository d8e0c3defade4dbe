"""How the fitted data were read, so that later files are read in the same way."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, is_dataclass
from typing import Any, Self

from dyndemand.panel.split import Split
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.readers.layouts.long import Long
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.readers.layouts.wide import Wide

LAYOUTS: dict[str, Any] = {"transactions": Transactions, "long": Long, "wide": Wide}
# The fitted panel knows its covariates and rare products. Other keys name files or the split.
_KEPT = ("columns", "categorical", "format", "shelves")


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
                kept = (key for key in _KEPT if hasattr(source, key))
                return cls(name, {key: _plain(getattr(source, key)) for key in kept})
        return cls()

    def reader(self, layout: str, covariates: tuple[str, ...], **given: Any) -> Any:
        """Options that read all purchases of new files, which need no split column."""
        options, reader = dict(self.options), LAYOUTS[layout]
        named = {*reader.COLUMNS, *columns_of(covariates), *given.get("instruments", ())}
        named.discard("split")
        options["columns"] = {k: v for k, v in options.get("columns", {}).items() if k in named}
        if reader is not Transactions:
            options.pop("shelves", None)
        return reader(**options | given, covariates=covariates, split=Split("none"))


def columns_of(covariates: tuple[str, ...]) -> dict[str, bool]:
    """The columns behind a panel's covariates, and whether each holds levels."""
    return {each.covariate: each.level is not None for each in map(Regressor.named, covariates)}


def _plain(value: Any) -> Any:
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
