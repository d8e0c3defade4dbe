"""The products: sales, regular price, elasticity, a typical deal, and how far to trust those."""

from typing import Any

import numpy as np
import pandas as pd

from dyndemand.economics.curves import own_price_curves
from dyndemand.economics.substitution import NO_PURCHASE
from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import WEEK, WEEKDAYS, days_of, is_dated, times_of
from dyndemand.panel.diagnosis.history import History, deals, history
from dyndemand.report.formats import below_zero, counted, number
from dyndemand.report.sections.base import Finding, Section, Subject, by_category, typical
from dyndemand.report.trust import trust

_MOST_ROWS = 4000  # of all categories together, which keeps the file small
_FEWEST_ROWS = 10  # of one category
_MOST_NUMBERS, _PERIODS = 60_000, (13, 110)  # of all products' sales over time, and of one's
_POINTS, _RANGE = 7, (0.5, 0.9, 1.1, 1.5)  # a curve spans at most the outer two, and the inner two
_RIVALS, _DRAWS = 6, 4


def section(subject: Subject) -> Section | None:
    if subject.rivals.empty:
        return None
    fit, panel = subject.fit, subject.fit.panel
    products = _products(subject)
    rows = max(_FEWEST_ROWS, _MOST_ROWS // products["category"].nunique())
    categories = [_category(name, part, rows) for name, part in by_category(products)]
    shown = products.groupby("category", sort=False).head(rows)
    weekday = fit.dialect.options.get("shelves", {}).get("week_start", "monday")
    first_day = panel.tills.day(0) % WEEK if panel.tills else WEEKDAYS.index(weekday)
    past = history(panel, first_day, np.clip(_MOST_NUMBERS // len(shown), *_PERIODS))
    slopes_down = getattr(fit.model, "price_form", None) == "learnt" or subject.of_stores
    sales = "Purchases" if panel.purchases.units is None else "Units"
    responding = "Units" if subject.has_quantities else "Purchases"
    content = {
        "categories": categories,
        "sales": sales + " a week" * is_dated(panel.purchases.time),
        "responding": responding.lower(),
        "slopes_down": slopes_down,
        "details": _details(subject, shown, past) | {"sales": sales, "responding": responding},
    }
    alone = products[~products["is_pool"]]
    findings = [
        _typical_product(alone, slopes_down, subject.has_quantities),
        *_extremes(categories),
    ]
    return Section("elasticities", "Products", content, findings)


def _products(subject: Subject) -> pd.DataFrame:
    fit, panel = subject.fit, subject.fit.panel
    past = deals(panel)
    low, high = past["lowest"].fillna(1).clip(*_RANGE[:2]), past["highest"].fillna(1)
    factors = np.linspace(low, high.clip(*_RANGE[2:]), _POINTS)
    factors = np.vstack([1 - past["depth"].fillna(0), factors])
    curves = own_price_curves(fit._fitted, factors, min(_DRAWS, subject.draws), deal=True).mean(0)
    weeks = 1.0
    if is_dated(panel.purchases.time):
        weeks = panel.tills.weeks if panel.tills else (np.ptp(days_of(panel.period())) + 1) / WEEK
    sold = (
        panel.team.summed(np.bincount(panel.chosen_product, panel.purchases.units, len(past)))
        / weeks
    )
    past = past.assign(sold=sold, lift=curves[0] - 1, factors=list(factors[1:].T))
    past = past.assign(curve=list(curves[1:].T)).join(_fitted_prices(panel))
    market = fit.elasticities().query("kind == 'market'").set_index(["category", "product"])
    table = subject.rivals.join(past).join(market, on=["category", "product"], how="inner")
    table = table.assign(switching=table.get("switching", table["mean"]))
    if subject.has_quantities:
        table = _of_units(table, fit.deal_elasticities())
    table["of_deal"] = np.log1p(table["lift"]) / np.log1p(-table["depth"])
    order = np.lexsort((-table["sold"], table["is_pool"], table["category"].factorize()[0]))
    return table.join(trust(fit, table)).iloc[order]


def _of_units(table: pd.DataFrame, elasticities: pd.DataFrame) -> pd.DataFrame:
    """With a forecast's answers to a lasting change and to a deal, in place of the next trip's."""
    keys, ends = ["category", "product"], ["mean", "lower", "upper"]
    deal, regular = (elasticities[elasticities["kind"] == kind] for kind in ("deal", "regular"))
    lift = deal.set_index(keys).eval("(1 - depth) ** mean - 1").rename("lift")
    table = table.drop(columns=[*ends, "lift"]).join(lift, on=keys)
    return table.join(regular.set_index(keys)[ends], on=keys)


def _fitted_prices(panel: Panel) -> pd.DataFrame:
    """`cheapest, dearest` by place in the catalog, of the products on offer in training."""
    offered = panel.offers(panel.has_role(Role.TRAIN)) > 0
    prices = pd.Series(panel.shelves.by_name["price"][offered])
    return prices.groupby(panel.product_of_cell[offered]).agg(cheapest="min", dearest="max")


def _category(name: Any, products: pd.DataFrame, rows: int) -> dict[str, Any]:
    return {
        "name": name,
        "size": len(products),
        "purchases": products["purchases"].sum(),
        "sold": products["sold"].sum(),
        "typical": typical(products, "mean"),
        "products": list(products.head(rows).itertuples()),
    }


def _details(subject: Subject, shown: pd.DataFrame, past: History | None) -> dict[str, Any]:
    """What `product.js` draws."""
    ids, rivals = subject.products.set_index(["category", "product"]), dict[Any, Any]()
    names = ids["name"].mask(ids["is_pool"], "Rare products, in pools")
    for category, pairs in subject.diversion.items():
        own = names[category].to_dict() | {NO_PURCHASE: "No purchase in the category"}
        shares = pairs["mean"].groupby([pairs["product"], pairs["diverted_to"].map(own)]).sum()
        best = shares.dropna().sort_values(ascending=False).groupby(level=0).head(_RIVALS)
        for (product, other), share in best.items():
            rivals.setdefault((category, product), []).append([other, round(share, 3)])
    products = {}
    for row in shown.itertuples():
        products[row.Index] = {
            "reason": row.reason,
            "prices": _plain(row.factors * row.regular),
            "regular": _plain([row.regular])[0],
            "curve": _plain(row.curve),
            "rivals": rivals.get((row.category, row.product), []),
            "price": past and _plain(past.price[:, row.Index]),
            "sold": past and _plain(past.sold[:, row.Index]),
        }
    if past is None:
        return {"products": products, "times": None}
    times, unit = times_of(past.day, subject.fit.panel.purchases.time), "period"
    if is_dated(times):
        unit = "week" if past.length == WEEK else f"{past.length // WEEK} weeks"
    labels = [f"{time:%b %Y}" if is_dated(times) else str(time) for time in times]
    return {"products": products, "times": labels, "period": unit}


def _plain(values: Any) -> list[float | None]:
    return [float(f"{each:.4g}") if np.isfinite(each) else None for each in values]


def _typical_product(products: pd.DataFrame, slopes_down: bool, of_units: bool) -> Finding:
    elasticity = typical(products, "mean")
    if elasticity < 0 and of_units:
        meaning = f"a price 1% higher for good loses a product {-elasticity:.1f}% of its units"
    elif elasticity < 0:
        meaning = f"a price 1% higher loses a product {-elasticity:.1f}% of its purchases at once"
    else:
        meaning = "it is not negative, so these data do not show what prices do"
    text = f"is the typical elasticity: {meaning}."
    if np.isfinite(of_deal := typical(products, "of_deal")):
        text += f" That of a deal is {number(of_deal, 1)}."
    if not slopes_down:  # or it would hold for all, whatever the data
        text += " " + below_zero(products["upper"], "product")
    return Finding("Price", number(elasticity, 1), text)


def _extremes(categories: list[dict[str, Any]]) -> list[Finding]:
    categories = [category for category in categories if np.isfinite(category["typical"])]
    if len(categories) < 2:
        return []
    most, *_, least = sorted(categories, key=lambda category: category["typical"])
    text = "is the typical elasticity from category to category."
    if most["typical"] < 0:
        text += f" Price matters most in category {most['name']}."
    if upward := sum(category["typical"] >= 0 for category in categories):
        text += f" In {counted(upward, 'category')} it is not negative: do not use it there."
    figure = f"{number(most['typical'], 1)} to {number(least['typical'], 1)}"
    return [Finding("Categories", figure, text)]
