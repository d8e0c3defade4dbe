"""Covariates as regressors: a number gives one, and text one for each level but the base."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.panel.ids import as_text
from dyndemand.readers.tables import Table, look_numeric

_MOST_LEVELS = 30  # each takes as much memory as the prices
_LEVEL = re.compile(r"(.+?)\[(.+) vs (.+)\]", re.DOTALL)


class Regressor(NamedTuple):
    """`display[front vs none]` is 1 where display is front. Its coefficient is against none."""

    covariate: str
    level: str | None = None
    base: str | None = None

    @classmethod
    def named(cls, name: str) -> "Regressor":
        found = _LEVEL.fullmatch(name)
        return cls(*found.groups()) if found else cls(name)

    @property
    def name(self) -> str:
        if self.level is None:
            return self.covariate
        return f"{self.covariate}[{self.level} vs {self.base}]"


class Column(NamedTuple):
    """A covariate's values. In the wide layout, it has such a column for each product."""

    table: Table
    name: str
    needed: Bool[np.ndarray, "rows"]


def regressors_of(
    covariate: str, columns: Sequence[Column], listed: Sequence[str], declared: Collection[str]
) -> dict[str, Float[np.ndarray, "columns rows"]]:
    """The covariate's regressors by name, 0 in the rows that are not needed.

    If `listed` names its levels, as a fitted model does, those are the regressors. `declared` names
    the covariates whose numbers are codes.
    """
    fitted = map(Regressor.named, listed)
    regressors = [each for each in fitted if each.covariate == covariate and each.level]
    coded = bool(regressors) or covariate.casefold() in map(str.casefold, declared)
    if not coded and not _is_text(columns):
        remedy = (
            "A product on offer needs a number here, such as 1234.56. If the values are codes, "
            f"set data.categorical=[{covariate}]."
        )
        numbers = [t.numbers(name, rows, or_flags=True, remedy=remedy) for t, name, rows in columns]
        return {covariate: np.stack(numbers)}
    levels = [_levels(column, coded) for column in columns]
    needed = np.stack([column.needed for column in columns])
    counts = pd.concat(
        pd.Series(np.bincount(codes[rows], minlength=len(text)), index=text)
        for (codes, text), rows in zip(levels, needed, strict=True)
    )
    counts = counts[counts > 0].groupby(level=0).sum()
    if regressors:
        known = {regressors[0].base, *(regressor.level for regressor in regressors)}
        if unknown := [level for level in counts.index if level not in known]:
            columns[0].table.origin.doubts[covariate] = (
                f"Levels of {covariate} that have no term, and so count as {regressors[0].base}: "
                f"{', '.join(unknown[:10])}."
            )
    else:
        _require_few(counts.index, columns[0]._replace(name=covariate))
        base = counts.idxmax()
        regressors = [Regressor(covariate, level, base) for level in counts.index if level != base]
        # A single level keeps a regressor, so that the covariate is reported as constant.
        regressors = regressors or [Regressor(covariate, base, base)]

    def dummy(regressor: Regressor) -> Float[np.ndarray, "columns rows"]:
        has_level = [(text == regressor.level)[codes] for codes, text in levels]
        return (np.stack(has_level) & needed & (regressor.level != regressor.base)).astype(float)

    return {regressor.name: dummy(regressor) for regressor in regressors}


def require_known_levels(column: Column, listed: Sequence[Regressor]) -> None:
    """For shelves that are yet to come, where the base would stand in for a slip unseen."""
    terms = [term for term in listed if term.covariate == column.name and term.level]
    known = [str(terms[0].base), *(str(term.level) for term in terms)]
    codes, text = _levels(column, coded=True)
    column.table.check(
        column.name,
        text.isin(known)[codes] | ~column.needed,
        f"The model knows no such level. Write one of: {', '.join(known)}.",
    )


def terms_against(base: str, column: Column) -> list[str]:
    """The names of the regressors of a column's levels, where no row has the `base`."""
    codes, text = _levels(column, coded=True)
    levels = text[np.unique(codes[column.needed])].unique().sort_values()
    _require_few(levels, column)
    return [Regressor(column.name, level, base).name for level in levels]


def with_levels(table: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """A covariate with levels gets its own column back, in place of its terms."""
    terms = [term for term in map(Regressor.named, panel.covariates) if term.level is not None]
    for covariate in dict.fromkeys(term.covariate for term in terms):
        own = [term for term in terms if term.covariate == covariate]
        shares = table[[term.name for term in own]].fillna(0).to_numpy()
        best = np.column_stack([1 - shares.sum(axis=1), shares]).argmax(axis=1)
        levels = np.array([own[0].base, *(term.level for term in own)])
        table = table.drop(columns=[term.name for term in own]).assign(**{covariate: levels[best]})
    return table


def _require_few(levels: pd.Index, column: Column) -> None:
    require(
        len(levels) <= _MOST_LEVELS,
        f"The covariate {column.name} in {column.table.name} has {len(levels):,} levels, such as "
        f"'{next(iter(levels), '')}'. Group them into {_MOST_LEVELS} at most.",
    )


def _is_text(columns: Sequence[Column]) -> bool:
    """Words, or a pandas category, but not just yes or no. Words among numbers are a slip."""
    text = False
    for table, name, needed in columns:
        dtype = None if table.is_text else table[name].dtype
        if dtype is not None and dtype.kind in "iuf":
            return False
        distinct = table.distinct(name)
        given = distinct.held_by(needed) & ~distinct.missing
        values = distinct.text[given]
        typed = isinstance(dtype, pd.CategoricalDtype)
        if not typed and (values.str.match("[0-9]") | look_numeric(values)).any():
            return False
        text |= bool(np.isnan(distinct.flags()[given]).any())
    return text


def _levels(column: Column, coded: bool) -> tuple[Int[np.ndarray, "rows"], pd.Index]:
    table, name, needed = column
    distinct = table.distinct(name)
    lacking = distinct.text == "" if coded else distinct.missing
    remedy = "A product on offer needs a level here. If it has none, write a word such as none."
    table.check(name, ~lacking[distinct.codes] | ~needed, remedy)
    table.record(name, "levels")
    text = as_text(distinct.text).str.replace(r"^(-?\d+)[.,]0$", r"\1", regex=True)
    return distinct.codes, text.str.lower().str.replace(" vs ", " vs. ")
