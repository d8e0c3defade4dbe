"""A panel as tables that the readers read back."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Panel, Role, Shelves
from dyndemand.panel.calendar import times_of
from dyndemand.panel.coupons import Coupons
from dyndemand.panel.ragged import changes, expand, first_rows, order_by, ranges, ranks
from dyndemand.panel.shopping import TripList
from dyndemand.panel.traits import Traits, numbers_in
from dyndemand.readers.layouts.covariates import with_levels
from dyndemand.readers.layouts.options import REGULAR_PRICE
from dyndemand.readers.layouts.sales.export import sales_table

_UNPRICED_STORE = "(no prices)"  # a panel keeps no id of a store that the price file lacks
_LONG = 'Use layout="long", in which each occasion has its own prices.'


def to_tables(panel: Panel, layout: str = "transactions") -> dict[str, pd.DataFrame]:
    """A panel as tables, which `read_transactions`, `read_long` or `read_sales` reads back.

    They hold what a model sees: the purchases that were kept, and prices as they were filled in
    or pooled. To read them back, name the covariates and instruments, and set `split="column"`.

    Parameters
    ----------
    panel : Panel
        The data.
    layout : {"transactions", "long"}, default "transactions"
        "transactions" needs times, and one price for a product, store and time. "long" holds any
        panel's choices and prices, and has no stores, quantities or trips without a purchase.

    Returns
    -------
    dict of str to DataFrame
        `purchases` and `prices`, or in the long layout `choices`. A panel of sales gives
        `sales`, in either layout. Where the panel has them, `trips`, `offers`, `totals`, `tests`,
        `evidence`, `demographics` and `attributes` follow.

    Raises
    ------
    InputError
        If the layout cannot hold the panel.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> tables = dd.to_tables(panel)
    >>> list(tables)
    ['purchases', 'prices', 'trips']
    >>> dd.read_transactions(**tables, split="column").counts() == panel.counts()
    True
    """
    require(
        isinstance(panel, Panel),
        f"A Panel is needed, not a {type(panel).__name__}. A fit has its own as fit.panel.",
    )
    require_one_of("layout", layout, ("transactions", "long"))
    if panel.tills:
        tables = {"sales": sales_table(panel)}
    else:
        tables = {"choices": _choices(panel)} if layout == "long" else _transactions(panel)
    for name in ("tests", "evidence") if "choices" not in tables else ():
        if (table := getattr(panel, name)) is not None:
            tables[name] = table.copy()
    if len(panel.demographics.raw.columns):
        consumers = pd.DataFrame({"store" if panel.tills else "consumer": panel.consumers})
        tables["demographics"] = consumers.join(_traits(panel.demographics))
    if len(panel.attributes.raw.columns) or panel.labels is not None:
        tables["attributes"] = panel.described(panel.catalog.frame()).join(
            _traits(panel.attributes)
        )
    return tables


def _choices(panel: Panel) -> pd.DataFrame:
    """An occasion is a consumer's trip in a category, and has the shelf of its first purchase."""
    bought, shelves = panel.purchases, panel.shelves
    occasion = np.cumsum(begins := changes(bought.consumer, bought.category, bought.trip)) - 1
    first = np.flatnonzero(begins)
    sizes = panel.catalog.sizes[bought.category[first]]
    row, cells = first.repeat(sizes), ranges(shelves.start[bought.shelf[first]], sizes)
    of_purchase = (np.cumsum(sizes) - sizes)[occasion] + bought.choice
    chosen, role = np.zeros(len(row), int), bought.role[row]
    chosen[of_purchase], role[of_purchase] = 1, bought.role
    label = bought.time if panel.clock == "occasion" else bought.trip
    ids = {"consumer": panel.consumers[bought.consumer[row]], "occasion": label[row]}
    if panel.clock == "time":
        ids["time"] = bought.time[row]
    table = pd.DataFrame(ids).join(_offers(panel, shelves, cells))
    table = table.assign(chosen=chosen, split=_splits(role))
    return table[shelves.available[cells] | (chosen > 0)].reset_index(drop=True)


def _transactions(panel: Panel) -> dict[str, pd.DataFrame]:
    require(panel.clock == "time", f"These data have no times, and so no price list. {_LONG}")
    bought, store = panel.purchases, panel.shelves.store[panel.purchases.shelf]
    purchases = pd.DataFrame(
        {"consumer": panel.consumers[bought.consumer], "trip": bought.trip, "time": bought.time}
        | _stores(panel, store)
    ).join(_products(panel, panel.chosen_product))
    if bought.units is not None:
        purchases["quantity"] = bought.units
    tables = {"purchases": purchases.assign(split=_splits(bought.role)), "prices": _prices(panel)}
    if panel.shopping and panel.shopping.complete:
        trips = panel.shopping.trips
        number = 1 + pd.Series(trips.consumer).groupby(trips.consumer).cumcount().to_numpy()
        tables["trips"] = pd.DataFrame(
            {"consumer": panel.consumers[trips.consumer], "trip": number, "time": trips.time}
            | _stores(panel, trips.store)
        )
        tables["purchases"]["trip"] = np.append(number, 0)[_trip_rows(panel, trips)]
    if panel.coupons:
        tables["offers"] = _coupons(panel, panel.coupons)
    if panel.totals:
        tables["totals"] = sales_table(panel.totals).drop(columns="split")
    return tables


def _coupons(panel: Panel, offers: Coupons) -> pd.DataFrame:
    like = panel.purchases.time
    table = pd.DataFrame({"consumer": panel.consumers[offers.consumer]})
    table = table.join(_products(panel, offers.product))
    if panel.stores is not None and (offers.store >= 0).any():
        table["store"] = pd.Series(panel.stores[offers.store], dtype=object).where(
            offers.store >= 0
        )
    return table.assign(
        price_factor=np.exp(-offers.depth),
        start=times_of(offers.first, like),
        end=times_of(offers.last, like),
        group=np.where(offers.given, "offer", "control"),
    )


def _trip_rows(panel: Panel, trips: TripList) -> Int[np.ndarray, "purchases"]:
    """Each purchase's row among the trips, or -1 if it came before them."""
    bought = panel.purchases
    key = ranks(np.append(trips.consumer, bought.consumer), np.append(trips.trip, bought.trip))
    row = first_rows(key)[key[len(trips) :]]
    return np.where(row < len(trips), row, -1)


def _prices(panel: Panel) -> pd.DataFrame:
    """Each shelf that a purchase or a trip met, from the first time that one did."""
    table = pd.concat(_price_lists(panel), ignore_index=True)
    keys = [name for name in ("category", "store", "time", "product") if name in table]
    return table.drop_duplicates(keys).sort_values(keys[:-1], kind="stable", ignore_index=True)


def _price_lists(panel: Panel) -> Iterator[pd.DataFrame]:
    shelves, bought = panel.shelves, panel.purchases
    # A store's last shelf is where the data end, whether or not anybody bought from it.
    aisle = ranks(shelves.category, shelves.store)
    last = len(aisle) - 1 - first_rows(aisle[::-1])
    unmet = np.setdiff1d(last, bought.shelf)
    time = bought.time.append(bought.time[np.full(len(unmet), bought.time.argmax())])
    yield _price_list(panel, shelves, np.append(bought.shelf, unmet), time)
    if panel.shopping:
        trips = panel.shopping.trips
        for category in range(len(panel.catalog.categories)):
            yield _price_list(panel, *panel.shopping.shelves(category, trips), trips.time)


def _price_list(
    panel: Panel, shelves: Shelves, shelf: Int[np.ndarray, "visits"], time: pd.Index
) -> pd.DataFrame:
    keys = shelves.category[shelf], shelves.store[shelf], time.factorize(sort=True)[0]
    order = order_by(*keys)
    is_later = changes(*(key[order] for key in keys))
    require(
        (is_later | ~changes(_contents(shelves)[shelf[order]])).all(),
        "Consumers met different prices in one store at one time, as they do where prices are "
        f"built from receipts. {_LONG}",
    )
    visit = order[is_later][changes(shelf[order[is_later]])]
    if panel.stores is not None:
        visit = visit[shelves.store[shelf[visit]] < len(panel.stores)]
    sizes = np.diff(shelves.start)[shelf[visit]]
    offers = _offers(panel, shelves, ranges(shelves.start[shelf[visit]], sizes))
    visit = visit.repeat(sizes)
    when = {"time": time[visit]} | _stores(panel, shelves.store[shelf[visit]])
    return pd.DataFrame(when).join(offers)


def _contents(shelves: Shelves) -> np.ndarray:
    """A hash of what each shelf offers."""
    place = expand(np.diff(shelves.start))[1]
    cells = pd.DataFrame(np.vstack([place, shelves.available, shelves.values]).T)
    return np.add.reduceat(pd.util.hash_pandas_object(cells, False).to_numpy(), shelves.start[:-1])


def _offers(panel: Panel, shelves: Shelves, cells: Int[np.ndarray, "rows"]) -> pd.DataFrame:
    """The ids and values of these cells. What is not available has no values."""
    shelf = shelves.start.searchsorted(cells, "right") - 1
    product = panel.catalog.start[shelves.category[shelf]] + cells - shelves.start[shelf]
    columns = dict(panel.instruments) | dict(shelves.by_name)  # trips' shelves hold instruments
    values = {n: columns[n][cells] for n in ("price", *panel.covariates, *panel.instruments)}
    if shelves.regular is not None and REGULAR_PRICE not in values:  # it may be a covariate
        values[REGULAR_PRICE] = np.where(shelves.regular[cells] > 0, shelves.regular[cells], np.nan)
    available = shelves.available[cells]
    table = with_levels(pd.DataFrame(values), panel).where(pd.Series(available), axis=0)
    return _products(panel, product).join(table).assign(available=available.astype(int))


def _products(panel: Panel, product: Int[np.ndarray, "rows"]) -> pd.DataFrame:
    return panel.catalog.frame().iloc[product].reset_index(drop=True)


def _stores(panel: Panel, store: Int[np.ndarray, "rows"]) -> dict[str, pd.Index]:
    """The column of stores, if the panel has any."""
    if panel.stores is None:
        return {}
    ids = panel.stores
    if (store >= len(ids)).any():
        ids = ids.astype("str").append(pd.Index([_UNPRICED_STORE]))
    return {"store": ids[store]}


def _splits(role: Int[np.ndarray, "rows"]) -> pd.Index:
    return pd.Index([each.name.lower() for each in Role])[role]


def _traits(traits: Traits) -> pd.DataFrame:
    """Numbers as numbers, and the rest as pandas categories, which the readers take for codes."""
    table = traits.raw.reset_index(drop=True)
    for name, is_numeric in zip(traits.names, traits.numeric, strict=True):
        table[name] = numbers_in(table[name])[0] if is_numeric else table[name].astype("category")
    return table
