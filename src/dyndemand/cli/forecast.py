"""`dyndemand forecast`: units, revenue and margin on the calendar, and what a promotion does."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyndemand.cli.shared.flags import Commands, add_command, add_run, add_scale
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, is_override, opened
from dyndemand.progress import working

if TYPE_CHECKING:
    from dyndemand.api import Fit
    from dyndemand.readers.tables import Source

_TABLES, _PAGE = ("forecast", "promotion", "deal_effects"), "forecast.html"
QUESTION = ("prices", "costs", "start", "periods", "period", "draws", "supported")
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
    add_scale(parser)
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
    question = {name: vars(arguments)[name] for name in (*QUESTION, "by_store", "scale")}
    print(write_forecast(opened(arguments), arguments.changes, Path(arguments.out), **question))


def write_forecast(fit: Fit, changes: Source | None, folder: Path, **question: Any) -> str:
    """Write the tables and the page. `question` is for `Fit.planner`. Returns a summary."""
    from dyndemand.economics.guard import few_draws
    from dyndemand.economics.schedule import in_words
    from dyndemand.economics.start import starting_prices
    from dyndemand.files import write_text
    from dyndemand.report.forecast_page import forecast_page
    from dyndemand.report.forecast_words import Story

    for what in ("changes", "prices", "costs", "scale"):
        require_apart(question.get(what, changes), what, folder, _TABLES)
    with writing_to(folder), working("Forecasting"):
        planner = fit.planner(**question, prepare=False)
        outcome = planner.evaluate(changes)
        story = Story(fit._chain, planner, outcome, question.get("scale") is not None)
        found = {"forecast": outcome.forecast}
        if story.has_plan:
            found |= {"promotion": outcome.promotion, "deal_effects": outcome.deals}
        for name in _TABLES[len(found) :]:  # it would belong to an earlier forecast
            (folder / f"{name}.csv").unlink(missing_ok=True)
        files = write_tables(folder, found, fit._chain.panel)
        categories = outcome.forecast["category"].unique()
        doubts = doubts_about(
            fit, [*in_words(outcome.warnings), *few_draws(story.draws)], categories
        )
        write_text(folder / _PAGE, forecast_page(story, doubts))
    which = "regular prices"
    if question.get("prices") is not None:
        which += ", where the price list is silent"
    lines = [
        story.answer(),
        *story.details(),
        *starting_prices(fit._chain.panel, outcome.regular_prices, which),
        *(f"Warning: {each}" for each in doubts),
        f"Wrote {files}, {_PAGE} to {folder}",
    ]
    return "\n".join(lines)
