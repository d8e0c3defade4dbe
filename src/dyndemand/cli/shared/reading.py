"""Opening RUN, with the keys that say how further files are written.

The readers' messages advise keys such as data.format.encoding, so every command takes those.
"""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from dyndemand.errors import require, require_one_of
from dyndemand.runs.locate import open_run

if TYPE_CHECKING:
    from dyndemand.api import Fit


def add_overrides(parser: ArgumentParser) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        default=[],
        metavar="KEY=VALUE",
        help="where the files differ from the run's, as in data.columns.consumer=household",
    )


def is_override(argument: str) -> bool:
    return bool(re.match(r"\+*data\.[^=/]+=", argument))


def opened(arguments: Namespace) -> Fit:
    fit = open_run(arguments.run, arguments.uri)
    from dyndemand.readers.dialect import keys_of

    groups, options = keys_of(()), dict[str, Any]()
    for override in arguments.overrides:
        key, equals, text = override.lstrip("+").partition("=")
        require(equals, f"Cannot use the argument {override!r}. Write it as KEY=VALUE.")
        if key == "data.categorical":
            options["categorical"] = _typed(key, text, ())
            continue
        if not key.startswith("data.columns."):
            keys = [f"data.{group}.{name}" for group in groups for name in groups[group]]
            require_one_of("A key", key, ["data.categorical", *keys])
        _, group, name = key.split(".", 2)
        options.setdefault(group, {})[name] = _typed(key, text, groups[group].get(name))
    return fit.reading(**options)


def _typed(key: str, text: str, default: object) -> object:
    import pandas as pd

    if isinstance(default, bool):
        require_one_of(key, text.lower(), ("true", "false"))
        return text.lower() == "true"
    if isinstance(default, float):
        return float(pd.to_numeric(text, errors="coerce"))
    if isinstance(default, tuple):
        return [_unquoted(item.strip()) for item in re.findall(r"[^][,\s][^][,]*", text)]
    return default if text == "null" else _unquoted(text)


def _unquoted(text: str) -> str:
    """Hydra's quotes are not needed here, and may stay."""
    quoted = re.fullmatch(r"(['\"])(.*)\1", text, re.S)
    return quoted[2].replace(f"\\{quoted[1]}", quoted[1]) if quoted else text
