"""A panel in a few sentences, by which its owner can tell whether it was read as meant."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.ragged import changes

_LETTERS = 48  # of the categories' names in a title
_MANY_RARE, _FEW_PURCHASES = 20, 30
_SOME_OF = re.compile(r"(\d[\d,]*) of ([\d,]+) categories \(((?:[^()]|\([^()]*\))*?)(, …)?\)")


def overview(panel: Panel) -> list[str]:
    if panel.tills:
        return _of_sales(panel)
    bought, shelves = panel.purchases, panel.shelves
    used = panel.has_role(Role.TRAIN, Role.TEST)
    on_offer = np.add.reduceat(shelves.available, shelves.start[:-1], dtype=np.int32)
    sets, histories = on_offer[bought.shelf[used]], np.bincount(bought.consumer)
    lines = [
        *_times(panel),
        f"purchases per consumer: {_spread(histories[histories > 0])}",
        f"products on offer per purchase: {_spread(sets)}",
        *_ranges(panel),
    ]
    sold = panel.sold(panel.has_role(Role.TRAIN))
    counts = {
        "purchases used only as history": np.count_nonzero(~used),
        "purchases with one product on offer, which say nothing of taste": (sets == 1).sum(),
        "consumers with a single purchase": (histories == 1).sum(),
        "products without a training purchase": (sold == 0).sum(),
    }
    return lines + [f"{what}: {count:,}" for what, count in counts.items() if count]


def _of_sales(panel: Panel) -> list[str]:
    units = np.asarray(panel.purchases.units)
    return [
        *_times(panel),
        f"units of a product in a store and week: {_spread(units.round().astype(int))}",
        f"rows without a sale: {np.mean(units == 0):.1%}",
        *_ranges(panel),
    ]


def _ranges(panel: Panel) -> Iterator[str]:
    for name in ("price", *panel.covariates):
        offered = panel.shelves.by_name[name][panel.shelves.available]
        yield f"{name}: {offered.min():,.6g} to {offered.max():,.6g}"


def name_of(panel: Panel) -> tuple[str, str]:
    """Its categories, and then its period and its consumers."""
    categories, time = panel.catalog.categories, panel.purchases.time
    names = [str(name) for name in categories[np.argsort(-panel.in_categories(), kind="stable")]]
    what = f"{len(names):,} categor{'y' if len(names) == 1 else 'ies'}"
    if not all(name.isdecimal() or name == "all" for name in names):
        shown = [name for n, name in enumerate(names) if len("".join(names[: n + 1])) <= _LETTERS]
        parts = [*shown, *[f"{len(names) - len(shown):,} more"] * (len(shown) < len(names))]
        what = " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1]))) if shown else what
    period = []
    if isinstance(time, pd.DatetimeIndex):
        period = [" to ".join(dict.fromkeys(f"{t:%B %Y}" for t in panel.period()))]
    count, whom = len(panel.consumers), "store" if panel.tills else "household"
    return what, ", ".join([*period, f"{count:,} {whom}{'s' * (count != 1)}"])


def weeks_of(panel: Panel) -> float | None:
    """The length of the data, if they have dates."""
    if not is_dated(panel.purchases.time):
        return None
    return panel.tills.weeks if panel.tills else (np.ptp(days_of(panel.period())) + 1) / WEEK


def span_of(panel: Panel) -> str:
    """The same in words, for totals over that period."""
    if weeks := weeks_of(panel):
        return f"{weeks:,.0f} week{'s' * (round(weeks) != 1)}, the length of the data"
    if panel.clock == "time":
        first, last = panel.period()
        return f"a period as long as the data's, which run from time {first} to {last}"
    return f"as many purchases as the data's {len(panel.purchases):,}"


def _times(panel: Panel) -> list[str]:
    if panel.clock != "time":
        return [f"no times: {panel.clock}s give the order of each consumer's trips"]
    time, held_out = panel.purchases.time, panel.has_role(Role.TEST)
    line = f"times: {_shown(time.min())} to {_shown(time.max())}"
    return [line + (f", held out from {_shown(time[held_out].min())}" if held_out.any() else "")]


def _shown(time: object) -> str:
    return f"{time:%Y-%m-%d}" if isinstance(time, pd.Timestamp) else str(time)


def _spread(counts: np.ndarray) -> str:
    return f"{counts.min():,} to {counts.max():,}, median {np.median(counts):,.0f}"


def repeat_rate(panel: Panel) -> float | None:
    """The share of purchases whose product was bought on the last trip in its category too.

    A consumer's first trip in a category does not count. None if there are no other trips.
    """
    if panel.tills:
        return None
    bought = panel.purchases
    later = bought.trips_before > 0
    if not (count := panel.team.summed(np.count_nonzero(later))):
        return None
    width = int(panel.catalog.sizes.max())
    pair = np.cumsum(changes(bought.consumer, bought.category, bought.trip), dtype=np.int64)
    pair *= width
    pair += bought.choice
    pair.sort(kind="stable")  # only within trips, if at all
    before = pair[later] - width
    return panel.team.summed(np.count_nonzero(pair[pair.searchsorted(before)] == before)) / count


def some_of(categories: pd.Index, marked: np.ndarray) -> str:
    """How many of the categories are marked, with the first few names."""
    names = ", ".join(map(str, categories[marked][:3])) + ", …" * int(marked.sum() > 3)
    return f"{marked.sum():,} of {len(marked):,} categories ({names})"


def categories_named(warning: str) -> str:
    """Those that `some_of` has named in it, if any."""
    found = _SOME_OF.search(warning)
    if not found:
        return ""
    return found[0] if found[4] else found[3]


def narrowed(warning: str, categories: pd.Index) -> str:
    """The warning for an answer about these categories. It is empty if `some_of` names others."""
    if not (found := _SOME_OF.search(warning)):
        return warning
    own = [str(name) for name in categories if f", {name}, " in f", {found[3]}, "]
    where = ", ".join(own) or f"{found[1]} of {found[2]} categories" * bool(found[4])
    return warning.replace(found[0], where) if where else ""


def long_tail(panel: Panel) -> str | None:
    rare = panel.sold() < _FEW_PURCHASES
    if rare.sum() < _MANY_RARE or rare.mean() < 0.3 or rare.all():
        return None
    return (
        f"{rare.sum():,} of {len(rare):,} products have under {_FEW_PURCHASES} purchases. They "
        "take most of the time, and say little about prices. To pool them, set "
        f"data.rare.min_purchases={_FEW_PURCHASES} data.rare.most_products=40 data.rare.by=[price]."
    )


def fewer_imputed(panel: Panel) -> str:
    pooling = "set data.shelves.pool_stores=true if the stores share their prices, "
    return (
        f"To lower the share, {pooling * (panel.stores is not None)}pool rare products with "
        "data.rare.min_purchases, lengthen data.shelves.period, or give a price file."
    )


def time_since_last_trip(panel: Panel) -> Float[np.ndarray, "purchases"]:
    """In the category: in days for dates, in their own unit for numbers, and else 1 for a trip.

    It is 0 on a run's first trip and within a trip, and -1 where a time is missing.
    """
    bought, time = panel.purchases, panel.purchases.time
    if isinstance(time, pd.DatetimeIndex):
        time = (time - time.min()) / pd.Timedelta(days=1)
    elapsed = np.ones(len(bought))
    if panel.clock == "time" and time.dtype.kind in "iuf":
        time = time.to_numpy(float, na_value=np.nan)
        np.subtract(time[1:], time[:-1], out=elapsed[1:])
        elapsed[~(elapsed >= 0)] = -1
    elapsed[changes(bought.consumer, bought.category) | ~changes(bought.trip)] = 0
    return elapsed
