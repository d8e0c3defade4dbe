"""What `calendar` and `reprice` have in common: their flags, and the way to their planner."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dyndemand.cli.shared.flags import add_run, add_scale
from dyndemand.cli.shared.output_tables import doubts_about, require_apart
from dyndemand.cli.shared.reading import add_overrides, is_override, opened

if TYPE_CHECKING:
    from dyndemand.api import Fit, Planner
    from dyndemand.economics.guard import Doubt

_QUESTION = ("costs", "prices", "start", "scale", "supported", "draws")


def add_flags(parser: ArgumentParser, weeks: int) -> None:
    add = parser.add_argument
    add("--costs", metavar="FILE", help="category, product, cost; optionally time")
    add("--start", metavar="DAY", help="default: the day after the data end")
    add("--weeks", "--periods", type=int, default=weeks, metavar="N", help="default: %(default)s")
    add("--prices", metavar="FILE", help="a future price list; by default regular prices hold")
    add_scale(parser)
    add("--supported", action="store_true", help="deals come with the usual, unrecorded displays")
    add("--draws", type=int, metavar="N", help="of the posterior")
    add("--out", required=True, metavar="FOLDER")
    add_run(parser)
    add("rules", nargs="?", metavar="RULES", help="a YAML file; `dyndemand init` writes one")
    add_overrides(parser)


def doubts_for(
    arguments: Namespace, fit: Fit, doubts: Sequence[Doubt], categories: Iterable[object]
) -> list[str]:
    from dyndemand.economics.guard import few_draws
    from dyndemand.economics.schedule import in_words

    return doubts_about(fit, [*in_words(doubts), *few_draws(arguments.draws)], categories)


def planner_for(arguments: Namespace, tables: Iterable[str]) -> tuple[Fit, Planner]:
    """`tables` are those that the command will write."""
    if is_override(arguments.rules or ""):
        arguments.rules, arguments.overrides = None, [arguments.rules, *arguments.overrides]
    question = {name: vars(arguments)[name] for name in _QUESTION}
    for what in ("costs", "prices", "scale"):
        require_apart(question[what], what, Path(arguments.out), tables)
    fit = opened(arguments)
    return fit, fit.planner(**question, periods=arguments.weeks, prepare=False)
