"""`dyndemand calendar`: the deals of a quarter or a year, chosen under rules."""

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.decisions.searches import add_flags, doubts_for, planner_for
from dyndemand.cli.shared.flags import Commands, add_command
from dyndemand.cli.shared.output_tables import require_apart, write_tables, writing_to
from dyndemand.progress import working

_TABLES = ("calendar", "calendar_deals", "calendar_totals", "calendar_funding", "last_year")
_PAGE = "calendar.html"
_EXAMPLES = """\
examples:
  dyndemand calendar RUN rules.yaml --costs costs.csv --out spring
  dyndemand calendar RUN rules.yaml --costs costs.csv --start 2026-01-05 --weeks 52 --out year

rules.yaml:
  depths: [0.1, 0.2, 0.3]
  most_at_once: 2
  rest_weeks: 4
  funding: 0.5
"""


def register(commands: Commands) -> None:
    purpose = "choose the product, week, depth, length and support of deals, under rules"
    add_flags(add_command(commands, "calendar", _calendar, purpose, _EXAMPLES), weeks=13)


def _calendar(arguments: Namespace) -> None:
    (fit, planner), folder = planner_for(arguments, _TABLES), Path(arguments.out)
    from dyndemand.decisions.calendar.findings import NO_DEAL
    from dyndemand.files import write_text
    from dyndemand.readers.rules.calendar import fixed_file
    from dyndemand.report.decisions.calendar_page import calendar_page, summary

    require_apart(fixed_file(arguments.rules), "fixed deals", folder, _TABLES)
    is_scaled = arguments.scale is not None
    with writing_to(folder), working("Planning the calendar"):
        calendar = planner.calendar(arguments.rules)
        found = calendar.plan, calendar.deals, calendar.totals, calendar.break_even
        tables = dict(zip(_TABLES, (*found, calendar.last_year.plan), strict=True))
        files = write_tables(folder, tables, fit._chain.panel)
        own = [each for each in calendar.warnings if each.kind != NO_DEAL]
        doubts = doubts_for(arguments, fit, own, calendar.regular_prices["category"].unique())
        write_text(folder / _PAGE, calendar_page(fit, calendar, doubts, is_scaled))
    lines = *summary(fit, calendar, is_scaled), *(f"Warning: {each}" for each in doubts)
    print(*lines, f"Wrote {files}, {_PAGE} to {folder}", sep="\n")
