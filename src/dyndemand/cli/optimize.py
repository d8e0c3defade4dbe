"""The files and summaries of `dyndemand optimize` and `dyndemand merger`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from dyndemand.api import Fit
from dyndemand.api.pricing import costs_and_warnings, merger_of, optimum_of
from dyndemand.cli.output_tables import require_apart, write_tables, writing_to
from dyndemand.economics.pricing.list_prices import HORIZONS
from dyndemand.economics.pricing.markups import ASSUMPTIONS
from dyndemand.files import write_text
from dyndemand.readers.tables import Source
from dyndemand.report.formats import counted, significant
from dyndemand.report.pricing_pages import markup_page, optimum_page

_OPTIMUM_TABLES = ("optimal_prices", "gains")
_MERGER_TABLES = ("marginal_costs", "merger_prices", "merger_totals")
_MOST_LINES = 8  # of categories in a summary


def write_optimum(fit: Fit, costs: Source, folder: Path, **options: Any) -> str:
    """Write two tables and a page. `options` are those of `optimize_prices`. Returns a summary."""
    require_apart(costs, "costs", folder, _OPTIMUM_TABLES)
    with writing_to(folder):
        result = optimum_of(fit, costs, **options)
        tables = dict(zip(_OPTIMUM_TABLES, (result.prices, result.gains), strict=True))
        files = write_tables(folder, tables)
        write_text(folder / (page := "optimal_prices.html"), optimum_page(fit, result))
    total = result.gains.iloc[-1]
    lines = [
        result.problem,
        f"{counted(len(result.prices), 'product')} in {counted(len(result.gains) - 1, 'category')}"
        ", over as many trips as the data hold:",
        *(
            f"  {name.capitalize()}: {significant(total[f'{name}_before'])} to "
            f"{significant(total[f'{name}_after'])}, {_change(total, name)}"
            for name in ("profit", "units")
        ),
        f"  Chance of a loss: {total['chance_of_loss']:.0%}",
    ]
    return _summary(fit, lines, result.warnings, f"{files}, {page} to {folder}")


def write_merger(
    fit: Fit, owners: Source, new_owners: Source | None, folder: Path, **options: Any
) -> str:
    """Write the costs, the merger if there are new owners, and a page. Returns a summary."""
    for source in (owners, new_owners):
        require_apart(source, "owners", folder, _MERGER_TABLES)
    with writing_to(folder):
        if new_owners is None:
            costs, warnings = costs_and_warnings(fit, owners, **options)
            merger, tables, page = None, [costs], "markups.html"
        else:
            merger, page = merger_of(fit, owners, new_owners, **options), "merger.html"
            costs, warnings = merger.costs, merger.warnings
            tables = [costs, merger.prices, merger.totals]
        files = write_tables(folder, dict(zip(_MERGER_TABLES, tables, strict=False)))
        write_text(folder / page, markup_page(fit, costs, warnings, merger))
    lines = [ASSUMPTIONS]
    for horizon, own in costs.groupby("horizon", sort=False):
        lines.append(f"With demand {HORIZONS[horizon]}")
        lines.append(f"  Markup of the median product: {own['markup'].median():.1%} of its price")
        if merger is not None:
            lines += _effects(merger.totals[merger.totals["horizon"] == horizon])
    return _summary(fit, lines, warnings, f"{files}, {page} to {folder}")


def _effects(totals: pd.DataFrame) -> Iterator[str]:
    for row in totals.head(_MOST_LINES).to_dict("records"):
        found = (
            f"prices {_change(row, 'price', '+.2%')}, consumer surplus {_change(row, 'surplus')}"
            if pd.notna(row["price_change"])
            else "no equilibrium found"
        )
        yield f"  Category {row['category']}: {found}"
    if len(totals) > _MOST_LINES:
        yield f"  The tables hold {len(totals) - _MOST_LINES:,} more categories."


def _change(row: Any, name: str, style: str = "+,.2f") -> str:
    mean, lower, upper = (row[f"{name}_change{end}"] for end in ("", "_lower", "_upper"))
    return f"{mean:{style}} [{lower:{style}}, {upper:{style}}]"


def _summary(fit: Fit, lines: list[str], warnings: list[str], files: str) -> str:
    doubts = (f"Warning: {warning}" for warning in (*warnings, *fit.warnings()))
    return "\n".join([*lines, "Brackets hold 95% intervals.", *doubts, f"Wrote {files}"])
