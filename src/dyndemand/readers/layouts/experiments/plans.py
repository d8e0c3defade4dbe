"""The table of price tests: a plan with a store."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import day_in_words, times_of
from dyndemand.panel.deals.regular import RegularPrices
from dyndemand.panel.experiments.plans import EVIDENCE, LEAST_BASE, listed, unlisted
from dyndemand.panel.ids import as_text, locate
from dyndemand.readers.bounds import days_in, last_days_in, with_bounds
from dyndemand.readers.layouts.experiments.products import categories_in, products_in
from dyndemand.readers.layouts.options import prices_in
from dyndemand.readers.notes import Notes
from dyndemand.readers.percentages import price_factors
from dyndemand.readers.tables import Table

_COLUMNS = ("test", "category", "product", "store", "kind", "start", "end", "controls")
_LEFT_OUT = "Rows of the tests left out, as "


def read_tests(table: Table, panel: Panel, notes: Notes) -> pd.DataFrame | None:
    """As `Panel.tests` has them, with the names, kinds and controls filled in."""
    require(
        (stores := panel.stores) is not None,
        "A price test compares stores, and these data have one shelf for all. Give prices and "
        "sales with a store column, or leave data.tests out.",
    )
    assert stores is not None
    table = with_bounds(table, "start", "end", (*_COLUMNS, "price", "price_factor"))
    for column in ("store", "product", "start"):
        if column not in table:
            table.refuse_missing(column)
    rows = _rows(table, panel)
    category = categories_in(table, panel.catalog, notes, "tests")
    rows["product"] = -1
    if (known := category >= 0).any():
        given = table.take(known), panel.catalog, category[known], notes, "tests"
        rows.loc[known, "product"] = products_in(*given)
    rows["store"] = table.ids("store").within(stores, several=True)
    if (unknown := rows["store"].to_numpy() < 0).any():
        notes.warn(
            f"Rows of the tests are left out, as the data lack their store, such as "
            f"'{table['store'].iloc[unknown.argmax()]}': {unknown.sum():,}. Check the ids."
        )
    rows = _within_the_data(rows[(rows["product"] >= 0) & ~unknown], panel, notes)
    notes.tally(again := rows.duplicated().to_numpy(), _LEFT_OUT + "they repeat another")
    if (rows := rows[~again]).empty:
        notes.warn(f"No test in {table.name} lies within these data, so nothing is learnt from it.")
        return None
    _refuse_overlaps(table, rows)
    tests = rows.groupby("test", sort=False)
    rows = pd.concat(_with_controls(table, own, rows, stores, notes) for _, own in tests)
    notes.append(f"Price tests: {len(tests):,}, in {rows['store'].nunique():,} test stores.")
    return _with_ids(rows.reset_index(drop=True), panel)


def _rows(table: Table, panel: Panel) -> pd.DataFrame:
    """What each row says beside its ids. Times are days."""
    first = days_in(table, "start", panel, np.nan)
    table.check("start", np.isfinite(first), "Write the day on which the test began.")
    last = last_days_in(table, "start", "end", panel, first)
    table.check("end", first <= last, "It lies before start. Correct the dates.")
    kind, name, controls = (_text(table, column) for column in ("kind", "test", "controls"))
    remedy = "Write deal, or regular for a test of the regular price."
    table.check("kind", kind.str.casefold().isin(["", "deal", "regular"]).to_numpy(), remedy)
    table.check("test", (name != EVIDENCE).to_numpy(), "That name is taken. Choose another.")
    dates = list(zip(first, last, strict=True))
    names = {(start, end): name_of(start, end, panel.purchases.time) for start, end in set(dates)}
    by_default = pd.Series([names[each] for each in dates])
    rows = pd.DataFrame(
        {
            "test": name.where(name != "", by_default),
            "kind": kind.str.casefold().where(
                kind != "", np.where(last < np.inf, "deal", "regular")
            ),
            "start": first,
            "end": last,
            **_values(table, panel),
            "controls": controls,
        }
    )
    for column in ("start", "end"):
        alike = rows[column] == rows.groupby("test")[column].transform("first")
        remedy = "An earlier row of this test has other dates. Give each period its own test."
        table.check(column, alike.to_numpy(), remedy)
    return rows


def name_of(first: float, last: float, like: pd.Index) -> str:
    """Of a test without a name."""
    start = day_in_words(first, like)
    return f"{start} to {day_in_words(last, like)}" if last < np.inf else f"from {start}"


def _values(table: Table, panel: Panel) -> dict[str, np.ndarray]:
    values = {}
    for column in ("price_factor", "price", *panel.covariates):
        if (filled := _filled(table, column)).any():
            own, values[column] = table.take(filled), np.full(len(table), np.nan)
            if column == "price_factor":
                values[column][filled] = price_factors(own)
            elif column == "price":
                values[column][filled] = prices_in(table, column, filled)[filled]
            else:
                values[column][filled] = own.numbers(column, or_flags=True)
    require(
        given := [column for column in ("price_factor", "price") if column in values],
        f"{table.name} does not say which prices were tested. Add a column price_factor or price.",
    )
    is_priced = np.sum([values[column] > 0 for column in given], axis=0) == 1
    table.check(given[0], is_priced, "Give each row either a price_factor or a price above 0.")
    return values


def _within_the_data(rows: pd.DataFrame, panel: Panel, notes: Notes) -> pd.DataFrame:
    weeks = RegularPrices.of(panel).weeks
    first, end = (np.searchsorted(weeks.middles, rows[c] + n) for n, c in enumerate(_COLUMNS[5:7]))
    notes.tally(outside := first == end, _LEFT_OUT + "the data have no week of theirs")
    early = ~outside & (rows["start"] < weeks.origin + LEAST_BASE * weeks.length)
    if early.any():
        notes.warn(
            f"The test '{rows['test'][early].iloc[0]}' has under {LEAST_BASE} earlier weeks to "
            f"compare with. Give data that begin sooner. Rows left out: {early.sum():,}."
        )
    return rows[~outside & ~early]


def _refuse_overlaps(table: Table, rows: pd.DataFrame) -> None:
    ordered = rows.sort_values("start", kind="stable")
    until = ordered.groupby(["product", "store"])["end"].shift()
    if len(clash := ordered.index[ordered["start"] <= until]):
        remedy = "Another row tests it in this store at the same time. Remove one of them."
        table.refuse(int(clash[0]), "product", remedy)
    kinds = rows.groupby(["test", "product"])["kind"].transform("first")
    if len(clash := rows.index[rows["kind"] != kinds]):
        remedy = "An earlier row of this test and product is of another kind. Make it two tests."
        table.refuse(int(clash[0]), "kind", remedy)


def _with_controls(
    table: Table, own: pd.DataFrame, rows: pd.DataFrame, stores: pd.Index, notes: Notes
) -> pd.DataFrame:
    """One test's rows. By default its controls are the stores that are in no test at that time."""
    name, first, last = own.iloc[0][["test", "start", "end"]]
    if (own["controls"] == "").all():
        busy = rows["store"][(rows["start"] <= last) & (rows["end"] >= first)]
        require(
            len(others := stores.delete(busy.unique())),
            f"The test '{name}' leaves no store as a control. List only the stores whose prices "
            "changed, or name the others in a column controls.",
        )
        return own.assign(controls=listed(others))
    taken, cleaned = set(own["store"]), dict[str, str]()
    for text, stratum in own.groupby("controls", sort=False):
        row, place = int(stratum.index[0]), locate(unlisted(str(text)), stores)
        notes.tally(place < 0, f"Controls of the test '{name}' that the data lack")
        if not len(known := np.unique(place[place >= 0])):
            table.refuse(row, "controls", "Name stores that the data have, as in 3|7|12.")
        if listed(stores[known]) not in cleaned.values() and taken & set(known):
            remedy = "One of them is a test store, or a control in another list. Keep it in one."
            table.refuse(row, "controls", remedy)
        taken, cleaned[str(text)] = taken | set(known), listed(stores[known])
    own = own.assign(controls=own["controls"].map(cleaned))
    if len(
        clash := own.index[own["controls"] != own.groupby("store")["controls"].transform("first")]
    ):
        table.refuse(int(clash[0]), "controls", "Give all rows of a store the same controls.")
    return own


def _with_ids(rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    assert panel.stores is not None
    ids = panel.catalog.frame().iloc[rows["product"]].reset_index(drop=True)
    like, ends = panel.purchases.time, np.isfinite(rows["end"])
    rows = rows.assign(
        **ids,
        store=panel.stores[rows["store"]],
        start=times_of(rows["start"].to_numpy(), like),
        end=pd.Series(times_of(np.where(ends, rows["end"], 0), like)).where(ends),
    )
    return rows[list(dict.fromkeys([*_COLUMNS[:-1], *rows]))]


def _filled(table: Table, column: str) -> Bool[np.ndarray, "rows"]:
    return ~table.missing(column) if column in table else np.zeros(len(table), bool)


def _text(table: Table, column: str) -> pd.Series:
    if not (filled := _filled(table, column)).any():
        return pd.Series([""] * len(table))
    table.record(column, "text")
    return pd.Series(as_text(pd.Index(table[column]))).where(filled, "")
