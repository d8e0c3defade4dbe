"""`dyndemand init`: from a shop's exports to an experiment, and templates for a forecast."""

from __future__ import annotations

import re
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyndemand.cli.shared.flags import Commands, add_command
from dyndemand.cli.shared.output_tables import writing_to
from dyndemand.cli.shared.reading import is_override
from dyndemand.errors import InputError, as_override, require
from dyndemand.progress import working
from dyndemand.runs.imports import preload

if TYPE_CHECKING:
    from dyndemand.readers.layouts.sales.layout import StoreSales
    from dyndemand.readers.layouts.transactions import Transactions
    from dyndemand.runs.starter.choices import Setting
    from dyndemand.runs.starter.survey import Survey

_OF_SALES = re.compile(r"\+?data(=sales|\.sales=|\.columns\.(units|revenue|cost)=)")
_EXAMPLES = """\
examples:
  dyndemand init receipts.csv products.csv --name shop
  dyndemand init sales.csv products.csv stores.csv --name chain
  dyndemand init receipts.csv products.csv --name shop data.columns.category=product_type
  dyndemand init receipts.csv products.csv --name dairy 'data.only_categories=[MILK,YOGURT]'
"""


def register(commands: Commands) -> None:
    purpose = "work out what your files hold, and write an experiment for them"
    parser = add_command(commands, "init", _init, purpose, _EXAMPLES)
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="in any order; data.KEY=VALUE sets an option"
    )
    parser.add_argument("--name", default="shop", help="of the experiment; default: %(default)s")
    parser.add_argument("--force", action="store_true", help="replace the files that it writes")


def _init(arguments: Namespace) -> None:
    name, target = arguments.name, Path("conf", "experiment", f"{arguments.name}.yaml")
    _require_free(name, target, arguments.force)
    preload("dyndemand.runs.launch")
    from dyndemand.files import write_table, write_text
    from dyndemand.runs.starter import choices, drafts
    from dyndemand.runs.starter.account import account
    from dyndemand.runs.starter.drafts.rules import RULES, rules
    from dyndemand.runs.starter.files import COSTS, PLAN
    from dyndemand.runs.starter.sales import choices as of_sales

    overrides = [each for each in arguments.files if is_override(each)]
    paths = [each for each in arguments.files if each not in overrides and Path(each) != RULES]
    survey, given = _surveyed(paths, overrides)
    changed = [kind for kind, file in survey.used.items() if file.changes]
    places = {kind: target.with_suffix(f".{kind}.parquet") for kind in changed}
    with working("Trying the options"):
        settings = _settings(survey, places, given, overrides)
        copies = {places[k].as_posix(): f.copy() for k, f in survey.used.items() if f.changes}
        panel = choices.loaded(type(given), settings, copies)
    settings += of_sales.of_model(panel) if panel.tills else choices.of_model(panel)
    week_start = next((s.value for s in settings if s.key.endswith("week_start")), "monday")
    with working("Writing the templates"):
        costs = survey.costs()
        if costs is None and (listed := of_sales.last_costs(panel.totals or panel)) is not None:
            costs = survey.totals or survey.main, listed
        templates = {
            PLAN: drafts.plan(panel, week_start),
            COSTS: drafts.costs(panel, costs[1] if costs else None),
        }
    inputs = {
        Path(file.path).expanduser().resolve() for file in (*survey.used.values(), *survey.unused)
    }
    kept = [p for p in templates if p.exists() and (not arguments.force or p.resolve() in inputs)]
    tables = {Path(path): copy for path, copy in copies.items()}
    tables |= {path: table for path, table in templates.items() if path not in kept}
    with writing_to(Path()):
        write_text(target, drafts.experiment(name, settings))
        for path, table in tables.items():
            write_table(path, table)
        written = [target, *tables]
        if RULES.exists() and not arguments.force:
            kept.append(RULES)
        else:
            write_text(RULES, rules(panel.totals or panel))
            written.append(RULES)
    print(*account(survey, settings, panel), sep="\n")
    if costs and COSTS not in kept:
        print(f"\nThe costs in {COSTS} are from {costs[0].path}.")
    print(f"\nWrote {', '.join(map(str, written))}.")
    if kept:
        print(f"Kept your {' and '.join(map(str, kept))}. --force writes new templates.")
    print(f"Next: dyndemand train experiment={name}")


def _require_free(name: str, target: Path, force: bool) -> None:
    from dyndemand.files import shipped

    require(
        re.fullmatch(r"[^\W\d][\w-]*", name),
        f"--name is {name!r}. Begin it with a letter, and use letters, digits, _ and - only.",
    )
    built_in = shipped("conf") / "experiment" / target.name
    require(
        not built_in.exists() or (target.exists() and target.samefile(built_in)),
        f"dyndemand has an experiment called {name} itself. Choose another --name.",
    )
    if target.exists() and not force:
        replace = _is_terminal() and input(f"Replace {target}? [y/N] ").strip().lower() == "y"
        require(replace, f"{target} exists. Choose another --name, or add --force to replace it.")


def _surveyed(paths: list[str], overrides: list[str]) -> tuple[Survey, Transactions | StoreSales]:
    """Also gives the options as the user's overrides set them."""
    from dyndemand.runs.starter.kinds import ABOUT
    from dyndemand.runs.starter.sales import survey as sales
    from dyndemand.runs.starter.survey import Inputs

    is_sales = any(map(_OF_SALES.match, overrides))
    given = _options("sales" if is_sales else "transactions", overrides)
    named = {kind: path for kind in ABOUT if (path := getattr(given, kind, None))}
    with working("Looking at the files", animated=False):
        inputs = Inputs.at(paths, named, given.format)
        if is_sales or not (sales.has_receipts(inputs) or "consumer" in given.renamed):
            if found := sales.sales_among(inputs, "sales", given.renamed, _ask):
                given = given if is_sales else _options("sales", overrides)
                return sales.SalesSurvey.of_sales(inputs, found, given.renamed, _ask), given
            require(not is_sales, "No file seems to hold sales by week. Name it: data.sales=FILE.")
        of_totals = {ours: name for ours, name in given.totals_columns.items() if name}
        return sales.with_totals(inputs, given.renamed, of_totals, _ask), given


def _options(layout: str, overrides: list[str]) -> Any:
    from dyndemand.runs import launch
    from dyndemand.runs.config import SOURCES

    if not overrides:
        return SOURCES[layout]()
    return launch.configured(launch.prepared([f"data={layout}", *overrides])).data


def _settings(
    survey: Survey,
    copies: Mapping[str, Path],
    given: Transactions | StoreSales,
    overrides: list[str],
) -> list[Setting]:
    """The user's overrides stand above what is worked out. The survey has heeded some already."""
    from dyndemand.runs.starter import choices
    from dyndemand.runs.starter.discounts import NONE
    from dyndemand.runs.starter.sales import choices as of_sales

    if "sales" in survey.files:
        of_data = list(of_sales.of_data(survey))
    else:
        receipts = copies["purchases"].as_posix() if "purchases" in copies else survey.main.path
        of_data = list(choices.of_data(survey, receipts, given.cards, given.only_categories))
    settings = {each.key: each for each in choices.of_files(survey, copies)}
    heeded = {*settings, "data", "data.promotions"}
    if given.renamed.get("line_discount") == NONE:
        heeded.add("data.columns.line_discount")
    settings |= {each.key: each for each in of_data}
    for key in (each.lstrip("+").partition("=")[0] for each in overrides):
        if key not in heeded:
            settings[key] = choices.Setting(key, _value(given, key), "as you said")
    return list(settings.values())


def _value(options: Any, key: str) -> Any:
    for name in key.split(".")[1:]:
        options = options[name] if isinstance(options, dict) else getattr(options, name)
    return options


def _is_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()


def _ask(question: str, choices: Mapping[str, str]) -> str:
    if not _is_terminal() or not choices:
        answers = "".join(f"\n  {as_override(key, choice)}" for choice, key in choices.items())
        remedy = f"Add one of these to the command:{answers}" if choices else "It has none left."
        raise InputError(f"{question} {remedy}")
    print(question, *(f"  {n}. {choice}" for n, choice in enumerate(choices, 1)), sep="\n")
    by_answer = {str(n): choice for n, choice in enumerate(choices, 1)} | {c: c for c in choices}
    try:
        while (
            answer := input(f"Type a number from 1 to {len(choices)}: ").strip()
        ) not in by_answer:
            pass
    except EOFError:
        raise KeyboardInterrupt from None
    return by_answer[answer]
