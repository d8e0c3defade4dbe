"""`dyndemand optimize` and `dyndemand merger`: the prices that owners would set."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.progress import working

if TYPE_CHECKING:
    import pandas as pd

    from dyndemand.api import Fit
    from dyndemand.readers.tables import Source

_OPTIMUM_TABLES = ("optimal_prices", "gains")
_MERGER_TABLES = ("marginal_costs", "merger_prices", "merger_totals")
_MOST_LINES = 8  # of categories in a summary


def register(commands: Commands) -> None:
    purpose = "find the prices that maximise one owner's profit"
    optimize = add_command(commands, "optimize", _optimize, purpose)
    purpose = "recover marginal costs, and find the prices after a merger"
    merger = add_command(commands, "merger", _merger, purpose)
    optimize.add_argument(
        "--costs",
        metavar="FILE",
        help="category, product, cost; optionally owner, lower, upper, fixed; default: the sales'",
    )
    optimize.add_argument("--owner", help="whose prices to set, if the costs name several")
    optimize.add_argument(
        "--min-volume", type=float, metavar="SHARE", help="0.95 keeps 95%% of a category's units"
    )
    merger.add_argument(
        "--owners", required=True, metavar="FILE", help="category, product, owner; optionally fixed"
    )
    merger.add_argument(
        "--new-owners",
        metavar="FILE",
        help="what changes hands, and optionally its new cost; without it, only the costs",
    )
    for parser, horizon in ((optimize, "long_run"), (merger, None)):
        parser.add_argument(
            "--horizon",
            choices=("next_trip", "long_run"),
            default=horizon,
            help=f"default: {horizon or 'both'}",
        )
        parser.add_argument(
            "--start-from",
            choices=("regular", "last"),
            help="the prices and covariates; default: regular with quantities, and otherwise last",
        )
        parser.add_argument("--draws", type=int, metavar="N", help="of the posterior")
        parser.add_argument("--out", required=True, metavar="FOLDER")
        add_run(parser)
        add_overrides(parser)


def _optimize(arguments: Namespace) -> None:
    fit = opened(arguments)
    keys = "horizon", "owner", "min_volume", "draws", "start_from"
    options = {key: vars(arguments)[key] for key in keys}
    print(write_optimum(fit, arguments.costs, Path(arguments.out), **options))


def _merger(arguments: Namespace) -> None:
    fit = opened(arguments)
    options = {key: vars(arguments)[key] for key in ("horizon", "draws", "start_from")}
    print(write_merger(fit, arguments.owners, arguments.new_owners, Path(arguments.out), **options))


def write_optimum(fit: Fit, costs: Source | None, folder: Path, **options: Any) -> str:
    """Write two tables and a page. `options` are those of `optimize_prices`. Returns a summary."""
    from dyndemand.economics.guard import few_draws
    from dyndemand.economics.pricing.optimum import CANNOT_SHRINK, optimal_prices
    from dyndemand.files import write_text
    from dyndemand.panel.diagnosis.overview import span_of
    from dyndemand.report.formats import chance, counted, significant
    from dyndemand.report.pricing_pages import optimum_answer, optimum_page

    require_apart(costs, "costs", folder, _OPTIMUM_TABLES)
    with writing_to(folder), working("Searching for the prices"):
        result = optimal_prices(fit._chain._fitted, fit.dialect, costs, **options)
        tables = dict(zip(_OPTIMUM_TABLES, (result.prices, result.gains), strict=True))
        files = write_tables(folder, tables, fit._chain.panel)
        write_text(folder / (page := "optimal_prices.html"), optimum_page(fit, result))
    total = result.gains.iloc[-1]
    first = [warning for warning in result.warnings if warning == CANNOT_SHRINK]
    lines = [
        *(f"Warning: {warning}" for warning in first),
        optimum_answer(fit, result),
        result.problem,
        *_start(fit, result.prices, options.get("start_from")),
        f"{counted(len(result.prices), 'product')} in {counted(len(result.gains) - 1, 'category')}"
        f", over {span_of(fit._chain.panel)}:",
        *(
            f"  {name.capitalize()}: from {significant(total[f'{name}_before'])} to "
            f"{significant(total[f'{name}_after'])}, {_change(total, name)}"
            for name in ("profit", "units")
        ),
        f"  Chance of a loss: {chance(total['chance_of_loss'], result.draws)}",
    ]
    others = [warning for warning in result.warnings if warning != CANNOT_SHRINK]
    doubts = doubts_about(
        fit, [*others, *few_draws(result.draws)], result.prices["category"].unique()
    )
    return _summary(lines, doubts, f"{files}, {page} to {folder}")


def write_merger(
    fit: Fit, owners: Source, new_owners: Source | None, folder: Path, **options: Any
) -> str:
    """Write the costs, the merger if there are new owners, and a page. Returns a summary."""
    from dyndemand.economics.guard import few_draws
    from dyndemand.economics.list_prices import HORIZONS
    from dyndemand.economics.pricing import markups
    from dyndemand.files import write_text
    from dyndemand.panel.diagnosis.overview import span_of
    from dyndemand.report.pricing_pages import markup_page

    for source in (owners, new_owners):
        require_apart(source, "owners", folder, _MERGER_TABLES)
    with writing_to(folder), working("Solving for costs and prices"):
        if new_owners is None:
            costs, warnings = markups.marginal_costs(
                fit._chain._fitted, fit.dialect, owners, **options
            )
            merger, tables, page = None, [costs], "markups.html"
        else:
            merger, page = (
                markups.merger(fit._chain._fitted, fit.dialect, owners, new_owners, **options),
                "merger.html",
            )
            costs, warnings = merger.costs, merger.warnings
            tables = [costs, merger.prices, merger.totals]
        files = write_tables(
            folder, dict(zip(_MERGER_TABLES, tables, strict=False)), fit._chain.panel
        )
        warnings = [*warnings, *few_draws(options.get("draws"))]
        write_text(folder / page, markup_page(fit, costs, warnings, merger))
    lines = [markups.ASSUMPTIONS, *_start(fit, costs, options.get("start_from"))]
    for horizon, own in costs.groupby("horizon", sort=False):
        lines.append(f"With demand {HORIZONS[horizon]}")
        lines.append(f"  Markup of the median product: {own['markup'].median():.1%} of its price")
        if merger is not None:
            lines += _effects(merger.totals[merger.totals["horizon"] == horizon])
    if merger is not None:
        lines.append(f"The surplus is a total over {span_of(fit._chain.panel)}.")
    doubts = doubts_about(fit, warnings, costs["category"].unique())
    return _summary(lines, doubts, f"{files}, {page} to {folder}")


def _start(fit: Fit, prices: pd.DataFrame, start_from: str | None) -> list[str]:
    from dyndemand.economics.list_prices import STARTS, start_of
    from dyndemand.economics.start import starting_prices

    prices = prices.rename(columns={"price_before": "price"})
    prices = prices.drop_duplicates(["category", "product"])
    return starting_prices(fit._chain.panel, prices, STARTS[start_of(fit._chain.model, start_from)])


def _effects(totals: pd.DataFrame) -> Iterator[str]:
    largest = totals.sort_values("price_change", ascending=False, key=abs, na_position="first")
    for row in largest.head(_MOST_LINES).to_dict("records"):
        found = (
            f"prices {_change(row, 'price', True)}, consumer surplus {_change(row, 'surplus')}"
            if not math.isnan(row["price_change"])
            else "no equilibrium found"
        )
        yield f"  Category {row['category']}: {found}"
    if len(totals) > _MOST_LINES:
        yield f"  The tables hold {len(totals) - _MOST_LINES:,} more categories."


def _change(row: Any, name: str, is_share: bool = False) -> str:
    from dyndemand.report.formats import percent, significant

    figures = (row[f"{name}_change{end}"] for end in ("", "_lower", "_upper"))
    mean, lower, upper = (
        percent(x, 2, True) if is_share else significant(x, True) for x in figures
    )
    return f"{mean} [{lower}, {upper}]"


def _summary(lines: list[str], warnings: list[str], files: str) -> str:
    doubts = (f"Warning: {warning}" for warning in warnings)
    return "\n".join([*lines, "Brackets hold 95% intervals.", *doubts, f"Wrote {files}"])
