"""`dyndemand reprice`: new regular prices, chosen under rules."""

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.decisions.searches import add_flags, doubts_for, planner_for
from dyndemand.cli.shared.flags import Commands, add_command
from dyndemand.cli.shared.output_tables import write_tables, writing_to
from dyndemand.progress import working

_TABLES = ("price_plan", "new_prices", "price_totals", "price_zones", "rule_costs")
_PAGE = "reprice.html"
_EXAMPLES = """\
examples:
  dyndemand reprice RUN rules.yaml --costs costs.csv --out prices

rules.yaml:
  most_change: 0.1
  endings: [9]
  mean_change: 0
  same_price: [brand, size]
"""


def register(commands: Commands) -> None:
    purpose = "choose new regular prices under rules, and say what each rule costs"
    parser = add_command(commands, "reprice", _reprice, purpose, _EXAMPLES)
    skip = "do not work out what each rule costs, which takes a search for each"
    parser.add_argument("--no-rule-costs", action="store_true", help=skip)
    add_flags(parser, weeks=12)


def _reprice(arguments: Namespace) -> None:
    (fit, planner), folder = planner_for(arguments, _TABLES), Path(arguments.out)
    from dyndemand.files import write_text
    from dyndemand.report.decisions.reprice_page import reprice_page, summary

    is_scaled = arguments.scale is not None
    with writing_to(folder), working("Choosing the prices"):
        new = planner.reprice(arguments.rules)
        costs = None if arguments.no_rule_costs else new.rule_costs
        totals = new.promotion.filter(regex="^(category$|units_|revenue_|margin_|chance_)")
        tables = dict(zip(_TABLES, (new.plan, new.prices, totals, new.zones, costs), strict=True))
        for name in [name for name, table in tables.items() if table is None or table.empty]:
            del tables[name]
            (folder / f"{name}.csv").unlink(missing_ok=True)  # it would be of earlier prices
        files = write_tables(folder, tables, fit._chain.panel)
        doubts = doubts_for(arguments, fit, new.warnings, new.prices["category"].unique())
        write_text(folder / _PAGE, reprice_page(fit, new, costs, doubts, is_scaled))
    lines = *summary(fit, new, costs, is_scaled), *(f"Warning: {each}" for each in doubts)
    print(*lines, f"Wrote {files}, {_PAGE} to {folder}", sep="\n")
