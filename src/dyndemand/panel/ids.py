"""Ids of consumers, categories and products. They match by their text, whatever their type."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Bool, Int

_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\0": ""})
_EXPONENT = r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]{1,2}"
_SHOWN_IN_FULL = 1e11  # a spreadsheet writes larger numbers with an exponent, and cuts them short


@dataclass(frozen=True, eq=False)
class Ids:
    """A column of ids: the distinct `labels` in sorted order, and each row's place among them."""

    labels: pd.Index
    codes: Int[np.ndarray, "rows"]

    @classmethod
    def of(cls, values: pd.Series, *, from_text_file: bool = False) -> "Ids":
        """Codes are -1 where the id is blank. In a text file, plain integers become numbers."""
        return cls.of_distinct(*values.factorize(), from_text_file=from_text_file)

    @classmethod
    def of_distinct(cls, codes: np.ndarray, distinct: pd.Index, *, from_text_file: bool) -> "Ids":
        distinct = _plain(distinct)
        if distinct.dtype.kind == "i":
            order = distinct.argsort()
            place = np.append(np.argsort(order), -1).astype(np.int32)
            return cls(distinct[order].astype("int64"), place[codes])
        text = as_text(distinct)
        if from_text_file and not text.str.isdigit().all():
            text = _as_written_first(text)
        merged, text = text.where(text != "").factorize()
        if _are_integers(text):
            numbers = pd.Index(pa.array(text).cast(pa.int64()).to_numpy())
            order = numbers.argsort()
            was_text = pd.api.types.is_string_dtype(distinct) and not from_text_file
            labels = text if was_text else numbers
        else:
            order, labels = text.argsort(), text
        place = np.append(np.argsort(order), -1)
        return cls(labels[order], np.append(place[merged], -1).astype(np.int32)[codes])

    def take(self, rows: np.ndarray) -> "Ids":
        """These rows, with only the labels that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.labels)) > 0
        return Ids(self.labels[used], (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def within(self, labels: pd.Index, *, several: bool = False) -> Int[np.ndarray, "rows"]:
        """Each row's place among other labels, or -1."""
        return locate(self.labels, labels, several=several)[self.codes]


def as_text(labels: pd.Index) -> pd.Index:
    """Ids as trimmed text. A whole number is the same id whether stored as 7 or as 7.0."""
    if labels.dtype.kind == "f" or labels.dtype == object:
        whole = [int(x) if _is_whole(x) else x for x in labels]
        labels = pd.Index(whole, dtype=object)
    text = labels.astype("str")
    if (unusual := text.str.contains(r"[^ -~]")).any():
        text = text.where(~unusual, text.where(unusual).map(tidy, na_action="ignore")).astype("str")
    return text.str.strip()


def tidy(text: str) -> str:
    """One spelling of text that looks alike: macOS splits accents, and web pages hide spaces."""
    wide_digits = re.fullmatch(r"[0-9０-９]+", text)
    return unicodedata.normalize("NFKC" if wide_digits else "NFC", text.translate(_INVISIBLE))


def lost_digits(ids: pd.Index) -> Bool[np.ndarray, "ids"]:
    """The ids that were rounded on their way here, so that two may have become one."""
    ids = _plain(ids)
    if ids.dtype.kind == "f":
        return np.abs(ids.to_numpy(float)) >= 2.0 ** (24 if ids.dtype.itemsize == 4 else 53)
    if ids.dtype.kind in "iu":
        return np.zeros(len(ids), dtype=bool)
    lost = _with_exponent(ids.astype("str")) >= _SHOWN_IN_FULL
    if ids.dtype == object:  # Excel keeps 15 digits
        lost |= np.array([isinstance(x, float) and abs(x) >= 1e15 for x in ids], dtype=bool)
    return lost


def _plain(ids: pd.Index) -> pd.Index:
    return ids.astype(ids.categories.dtype) if isinstance(ids, pd.CategoricalIndex) else ids


def _with_exponent(text: pd.Index) -> np.ndarray:
    """The value of each text such as 1e+05, and NaN for the others."""
    text = text.where(text.str.fullmatch(_EXPONENT))
    return text.str.replace(",", ".").to_numpy(float, na_value=np.nan)


def _as_written_first(text: pd.Index) -> pd.Index:
    """Undo what exports do to ids: ="007" for Excel, R's 1e+05, pandas' 7.0, and 1,003."""
    text = text.str.replace(r'^="(.*)"$', r"\1", regex=True)
    number = _with_exponent(text)
    if (whole := number % 1 == 0).any():
        text = text.where(~whole, np.char.mod("%.0f", number))
    if text.str.fullmatch(r"(?:-?[0-9]+(?:[.,]00?)?)?").all():
        text = text.str.replace(r"[.,]0+$", "", regex=True)
    for mark in ",. ":
        grouped = text.str.fullmatch(rf"0?|[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})*")
        if grouped.all() and text.str.fullmatch("[0-9]+").any():
            return text.str.replace(mark, "")
    return text


def _is_whole(label: object) -> bool:
    return isinstance(label, float | np.floating) and float(label).is_integer()


def _are_integers(text: pd.Index) -> bool:
    """Only numbers that would be written back the same: not 007, and not past 64 bits."""
    if not text.str.fullmatch(r"0|-?[1-9][0-9]{0,18}").all():
        return False
    digits = text.str.lstrip("-")
    return bool((digits[digits.str.len() == 19] < str(2**63)).all())


def loosely(text: pd.Index) -> pd.Index:
    """Without case, full-width letters, or the apostrophe that keeps text from being a formula."""
    if not text.str.isascii().all():
        text = text.str.normalize("NFKC").str.casefold()
    return text.str.lower().str.replace(r"^'([=+@-])", r"\1", regex=True)


def locate(labels: pd.Index, among: pd.Index, *, several: bool = False) -> Int[np.ndarray, "ids"]:
    """The place of each label, or else of the only one that is spelled `loosely` like it, or -1.

    Two different labels get one place only if there may be `several` spellings of an id.
    """
    ours, theirs = as_text(labels), as_text(among)
    place = theirs.get_indexer(ours)
    if (place >= 0).all() or "i" in (labels.dtype.kind, among.dtype.kind):
        return place
    keys, asked = loosely(theirs), loosely(ours)
    alone = np.flatnonzero(~keys.duplicated(keep=False))
    loose = np.append(alone, -1)[keys[alone].get_indexer(asked)]
    if not several:
        spellings = asked[~ours.duplicated()]
        loose[asked.isin(spellings[spellings.duplicated()])] = -1
    return np.where(place >= 0, place, loose)
