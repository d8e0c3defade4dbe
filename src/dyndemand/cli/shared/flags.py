"""What the command lines of several commands share."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter, _SubParsersAction
from collections.abc import Callable
from typing import TypeAlias

Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"


def add_command(
    commands: Commands, name: str, work: Callable[[Namespace], None], purpose: str, epilog: str = ""
) -> ArgumentParser:
    parser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=epilog,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.set_defaults(command=work)
    return parser


def add_run(parser: ArgumentParser) -> None:
    """Add RUN, and the flags that help to open it."""
    parser.add_argument("run", metavar="RUN", help="a folder, a run id or an MLflow address")
    add_uri(parser)
    add_import(parser)


def add_scale(parser: ArgumentParser) -> None:
    purpose = "a factor, or a table of the retailer's sales by category"
    parser.add_argument("--scale", type=number_or_path, metavar="X", help=purpose)


def number_or_path(text: str) -> float | str:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return text


def add_uri(parser: ArgumentParser) -> None:
    parser.add_argument("--uri", help="the store; by default the one that `train` uses")


def add_import(parser: ArgumentParser) -> None:
    purpose = "a module or .py file that defines a saved model's class; can be repeated"
    parser.add_argument(
        "--import", dest="imports", action="append", default=[], metavar="MODULE", help=purpose
    )
