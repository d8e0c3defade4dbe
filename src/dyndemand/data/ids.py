"""Ids of consumers, categories and products. They match by their text, whatever their type."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Int


@dataclass(frozen=True, eq=False)
class Ids:
    """A column of ids: the distinct `labels` in sorted order, and each row's place among them."""

    labels: pd.Index
    codes: Int[np.ndarray, "rows"]

    @classmethod
    def of(cls, values: pd.Series, *, from_text_file: bool = False) -> "Ids":
        """Codes are -1 where the id is blank. In a text file, plain integers become numbers."""
        codes, distinct = values.factorize()
        if isinstance(distinct, pd.CategoricalIndex):
            distinct = distinct.astype(distinct.categories.dtype)
        text = as_text(distinct)
        merged, text = text.where(text != "").factorize()
        if _are_integers(text):
            numbers = text.astype("int64")
            order = numbers.argsort()
            was_text = pd.api.types.is_string_dtype(distinct) and not from_text_file
            labels = text if was_text else numbers
        else:
            order, labels = text.argsort(), text
        place = np.append(np.argsort(order), -1)
        return cls(labels[order], np.append(place[merged], -1)[codes].astype(np.int32))

    def take(self, rows: np.ndarray) -> "Ids":
        """These rows, with only the labels that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.labels)) > 0
        return Ids(self.labels[used], (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def within(self, labels: pd.Index) -> Int[np.ndarray, "rows"]:
        """Each row's place among other labels, or -1."""
        return locate(self.labels, labels)[self.codes]


def as_text(labels: pd.Index) -> pd.Index:
    """Ids as trimmed text. A whole number is the same id whether stored as 7 or as 7.0."""
    if labels.dtype.kind == "f" or labels.dtype == object:
        whole = [int(x) if _is_whole(x) else x for x in labels]
        labels = pd.Index(whole, dtype=object)
    return labels.astype("str").str.strip()


def _is_whole(label: object) -> bool:
    return isinstance(label, float | np.floating) and float(label).is_integer()


def _are_integers(text: pd.Index) -> bool:
    """Only numbers that would be written back the same: not 007, and not past 64 bits."""
    if not text.str.fullmatch(r"0|-?[1-9][0-9]{0,18}").all():
        return False
    return all(abs(int(label)) < 2**63 for label in text[text.str.len() > 18])


def locate(labels: pd.Index, among: pd.Index) -> Int[np.ndarray, "labels"]:
    return as_text(among).get_indexer(as_text(labels))
