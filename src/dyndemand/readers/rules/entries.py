"""A file or a dictionary of rules, and the values in it."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import yaml
from pandas.api.types import is_list_like

from dyndemand.errors import InputError, closest, require

RulesSource: TypeAlias = Mapping[str, Any] | str | PathLike[str] | None

SECTIONS = {
    "calendar": (
        *("objective", "at_least", "categories", "weeks", "payback_weeks", "depths", "lengths"),
        *("most_at_once", "rest_weeks", "most_per_product", "funding", "budget", "support"),
        *("together", "fixed", "forbidden", "caution"),
    ),
    "prices": (
        *("objective", "at_least", "categories", "zones", "most_change", "endings"),
        *("mean_change", "most_changes", "least_margin", "same_price", "cheaper", "packs", "keep"),
    ),
}
_NOTHING = ("", "~", "null")


@dataclass(frozen=True)
class Entry:
    """A value of the rules, which knows where it stands. A file's values are all text."""

    value: Any
    key: str  # such as support.display.slots
    origin: str
    folder: Path = Path()  # from which the rules name other files

    def __bool__(self) -> bool:
        """Whether it is given."""
        if isinstance(self.value, str):
            return self.value not in _NOTHING
        return self.value is not None and not (isinstance(self.value, list) and not self.value)

    @property
    def is_text(self) -> bool:
        return isinstance(self.value, str)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, Mapping)

    @property
    def is_list(self) -> bool:
        return is_list_like(self.value) and not self.is_mapping

    def refuse(self, remedy: str) -> NoReturn:
        shown = repr(self.value) if len(repr(self.value)) < 60 else f"{repr(self.value)[:55]} …"
        raise InputError(f"In {self.origin}, {self.key} is {shown}. {remedy}")

    def __getitem__(self, key: str) -> "Entry":
        return self._inner(self.value.get(key) if self else None, key)

    def with_keys(self, known: Collection[str]) -> "Entry":
        """Itself. Raises InputError unless it is empty, or a mapping with some of these keys."""
        for key, _ in self.items(f"Write a mapping with some of: {', '.join(known)}."):
            if key not in known:
                guess = "".join(f" Did you mean {each}?" for each in closest(key, known)[:1])
                raise InputError(
                    f"In {self.origin}, {self._inner(None, key).key} is not known.{guess} "
                    f"The keys are: {', '.join(known)}."
                )
        return self

    def items(self, remedy: str) -> Iterator[tuple[str, "Entry"]]:
        if self and not self.is_mapping:
            self.refuse(remedy)
        for key, value in self.value.items() if self else ():
            yield str(key), self._inner(value, str(key))

    def each(self) -> list["Entry"]:
        """The members of a list. A single value counts as a list of one."""
        if not self.is_list:
            return [self] if self else []
        return [
            Entry(value, f"entry {number} of {self.key}", self.origin, self.folder)
            for number, value in enumerate(self.value, 1)
        ]

    def number(self, remedy: str, least: float = -math.inf, most: float = math.inf) -> float:
        """A percent sign divides it by 100."""
        text = str(self.value).strip()
        try:
            number = float(text.removesuffix("%")) / (100 if self.is_percent else 1)
        except ValueError:
            number = math.nan
        if not (math.isfinite(number) and least <= number <= most):
            self.refuse(remedy)
        return number

    @property
    def is_percent(self) -> bool:
        return self.is_text and self.value.strip().endswith("%")

    def share(self, least: float = 0.0, most: float = 1.0) -> float:
        remedy = f"Write a share from {least:g} to {most:g}, such as 0.1 or 10% for a tenth."
        return self.number(remedy, least, most)

    def amount(self) -> float:
        remedy = "Write an amount of money, which is 0 or more."
        if self.is_percent:
            self.refuse(remedy)
        return self.number(remedy, 0)

    def whole(self, least: int = 0, most: float = math.inf) -> int:
        bounds = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
        number = self.number(remedy := f"Write a whole number {bounds}.", least, most)
        if not number.is_integer() or self.is_percent:
            self.refuse(remedy)
        return int(number)

    def one_of(self, choices: Collection[str]) -> str:
        if not (self.is_text and self.value in choices):
            self.refuse(f"Write one of: {', '.join(choices)}.")
        return self.value

    def _inner(self, value: Any, key: str) -> "Entry":
        return Entry(value, f"{self.key}.{key}" if self.key else key, self.origin, self.folder)


def rules_for(section: str, source: RulesSource) -> tuple[Entry, list[str]]:
    """The keys at the top, and over them those of the section. Then notes on what is passed over.

    So one file can serve both decisions.
    """
    whole = _loaded(source)
    every = dict.fromkeys((*SECTIONS[section], *(k for keys in SECTIONS.values() for k in keys)))
    whole.with_keys([*every, *SECTIONS])
    top = {key: value for key, value in (whole.value or {}).items() if key not in SECTIONS}
    inner = whole[section].with_keys(SECTIONS[section])
    own = {key: value for key, value in top.items() if key in SECTIONS[section]}
    own |= inner.value if inner else {}
    notes = []
    if others := [key for key in top if key not in own]:
        notes.append(
            f"These rules are not about the {section}, and were passed over: {', '.join(others)}."
        )
    return Entry(own, "", whole.origin, whole.folder), notes


class _TextLoader(yaml.BaseLoader):
    """It leaves every value as text, since YAML would read the product 007 as the number 7."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                problem = f"{name} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(name)
        return super().construct_mapping(node, deep)


def _loaded(source: RulesSource) -> Entry:
    if source is None or isinstance(source, Mapping):
        return Entry(source, "", "the rules")
    require(
        isinstance(source, str | PathLike),
        f"The rules must be a dictionary or a YAML file's path, not a {type(source).__name__}.",
    )
    path = Path(source).expanduser()
    try:
        value = yaml.load(path.read_bytes(), _TextLoader)
    except OSError as error:
        raise InputError(
            f"Cannot read the rules in {source}: {error.strerror}. Check the path. "
            "`dyndemand init` writes a rules.yaml to start from."
        ) from error
    except yaml.MarkedYAMLError as error:
        line = f", in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{source} cannot be read as YAML{line}: {error.problem}. Correct it."
        ) from error
    except yaml.YAMLError as error:
        raise InputError(f"{source} is not text in UTF-8. Save it as that.") from error
    require(
        value is None or isinstance(value, dict),
        f"{source} holds no rules. Write one on each line, such as `most_at_once: 2`.",
    )
    return Entry(value, "", str(source), path.parent)
