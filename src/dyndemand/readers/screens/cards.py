"""Ids that stand for no consumer: empty cells, words for a missing value, and house cards."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.errors import InputError
from dyndemand.panel.ids import as_text, loosely
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

# What databases, spreadsheets and statistics programs write for a missing value.
_NOBODY = (
    r"\(?(?:null|nan|n/a|blank|empty|missing|undefined)\)?|n\.a\.|<na>|<null>|\\n|[-–—.?*]+"
    r"|#[a-z/]+0?[!?]|#n/?[a-z]|__hive_default_partition__"
)
# These may be real ids too, so their purchases decide.
_PERHAPS_NOBODY = (
    r"na|none|nil|unknown|anon(?:ym(?:ous)?)?|guest|cash|walk.?in|no.?card|0+|-1|-?9{3,}"
)
# Multiples of the rows that 19 in 20 consumers stay under.
_SUSPECT, _CROWD = 3, 10
_FEWEST_CONSUMERS, _FEWEST_ROWS = 10, 30
_MOST_NAMED = 5


@dataclass(frozen=True)
class Cards:
    """Corrections to what the readers take for a consumer's id.

    anonymous: further ids that stand for nobody, such as a house card.
    real: ids that are one consumer each, however they look.
    """

    anonymous: tuple[str, ...] = ()
    real: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("anonymous", "real"):
            given = getattr(self, name)
            ids = as_text(pd.Index([given] if np.isscalar(given) else list(given), dtype=object))
            object.__setattr__(self, name, tuple(ids))
        for card in set(self.anonymous) & set(self.real):
            raise InputError(f"data.cards lists {card!r} as anonymous and as real. Keep one.")

    def screened(self, table: Table, notes: Notes, what: str) -> tuple[Table, "Cards"]:
        """The rows that are someone's, and the options that drop the same ids from other tables."""
        (codes, own), team = _spellings(table), table.team
        ids, rows = team.joined(own), team.joined(np.bincount(codes, minlength=len(own)))
        before, plain = sum(team.gathered(len(own))[: team.rank]), loosely(ids)
        open_to_doubt = ~ids.isin(self.real)
        nobody = self._nobody(ids)
        perhaps = open_to_doubt & np.asarray(plain.str.fullmatch(_PERHAPS_NOBODY), dtype=bool)
        times = _multiple(rows, ~nobody)
        nobody |= perhaps & (times > _SUSPECT)
        table.check(
            "consumer",
            np.full(len(table), not nobody.all()),
            "No row has a consumer's id. Name the column of the cards in data.columns.consumer.",
        )
        if nobody.any():
            notes.append(
                f"Dropped {what} without a consumer's card: {rows[nobody].sum():,}, or "
                f"{rows[nobody].sum() / rows.sum():.1%}, under {_named(ids, rows, nobody)}. All "
                "results are about the others. A real id belongs in data.cards.real."
            )
        for card in ids[~nobody & (ids == "NA") & open_to_doubt]:
            notes.append(
                f"The id {card} is taken for one consumer. If it stands for no card, set "
                f"data.cards.anonymous=[{card}]."
            )
        if (crowds := ~nobody & open_to_doubt & (times > _CROWD)).any():
            listed = ",".join([*self.anonymous, *ids[crowds][:_MOST_NAMED]])
            notes.warn(
                f"Some consumers have far too many trips for a household: "
                f"{_named(ids, rows, crowds)}, where the median is {np.median(rows):,.0f} rows. A "
                "card that a store lends to many customers distorts habit and taste. Set "
                f"data.cards.anonymous=[{listed}], or list real ones in data.cards.real."
            )
        if lacking := [card for card in self.anonymous if card not in ids]:
            notes.append(f"These ids of data.cards.anonymous have no {what}: {', '.join(lacking)}.")
        found = replace(self, anonymous=(*self.anonymous, *ids[nobody & open_to_doubt]))
        return table.take(~nobody[before:][codes]), found

    def crowds(self, table: Table) -> list[str]:
        """The ids that `screened` would warn of."""
        codes, ids = _spellings(table)
        nobody = self._nobody(ids)
        times = _multiple(np.bincount(codes, minlength=len(ids)), ~nobody)
        return list(ids[~nobody & ~ids.isin(self.real) & (times > _CROWD)])

    def known(self, table: Table, notes: Notes, what: str) -> Table:
        """The rows that are someone's, by their ids alone."""
        codes, ids = _spellings(table)
        gone = self._nobody(ids)[codes]
        table.check("consumer", ~gone | ~gone.all(), "No row has a consumer's id. Add those.")
        notes.tally(gone, f"Dropped {what} without a consumer's card")
        return table.take(~gone)

    def _nobody(self, ids: pd.Index) -> Bool[np.ndarray, "ids"]:
        looks = np.asarray(loosely(ids).str.fullmatch(_NOBODY), dtype=bool)
        return (ids == "") | ((looks | ids.isin(self.anonymous)) & ~ids.isin(self.real))


def _spellings(table: Table) -> tuple[Int[np.ndarray, "rows"], pd.Index]:
    distinct = table.distinct("consumer")
    text = as_text(distinct.text).str.replace(r"^(-?\d+)[.,]0$", r"\1", regex=True)
    merged, ids = text.factorize()
    return merged[distinct.codes], ids


def _multiple(rows: Int[np.ndarray, "ids"], counted: Bool[np.ndarray, "ids"]) -> np.ndarray:
    """Of a heavy buyer's rows. It is 0 where there are too few to tell."""
    if counted.sum() < _FEWEST_CONSUMERS:
        return np.zeros(len(rows))
    return (rows >= _FEWEST_ROWS) * rows / np.quantile(rows[counted], 0.95, method="lower")


def _named(ids: pd.Index, rows: Int[np.ndarray, "ids"], marked: Bool[np.ndarray, "ids"]) -> str:
    order = np.flatnonzero(marked)[np.argsort(-rows[marked], kind="stable")]
    shown = [f"{repr(ids[n]) if ids[n] else 'an empty id'} ({rows[n]:,} rows)" for n in order]
    more = f", and {len(shown) - _MOST_NAMED:,} more" * (len(shown) > _MOST_NAMED)
    return ", ".join(shown[:_MOST_NAMED]) + more
