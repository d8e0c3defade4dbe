"""`dyndemand review`: what each past promotion did, and what works."""

from argparse import Namespace
from pathlib import Path

from dyndemand.cli.shared.flags import Commands, add_command, add_run, add_scale, number_or_path
from dyndemand.cli.shared.output_tables import doubts_about, require_apart, write_tables, writing_to
from dyndemand.cli.shared.reading import add_overrides, opened
from dyndemand.progress import working

_TABLES, _PAGE = ("review", "what_works"), "review.html"
_EXAMPLES = """\
examples:
  dyndemand review RUN --costs costs.csv --out last_year
  dyndemand review RUN --costs costs.csv --funding 50% --out last_year
  dyndemand review RUN --costs costs.csv --funding terms.csv --out last_year

terms.csv:
  category,product,start,end,funding,fixed_cost
  cola,1234,2024-03-04,2024-03-17,50%,200
"""


def register(commands: Commands) -> None:
    purpose = "find the past promotions, rank them, and say what works"
    parser = add_command(commands, "review", _review, purpose, _EXAMPLES)
    add = parser.add_argument
    add("--costs", metavar="FILE", help="category, product, cost; optionally time")
    add(
        "--funding",
        type=number_or_path,
        metavar="X",
        help="the suppliers' share of every discount, or a table of terms",
    )
    for flag, default in (("category", "all"), ("support", "covariates that look like displays")):
        add(
            f"--{flag}",
            action="append",
            metavar="NAME",
            help=f"can be repeated; default: {default}",
        )
    add_scale(parser)
    add("--draws", type=int, metavar="N", help="of the posterior")
    add("--out", required=True, metavar="FOLDER")
    add_run(parser)
    add_overrides(parser)


def _review(arguments: Namespace) -> None:
    fit, folder = opened(arguments), Path(arguments.out)
    from dyndemand.decisions.review.review import Review
    from dyndemand.economics.schedule import in_words
    from dyndemand.files import write_text
    from dyndemand.report.decisions.review_page import review_page
    from dyndemand.report.decisions.review_words import summary

    funding, scale = arguments.funding, arguments.scale
    for what, source in {"costs": arguments.costs, "funding": funding, "scale": scale}.items():
        require_apart(source, what, folder, _TABLES)
    question = {"costs": arguments.costs, "scale": scale, "draws": arguments.draws}
    with writing_to(folder), working("Reviewing"):
        planning = fit.planner(arguments.category, **question, prepare=False)._planning
        review, panel = Review.of(planning, funding, arguments.support), planning.fitted.panel
        tables = dict(zip(_TABLES, (review.promotions, review.summary), strict=True))
        files = write_tables(folder, tables, panel)
        categories = panel.catalog.categories[planning.categories]
        doubts = doubts_about(fit, in_words(review.warnings), categories)
        write_text(folder / _PAGE, review_page(fit, review, doubts))
    lines = *summary(fit, review), *(f"Warning: {each}" for each in doubts)
    print(*lines, f"Wrote {files}, {_PAGE} to {folder}", sep="\n")
