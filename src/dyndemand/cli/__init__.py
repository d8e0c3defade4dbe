"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from dyndemand import __version__
from dyndemand.cli import (
    compare,
    design_test,
    forecast,
    init,
    optimize,
    planner,
    predict,
    prices,
    scenario,
    substitution,
    target,
    train,
    ui,
    upload,
)
from dyndemand.cli.decisions import assortment, calendar, reprice, review
from dyndemand.errors import DyndemandError
from dyndemand.progress import shown_on_stderr
from dyndemand.runs.imports import request_imports
from dyndemand.runs.signals import stoppable
from dyndemand.runs.tracking.address import redact


def main(argv: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a code page lacks λ, and many users' ids
            stream.reconfigure(errors="backslashreplace")
    arguments = _parse(sys.argv[1:] if argv is None else list(argv))
    request_imports(getattr(arguments, "imports", []))
    try:
        with stoppable(), nullcontext() if "multirun" in arguments else shown_on_stderr():
            arguments.command(arguments)
    except DyndemandError as error:
        sys.exit(f"Error: {redact(str(error))}")
    except MemoryError:
        sys.exit("Error: Out of memory. `dyndemand check` says what needs it, and what to change.")
    except KeyboardInterrupt as stop:
        print("Interrupted.", file=sys.stderr)
        sys.exit(getattr(stop, "exit_code", 130))
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="dyndemand",
        description="Consumer demand with habits, estimated from loyalty-card and scanner data.",
        epilog=train.EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    answers = forecast, target, scenario, substitution, optimize, predict, prices
    decisions = review, calendar, reprice, assortment, planner
    for module in (init, train, *decisions, *answers, design_test, compare, upload, ui):
        module.register(commands)
    if argv and argv[0] in commands.choices:
        # Subparsers cannot take flags between positionals, as in `seed=0,1 -m model=...`.
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])
