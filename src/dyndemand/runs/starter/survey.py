"""Which file is which, and how their columns belong together."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from dyndemand.errors import require
from dyndemand.readers.layouts.categories import ALL
from dyndemand.readers.tables import Format, Table
from dyndemand.readers.tables.rows import folded
from dyndemand.runs.starter.lines import Ask, Lines, descriptions_among, is_regular_for
from dyndemand.runs.starter.profiles import (
    Column,
    amounts_among,
    best_named,
    columns_in,
    times_among,
)
from dyndemand.runs.starter.vocabulary import every_name

KINDS = ("purchases", "prices", "attributes", "trips", "demographics")
_MOST_LEVELS = 12


@dataclass
class File:
    path: str
    columns: list[Column]
    roles: dict[str, Column] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        return self.columns[0].table

    @property
    def free(self) -> list[Column]:
        taken = [column.header for column in self.roles.values()]
        return [column for column in self.columns if column.header not in taken]


@dataclass
class Survey:
    files: dict[str, File]  # by their kinds
    unused: list[File]

    @classmethod
    def of(
        cls,
        paths: Sequence[str],
        named: Mapping[str, str],
        given: Mapping[str, str],
        format: Format,
        ask: Ask,
    ) -> "Survey":
        """`named` holds the files whose kinds the user has said, and `given` such columns."""
        found = _read(list(dict.fromkeys([*paths, *named.values()])), format)
        by_path = {file.path: file for file in found}
        files = {kind: by_path[path] for kind, path in named.items() if path in by_path}
        rest = [file for file in found if file not in files.values()]
        if "purchases" not in files:
            rest.remove(files.setdefault("purchases", _receipts(rest, ask)))
        bought = files["purchases"]
        others = [column for file in found if file is not bought for column in file.columns]
        bought.roles = Lines(bought.columns, others, given, ask).understand()
        for file in sorted(rest, key=lambda file: -len(file.columns)):
            if (kind := _kind(file, bought.roles)) and kind not in files:
                files[kind] = file
        for kind in files.keys() - {"purchases"}:
            _link(files[kind], kind, bought.roles, given)
        unused = [file for file in rest if file not in files.values()]
        survey = cls({kind: files[kind] for kind in KINDS if kind in files}, unused)
        survey._find_categories(given, ask)
        return survey

    def headers(self) -> dict[str, str]:
        """For `data.columns`."""
        names: dict[str, dict[str, None]] = {}
        for file in self.files.values():
            for role, column in file.roles.items():
                names.setdefault(role, {})[column.header] = None
        return {"category": ALL} | {role: "|".join(headers) for role, headers in names.items()}

    def covariates(self) -> list[Column]:
        """Displays and flyers. A mark that only says "on deal" would take the price's effect."""
        file = self.files.get("prices", self.files["purchases"])
        return [
            column
            for column in file.free
            if column.says("support") and (1 < column.count <= _MOST_LEVELS or not column.is_id)
            if not column.distinct.missing.any() and not column.follows(file.roles["product"])
        ]

    def costs(self) -> tuple[Column, Column] | None:
        """A column of products, and one of their costs."""
        product = self.files["purchases"].roles["product"]
        for file in (*list(self.files.values())[1:], *self.unused):
            costs = [column for column in file.free if column.is_numeric and column.says("cost")]
            if costs and (link := _linked(file.columns, product, "product")):
                return link, costs[0]
        return None

    def _find_categories(self, given: Mapping[str, str], ask: Ask) -> None:
        bought = self.files["purchases"]
        homes = [self.files[kind] for kind in ("purchases", "attributes") if kind in self.files]
        if given.get("category") != ALL and not any("category" in file.roles for file in homes):
            groups = {
                column: file
                for file in homes
                for column in file.free
                if column.is_id and column.count < file.roles["product"].count
                if column.says("category") or column.follows(file.roles["product"])
            }
            if found := _category_among(list(groups), given.get("category"), ask):
                groups[found].roles["category"] = found
        if category := bought.roles.get("category") or homes[-1].roles.get("category"):
            for kind in self.files.keys() & {"prices", "attributes"}:
                texts = [c for c in self.files[kind].free if c.says("category") or not c.is_numeric]
                if link := _linked(texts, category, "category"):
                    self.files[kind].roles.setdefault("category", link)


def _category_among(groups: list[Column], given: str | None, ask: Ask) -> Column | None:
    names = ", ".join(column.header for column in groups)
    require(given is None, f"No file has the column {given!r} of categories. Name one of: {names}.")
    found = best_named(groups, "category")
    if (
        found
        and len({(c.count if c.table is found[0].table else found[0].count) for c in found}) == 1
    ):
        return min(found, key=lambda column: column.is_numeric)  # a name says more than a code
    if not (found := found or [column for column in groups if not column.is_numeric]):
        return None
    question = f"Which column sorts the products into sets of rivals ({ALL} if they all are)?"
    answer = ask(question, "data.columns.category", [*(column.header for column in found), ALL])
    return next((column for column in found if column.header == answer), None)


def _read(paths: list[str], format: Format) -> list[File]:
    """Files with the same columns, such as one for each month, are one table."""
    alike: dict[frozenset[str], list[File]] = {}
    for file in (_file(path, format) for path in paths):
        alike.setdefault(frozenset(map(folded, file.table.frame.columns)), []).append(file)
    return [
        files[0] if len(files) == 1 else _file(_pattern([each.path for each in files]), format)
        for files in alike.values()
    ]


def _file(path: str, format: Format) -> File:
    return File(path, columns_in(Table.read(path, "data", {}, format, every_name())))


def _pattern(paths: list[str]) -> str:
    start = _start_of(paths)
    end = _start_of([path.removeprefix(start)[::-1] for path in paths])[::-1]
    pattern = f"{start}*{end}"
    require(
        set(map(Path, glob.glob(pattern))) == set(map(Path, paths)),  # noqa: PTH207
        f"These files have the same columns, and no pattern fits them alone: {', '.join(paths)}. "
        "Put them into a folder of their own, and name that.",
    )
    return pattern


def _start_of(texts: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in shared)


def _receipts(files: list[File], ask: Ask) -> File:
    def likeness(file: File) -> int:
        meanings = "consumer", "product", "quantity", "trip"
        named = [any(column.says(meaning) for column in file.columns) for meaning in meanings]
        return 2 * sum(named[:2]) + sum(named[2:])

    dated = [file for file in files if times_among(file.columns) and len(file.columns) > 2]
    require(
        dated,
        "None of the files has lines with a consumer, a date and a product. Add the receipts. If "
        "their times are numbers, name them with data.purchases=FILE data.columns.time=COLUMN.",
    )
    best = {file.path: file for file in dated if likeness(file) == max(map(likeness, dated))}
    if len(best) == 1:
        return next(iter(best.values()))
    return best[ask("Which file has the lines of the receipts?", "data.purchases", list(best))]


def _strength(column: Column, key: Column, role: str) -> float:
    """Small whole numbers overlap by chance, so a name that fits counts for more."""
    overlap = key.overlap(column) if column.is_id else 0
    return overlap and overlap + bool(column.says(role)) + (column.header == key.header)


def _linked(columns: list[Column], key: Column, role: str) -> Column | None:
    best = max(columns, key=lambda column: _strength(column, key, role), default=None)
    return best if best and _strength(best, key, role) else None


def _kind(file: File, bought: Mapping[str, Column]) -> str | None:
    strength, role, column = max(
        ((_strength(c, bought[r], r), r, c) for r in ("product", "consumer") for c in file.columns),
        key=lambda found: found[0],
    )
    if not strength:
        return None
    rest = [each for each in file.columns if each is not column]
    is_log = column.count < 0.9 * len(column.codes) and times_among(rest)
    if role == "consumer":
        return "trips" if is_log else "demographics"
    return "attributes" if not is_log else "prices" if amounts_among(rest) else None


def _link(file: File, kind: str, bought: Mapping[str, Column], given: Mapping[str, str]) -> None:
    def take(role: str, found: Sequence[Column | None]) -> None:
        named = [column for column in file.free if column.header in given.get(role, "").split("|")]
        for column in [*named, *filter(None, found)][:1]:
            file.roles[role] = column

    key = "product" if kind in ("prices", "attributes") else "consumer"
    take(key, [_linked(file.columns, bought[key], key)])
    require(
        key in file.roles,
        f"No column of {file.path} has the ids in the receipts' {bought[key].header!r}. Use the "
        "same ids in both files, or leave this one out.",
    )
    take("category", [])
    if kind == "attributes":
        take("description", descriptions_among(file.free, file.roles[key]))
    if kind in ("prices", "trips"):
        take("time", times_among(file.free))
        for role in bought.keys() & {"store", "trip"}:
            take(role, [_linked(best_named(file.free, role), bought[role], role)])
    if kind == "prices":
        take("available", best_named(file.free, "available"))
        # Beside a regular price, the one on the shelf is the one that moves.
        take("price", sorted(amounts_among(file.free), key=lambda column: -column.count))
        if price := file.roles.get("price"):
            regular = best_named([c for c in file.free if c.is_numeric], "regular_price")
            take("regular_price", [c for c in regular if is_regular_for(c, price.numbers)])
