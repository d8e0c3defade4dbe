"""Names and paths as they were typed. Hydra and YAML would read 2024_01 and 1.10 as numbers."""

import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from glob import glob
from pathlib import Path
from typing import Any, get_type_hints

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from dyndemand.runs.config import GROUPS, Config

_FILES = (
    *("purchases", "prices", "path", "trips", "promotions", "offers"),
    *("demographics", "attributes"),
)
_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
_PATHS = (*(f"data.{key}" for key in (*_FILES, "tests", "evidence")), "warm_start")
_OF_HYDRA = ("partition", "account", "qos", "name", "comment", "constraint", "exclude")
_COLUMN = "data.columns."
_SWEEP = re.compile(r"(?:range|glob|sort|shuffle|tag|interval|str)\(.*\)")
_ESCAPE = re.compile(r"\\[][(){}:=, \t]")
# A piece ends at a comma, unless that is escaped, or within quotes, a list or an interpolation.
_PIECE = re.compile(r"""\s*(?:'(?:\\'|[^'])*'|"[^"]*")\s*(?=,|$)|(?:\$\{.*?\}|\\,|[^,])*""", re.S)
_LIST = re.compile(r"\[((?:'[^']*'|\"[^\"]*\"|\[[^]]*\]|[^]])*)\]\s*(,|$)\s*")


def as_typed(override: str) -> str:
    """With quotes wherever Hydra would change or refuse the text."""
    key, equals, value = override.partition("=")
    name = key.lstrip("+")
    if not equals or not (kind := kind_of(name)) or _SWEEP.fullmatch(value):
        return override
    if name.startswith(_COLUMN) and name.removeprefix(_COLUMN) not in _our_columns():
        key = f"++{name}"  # a covariate's, which no schema has
    if kind is list:
        lists = list(_LIST.finditer(value))
        if "".join(found[0] for found in lists) != value:
            return override
        items = (",".join(map(_exact, _pieces(found[1]))) if found[1] else "" for found in lists)
        return f"{key}=" + ",".join(f"[{each}]" for each in items)
    if name in _FOLDERS or (name in _PATHS and _exists(value)):
        return f"{key}={_exact(value)}"
    value = re.sub(r"^choice\((.*)\)$", r"\1", value)
    return f"{key}=" + ",".join(p if p == "null" else _exact(p) for p in _pieces(value))


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def kind_of(key: str) -> type | None:
    """`str` for a key that takes a name or a path, and `list` for one that takes several."""
    texts = (*_FOLDERS, *_PATHS, *GROUPS, "experiment")
    if key.startswith(_COLUMN) or key in (*texts, *(f"hydra.launcher.{k}" for k in _OF_HYDRA)):
        return str
    return _kinds().get(key)


@cache
def _kinds() -> dict[str, type]:
    options = [(f"{group}.", each) for group in GROUPS for each in GROUPS[group].values()]
    return dict(pair for path, each in [("", Config), *options] for pair in _text_keys(each, path))


def _text_keys(option: Any, path: str) -> Iterator[tuple[str, type]]:
    hints = get_type_hints(option)
    for name in (entry.name for entry in fields(option)):
        if is_dataclass(hints[name]):
            yield from _text_keys(hints[name], f"{path}{name}.")
        elif hints[name] in (str, str | None):
            yield path + name, str
        elif hints[name] == tuple[str, ...]:
            yield path + name, list


def _our_columns() -> set[str]:
    return {name for each in GROUPS["data"].values() for name in getattr(each, "COLUMNS", ())}


def _exists(path: str) -> bool:
    return "," in path and bool(glob(str(Path(path).expanduser()).replace("[", "[[]")))  # noqa: PTH207


def _pieces(value: str) -> Iterator[str]:
    start = 0
    while start <= len(value):
        found = _PIECE.match(value, start)
        assert found
        yield found[0].strip()
        start = found.end() + 1


def _exact(text: str) -> str:
    """Quotes and escapes that the user wrote for Hydra stand."""
    try:
        parsed = OverridesParser.create().parse_override(f"key={text}")
    except HydraException:
        return quoted(text)
    if parsed.is_sweep_override():
        return quoted(text)
    escaped = "\\" in text and "\\" not in _ESCAPE.sub("", text)
    return text if parsed.value() == text or text[:1] in "'\"" or escaped else quoted(text)
