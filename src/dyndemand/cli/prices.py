"""`dyndemand prices`: the price list that a fit worked with."""

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.shared.flags import Commands, add_command, add_run
from dyndemand.cli.shared.output_tables import writing_to
from dyndemand.errors import require
from dyndemand.runs.locate import open_run


def register(commands: Commands) -> None:
    purpose = "write the price list that a fit worked with"
    parser = add_command(commands, "prices", _prices, purpose)
    parser.add_argument("--regular", action="store_true", help="only the last regular prices")
    parser.add_argument("--out", required=True, metavar="FILE", help="a .csv or .parquet file")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_run(parser)


def _prices(arguments: Namespace) -> None:
    out = Path(arguments.out).expanduser()
    require(not out.is_dir(), f"{out} is a folder. Give --out a .csv or .parquet file.")
    require(arguments.force or not out.exists(), f"{out} exists. Name another, or add --force.")
    fit = open_run(arguments.run, arguments.uri)
    from dyndemand.files import write_table

    table = fit.price_list(regular=arguments.regular)
    with writing_to(out.parent):
        write_table(out, fit.panel.described(table))
    imputed = f", of which {table['imputed'].mean():.0%} are imputed" if "imputed" in table else ""
    print(f"Wrote {len(table):,} prices to {out}{imputed}.")
