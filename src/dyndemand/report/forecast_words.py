"""A forecast in plain sentences, for its page and for the command's summary."""

import numpy as np

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.tables import promotion
from dyndemand.economics.substitution import interval
from dyndemand.report.formats import counted, number, percent, significant

SOURCES = {
    "other_products": "other products",
    "later_weeks": "later weeks",
    "other_stores": "other stores",
    "other_categories": "other categories",
    "growth": "growth",
}


def answer(forecast: Forecast) -> str:
    """One sentence."""
    horizon, catalog = forecast.horizon, forecast.fitted.panel.catalog
    scope = counted(len(forecast.plans), "category")
    if len(forecast.plans) == 1:
        scope = f"the category {catalog.categories[forecast.plans[0].market.category]}"
    if not forecast.changes:
        units, revenue, *margin = _totals(forecast).mean(axis=0)
        return (
            f"From {horizon.in_words()}, {scope} should sell {significant(units)} units for a "
            f"revenue of {significant(revenue)}"
            + "".join(f" and a margin of {significant(each)}" for each in margin)
            + "."
        )
    total, money = promotion(forecast).iloc[-1], forecast.measures[-1]
    change, lift = total[f"{money}_change"], total["lift"]
    relative = f" ({number(abs(total['lift_percent']))}%)" * bool(
        np.isfinite(total["lift_percent"])
    )
    return (
        f"{_plan(forecast)} sells {significant(abs(lift))} {'more' if lift >= 0 else 'fewer'} "
        f"units{relative}, and {'raises' if change >= 0 else 'lowers'} the {money} of {scope} by "
        f"{significant(abs(change))} over {counted(len(horizon), horizon.period)}."
    )


def details(forecast: Forecast) -> list[str]:
    whose = (
        "the panel's consumers" if forecast.question.scale is None else "the retailer, as scaled"
    )
    scope = (
        f"Figures are for {whose}, from {forecast.horizon.in_words()}. Brackets hold 95% intervals."
    )
    if not forecast.changes:
        ends = interval(_totals(forecast))
        lines = [
            f"  {name.capitalize()}: {significant(mean)} [{significant(low)}, {significant(high)}]"
            for name, mean, low, high in zip(forecast.measures, *ends.values(), strict=True)
        ]
        return [*lines, scope]
    total = promotion(forecast).iloc[-1]

    def ranged(name: str) -> str:
        mean, lower, upper = (significant(total[name + end]) for end in ("", "_lower", "_upper"))
        return f"{mean} [{lower}, {upper}]"

    shares = (
        f"{percent(total[f'{name}_share'])} {words}"
        for name, words in SOURCES.items()
        if name in total
    )
    lines = [f"  Lift in units: {ranged('lift')}", f"  Its sources: {', '.join(shares)}"]
    lines += [
        f"  {name.capitalize()}: from {significant(total[f'{name}_before'])} to "
        f"{significant(total[f'{name}_after'])}, a change of {ranged(f'{name}_change')}"
        for name in forecast.measures
    ]
    lines += [
        f"  {name.capitalize()} of other categories: a change of {ranged(column)}"
        for name in forecast.measures
        if (column := f"other_categories_{name}_change") in total
    ]
    if "margin" in forecast.measures:
        lines.append(f"  Chance of a loss: {chance_of_loss(forecast)}")
        lines.append(f"  Funding per promoted unit to break even: {ranged('break_even_funding')}")
    return [*lines, scope]


def chance_of_loss(forecast: Forecast) -> str:
    """So few draws cannot show a certainty."""
    chance, step = promotion(forecast)["chance_of_loss"].iloc[-1], 1 / forecast.draws
    bounds = {0: f"under {percent(step)}", 1: f"over {percent(1 - step)}"}
    return bounds.get(chance, percent(chance))


def _totals(forecast: Forecast) -> np.ndarray:
    """By draw and measure, without the changes."""
    periods = len(forecast.horizon)
    return np.sum(
        [each[:, 0, :-1, :periods].sum(axis=(2, 3, 4)) for each in forecast.drawn], axis=0
    )


def _plan(forecast: Forecast) -> str:
    changes, horizon = forecast.changes, forecast.horizon
    first = max(min(each.first for each in changes), horizon.bounds[0])
    last = min(max(each.last for each in changes), horizon.bounds[-1] - 1)
    products = {each.product for each in changes}
    name = counted(len(products), "product")
    if len(products) == 1:
        name = forecast.fitted.panel.product_names()[changes[0].product]
    what, prices = (
        f"The plan for {name}",
        {(c.column, c.value) for c in changes if c.target == "price"},
    )
    if len(prices) == 1:
        ((column, value),) = prices
        size = f"{100 * abs(1 - value):.3g}% {'off' if value <= 1 else 'more for'}"
        what = f"A price of {value:,g} for {name}" if column == "price" else f"{size} {name}"
        what += ", with the other changes," * any(each.target != "price" for each in changes)
    stores = {each.store for each in changes}
    where = f" in {counted(len(stores), 'store')}" * (min(stores) >= 0)
    return f"{what}{where} {'on' if first == last else 'from'} {horizon.in_words(first, last)}"
