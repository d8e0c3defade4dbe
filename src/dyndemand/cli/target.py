"""`dyndemand target`: whom to give an offer."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.forecast import QUESTION, add_question
from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.progress import working

_TABLES, _PAGE = ("target", "campaign", "control", "target_offers"), "target.html"
_EXAMPLES = """\
examples:
  dyndemand target RUN plan.csv --costs costs.csv --out coupon
  dyndemand target RUN plan.csv --costs costs.csv --budget 500 --control 0.2 --out coupon
  dyndemand target RUN candidates.csv --choose --costs costs.csv --control 0.2 --out coupon
"""


def register(commands: Commands) -> None:
    purpose = "rank consumers by the extra margin that an offer brings"
    parser = add_command(commands, "target", _target, purpose, _EXAMPLES)
    add = parser.add_argument
    add("--costs", required=True, metavar="FILE", help="category, product, cost; optionally time")
    add("--budget", type=float, metavar="X", help="the most to spend on discounts and contacts")
    add("--contact-cost", type=float, default=0, metavar="X", help="of sending one offer")
    add("--control", type=float, default=0, metavar="SHARE", help="of the list, which gets none")
    add("--seed", type=int, metavar="N", help="of the control group's lot; default: the fit's")
    add("--choose", action="store_true", help="give each consumer the best one of the rows")
    add_question(parser)
    add_run(parser)
    add("changes", metavar="CHANGES", help="the offer, as for a forecast")
    add_overrides(parser)


def _target(arguments: Namespace) -> None:
    fit, folder, given = opened(arguments), Path(arguments.out), vars(arguments)
    from dyndemand.economics.guard import few_draws
    from dyndemand.economics.schedule import in_words
    from dyndemand.files import write_text
    from dyndemand.report.target_page import answer, details, target_page

    for what in ("changes", "prices", "costs"):
        require_apart(given[what], what, folder, _TABLES)
    planner = fit.planner(**{name: given[name] for name in QUESTION}, prepare=False)
    limits = {name: given[name] for name in ("budget", "contact_cost", "control", "seed", "choose")}
    with writing_to(folder), working("Forecasting for each consumer"):
        campaign = planner.target(arguments.changes, **limits)
        tables = campaign.consumers(), campaign.totals(), campaign.test(), campaign.offers()
        found = {name: table for name, table in zip(_TABLES, tables, strict=True) if len(table)}
        for name in set(_TABLES) - set(found):
            (folder / f"{name}.csv").unlink(missing_ok=True)  # it would belong to an earlier list
        files = write_tables(folder, found, fit.panel)
        own = [each for each in campaign.warnings if each.kind != "control_group"]  # said apart
        few = few_draws(campaign.planning.count // 2)  # the other half choose the list
        doubts = doubts_about(fit, [*in_words(own), *few], campaign.categories)
        write_text(folder / _PAGE, target_page(fit, planner, campaign, doubts))
    lines = answer(campaign), *details(campaign), *(f"Warning: {each}" for each in doubts)
    print(*lines, f"Wrote {files}, {_PAGE} to {folder}", sep="\n")
