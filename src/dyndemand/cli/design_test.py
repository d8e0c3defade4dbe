"""`dyndemand design-test`: which prices to test, in which stores, and what a test can see."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, is_override, opened
from dyndemand.progress import working

_TABLES = ("test_priorities", "test_plan", "test_stores", "test_power", "test_cost")
_PAGE = "test_design.html"
_EXAMPLES = """\
examples:
  dyndemand design-test RUN --costs costs.csv --out spring
  dyndemand design-test RUN changes.csv --costs costs.csv --weeks 8 --out spring

changes.csv:
  category,product,price_factor
  cola,1234,1.1
"""


def register(commands: Commands) -> None:
    purpose = "draw test and control stores by lot, and say what a price test can show"
    parser = add_command(commands, "design-test", _design, purpose, _EXAMPLES)
    add = parser.add_argument
    add("--costs", metavar="FILE", help="category, product, cost; optionally time")
    add("--weeks", type=int, metavar="N", help="of the test; default: 8, or until the changes end")
    add("--stores", type=int, metavar="N", help="that get the changes; default: half of them")
    add("--start", metavar="DAY", help="default: the day after the data end")
    add("--periods", type=int, metavar="N", help="weeks whose cost counts; default: --weeks + 4")
    add("--seed", type=int, metavar="N", help="of the lot; default: the fit's")
    add("--draws", type=int, metavar="N", help="of the posterior")
    add("--out", required=True, metavar="FOLDER")
    add_run(parser)
    add("changes", nargs="?", metavar="CHANGES", help="without it, only says what is worth a test")
    add_overrides(parser)


def _design(arguments: Namespace) -> None:
    if is_override(arguments.changes or ""):
        arguments.changes, arguments.overrides = None, [arguments.changes, *arguments.overrides]
    fit, folder, given = opened(arguments), Path(arguments.out), vars(arguments)
    from dyndemand.economics.schedule import in_words
    from dyndemand.files import write_text
    from dyndemand.report.design_page import design_page, summary

    for what in ("changes", "costs"):
        require_apart(given[what], what, folder, _TABLES)
    periods = max(arguments.weeks or 8, 1) + 4 if arguments.periods is None else arguments.periods
    question = {name: given[name] for name in ("costs", "start", "draws")}
    with writing_to(folder), working("Designing the test"):
        planner, test = fit.planner(**question, periods=periods, prepare=False), None
        if arguments.changes:
            options = {name: given[name] for name in ("weeks", "stores", "seed")}
            test = planner.design_test(arguments.changes, **options)
        found = [ranked := planner.worth_testing()]
        found += [test.plan, test.stores, test.power, test.cost] if test else []
        files = write_tables(folder, dict(zip(_TABLES, found, strict=False)), fit._chain.panel)
        categories = (test.plan if test else ranked)["category"].unique()
        doubts = doubts_about(fit, in_words(test.warnings if test else []), categories)
        write_text(folder / _PAGE, design_page(fit, planner, test, ranked, doubts))
    lines = *summary(fit, planner, test, ranked), *(f"Warning: {each}" for each in doubts)
    print(*lines, f"Wrote {files}, {_PAGE} to {folder}", sep="\n")
