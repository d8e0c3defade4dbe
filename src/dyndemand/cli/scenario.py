"""The files and summaries of `dyndemand scenario` and `dyndemand substitution`."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.api.economics import plan, substitution_tables
from dyndemand.cli.output_tables import require_apart, write_tables, writing_to
from dyndemand.economics.scenario import Scenario
from dyndemand.readers.tables import Source
from dyndemand.report.figures import write_figure
from dyndemand.report.scenario_figure import Story, scenario_figure

_FIGURE = "scenario.png"
_SCENARIO_TABLES = ("scenario", "scenario_totals", "surplus")
_MOST_CATEGORIES, _MOST_PRODUCTS = 4, 5  # in the summary and the figure


def write_scenario(fit: Fit, changes_path: Source, trips: int, folder: str | PathLike[str]) -> str:
    """Write scenario.csv, scenario_totals.csv, surplus.csv and scenario.png. Returns a summary."""
    folder, scenario = Path(folder), plan(fit, changes_path, trips)
    require_apart(changes_path, "changes", folder, _SCENARIO_TABLES)
    with writing_to(folder):
        paths, totals, surplus = scenario.paths(), scenario.totals(), scenario.surplus()
        shown = list(scenario.schedules)[:_MOST_CATEGORIES]
        figure = scenario_figure([_story(scenario, place, paths) for place in shown])
        write_figure(folder / _FIGURE, figure)
        files = write_tables(
            folder, dict(zip(_SCENARIO_TABLES, (paths, totals, surplus), strict=True))
        )
    lines = [line for place in shown for line in _findings(scenario, place, totals, surplus)]
    if more := len(scenario.schedules) - len(shown):
        lines.append(f"The tables hold {more:,} more categories, which the figure leaves out.")
    lines += [
        "Brackets hold 95% intervals. "
        + (
            "A trip is a shopping trip. Shares are of all trips, and the rest buy nothing in the "
            "category."
            if scenario.counts_shopping_trips
            else "Each consumer makes one purchase per trip, whatever the prices."
        ),
        *(f"Warning: {warning}" for warning in (*scenario.warnings(), *fit.warnings())),
        f"Wrote {files}, {_FIGURE} to {folder}",
    ]
    return "\n".join(lines)


def write_substitution(fit: Fit, folder: str | PathLike[str], category: object = None) -> str:
    """Write a CSV file for each of the substitution tables. Returns a summary."""
    with writing_to(Path(folder)):
        tables = substitution_tables(fit, category)
        files = write_tables(Path(folder), tables)
    short, long = (
        table[table["product"] == table["price_of"]].median(numeric_only=True)
        for table in (tables["elasticity_matrix"], tables["long_run_elasticities"])
    )
    costs = tables["switching_costs"]["mean"]
    lines = [
        f"Own-price elasticity of the median product, over all purchases: {short['mean']:.2f}",
        f"At the last shelves: {long['short_run']:.2f} on the next trip, and "
        f"{long['mean']:.2f} in the long run",
        f"Switching cost{' in the median category' * (len(costs) > 1)}, approximately: "
        f"{costs.median():.3g}",
        *(f"Warning: {warning}" for warning in fit.warnings()),
        f"Wrote {files} to {folder}",
    ]
    return "\n".join(lines)


def _changed_products(scenario: Scenario, place: int) -> list[int]:
    """Their places within the category."""
    schedule = scenario.schedules[place]
    return sorted({change.product - schedule.market.products.start for change in schedule.changes})


def _story(scenario: Scenario, place: int, paths: pd.DataFrame) -> Story:
    """The changed products first, then the rivals that move most."""
    panel = scenario.fitted.panel
    category = panel.catalog.categories[place]
    names = panel.product_names()[scenario.schedules[place].market.products]
    rows = [own for _, own in paths[paths["category"] == category].groupby("product", sort=False)]
    changed = _changed_products(scenario, place)
    order = sorted(
        range(len(rows)), key=lambda j: (j not in changed, -rows[j]["share_change"].abs().sum())
    )
    title = f"Category {category}"
    if len(rows) > _MOST_PRODUCTS:
        title += f": {_MOST_PRODUCTS} of {len(rows):,} products"
    products = {names[j]: rows[j] for j in order[:_MOST_PRODUCTS]}
    return Story(title, products, scenario.changed_trips(place), _unit(scenario))


def _findings(
    scenario: Scenario, place: int, totals: pd.DataFrame, surplus: pd.DataFrame
) -> Iterator[str]:
    panel, market = scenario.fitted.panel, scenario.schedules[place].market
    category = panel.catalog.categories[place]
    totals = totals[totals["category"] == category]
    yield f"Category {category}: {len(market.consumer):,} consumers, {_trips(scenario.trips)} each"
    changed = _changed_products(scenario, place)
    for product in market.products.start + np.array(changed[:_MOST_PRODUCTS]):
        yield f"  Product {panel.product_names()[product]}"
        for row in totals[totals["product"] == panel.catalog.products[product]].itertuples():
            if row.period == "all":
                yield f"    Revenue: {_revenue(row)}"
            else:
                lift = 100 * np.array(
                    [row.share_change, row.share_change_lower, row.share_change_upper]
                )
                yield (
                    f"    Share {row.period} the changes ({_trips(row.trips)}): "
                    f"{row.share_before:.1%} to {row.share_after:.1%}, "
                    f"{lift[0]:+.2f} points [{lift[1]:+.2f}, {lift[2]:+.2f}]"
                )
    if len(changed) > _MOST_PRODUCTS:
        yield f"  The tables hold {len(changed) - _MOST_PRODUCTS:,} more changed products."
    yield f"  Revenue of the category: {_revenue(totals.iloc[-1])}"
    for row in surplus[surplus["category"] == category].head(3).itertuples():
        end = "on" if pd.isna(row.to_trip) else f"to {row.to_trip}"
        yield (
            f"  Surplus per {_unit(scenario)} from trip {row.from_trip} {end} (approximate "
            f"{row.statistic} of consumers): {row.mean:+.3g} [{row.lower:+.3g}, {row.upper:+.3g}]"
        )


def _unit(scenario: Scenario) -> str:
    return "shopping trip" if scenario.counts_shopping_trips else "purchase"


def _revenue(row: pd.Series) -> str:
    return (
        f"{row.revenue_before:,.2f} to {row.revenue_after:,.2f}, {row.revenue_change:+,.2f} "
        f"[{row.revenue_change_lower:+,.2f}, {row.revenue_change_upper:+,.2f}]"
    )


def _trips(count: int) -> str:
    return f"{count:,} trip{'s' * int(count != 1)}"
