"""`dyndemand scenario`: tables, a figure and a summary of what a change does to the shares."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.progress import working

if TYPE_CHECKING:
    import pandas as pd

    from dyndemand.api import Fit
    from dyndemand.economics.scenario import Scenario
    from dyndemand.readers.tables import Source
    from dyndemand.report.scenario_figure import Story

_FIGURE = "scenario.png"
_SCENARIO_TABLES = ("scenario", "scenario_totals", "surplus")
_MOST_CATEGORIES, _MOST_PRODUCTS = 4, 5  # in the summary and the figure


def register(commands: Commands) -> None:
    purpose = "follow the shares after a change of prices or products"
    parser = add_command(commands, "scenario", _scenario, purpose)
    parser.add_argument(
        "--trips", type=int, default=10, metavar="N", help="how far ahead; default: %(default)s"
    )
    parser.add_argument("--out", required=True, metavar="FOLDER")
    add_run(parser)
    parser.add_argument("changes", metavar="CHANGES", help="a table of what changes, and when")
    add_overrides(parser)


def _scenario(arguments: Namespace) -> None:
    fit = opened(arguments)
    print(write_scenario(fit, Path(arguments.changes), arguments.trips, arguments.out))


def write_scenario(fit: Fit, changes_path: Source, trips: int, folder: str | PathLike[str]) -> str:
    """Write scenario.csv, scenario_totals.csv, surplus.csv and scenario.png. Returns a summary."""
    from dyndemand.economics.list_prices import ListPrices, price_table
    from dyndemand.economics.scenario import Scenario
    from dyndemand.economics.start import starting_prices
    from dyndemand.report.figures import write_figure
    from dyndemand.report.scenario_figure import scenario_figure

    folder, scenario = Path(folder), Scenario.of(fit._fitted, fit.dialect, changes_path, trips)
    require_apart(changes_path, "changes", folder, _SCENARIO_TABLES)
    with writing_to(folder), working("Simulating the trips"):
        paths, totals, surplus = scenario.paths(), scenario.totals(), scenario.surplus()
        shown = list(scenario.schedules)[:_MOST_CATEGORIES]
        figure = scenario_figure([_story(scenario, place, paths) for place in shown])
        write_figure(folder / _FIGURE, figure)
        files = write_tables(
            folder, dict(zip(_SCENARIO_TABLES, (paths, totals, surplus), strict=True)), fit.panel
        )
        doubts = doubts_about(fit, scenario.warnings(), paths["category"].unique())
    lines = starting_prices(fit.panel, price_table(list(map(ListPrices.of, scenario.markets))))
    lines += [line for place in shown for line in _findings(scenario, place, totals, surplus)]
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
        *(f"Warning: {warning}" for warning in doubts),
        f"Wrote {files}, {_FIGURE} to {folder}",
    ]
    return "\n".join(lines)


def _changed_products(scenario: Scenario, place: int) -> list[int]:
    """Their places within the category."""
    schedule = scenario.schedules[place]
    return sorted({change.product - schedule.market.products.start for change in schedule.changes})


def _story(scenario: Scenario, place: int, paths: pd.DataFrame) -> Story:
    """The changed products first, then the rivals that move most."""
    from dyndemand.panel.rare import is_tail
    from dyndemand.report.scenario_figure import Story

    panel = scenario.fitted.panel
    category = panel.catalog.categories[place]
    names = panel.product_names()[scenario.schedules[place].market.products]
    rows = [own for _, own in paths[paths["category"] == category].groupby("product", sort=False)]
    changed = _changed_products(scenario, place)
    pool = is_tail(panel.catalog)[scenario.schedules[place].market.products]
    moves = [own["share_change"].abs().sum() for own in rows]
    order = sorted(range(len(rows)), key=lambda j: (j not in changed, pool[j], -moves[j]))
    title = f"Category {category}"
    if len(rows) > _MOST_PRODUCTS:
        title += f": {_MOST_PRODUCTS} of {len(rows):,} products"
    products = {names[j]: rows[j] for j in order[:_MOST_PRODUCTS]}
    return Story(title, products, scenario.changed_trips(place), _unit(scenario))


def _findings(
    scenario: Scenario, place: int, totals: pd.DataFrame, surplus: pd.DataFrame
) -> Iterator[str]:
    import pandas as pd

    panel, market = scenario.fitted.panel, scenario.schedules[place].market
    category = panel.catalog.categories[place]
    totals = totals[totals["category"] == category]
    yield f"Category {category}: {len(market.consumer):,} consumers, {_trips(scenario.trips)} each"
    changed = _changed_products(scenario, place)
    for product in (market.products.start + j for j in changed[:_MOST_PRODUCTS]):
        yield f"  Product {panel.product_names()[product]}"
        for row in totals[totals["product"] == panel.catalog.products[product]].itertuples():
            if row.period == "all":
                yield f"    Revenue: {_revenue(row)}"
            else:
                yield (
                    f"    Share {row.period} the changes ({_trips(row.trips)}): "
                    f"from {row.share_before:.1%} to {row.share_after:.1%}, "
                    f"{100 * row.share_change:+z.2f} points "
                    f"[{100 * row.share_change_lower:+.2f}, {100 * row.share_change_upper:+.2f}]"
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
        f"from {row.revenue_before:,.2f} to {row.revenue_after:,.2f}, {row.revenue_change:+,.2f} "
        f"[{row.revenue_change_lower:+,.2f}, {row.revenue_change_upper:+,.2f}]"
    )


def _trips(count: int) -> str:
    return f"{count:,} trip{'s' * int(count != 1)}"
