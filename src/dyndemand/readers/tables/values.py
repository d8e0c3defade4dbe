"""A column as its distinct values, so that each is read once however many rows hold it."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Number
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.numerals import as_numbers
from dyndemand.readers.tables.numbers import MISSING

_YES = "1 true t yes y wahr ja vrai oui verdadero sí si vero sim waar"
_NO = "0 false f no n falsch nein faux non falso não onwaar nee"
FLAGS = {**dict.fromkeys(_YES.split(), True), **dict.fromkeys(_NO.split(), False)}


def factorized(column: pd.Series) -> tuple[Int[np.ndarray, "rows"], pd.Index]:
    """Codes and distinct values, NaN among them. A compact column has them ready."""
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.hasnans:
        codes, values = column.cat.codes.to_numpy(), column.cat.categories
        used = np.zeros(len(values), dtype=bool)
        used[codes] = True
        return (codes, values) if used.all() else ((np.cumsum(used) - 1)[codes], values[used])
    return column.factorize(use_na_sentinel=False)


@dataclass(frozen=True, eq=False)
class Distinct:
    codes: Int[np.ndarray, "rows"]
    text: pd.Index  # trimmed, and "" where a value is absent
    stored: Float[np.ndarray, "values"]  # those that the file holds as numbers, and else NaN

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        if column.dtype == object:  # which may hold lists, and those cannot be hashed
            column = column.map(lambda x: x if isinstance(x, Hashable) else str(x)).astype(object)
        codes, values = factorized(column)
        if isinstance(values, pd.CategoricalIndex):
            values = values.astype(object)
        if values.dtype == np.float32:  # by way of text, so that 2.49 is not 2.4900000095
            values = pd.Index(values.to_numpy().astype(str).astype(float))
        text = values.astype("str").str.strip().fillna("")
        typed = np.full(len(values), values.dtype.kind in "iuf")
        if values.dtype == object:
            typed = np.array([isinstance(x, Number) for x in values], dtype=bool)
        stored = np.full(len(values), np.nan)
        stored[typed] = as_numbers(text[typed])
        return cls(codes, text, stored)

    @property
    def missing(self) -> Bool[np.ndarray, "values"]:
        return self.text.str.lower().isin(MISSING)

    def held_by(self, rows: Bool[np.ndarray, "rows"] | bool) -> Bool[np.ndarray, "values"]:
        if np.all(rows):
            return np.ones(len(self.text), dtype=bool)
        codes = self.codes[np.broadcast_to(rows, self.codes.shape)]
        return np.bincount(codes, minlength=len(self.text)) > 0

    def flags(self) -> Float[np.ndarray, "values"]:
        """1, 0, or NaN for what is neither."""
        number = as_numbers(self.text.str.replace(r",0+$", "", regex=True)).to_numpy(float)
        word = self.text.str.lower().map(FLAGS).to_numpy(float, na_value=np.nan)
        return np.where(np.isin(number, (0, 1)), number, word)
