"""How the fitted data were read, so that later files are read in the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from dyndemand.data.long import Long
from dyndemand.data.reading import FileOptions
from dyndemand.data.split import Split
from dyndemand.data.transactions import Transactions
from dyndemand.data.wide import Wide

LAYOUTS: dict[str, Any] = {"transactions": Transactions, "long": Long, "wide": Wide}
# The fitted panel knows its covariates, and the rest concerns the fit or names its files.
_OF_THE_FIT = ("covariates", "split", "first_purchase", "demographics", "attributes")
KEPT = tuple(entry.name for entry in fields(FileOptions) if entry.name not in _OF_THE_FIT)


@dataclass(frozen=True)
class Dialect:
    """`options` holds the keys of `data` that say how a file is written, as JSON takes them."""

    layout: str = "transactions"
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, source: object) -> Self:
        """From the options that loaded a panel. Sources other than files have the default."""
        for name, layout in LAYOUTS.items():
            if isinstance(source, layout):
                return cls(name, {key: getattr(source, key) for key in KEPT})
        return cls()

    def reader(self, layout: str, covariates: tuple[str, ...], **given: Any) -> Any:
        """Options that read all purchases of new files, which need no split column."""
        options, reader = dict(self.options), LAYOUTS[layout]
        named = {*reader.COLUMNS, *covariates} - {"split"}
        options["columns"] = {k: v for k, v in options.get("columns", {}).items() if k in named}
        return reader(**options | given, covariates=covariates, split=Split("none"))
