"""`dyndemand target`: whom to give an offer."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.forecast import add_question
from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.progress import working

_TABLES, _PAGE = ("target", "campaign", "control"), "target.html"
_EXAMPLES = """\
examples:
  dyndemand target RUN plan.csv --costs costs.csv --out coupon
  dyndemand target RUN plan.csv --costs costs.csv --budget 500 --control 0.2 --out coupon
"""


def register(commands: Commands) -> None:
    purpose = "rank consumers by the extra margin that an offer brings"
    parser = add_command(commands, "target", _target, purpose, _EXAMPLES)
    add = parser.add_argument
    add("--costs", required=True, metavar="FILE", help="category, product, cost; optionally time")
    add("--budget", type=float, metavar="X", help="the most to spend on discounts and contacts")
    add("--contact-cost", type=float, default=0, metavar="X", help="of sending one offer")
    add("--control", type=float, default=0, metavar="SHARE", help="of the list, which gets none")
    add_question(parser)
    add_run(parser)
    add("changes", metavar="CHANGES", help="the offer, as for a forecast")
    add_overrides(parser)


def _target(arguments: Namespace) -> None:
    fit, folder, given = opened(arguments), Path(arguments.out), vars(arguments)
    from dyndemand.economics.forecast.forecast import Forecast, Question
    from dyndemand.economics.forecast.targeting import DRAWS, Campaign, Terms
    from dyndemand.files import write_text
    from dyndemand.report.target_page import answer, details, target_page

    for what in ("changes", "prices", "costs"):
        require_apart(given[what], what, folder, _TABLES)
    question = Question(**{name: given[name] for name in Question._fields if name in given})
    forecast = Forecast.of(fit._fitted, fit.dialect, question, DRAWS)
    campaign = Campaign(forecast, Terms(*(given[name] for name in Terms._fields)))
    with writing_to(folder), working("Forecasting for each consumer"):
        found = zip(
            _TABLES, (campaign.consumers(), campaign.totals(), campaign.test()), strict=True
        )
        (folder / "control.csv").unlink(missing_ok=True)  # it would belong to an earlier list
        files = write_tables(
            folder, {name: table for name, table in found if len(table)}, fit.panel
        )
        doubts = doubts_about(fit, forecast.warnings(), forecast.categories)
        write_text(folder / _PAGE, target_page(fit, campaign, doubts))
    lines = answer(campaign), *details(campaign), *(f"Warning: {each}" for each in doubts)
    print(*lines, f"Wrote {files}, {_PAGE} to {folder}", sep="\n")
