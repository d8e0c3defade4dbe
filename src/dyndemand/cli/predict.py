"""`dyndemand predict`: from a fitted model and new files to a table of probabilities."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.errors import InputError, require
from dyndemand.progress import working

if TYPE_CHECKING:
    import pandas as pd

    from dyndemand.api import Fit
    from dyndemand.panel import Panel

_FILES = ("purchases", "prices", "trips", "promotions", "demographics", "attributes")
_EXAMPLES = """\
examples:
  dyndemand predict RUN --purchases new.csv --prices prices.csv --out predictions.csv
  dyndemand predict RUN --next --out next.csv
  dyndemand predict RUN --prices next_week.csv --out next.csv
  dyndemand predict RUN --purchases new.csv --prices prices.csv --trips trips.csv --out buying.csv
"""


def register(commands: Commands) -> None:
    purpose = "predict new purchases, or the next"
    predict = add_command(commands, "predict", _predict, purpose, _EXAMPLES)
    files = {
        "--purchases": "what to predict; without it, each consumer's next purchase",
        "--prices": "the prices; a long or wide file of purchases has its own",
        "--trips": "predict whether each category is bought on these, by a fit with incidence",
        "--promotions": "the displays and mailers that the purchases met",
        "--demographics": "of new consumers",
        "--attributes": "of new products",
    }
    for flag, purpose in files.items():
        predict.add_argument(flag, metavar="FILE", help=purpose)
    predict.add_argument("--out", required=True, metavar="FILE", help="a .csv or .parquet file")
    predict.add_argument(
        "--next",
        action="store_true",
        help="predict the next purchase, by default at regular prices",
    )
    predict.add_argument("--store", help="whose prices the next purchase meets")
    add_run(predict)
    add_overrides(predict)


def _check(request: Namespace) -> None:
    """Refuse flags that do not go together, before the run is opened."""
    require(
        request.purchases or request.prices or request.next,
        "Name the new data with --purchases and --prices, or ask for --next.",
    )
    require(
        not request.trips or (request.purchases and not request.next),
        "--trips goes with the --purchases that were made on them. Add those, and drop --next.",
    )
    require(
        request.store is None or request.next or not request.purchases,
        "--store is for the next purchase. Leave it out, or add --next.",
    )
    require(
        request.purchases or not (request.demographics or request.attributes),
        "--demographics and --attributes describe what is new in --purchases. Add that file.",
    )
    require(
        request.purchases or not request.promotions,
        "--promotions goes with --purchases. For the next purchase, put its columns into --prices.",
    )
    out = Path(request.out).expanduser()
    require(not out.is_dir(), f"{out} is a folder. Give --out a .csv or .parquet file.")
    for source in (vars(request)[name] for name in _FILES):
        require(
            not source or Path(source).expanduser().resolve() != out.resolve(),
            f"{out} is one of the input files. Give --out another name.",
        )


def _predict(request: Namespace) -> None:
    _check(request)
    fit = opened(request)
    from dyndemand.files import write_table
    from dyndemand.panel.diagnosis.identification import doubts

    with working("Predicting"):
        panel = _read(fit, request) if request.purchases else None
        if request.next or not request.purchases:
            table = fit.predict_next(request.prices, after=panel, store=request.store)
        else:
            table = fit.predict_incidence(panel) if request.trips else fit.predict(panel)
    out = Path(request.out).expanduser()
    try:
        write_table(out, fit.panel.described(table))
    except OSError as error:
        raise InputError(f"Cannot write {out} ({error.strerror}). Choose another --out.") from error
    # Nothing is estimated from these data, so it does not matter what could not be.
    of_estimation = doubts(panel) if panel else ()
    notes = [note for note in panel.notes if note not in of_estimation] if panel else []
    print(*notes, *_summary(table), f"Wrote {out}.", sep="\n")


def _read(fit: Fit, request: Namespace) -> Panel:
    """A run on one file of choices reads such a file, unless a price list goes with it."""
    from dyndemand.readers.layouts.options import MissingInstrument

    listed = request.trips or request.promotions or (request.prices and not request.next)
    layout = "transactions" if listed else fit.dialect.layout
    given: dict[str, Any] = {"path": request.purchases}
    if layout == "transactions":
        given = {
            name: vars(request)[name] for name in ("purchases", "prices", "trips", "promotions")
        }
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
        instruments = () if request.next else _instruments(fit)
        return reader(instruments=instruments).load(fit.seed, inherited=True)
    except MissingInstrument:
        panel = reader().load(fit.seed, inherited=True)
        note = (
            f"The new data lack an instrument ({', '.join(_instruments(fit))}), so shelves that "
            "the fit has not seen get no demand shock."
        )
        return replace(panel, notes=(*panel.notes, note))


def _instruments(fit: Fit) -> tuple[str, ...]:
    return getattr(fit.model, "instruments", ())


def _summary(table: pd.DataFrame) -> list[str]:
    import numpy as np

    consumers = f"{table['consumer'].nunique():,} consumers"
    if "bought" in table:
        expected, bought = table["probability"].sum(), table["bought"].sum()
        lines = [f"Predicted {expected:,.0f} purchases of {consumers}, who made {bought:,}."]
    elif "chosen" in table:
        chosen = table.loc[table["chosen"], "probability"]
        with np.errstate(divide="ignore"):
            loss = -np.log(chosen).mean()
        lines = [f"Predicted {len(chosen):,} purchases of {consumers}, with log loss {loss:.3f}."]
    else:
        count = len(table[["consumer", "category"]].drop_duplicates())
        lines = [f"Predicted {count:,} next purchases of {consumers}."]
    if count := table.loc[table["new_consumer"], "consumer"].nunique():
        lines.append(f"New consumers, known only by their earlier trips: {count:,}.")
    if "new_product" in table and (
        count := len(table.loc[table["new_product"], ["category", "product"]].drop_duplicates())
    ):
        lines.append(f"New products, which start from their category's prior: {count:,}.")
    return lines
