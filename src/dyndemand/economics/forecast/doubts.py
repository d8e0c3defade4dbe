"""Reasons to doubt a forecast."""

from collections.abc import Iterator, Sequence

import numpy as np

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.spillover import worth_of_a_trip
from dyndemand.economics.guard import Doubt, beyond_all_seen, doubts_of_range
from dyndemand.economics.schedule import beyond_the_data, doubts
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.posterior.verdict import imputed_prices

_PAYBACK_WEEKS, _SHORT_WEEKS, _FAR_WEEKS = 4, 8, 26


def extreme_sales(forecast: Forecast) -> list[Doubt]:
    planning, found = forecast.planning, []
    for plan, sales in zip(forecast.plans, forecast.by_span, strict=True):
        week = plan.begins // planning.fitted.past.days_in_week
        units = sales[:, :, 0].mean(axis=0).sum(axis=2) / planning.scale[plan.market.category]
        weekly = np.add.reduceat(units, np.unique(week, return_index=True)[1], axis=1)
        found += beyond_all_seen(plan.market, weekly.max(axis=(0, 1)))
    return found


def doubts_of(forecast: Forecast, notes: list[str], own: Sequence[Doubt] = ()) -> list[Doubt]:
    """The gravest come first. `notes` are on the plan's table, and `own` on how it was chosen."""
    planning, panel = forecast.planning, forecast.planning.fitted.panel
    schedules = [plan.schedule for plan in forecast.plans]
    found = [*extreme_sales(forecast), *planning.cost_doubts, *own]
    found += [Doubt("input", note) for note in (*notes, *planning.notes)]
    found += doubts(panel, schedules)
    if planning.prices is not None:
        found += beyond_the_data(panel, schedules)
    else:
        found += doubts_of_range([plan.market for plan in forecast.plans])
    found += [Doubt("horizon", text) for text in _of_time(forecast)]
    if forecast.changes:
        found += _of_changes(forecast)
    if imputed := imputed_prices(panel):
        found.append(Doubt("imputed_prices", imputed))
    return found


def _of_changes(forecast: Forecast) -> Iterator[Doubt]:
    planning, fitted, changes = forecast.planning, forecast.planning.fitted, forecast.changes
    if planning.unsupported:
        yield Doubt(
            "unsupported",
            "The changes are forecast without the displays or flyers that seem to have come "
            "with the data's deals. For a deal with the usual support, set supported=True, or "
            "--supported.",
        )
    if planning.costs is None and any(each.funding or each.fixed_cost for each in changes):
        yield Doubt("input", "Funding and fixed costs count only in the margin. Give costs.")
    if endless := [each for each in changes if each.is_deal and each.last == np.inf]:
        yield Doubt(
            "extrapolation",
            f"The deal in {endless[0].where} has no end, and is taken to sell like a deal for "
            "ever. Shoppers would soon see it as the regular price. Give it an end.",
        )
    catalog = fitted.panel.catalog
    named = np.isin(range(len(catalog.sizes)), [plan.market.category for plan in forecast.plans])
    if (alone := named & (catalog.sizes == 1)).any():
        yield Doubt(
            "one_product",
            f"There is one product in {some_of(catalog.categories, alone)}, so no choice shows "
            "how its price acts. The default model borrows that from other categories, and the "
            "logits can only guess. Go by the intervals, or add the product's rivals.",
        )
    if fitted.baskets and planning.costs is not None:
        moved = np.median(fitted.baskets.draws(planning.count)[:, :, named], axis=0).any(axis=1)
        if (lacking := moved & np.isnan(worth_of_a_trip(planning)[2])).any():
            yield Doubt(
                "other_categories",
                f"The changes also move the sales in {some_of(catalog.categories, lacking)}. "
                "Their margin is left out, since the costs lack some of their products.",
            )
    if fitted.stores and any(each.store >= 0 for each in changes):
        yield Doubt(
            "other_stores",
            "Trips move only among the stores in the data. What the changes take from rivals "
            "outside them is not seen.",
        )


def _of_time(forecast: Forecast) -> Iterator[str]:
    horizon, past = forecast.planning.horizon, forecast.planning.fitted.past
    (start, end), week = horizon.bounds[[0, -1]], past.days_in_week
    cut = [each for each in forecast.changes if each.first < start or end <= each.last < np.inf]
    last = max((each.last for each in forecast.changes), default=-np.inf)
    if cut:
        yield (
            f"The change in {cut[0].where} lies partly or wholly outside the forecast, "
            f"{horizon.in_words()}, so the totals miss some of its effect. Set start and periods."
        )
    elif end - _PAYBACK_WEEKS * week <= last < np.inf:
        yield (
            f"The forecast ends within {_PAYBACK_WEEKS} weeks of the last change, before "
            "households have used their stock. It counts as growth what they will yet leave "
            "unbought. Raise periods."
        )
    if horizon.first - past.began < _SHORT_WEEKS * week:
        yield (
            f"The data span under {_SHORT_WEEKS} weeks, which is too few to tell newcomers "
            "from rare shoppers. Trust a lift in percent more than its units."
        )
    if start - horizon.first > _FAR_WEEKS * week:
        yield (
            f"The forecast starts over {_FAR_WEEKS} weeks after the data end. Its intervals "
            "allow for no change in the range or in the market by then. Fit on later data."
        )
