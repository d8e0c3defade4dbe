"""`dyndemand predict`: from a fitted model and new files to a table of probabilities."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, require, require_one_of
from dyndemand.files import write_table
from dyndemand.panel import Panel
from dyndemand.panel.identification import doubts
from dyndemand.readers.dialect import LAYOUTS, Dialect, columns_of
from dyndemand.readers.layouts.options import MissingInstrument
from dyndemand.readers.layouts.paid_shelves import PaidShelves
from dyndemand.readers.tables import Format
from dyndemand.runs.locate import open_run

if TYPE_CHECKING:
    from dyndemand.api import Fit


@dataclass(frozen=True)
class Request:
    """The command's arguments."""

    run: str
    out: str
    uri: str | None = None
    purchases: str | None = None
    prices: str | None = None
    demographics: str | None = None
    attributes: str | None = None
    next: bool = False
    store: str | None = None
    overrides: Sequence[str] = ()

    def __post_init__(self) -> None:
        require(self.purchases or self.prices, "Name the new data with --purchases and --prices.")
        require(self.prices or not self.next, "--next needs the prices. Add --prices FILE.")
        require(
            self.store is None or self.looks_ahead,
            "--store is for the next purchase. Leave it out, or add --next.",
        )
        require(
            self.purchases or not (self.demographics or self.attributes),
            "--demographics and --attributes describe what is new in --purchases. Add that file.",
        )
        out = Path(self.out).expanduser()
        require(not out.is_dir(), f"{out} is a folder. Give --out a .csv or .parquet file.")
        for source in (self.purchases, self.prices, self.demographics, self.attributes):
            require(
                not source or Path(source).expanduser().resolve() != out.resolve(),
                f"{out} is one of the input files. Give --out another name.",
            )

    @property
    def looks_ahead(self) -> bool:
        return self.next or not self.purchases


def write_predictions(request: Request) -> str:
    """Returns the summary."""
    fit = open_run(request.run, request.uri)
    fit.dialect = _overridden(fit, request.overrides)
    panel = _read(fit, request) if request.purchases else None
    if request.prices and request.looks_ahead:
        table = fit.predict_next(request.prices, after=panel, store=request.store)
    else:
        table = fit.predict(panel)
    out = Path(request.out).expanduser()
    try:
        write_table(out, table)
    except OSError as error:
        raise InputError(f"Cannot write {out} ({error.strerror}). Choose another --out.") from error
    return "\n".join([*(_notes(panel) if panel else ()), *_summary(table), f"Wrote {out}."])


def _overridden(fit: "Fit", overrides: Sequence[str]) -> Dialect:
    """The readers' messages advise keys such as data.columns.NAME, so those work here too."""
    names = sorted({name for layout in LAYOUTS.values() for name in layout.COLUMNS})
    groups: dict[str, dict[str, Any]] = {
        "columns": dict.fromkeys([*names, *columns_of(fit.panel.covariates), *_instruments(fit)]),
        "format": asdict(Format()),
        "shelves": asdict(PaidShelves()),
    }
    keys = [f"data.{group}.{name}" for group in groups for name in groups[group]]
    options = dict(fit.dialect.options)
    for override in overrides:
        key, equals, text = override.lstrip("+").partition("=")
        require(equals, f"Cannot use the argument {override!r}. Write it as KEY=VALUE.")
        if key == "data.categorical":
            options["categorical"] = re.findall(r"[^][,\s][^][,]*", text)
            continue
        require_one_of("A key", key, ["data.categorical", *keys])
        _, group, name = key.split(".", 2)
        options[group] = {**options.get(group, {}), name: _typed(key, text, groups[group][name])}
    return replace(fit.dialect, options=options)


def _typed(key: str, text: str, default: object) -> object:
    if isinstance(default, bool):
        require_one_of(key, text.lower(), ("true", "false"))
        return text.lower() == "true"
    if isinstance(default, float):
        return float(pd.to_numeric(text, errors="coerce"))
    return default if text == "null" else text


def _read(fit: "Fit", request: Request) -> Panel:
    """A run on one file of choices reads such a file, unless a price list goes with it."""
    layout = "transactions" if request.prices and not request.next else fit.dialect.layout
    given: dict[str, Any] = {"path": request.purchases}
    if layout == "transactions":
        given = {"purchases": request.purchases, "prices": request.prices}
    traits = {"demographics": request.demographics, "attributes": request.attributes}
    absent = {
        name.casefold()
        for table in traits
        if not traits[table]
        for name in getattr(fit.panel, table).raw.columns
    }
    codes = [n for n in fit.dialect.options.get("categorical", ()) if n.casefold() not in absent]
    reader = partial(
        fit.dialect.reader, layout, fit.panel.covariates, **given, **traits, categorical=codes
    )
    try:
        return reader(instruments=() if request.next else _instruments(fit)).load(fit.seed)
    except MissingInstrument:
        panel = reader().load(fit.seed)
        note = (
            f"The new data lack an instrument ({', '.join(_instruments(fit))}), so shelves that "
            "the fit has not seen get no demand shock."
        )
        return replace(panel, notes=(*panel.notes, note))


def _instruments(fit: "Fit") -> tuple[str, ...]:
    return getattr(fit.model, "instruments", ())


def _notes(panel: Panel) -> list[str]:
    """Nothing is estimated from these data, so it does not matter what could not be."""
    of_estimation = doubts(panel)
    return [note for note in panel.notes if note not in of_estimation]


def _summary(table: pd.DataFrame) -> list[str]:
    consumers = f"{table['consumer'].nunique():,} consumers"
    if "chosen" in table:
        chosen = table.loc[table["chosen"], "probability"]
        with np.errstate(divide="ignore"):
            loss = -np.log(chosen).mean()
        lines = [f"Predicted {len(chosen):,} purchases of {consumers}, with log loss {loss:.3f}."]
    else:
        count = len(table[["consumer", "category"]].drop_duplicates())
        lines = [f"Predicted {count:,} next purchases of {consumers}."]
    if count := table.loc[table["new_consumer"], "consumer"].nunique():
        lines.append(f"New consumers, known only by their earlier trips: {count:,}.")
    if count := len(table.loc[table["new_product"], ["category", "product"]].drop_duplicates()):
        lines.append(f"New products, which start from their category's prior: {count:,}.")
    return lines
