"""`dyndemand range`: what a delisting loses, the best set to drop, and new products."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.shared.flags import Commands, add_command, add_run, add_scale, number_or_path
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.progress import working

_TABLES = ("delisting", "drop_plan", "drop_gains", "launch", "launch_sources", "launch_totals")
_PAGE = "range.html"
_QUESTION = ("categories", "prices", "costs", "start", "periods", "draws", "scale")
_RULES = ("drop", "most", "most_loss", "keep", "keep_each", "saving")
_EXAMPLES = """\
examples:
  dyndemand range RUN --costs costs.csv --out spring
  dyndemand range RUN --costs costs.csv --most 5 --keep-each brand --saving 20 --out spring
  dyndemand range RUN --costs costs.csv --new new.csv --out spring

new.csv, with the attributes that the fit has:
  category,product,price,cost,brand,size
  cola,cherry,2.49,1.60,Fizz,1.5
"""


def register(commands: Commands) -> None:
    purpose = "rank products by what delisting loses, choose some to drop, and forecast new ones"
    parser = add_command(commands, "range", _range, purpose, _EXAMPLES)
    add = parser.add_argument
    add("--costs", metavar="FILE", help="category, product, cost; without any, revenue counts")
    add("--category", dest="categories", action="append", metavar="ID", help="can be repeated")
    add("--prices", metavar="FILE", help="a future price list; by default regular prices hold")
    add("--start", metavar="DAY", help="default: the day after the data end")
    add("--periods", type=int, default=12, metavar="N", help="weeks; default: %(default)s")
    add_scale(parser)
    add("--draws", type=int, metavar="N", help="of the posterior")
    add("--out", required=True, metavar="FOLDER")
    add = parser.add_argument_group("the set to drop, which any of these asks for").add_argument
    add("--drop", type=int, metavar="N", help="exactly so many from each category")
    add("--most", type=int, metavar="N", help="at most so many from each category, if they pay")
    add("--most-loss", type=float, metavar="SHARE", help="of a category's units, as 0.02 for 2%%")
    add("--keep", metavar="FILE", help="category, product of those that must stay")
    add("--keep-each", action="append", metavar="ATTRIBUTE", help="each value keeps a product")
    add(
        "--saving",
        type=number_or_path,
        metavar="X",
        help="a week for each product dropped, or a table of savings",
    )
    add = parser.add_argument_group("new products").add_argument
    add("--new", metavar="FILE", help="category, product, price, cost and the fit's attributes")
    add("--each-alone", action="store_true", help="forecast them as alternatives, not together")
    add_run(parser)
    add_overrides(parser)


def _range(arguments: Namespace) -> None:
    fit, folder, given = opened(arguments), Path(arguments.out), vars(arguments)
    from dyndemand.economics.schedule import in_words
    from dyndemand.files import write_text
    from dyndemand.report.decisions.range_page import RangeStory

    for what in ("costs", "prices", "scale", "keep", "saving", "new"):
        require_apart(given[what], f"--{what}", folder, _TABLES)
    rules = {name: given[name] for name in _RULES if given[name] is not None}
    with writing_to(folder), working("Weighing the range"):
        planner = fit.planner(**{name: given[name] for name in _QUESTION}, prepare=False)
        trimmed, launch = planner.trim(**rules) if rules else None, None
        if arguments.new:
            plan = trimmed.plan if trimmed else None
            launch = planner.launch(arguments.new, plan, together=not arguments.each_alone)
        story = RangeStory(fit, planner, planner.delisting(), trimmed, launch, bool(given["scale"]))
        found = {"delisting": story.ranked}
        if trimmed:
            found |= {"drop_plan": trimmed.plan, "drop_gains": trimmed.gains}
        if launch:
            found |= {"launch": launch.products, "launch_sources": launch.sources}
            found["launch_totals"] = launch.totals
        for name in _TABLES:
            if name not in found:  # it would belong to an earlier answer
                (folder / f"{name}.csv").unlink(missing_ok=True)
        files = write_tables(folder, found, fit._chain.panel)
        doubts = doubts_about(fit, in_words(story.doubts), story.ranked["category"].unique())
        write_text(folder / _PAGE, story.page(doubts))
    lines = *story.summary(), *(f"Warning: {each}" for each in doubts)
    print(*lines, f"Wrote {files}, {_PAGE} to {folder}", sep="\n")
