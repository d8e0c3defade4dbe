"""The options that these data support, each with its reason."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, require
from dyndemand.models.stages import IncidenceStage, QuantityStage
from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, WEEKDAYS, days_of, is_dated
from dyndemand.panel.ids import as_text
from dyndemand.panel.nests import nesting_attributes
from dyndemand.readers.layouts.categories import with_categories
from dyndemand.readers.layouts.options import EACH_ROW
from dyndemand.readers.layouts.pipeline import FileLayout
from dyndemand.readers.layouts.receipts import paid_column, paid_in, with_units
from dyndemand.readers.notes import Notes
from dyndemand.readers.screens.cards import Cards
from dyndemand.runs.starter.kinds import ABOUT
from dyndemand.runs.starter.profiles import Column, best_named
from dyndemand.runs.starter.support import is_coded
from dyndemand.runs.starter.survey import Survey

_MOST_CATEGORIES, _MOST_PRODUCTS = 12, 40
_FEWEST_PURCHASES = 30  # of a product
_CLEARLY = 0.1  # a share of pairs of lines whose prices differ
_DENSE = (
    0.25  # of all pairs of lines, those of the same store or day, for it to have its own prices
)


class Setting(NamedTuple):
    key: str
    value: Any
    why: str = ""


def of_files(survey: Survey, copies: Mapping[str, Path]) -> Iterator[Setting]:
    """`copies` has the place of each kind of table that is read from a copy."""
    for kind, file in survey.used.items():
        if kind in copies:
            why = (
                f"{survey.about(kind)}: made from {file.path}, so run init again when that changes"
            )
            yield Setting(f"data.{kind}", copies[kind].as_posix(), why)
        else:
            yield Setting(f"data.{kind}", file.path, survey.about(kind))
    hints = {("quantity", EACH_ROW): "each line is one unit", ("category", "all"): "there is one"}
    for role, name in _headers(survey).items():
        why = "is taken off the amount, which gives the regular price" * (role == "line_discount")
        yield Setting(f"data.columns.{role}", name, hints.get((role, name), why))
    for role, column in survey.totals.roles.items() if survey.totals else ():
        yield Setting(f"data.totals_columns.{role}", column.header)


def of_data(
    survey: Survey, receipts: str, cards: Cards, only: tuple[str, ...]
) -> Iterator[Setting]:
    """`receipts` is their path in the experiment. `only` has the categories asked for, if any.

    Promotions of other categories alone are set aside in the survey.
    """
    files = survey.files
    lines, crowds = _lines(survey, _headers(survey), cards)
    if crowds:
        why = "far too many trips for a household"
        yield Setting("data.cards.anonymous", [*cards.anonymous, *crowds], why)
    priced = _priced(lines, survey, only)
    kept = list(only) or _categories(priced)
    count = lines["category"].nunique()
    if len(kept) < count or lines.attrs["has_blanks"]:
        have = "with prices and" if len(priced) < len(lines) else "with"
        why = f"of {count:,}" + f": the largest {have} two products that sell" * (not only)
        yield Setting("data.only_categories", kept, why)
        if "trips" not in files and count > _MOST_CATEGORIES:
            yield Setting("data.trips", receipts, "all lines show the trips")
    lines = lines[lines["category"].isin(kept)]
    if "promoted" in lines and not lines["promoted"].any():
        survey.set_aside("promotions", "none of its products is in the categories that are fitted")
    yield from of_columns(survey)
    if "prices" not in files and "price" in lines:
        yield from _of_shelves(lines)
    yield from of_rare(lines.groupby(["category", "product"]).size(), survey)


def of_columns(survey: Survey) -> Iterator[Setting]:
    if support := [column.header for file in survey.used.values() for column in file.support]:
        why = "so that price does not get their credit"
        yield Setting("data.covariates", list(dict.fromkeys(support)), why)
    yield from _of_codes(survey)
    yield from _of_names(survey)


def loaded(
    layout: type[FileLayout], settings: Sequence[Setting], copies: Mapping[str, pd.DataFrame]
) -> Panel:
    """Through the readers, as `train` will load it. `copies` stand for files not yet written."""
    options: dict[str, Any] = {}
    for key, value, _ in settings:
        _, name, *inner = key.split(".", 2)
        value = tuple(value) if isinstance(value, list) else value
        value = copies.get(str(value), value) if name in ABOUT else value
        options[name] = {**options.get(name, {}), inner[0]: value} if inner else value
    return layout(**options).load(seed=0)


def of_model(panel: Panel) -> Iterator[Setting]:
    supported = True
    for stage, gives in (
        (IncidenceStage(), "whether a category is bought at all"),
        (QuantityStage(), "units and stock at home, which a forecast needs"),
    ):
        try:
            stage.check(panel)
        except InputError as error:
            supported, gives = False, str(error).partition(". ")[0]
        yield Setting(f"model.{stage.name}", supported, gives)
    names = nesting_attributes(panel)
    why = f"the fit tries: {', '.join(names)}" if names else "no attribute groups the products"
    yield Setting("model.nests", "auto" if names else "none", why)


def _headers(survey: Survey) -> dict[str, str]:
    headers = survey.headers()
    if "purchases" in survey.files:
        headers.setdefault("quantity", EACH_ROW)
    return headers


def _lines(survey: Survey, headers: dict[str, str], cards: Cards) -> tuple[pd.DataFrame, list[str]]:
    """`category, product, day`, and if there are any `store, price`. Also the house cards.

    `listed` and `promoted` say whether the prices and the promotions have a line's product.
    """
    tables = {kind: replace(file.table, renamed=headers) for kind, file in survey.files.items()}
    table = with_categories(with_units(tables["purchases"]), tables.get("attributes"))
    crowds = cards.crowds(table)
    table = replace(cards, anonymous=(*cards.anonymous, *crowds)).screened(table, Notes(), "")[0]
    blank = table.missing("category")
    has_blanks = blank.any() and "category" not in table.borrowed
    table = table.take(~blank & (table.numbers("quantity") > 0))
    time = table.times("time", local=True)
    names = table.distinct("category")
    lines = pd.DataFrame({"category": as_text(names.text)[names.codes]})
    lines = lines.assign(product=table.distinct("product").codes, day=np.floor(days_of(time)))
    lines.attrs.update(dated=is_dated(time), has_blanks=has_blanks)
    own = Column(table, "product")
    for kind, name in (("prices", "listed"), ("promotions", "promoted")):
        if file := survey.files.get(kind):
            lines[name] = own.ids.isin(file.roles["product"].ids)[own.codes]
    if "store" in table:
        lines["store"] = table.distinct("store").codes
    if column := paid_column(table):
        lines["price"] = paid_in(table) / table.numbers("quantity") ** (column == "spend")
    return lines, crowds


def _priced(lines: pd.DataFrame, survey: Survey, only: tuple[str, ...]) -> pd.DataFrame:
    """The lines of the categories in which most purchases have a price."""
    if "listed" not in lines:
        return lines
    share, path = lines.groupby("category")["listed"].mean(), survey.files["prices"].path
    lacking = share.index[share < 0.5]
    wanted = share.index.intersection(only) if only else share.index
    unpriced = wanted.intersection(lacking)
    require(
        unpriced.empty or not (only or len(unpriced) == len(wanted)),
        f"{path} has no price for most purchases of {', '.join(unpriced[:_MOST_CATEGORIES])}. Add "
        "those prices, choose other data.only_categories, or leave the file out, so that all "
        "prices are built from the receipts.",
    )
    return lines[~lines["category"].isin(lacking)]


def _categories(lines: pd.DataFrame) -> list[str]:
    sold = lines.groupby(["category", "product"]).size()
    rivals = (sold >= _FEWEST_PURCHASES).groupby("category").sum()
    sizes = sold.groupby("category").sum()[rivals > 1]
    require(
        len(sizes),
        f"No category has two products with {_FEWEST_PURCHASES} purchases each, so there is no "
        "choice to learn from. Give a longer period, or name a coarser data.columns.category.",
    )
    return list(sizes.nlargest(_MOST_CATEGORIES).index)


def _of_codes(survey: Survey) -> Iterator[Setting]:
    files = survey.used
    traits = [
        c for kind in ("attributes", "demographics") if kind in files for c in files[kind].free
    ]
    codes = [
        c.header for c in traits if c.is_numeric and c.is_id and (c.says("code") or c.says("brand"))
    ]
    reads = [kind for kind in ("promotions", "prices", survey.MAIN, "totals") if kind in files]
    support = {
        c.header: is_coded(c, kind == "promotions")
        for kind in reads[::-1]
        for c in files[kind].support
    }
    codes += [header for header, coded in support.items() if coded]
    if codes:
        yield Setting("data.categorical", [c.strip() for c in codes], "their values are codes")


def _of_names(survey: Survey) -> Iterator[Setting]:
    files = survey.files
    are_names = survey.MAIN == "sales" and survey.main.roles["product"].ids.str.contains(" ").any()
    if "attributes" in files and "description" not in survey.headers() and not are_names:
        products = files["attributes"]
        texts = [c for c in products.free if c.is_id and not c.is_numeric and c.count > 1]
        if category := products.roles.get("category"):
            texts = [
                c
                for c in texts
                if c.says("brand") or c.count > category.count or not c.says("category")
            ]
        if texts:
            yield Setting(
                "data.describe_by", [c.header.strip() for c in texts[:3]], "a product's name"
            )


def _of_shelves(lines: pd.DataFrame) -> Iterator[Setting]:
    """A shelf should hold those lines of a product that paid the same price."""
    dated, lines = lines.attrs["dated"], lines[lines["price"] > 0]
    lines = lines.assign(week=lines["day"] // (WEEK if dated else 1))
    scope = ["product"]
    if "store" in lines and lines["store"].nunique() > 1:
        (together, pairs), (apart, own) = (
            _differing(lines, [*scope, "week", *s]) for s in ([], ["store"])
        )
        pooled = together - apart < _CLEARLY or own < _DENSE * pairs
        why = (
            "stores have the same prices"
            if together - apart < _CLEARLY
            else "too few lines to tell each store's prices"
        )
        yield Setting(
            "data.shelves.pool_stores", bool(pooled), why if pooled else "stores differ in price"
        )
        scope += ["store"] * (not pooled)
    if not dated:
        return
    starts = [
        _differing(lines.assign(week=(lines["day"] - first) // WEEK), [*scope, "week"])
        for first in range(WEEK)
    ]
    first, (daily, own) = (
        int(np.argmin([round(s[0], 3) for s in starts])),
        _differing(lines, [*scope, "day"]),
    )
    if starts[first][0] - daily > 2 * _CLEARLY and own > _DENSE * starts[first][1]:
        yield Setting("data.shelves.period", "day", "prices change within the week")
    else:
        yield Setting("data.shelves.period", "week", "how long a price holds")
        yield Setting("data.shelves.week_start", WEEKDAYS[first], "the day on which prices change")


def _differing(lines: pd.DataFrame, shelf: list[str]) -> tuple[float, int]:
    """Among pairs of lines on one shelf, the share whose prices differ. Also their number."""
    lines = lines.sample(frac=1, random_state=0)
    before = lines.groupby(shelf)["price"].shift()
    gaps = (lines["price"] / before - 1).abs().dropna()
    return float((gaps > 0.015).mean()) if len(gaps) else 0.0, len(gaps)


def of_rare(sold: pd.Series, survey: Survey) -> Iterator[Setting]:
    """`sold` has the purchases, or else the units, by `category` and `product`."""
    crowded = sold.groupby("category").size().max() > _MOST_PRODUCTS
    if not (crowded or sold.min() < _FEWEST_PURCHASES):
        return
    yield Setting("data.rare.min_purchases", _FEWEST_PURCHASES, "products with fewer are pooled")
    if crowded:
        why = "and so are those beyond a category's best sellers"
        yield Setting("data.rare.most_products", _MOST_PRODUCTS, why)
    traits = survey.files["attributes"].free if "attributes" in survey.files else []
    brands = [column.header.strip() for column in best_named(traits, "brand")[:1]]
    yield Setting("data.rare.by", [*brands, "price"], "what the products of a pool have in common")
