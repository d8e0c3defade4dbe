"""What there is to say about a calendar: its doubts, last year's, and what else would pay."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dyndemand.decisions.calendar.aisle import Aisle
from dyndemand.decisions.calendar.custom import WIDELY
from dyndemand.decisions.calendar.menu import Deal, deal_row
from dyndemand.decisions.calendar.search import Chosen
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.screening import Measure
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.guard import Doubt
from dyndemand.economics.list_prices import some
from dyndemand.panel.calendar import WEEK, WEEKDAYS, day_in_words, days_of, is_dated
from dyndemand.panel.ids import Ids
from dyndemand.panel.lookup import find_products
from dyndemand.readers.changes import Change
from dyndemand.readers.rules.calendar import Support

NO_DEAL = "no_deal"  # the kind of a warning that the calendar is empty
_YEAR = 52  # weeks
_NEEDED = ["break_even_funding", "funding_to_be_chosen"]
_MOST_NAMED, _MOSTLY = 3, 0.75


def break_even(chosen: Chosen) -> pd.DataFrame:
    """Each line's deal that needs the least funding to be chosen, in its best week and alone."""
    rows = [row for aisle in chosen.aisles for row in _break_even(aisle)]
    names = ["depth", "weeks", "support", "margin_change", "funding"]
    table = pd.DataFrame(rows, columns=["place", *names, *_NEEDED]).astype(
        dict.fromkeys(_NEEDED, float)
    )
    table = table.sort_values(_NEEDED[1], kind="stable", ignore_index=True).drop_duplicates("place")
    table[_NEEDED] = table[_NEEDED].clip(lower=0)
    products = chosen.forecast.planning.fitted.panel.catalog.frame()
    ids = products.iloc[table.pop("place").to_numpy(int)].set_axis(table.index)
    return ids.join(table).reset_index(drop=True)


def _break_even(aisle: Aisle) -> Iterator[tuple]:
    menu, effects = aisle.menu, aisle.effects
    for place, option in enumerate(effects.options):
        if not len(
            weeks := np.flatnonzero(effects.possible[place] & (effects.discount[place] > 0))
        ):
            continue
        discount, alone = effects.discount[place, weeks], effects.alone[place, weeks]
        funded = discount + menu.cost(option) - alone[:, Measure.SPEND]
        needed = (funded - alone[:, Measure.MARGIN]) / discount
        week = needed.argmin()
        safe = needed[week] + effects.at_risk[place, Measure.MARGIN] / discount[week]
        support = " and ".join(menu.rules.supports[kind].name for kind in option.supports)
        product = menu.market.products.start + menu.members(option.line)[0]
        now = alone[week, Measure.MARGIN], round(funded[week] / discount[week], 4)
        yield product, option.depth, option.length, support, *now, needed[week], safe


def last_year(chosen: Chosen) -> list[Change]:
    """The chain's promotions in the same weeks of the last year that the data have, with today's
    funding and costs of support. Data that are shorter than a year give their last weeks."""
    fitted, rules = chosen.forecast.planning.fitted, chosen.rules
    week, start = fitted.past.days_in_week, int(chosen.forecast.planning.horizon.bounds[0])
    end, past = start + week * rules.weeks, chosen.promotions
    shift = week * _YEAR * np.ceil((end - fitted.past.first) / (week * _YEAR))
    if start - shift < fitted.past.began - week:
        shift = week * np.ceil((end - fitted.past.first) / week)
    product = find_products(fitted.panel.catalog, Ids.of(past["category"]), Ids.of(past["product"]))
    first = np.maximum(days_of(pd.Index(past["start"])) + shift, start)
    last = np.minimum(days_of(pd.Index(past["end"])) + shift, end - 1)
    listed = np.zeros(len(rules.funding), bool)
    for aisle in chosen.aisles:
        listed[aisle.menu.market.products] = aisle.menu.market.offer.available.any(axis=0)
    counts = (first <= last) & listed[product] & (past["store_share"] >= WIDELY).to_numpy()
    supports = [name for name in fitted.panel.covariates if name in past]
    found = []
    for row, n in enumerate(np.flatnonzero(counts).tolist()):
        cells = {name: past[name].iloc[n] for name in supports if past[name].iloc[n] > 0}
        cells["price_factor"] = round(1 - past["depth"].iloc[n], 2)
        weekly = sum(each.cost * _extent(each, cells) for each in rules.supports)
        cost, days = weekly * (last[n] + 1 - first[n]) / week, (first[n], last[n])
        found += deal_row(row, int(product[n]), cells, days, rules.funding[product[n]], cost)
    return found


def _extent(support: Support, cells: dict[str, float]) -> float:
    """A display that few stores had costs that much less."""
    had = sum(cells.get(name, 0) for name in support.values)
    return min(had / (sum(support.values.values()) or 1), 1)


def side_by_side(forecasts: dict[str, Forecast]) -> pd.DataFrame:
    """A row for each calendar: its rows, what it spends, and what it changes."""
    rows = []
    for name, forecast in forecasts.items():
        row = {"calendar": name, "rows": len({change.row for change in forecast.changes})}
        columns = {"spend": forecast.spend.mean(keepdims=True)}
        for measure, effect in zip(forecast.planning.measures, forecast.effect().T, strict=True):
            columns |= with_interval(f"{measure}_change", effect[:, None])
        rows.append(row | {key: values.item() for key, values in columns.items()})
    return pd.DataFrame(rows)


def doubts(chosen: Chosen) -> list[Doubt]:
    found = [Doubt(NO_DEAL, _why_empty(chosen))] if not any(map(np.any, chosen.taken)) else []
    for aisle, taken in zip(chosen.aisles, chosen.taken, strict=True):
        catalog = aisle.menu.market.fitted.panel.catalog
        category = catalog.categories[aisle.menu.market.category]
        for text in _beyond_custom(aisle, aisle.deals(taken)):
            found.append(Doubt("extrapolation", f"In {category}, {text}", category))
        if not aisle.effects.options and not len(aisle.menu.custom):
            text = (
                f"The data show no deal in {category}, so none was tried. To try some, give depths."
            )
            found.append(Doubt("input", text, category))
    if chosen.forecast.planning.fitted.store_sales and any(map(np.any, chosen.taken)):
        text = (
            "Weekly sales hardly show a slow payback, so later weeks may lose more than is "
            "counted. That touches the choice of deals far less than their total, which may be "
            "too high."
        )
        found.append(Doubt("later_weeks", text))
    return [*found, *_of_weekday(chosen)]


def _of_weekday(chosen: Chosen) -> Iterator[Doubt]:
    horizon = chosen.forecast.planning.horizon
    if not is_dated(horizon.like) or chosen.promotions.empty:
        return
    weekdays = pd.Series(days_of(pd.Index(chosen.promotions["start"])) % WEEK, dtype=int)
    usual, start = weekdays.mode()[0], horizon.bounds[0]
    if (weekdays == usual).mean() > _MOSTLY and start % WEEK != usual:
        then, now = (WEEKDAYS[day % WEEK].capitalize() for day in (usual, start))
        yield Doubt(
            "horizon",
            f"Past deals began on a {then}, and this calendar's weeks begin on a {now}. Set start "
            f"to {day_in_words(start + (usual - start) % WEEK, horizon.like)}.",
        )


def _beyond_custom(aisle: Aisle, deals: list[Deal]) -> Iterator[str]:
    if not deals:
        return
    menu, custom, guess = aisle.menu, aisle.menu.custom, "The gain is an extrapolation."
    if not len(custom):
        yield f"the data show no deal at all. {guess}"
        return
    on_deal = np.zeros((menu.rules.weeks, len(menu.line)), int)
    for option, week in deals:
        on_deal[week : week + option.length, option.line] = 1
    if (depth := max(deal.option.depth for deal in deals)) > custom.depth.max() + 0.01:
        yield (
            f"the calendar goes {depth:.0%} off, and the deepest deal in the data was "
            f"{custom.depth.max():.0%}. {guess} To avoid that, lower depths."
        )
    if (length := max(deal.option.length for deal in deals)) > custom.length.max():
        yield (
            f"the calendar has deals of {length} weeks, and the longest in the data had "
            f"{custom.length.max()}. {guess} To avoid that, lower lengths."
        )
    if (most := on_deal.sum(axis=1).max()) > (seen := custom.at_once(menu.line).max()):
        yield (
            f"the calendar has {most} deals at once, and the data never had more than {seen}. "
            f"{guess} To avoid that, lower most_at_once."
        )
    seen = custom.most_weeks_on_deal(menu.line, menu.rules.weeks)
    if (often := on_deal.sum(axis=0) > seen).any():
        names = menu.market.fitted.panel.product_names()[menu.market.products][often]
        yield (
            f"the calendar has {some(list(names))} on deal for up to {on_deal.sum(axis=0).max()} "
            f"of {menu.rules.weeks} weeks, and no product in the data had more than {seen}. "
            f"Shoppers may learn to wait, which the model does not see. {guess} To avoid that, "
            "lower most_per_product or raise rest_weeks."
        )


def _why_empty(chosen: Chosen) -> str:
    planning, objective = chosen.forecast.planning, chosen.rules.aim.objective
    lead = "No further deal" if chosen.rules.fixed else "No deal"
    if planning.costs is None or not len(table := break_even(chosen)):
        return f"{lead} raises the {objective} within the rules."
    if (table["funding_to_be_chosen"] <= table["funding"]).any():
        return f"{lead} raises the {objective} within the rules, though some pay by themselves."
    best, panel = table.head(_MOST_NAMED), planning.fitted.panel
    ids = Ids.of(best["category"]), Ids.of(best["product"])
    names = panel.product_names()[find_products(panel.catalog, *ids)]
    deals = [
        f"{name} at {row.depth:.0%} off from {_up(row.funding_to_be_chosen)} (it breaks even at "
        f"{_up(row.break_even_funding)})"
        for name, row in zip(names, best.itertuples(), strict=True)
    ]
    safely = " safely" if (table["margin_change"] > 0).any() else ""
    return (
        f"{lead} pays{safely}. The best would if a supplier paid this share of the discount: "
        f"{'; '.join(deals)}."
    )


def _up(share: float) -> str:
    return f"{np.ceil(100 * share):.0f}%"
