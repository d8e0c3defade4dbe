"""The files of a chain without cards, and the totals that come beside receipts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from dyndemand.errors import as_override, require
from dyndemand.runs.starter import agreement
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.kinds import linked, prices_and_revenue
from dyndemand.runs.starter.lines import Ask
from dyndemand.runs.starter.profiles import Column, amounts_among, best_named, times_among
from dyndemand.runs.starter.sales.columns import (
    density,
    in_rows,
    keys_of_sales,
    may_be_cards,
    understand,
)
from dyndemand.runs.starter.support import fill_blanks, support_among
from dyndemand.runs.starter.survey import Inputs, Survey, link

_COMPLETE = 0.95  # of all stores, products and weeks, for sales to be a list of prices too


class Found(NamedTuple):
    file: File  # as it was read
    sales: File  # the same with its weeks as rows, and with roles of its own


def sales_among(inputs: Inputs, kind: str, given: Mapping[str, str], ask: Ask) -> Found | None:
    """`kind` is what the user may have named it: sales or totals."""
    if file := inputs.named.get(kind):
        return Found(file, in_rows(file))
    found = [Found(file, in_rows(file)) for file in inputs.rest]
    found = [f for f in found if keys_of_sales(f.sales, inputs.columns_beside(f.file), given)]
    named = [f for f in found if any(column.says("quantity") for column in f.sales.columns)]
    by_path = {each.file.path: each for each in named or found}
    if len(by_path) > 1:
        return by_path[ask("Which file has the sales?", dict.fromkeys(by_path, f"data.{kind}"))]
    return next(iter(by_path.values()), None)


def has_receipts(inputs: Inputs) -> bool:
    """Whether a file has dated lines with what may be cards."""
    if "purchases" in inputs.named or "sales" in inputs.named:
        return "purchases" in inputs.named
    for file in inputs.rest:
        times, others = times_among(file.columns), inputs.columns_beside(file)
        products = best_named(file.columns, "product")[:1]
        cards = [c for c in file.columns if c not in times and may_be_cards(c, products)]
        is_small = len(file.table) < 3 * min((column.count for column in cards), default=0)
        has_cards = any(column.says("consumer") for column in cards) or (cards and not is_small)
        if times and has_cards and not keys_of_sales(in_rows(file), others, {}):
            return True
    return False


@dataclass
class SalesSurvey(Survey):
    MAIN: ClassVar[str] = "sales"

    @classmethod
    def of_sales(cls, inputs: Inputs, found: Found, given: Mapping[str, str], ask: Ask) -> Self:
        sales = found.sales
        understand(sales, inputs.columns_beside(found.file), given, ask)
        named = {kind: in_rows(file) for kind, file in inputs.named.items()}
        survey = cls({"sales": sales} | named | {"sales": sales}, inputs.unused)
        for file in sorted(inputs.rest, key=lambda file: -len(file.columns)):
            if file is not found.file:
                survey._place(file)
        for kind, file in list(survey.files.items())[1:]:
            _link(file, kind, sales.roles, given, ask)
            agreement.match_zeros(file, sales.roles)
        require(
            {"price", "revenue"} & sales.roles.keys() or "prices" in survey.files,
            f"No column of {sales.path} seems to hold a price or a revenue. Name one with "
            "data.columns.price=COLUMN or data.columns.revenue=COLUMN, or add a file of prices.",
        )
        survey.find_categories(given, ask)
        for kind in survey.files.keys() & {"sales", "prices"}:
            fill_blanks(survey.files[kind], survey.files[kind].roles.get("units"))
        return survey

    def about(self, kind: str) -> str:
        return "the stores" if kind == "demographics" else super().about(kind)

    def _place(self, file: File) -> None:
        roles, rows = self.files["sales"].roles, in_rows(file)
        product = linked(rows.columns, roles["product"], "product")
        store = linked(file.columns, roles["store"], "store") if "store" in roles else None
        kind, why = None, "none of its columns has the products or the stores of the sales"
        if (
            store
            and store.count >= 0.9 * len(file.table)
            and not (product and product.says("product"))
        ):
            kind = "demographics"
        elif product:
            kind, why = self._kind_by_product(rows, product)
        if kind in self.files:
            instead = as_override(f"data.{kind}", file.path)
            why = f"{self.files[kind].path} holds {self.about(kind)}. For this one, add {instead}"
        if kind is None or kind in self.files:
            self.unused[file] = why
        else:
            self.files[kind] = rows if kind == "prices" else file

    def _kind_by_product(self, file: File, product: Column) -> tuple[str | None, str]:
        rest = [column for column in file.columns if column is not product]
        repeats, support = product.count < 0.9 * len(file.table), support_among(rest, product)
        if not (times_among(rest, least=1) and (repeats or support)):
            return "attributes", ""
        has_prices = {"price", "revenue"} & self.files["sales"].roles.keys()
        if not has_prices and prices_and_revenue(rest, product, None)[0]:
            return "prices", ""
        if support:
            return "promotions", ""
        return None, "it has no display or mailer" + ", and the sales have prices" * bool(
            has_prices
        )


def _link(
    file: File, kind: str, sales: Mapping[str, Column], given: Mapping[str, str], ask: Ask
) -> None:
    if kind != "demographics":
        link(file, kind, sales, None, given, ask)
        if kind != "attributes":
            support = support_among(file.free, file.roles["product"])
            file.support = [
                column
                for column in support
                if not (kind == "prices" and column.follows(file.roles["product"], 1))
            ]
        return
    store = linked(file.columns, sales["store"], "store") if "store" in sales else None
    require(store, f"No column of {file.path} has the stores of the sales. Leave the file out.")
    assert store is not None
    file.roles["store"] = store


def with_totals(
    inputs: Inputs, given: Mapping[str, str], of_totals: Mapping[str, str], ask: Ask
) -> Survey:
    """The survey of receipts, with a file of sales as their totals.

    Totals with a price in every week are the list of prices as well. Those with gaps would carry a
    deal's price on, so the reader of totals fills them, unless the receipts have no amounts.
    """
    found = sales_among(inputs, "totals", of_totals, ask)
    if found is None:
        return Survey.of(inputs, given, ask)

    def ask_of_totals(question: str, choices: Mapping[str, str]) -> str:
        keys = {each: key.replace(".columns.", ".totals_columns.") for each, key in choices.items()}
        return ask(f"Of the totals: {question}", keys)

    totals, others = found.sales, inputs.columns_beside(found.file)
    understand(totals, others, of_totals, ask_of_totals)
    has_amounts = any(
        amounts_among(f.columns)
        for f in inputs.every
        if f is not found.file and times_among(f.columns)
    )
    is_list = "price" in totals.roles and totals.table is found.file.table
    is_list = is_list and (density(totals.roles) >= _COMPLETE or not has_amounts)
    rest = [file for file in inputs.rest if file is not found.file] + [found.file] * is_list
    named = {kind: file for kind, file in inputs.named.items() if kind != "totals"}
    survey = Survey.of(inputs._replace(named=named, rest=rest), given, ask)
    survey.unused.pop(found.file, None)
    roles = {
        role: c for file in list(survey.files.values())[::-1] for role, c in file.roles.items()
    }
    if not roles["product"].overlap(totals.roles["product"], "product"):
        survey.unused[found.file] = "it holds sales by period, but not of the receipts' products"
    elif not {"price", "revenue"} & totals.roles.keys():
        survey.unused[found.file] = "it holds sales by period, without a price or a revenue"
    else:
        texts = [
            column for column in totals.free if column.says("category") or not column.is_numeric
        ]
        if "category" in roles and (category := linked(texts, roles["category"], "category")):
            totals.roles["category"] = category
        elif "category" in totals.table:
            header = str(totals.table["category"].name)
            totals.rename(header, f"own {header}", "it does not agree with the receipts")
        if "promotions" in survey.files:
            used = [column.header for file in survey.files.values() for column in file.support]
            totals.support = [column for column in totals.support if column.header in used]
        fill_blanks(totals, totals.roles["units"])
        survey.totals = totals
    return survey
