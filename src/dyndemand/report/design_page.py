"""The design of a price test in plain sentences, and its page."""

from typing import Any

import pandas as pd

from dyndemand.api import Fit, Planner
from dyndemand.decisions.price_tests.design import StoreTest
from dyndemand.economics.experiments.table import ALL
from dyndemand.panel import Panel
from dyndemand.report.forecast_words import days_in_words, price_in_words
from dyndemand.report.formats import counted, probability, significant
from dyndemand.report.page import render
from dyndemand.report.sections.price_tests import with_names

_MOST_ROWS, _MOST_NAMED, _MOST_STRATA = 15, 3, 50


def summary(fit: Fit, planner: Planner, test: StoreTest | None, ranked: pd.DataFrame) -> list[str]:
    """The answer comes first."""
    first = ", ".join(with_names(fit._chain.panel, ranked.head(_MOST_NAMED))["name"])
    worth = f"The lasting response is least known, and matters most, for {first}."
    if test is None:
        return [worth, "To design a test, give a table of their changes."]
    tested, power, cost = (test.stores["arm"] == "test").sum(), _power(test), _cost(planner, test)
    ends = dict.fromkeys(probability(each) for each in (power.min(), power.max()))
    return [
        f"Change the prices in {tested:,} of {counted(len(test.stores), 'store')} for "
        f"{counted(test.weeks, 'week')}, and leave the others as they are.",
        f"The chance of showing a product's expected effect is {' to '.join(ends)}.",
        f"The test is expected to change the {cost['money']} by {significant(cost['mean'])} "
        f"[{significant(cost['lower'])}, {significant(cost['upper'])}], from "
        f"{days_in_words(planner)}.",
        worth,
        "Afterwards, fit again with data.tests set to test_plan.csv.",
    ]


def design_page(
    fit: Fit, planner: Planner, test: StoreTest | None, ranked: pd.DataFrame, doubts: list[str]
) -> str:
    panel = fit._chain.panel
    content: dict[str, Any] = {
        "problem": summary(fit, planner, test, ranked)[0],
        "test": test,
        "money": planner.measures[-1],
        "ranked": with_names(panel, ranked.head(_MOST_ROWS)).to_dict("records"),
    }
    if test:
        by_product = with_names(panel, test.power).groupby(["category", "name"], sort=False)
        strata = [
            {
                arm: ", ".join(map(str, own["store"][own["arm"] == arm]))
                for arm in ("test", "control")
            }
            for _, own in test.stores.groupby("stratum")
        ]
        content |= {
            "cost": _cost(planner, test),
            "days": days_in_words(planner),
            "tested": sorted(test.stores["store"][test.stores["arm"] == "test"]),
            "changes": _changes(panel, test),
            "power": _power(test).median(),
            "lengths": test.power["weeks"].unique().tolist(),
            "products": [own.set_index("weeks").to_dict("index") for _, own in by_product],
            "strata": strata[:_MOST_STRATA],
        }
    return render("test_design.html", "A price test", fit, doubts, **content)


def _changes(panel: Panel, test: StoreTest) -> list[str]:
    """What the test stores are to do."""
    rows = with_names(panel, test.plan.drop_duplicates(["category", "product"])).to_dict("records")
    return [
        f"{row['name']}: {price_in_words(column, row[column])}, "
        + ("as a deal" if row["kind"] == "deal" else "as the regular price")
        for row in rows
        for column in ("price", "price_factor")
        if pd.notna(row.get(column))
    ]


def _power(test: StoreTest) -> pd.Series:
    return test.power["power"][(test.power["weeks"] == test.weeks) & (test.power["product"] != ALL)]


def _cost(planner: Planner, test: StoreTest) -> dict[str, Any]:
    money = planner.measures[-1]
    mean, lower, upper = (test.cost[f"{money}_change{e}"].item() for e in ("", "_lower", "_upper"))
    return {"money": money, "mean": mean, "lower": lower, "upper": upper}
