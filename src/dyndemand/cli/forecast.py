"""`dyndemand forecast`: units, revenue and margin on the calendar, and what a promotion does."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, is_override, opened
from dyndemand.progress import working

if TYPE_CHECKING:
    from dyndemand.api import Fit
    from dyndemand.economics.forecast.forecast import Question

_TABLES, _PAGE = ("forecast", "promotion"), "forecast.html"
_EXAMPLES = """\
examples:
  dyndemand forecast RUN --out baseline
  dyndemand forecast RUN plan.csv --costs costs.csv --start 2025-03-03 --out march

plan.csv:
  category,product,price_factor,start,end
  cola,1234,0.8,2025-03-03,2025-03-16
"""


def register(commands: Commands) -> None:
    purpose = "forecast units, revenue and margin, without and with a promotion"
    parser = add_command(commands, "forecast", _forecast, purpose, _EXAMPLES)
    add = parser.add_argument
    add("--costs", metavar="FILE", help="category, product, cost; optionally time")
    add("--by-store", action="store_true", help="give each store its own rows")
    add("--scale", metavar="X", help="a factor, or a table of the retailer's sales by category")
    add_question(parser)
    add_run(parser)
    add("changes", nargs="?", metavar="CHANGES", help="a table of what changes, and when")
    add_overrides(parser)


def add_question(parser: ArgumentParser) -> None:
    """The flags that `target` has too."""
    add = parser.add_argument
    add("--prices", metavar="FILE", help="a future price list; by default regular prices hold")
    add("--start", metavar="DAY", help="default: the day after the data end")
    add("--periods", type=int, default=12, metavar="N", help="default: %(default)s")
    add("--period", default="week", help="day, week, month or a number of days; default: week")
    add("--supported", action="store_true", help="deals come with the usual, unrecorded displays")
    add("--draws", type=int, metavar="N", help="of the posterior")
    add("--out", required=True, metavar="FOLDER")


def _forecast(arguments: Namespace) -> None:
    if is_override(arguments.changes or ""):
        arguments.changes, arguments.overrides = None, [arguments.changes, *arguments.overrides]
    fit = opened(arguments)
    from dyndemand.economics.forecast.forecast import Question

    with suppress(TypeError, ValueError):
        arguments.scale = float(arguments.scale)
    question = Question(*(vars(arguments)[name] for name in Question._fields))
    print(write_forecast(fit, question, Path(arguments.out)))


def write_forecast(fit: Fit, question: Question, folder: Path) -> str:
    """Write the tables and the page. Returns a summary."""
    from dyndemand.economics.forecast import tables
    from dyndemand.economics.forecast.forecast import Forecast
    from dyndemand.economics.start import starting_prices
    from dyndemand.files import write_text
    from dyndemand.report.forecast_page import forecast_page
    from dyndemand.report.forecast_words import answer, details

    for what in ("changes", "prices", "costs", "scale"):
        require_apart(getattr(question, what), what, folder, _TABLES)
    forecast = Forecast.of(fit._fitted, fit.dialect, question)
    with writing_to(folder), working("Forecasting"):
        found = {"forecast": tables.paths(forecast)}
        doubts = doubts_about(fit, forecast.warnings(), forecast.categories)
        if forecast.changes:
            found["promotion"] = tables.promotion(forecast)
        else:  # it would belong to an earlier forecast
            (folder / "promotion.csv").unlink(missing_ok=True)
        files = write_tables(folder, found, fit.panel)
        write_text(folder / _PAGE, forecast_page(fit, forecast, doubts))
    which = "regular prices" + ", where the price list is silent" * (question.prices is not None)
    lines = [
        answer(forecast),
        *details(forecast),
        *starting_prices([plan.market for plan in forecast.plans], which),
        *(f"Warning: {each}" for each in doubts),
        f"Wrote {files}, {_PAGE} to {folder}",
    ]
    return "\n".join(lines)
