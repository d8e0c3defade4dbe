"""The options of the layouts that may come with price tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from dyndemand.panel import Panel
from dyndemand.panel.experiments.marking import with_test_prices_stated
from dyndemand.readers.layouts.experiments.evidence import read_evidence
from dyndemand.readers.layouts.experiments.plans import read_tests
from dyndemand.readers.layouts.pipeline import FileLayout
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Origin


@dataclass(frozen=True)
class LayoutWithTests(FileLayout):
    tests: Any = None  # a path or a DataFrame
    evidence: Any = None

    def accounted(
        self, panel: Panel, notes: Notes, on_shelves: Sequence[Origin], doubted: Sequence[str] = ()
    ) -> Panel:
        found = Notes()
        if self.tests is not None:
            tests = read_tests(self.table(self.tests, "tests", found), panel, found)
            panel = with_test_prices_stated(replace(panel, tests=tests))
        if self.evidence is not None:
            table = self.table(self.evidence, "evidence", found)
            panel = replace(panel, evidence=read_evidence(table, panel.catalog, found))
        of_files = [note for origin in found.origins for note in origin.account()]
        return super().accounted(panel, notes, on_shelves, (*of_files, *found, *doubted))
