"""`dyndemand init`: from a shop's exports to an experiment, and templates for a forecast."""

from __future__ import annotations

import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyndemand.cli.shared.flags import Commands, add_command
from dyndemand.cli.shared.output_tables import writing_to
from dyndemand.cli.shared.reading import is_override
from dyndemand.errors import InputError, as_override, require
from dyndemand.progress import working
from dyndemand.runs.imports import preload

if TYPE_CHECKING:
    from dyndemand.panel import Panel
    from dyndemand.runs.starter.choices import Setting
    from dyndemand.runs.starter.survey import Survey

_EXAMPLES = """\
examples:
  dyndemand init receipts.csv products.csv --name shop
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

    overrides = [each for each in arguments.files if is_override(each)]
    paths = [each for each in arguments.files if each not in overrides]
    survey, settings, panel = _understood(paths, overrides)
    settings += choices.of_model(panel)
    week_start = next((s.value for s in settings if s.key.endswith("week_start")), "monday")
    with working("Writing the templates"):
        templates = {
            Path("plan.csv"): drafts.plan(panel, week_start),
            Path("costs.csv"): drafts.costs(panel, survey.costs()),
        }
    inputs = {Path(path).expanduser().resolve() for path in paths}
    kept = [p for p in templates if p.exists() and (not arguments.force or p.resolve() in inputs)]
    with writing_to(Path()):
        write_text(target, drafts.experiment(name, settings))
        for path in templates.keys() - kept:
            write_table(path, templates[path])
    print(*_account(survey, settings, panel), sep="\n")
    print(f"\nWrote {', '.join(map(str, [target, *(p for p in templates if p not in kept)]))}.")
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


def _understood(paths: list[str], overrides: list[str]) -> tuple[Survey, list[Setting], Panel]:
    """The user's overrides stand above what is worked out."""
    from dyndemand.runs import launch
    from dyndemand.runs.starter import choices
    from dyndemand.runs.starter.survey import KINDS, Survey

    given = launch.configured(launch.prepared(["data=transactions", *overrides])).data
    named = {kind: getattr(given, kind) for kind in KINDS if getattr(given, kind)}
    with working("Looking at the files", animated=False):
        survey = Survey.of(paths, named, given.renamed, given.format, _ask)
    with working("Trying the options"):
        settings = {s.key: s for s in choices.of_data(survey, given.cards, given.only_categories)}
        for key in (each.lstrip("+").partition("=")[0] for each in overrides):
            if not key.startswith("data.columns.") or key not in settings:
                settings[key] = choices.Setting(key, _value(given, key), "as you said")
        return survey, list(settings.values()), choices.loaded(list(settings.values()))


def _value(options: Any, key: str) -> Any:
    for name in key.split(".")[1:]:
        options = options[name] if isinstance(options, dict) else getattr(options, name)
    return options


def _is_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()


def _ask(question: str, key: str, choices: Sequence[str]) -> str:
    if not _is_terminal() or not choices:
        answers = "".join(f"\n  {as_override(key, choice)}" for choice in choices)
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


def _account(survey: Survey, settings: list[Setting], panel: Panel) -> Iterator[str]:
    from dyndemand.panel.diagnosis import WARNING
    from dyndemand.panel.diagnosis.overview import name_of

    why, covariates = {s.key: s.why for s in settings}, survey.covariates()
    for kind, file in survey.files.items():
        yield f"{file.path} holds {why[f'data.{kind}']}, in {len(file.table):,} rows:"
        yield from (f"  {role:<14}{column.header}" for role, column in file.roles.items())
        if rest := [column.header for column in file.free if column not in covariates]:
            label = "traits" if kind in ("attributes", "demographics") else "not used"
            yield f"  {label:<14}{', '.join(rest)}"
    for file in survey.unused:
        yield f"{file.path} is not used: it is no table of prices, products, trips or consumers."
    yield "\nOptions:"
    for key, value, reason in settings:
        if reason and key.removeprefix("data.") not in survey.files:
            text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            yield f"  {key}: {text.lower() if isinstance(value, bool) else text} ({reason})"
    yield f"\n{', '.join(name_of(panel))}:"
    counted = ("Dropped", "Pooled", "Imputed", WARNING)
    yield from (f"  {note}" for note in panel.notes if note.startswith(counted))
