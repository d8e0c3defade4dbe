"""`dyndemand substitution`: tables of elasticities and diversion ratios."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import write_tables, writing_to
from dyndemand.progress import working
from dyndemand.runs.locate import open_run

if TYPE_CHECKING:
    from dyndemand.api import Fit


def register(commands: Commands) -> None:
    purpose = "write elasticities and diversion ratios"
    parser = add_command(commands, "substitution", _substitution, purpose)
    parser.add_argument("--category", metavar="C", help="default: all")
    parser.add_argument("--out", required=True, metavar="FOLDER")
    add_run(parser)


def _substitution(arguments: Namespace) -> None:
    fit = open_run(arguments.run, arguments.uri)
    print(write_substitution(fit, Path(arguments.out), arguments.category))


def write_substitution(fit: "Fit", folder: Path, category: object = None) -> str:
    """Write a CSV file for each of the substitution tables. Returns a summary."""
    from dyndemand.economics.substitution import diversion, elasticity_matrix

    with writing_to(folder), working("Working out the tables"):
        catalog, responses = fit._responses(category)  # one pass for two tables
        tables = {
            "elasticity_matrix": elasticity_matrix(catalog, responses),
            "diversion": diversion(catalog, responses),
            "long_run_elasticities": fit.long_run_elasticities(category),
            "deal_elasticities": fit.deal_elasticities(category),
        }
        if fit.panel.tills is None:
            tables["consumers"] = fit.consumers(category)
            tables["switching_costs"] = fit.switching_costs(category)
        files = write_tables(folder, tables, fit._chain.panel)
    short, long = (
        table[table["product"] == table["price_of"]].median(numeric_only=True)
        for table in (tables["elasticity_matrix"], tables["long_run_elasticities"])
    )
    where, when = "the last shelves", "on the next trip"
    if fit._chain.model.counts_units:
        where, when = "regular prices, in units", "in the first week"
    over = "in the first week" if fit._chain.panel.tills else "over all purchases"
    lines = [
        f"Own-price elasticity of the median product, {over}: {short['mean']:.2f}",
        f"At {where}: {long['short_run']:.2f} {when}, and {long['mean']:.2f} in the long run",
    ]
    if "switching_costs" in tables:
        costs = tables["switching_costs"]["mean"]
        typical = " in the median category" * (len(costs) > 1)
        lines.append(f"Switching cost{typical}, approximately: {costs.median():.3g}")
    lines += [
        *(
            f"Warning: {warning}"
            for warning in fit.warnings(None if category is None else [category])
        ),
        f"Wrote {files} to {folder}",
    ]
    return "\n".join(lines)
