"""The steps from any layout's files to a panel that is ready to fit."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypedDict

from dyndemand.errors import InputError, require_one_of
from dyndemand.panel import Panel
from dyndemand.panel.diagnosis import RECONCILED, is_finding
from dyndemand.panel.diagnosis.identification import doubts
from dyndemand.panel.mapped import mapped
from dyndemand.panel.rare import Rare
from dyndemand.panel.split import Split
from dyndemand.readers.layouts.instruments import set_apart
from dyndemand.readers.layouts.options import FileOptions, as_names, as_split
from dyndemand.readers.layouts.trait_tables import described_by, with_traits
from dyndemand.readers.notes import Notes
from dyndemand.readers.screens.outlier_notes import outlier_notes
from dyndemand.readers.screens.unused import unused_warnings
from dyndemand.readers.tables import Origin, Source

log = logging.getLogger(__name__)


class Keywords(TypedDict, total=False):
    """What every `read_` function takes."""

    columns: Mapping[str, str]
    covariates: Sequence[str]
    instruments: Sequence[str]
    demographics: Source | None
    attributes: Source | None
    categorical: Sequence[str]
    split: Split | str
    first_purchase: str
    format: Mapping[str, Any]
    rare: Mapping[str, Any]
    cards: Mapping[str, Any]
    reconcile: Mapping[str, Any]
    describe_by: Sequence[str]


@dataclass(frozen=True)
class FileLayout(FileOptions):
    """`rare` is not among the `FileOptions`, which a saved model applies to new files too."""

    rare: Rare = field(default_factory=Rare)
    describe_by: tuple[str, ...] = ()

    @classmethod
    def of(cls, keywords: Keywords, **own: Any) -> Self:
        for name in keywords:
            require_one_of("A keyword", name, (*Keywords.__annotations__, "seed"))
        given = {name: value for name, value in {**keywords, **own}.items() if value is not None}
        forms: dict[str, Any] = {"columns": dict, "split": as_split}
        forms |= dict.fromkeys(("covariates", "instruments", "categorical"), as_names)
        forms |= dict.fromkeys(("describe_by", "only_categories"), as_names)
        return cls(**given | {name: forms[name](given[name]) for name in forms if name in given})

    def load(self, seed: int, *, inherited: bool = False) -> Panel:
        """`inherited` options come from a fitted model, and need not all suit these files."""
        notes = Notes()
        panel = self.fold(notes) if self.split.fold else self.unsplit(notes)
        return self._finished(panel, notes, seed, inherited)

    def fold(self, notes: Notes) -> Panel:
        """The fold's panel. It is cut before traits are scaled or products are pooled."""
        panel = self.unsplit(notes)
        return self._split_of(panel).fold_of(panel, self.first_purchase)

    def _split_of(self, panel: Panel) -> Split:
        if self.split.per_consumer is None:  # without times, consumers' trips cannot be compared
            return replace(self.split, per_consumer=panel.clock != "time")
        return self.split

    def read(self, seed: int) -> Panel:
        """For the library, which has no summary to say how the inputs were reconciled."""
        panel = self.load(seed)
        for note in panel.notes:
            if note.startswith(RECONCILED):
                log.warning(note)
        return panel

    def _finished(self, panel: Panel, notes: Notes, seed: int, inherited: bool = False) -> Panel:
        panel = set_apart(panel, self.instruments)
        on_shelves = list(notes.origins)
        panel = self.with_tables(panel, notes, inherited)
        panel = self.rare.apply(self._split_of(panel).apply(panel, seed, self.first_purchase))
        return self.accounted(panel, notes, on_shelves, doubts(panel))

    def with_tables(
        self, panel: Panel, notes: Notes, inherited: bool, whom: str = "consumer"
    ) -> Panel:
        """With its traits, and the notes so far."""
        sources = {"demographics": self.demographics, "attributes": self.attributes}
        tables = {k: self.table(v, k, notes) for k, v in sources.items() if v is not None}
        sheets = [origin.lacks_sheet for origin in notes.origins if origin.lacks_sheet is not None]
        if sheets and all(sheets) and not inherited:
            raise InputError(sheets[0])
        covariates = set(map(str.casefold, self.covariate_columns))
        codes = [name for name in self.categorical if name.casefold() not in covariates]
        panel = with_traits(replace(panel, notes=tuple(notes)), tables, codes, whom)
        return described_by(panel, self.describe_by)

    def accounted(
        self, panel: Panel, notes: Notes, on_shelves: Sequence[Origin], doubted: Sequence[str] = ()
    ) -> Panel:
        """With all that there is to say of its files. Those `on_shelves` gave its prices."""
        of_files = [note for origin in notes.origins for note in origin.account()]
        unused = unused_warnings(on_shelves, notes.lacking)
        found = *unused, *outlier_notes(panel, on_shelves), *doubted
        said = sorted((*of_files, *panel.notes, *found), key=lambda note: not is_finding(note))
        return mapped(replace(panel, notes=tuple(said)))

    def unsplit(self, notes: Notes) -> Panel:
        """The panel before its traits and its split, with the instruments on its shelves."""
        raise NotImplementedError
