"""What a decision is to achieve, and in which categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.readers.product_rows import find_category
from dyndemand.readers.rules.entries import Entry

MEASURES = ("units", "revenue", "margin")


class Floor(NamedTuple):
    """The least change in a measure, beside doing nothing."""

    measure: str
    change: float
    is_share: bool

    @property
    def rule(self) -> str:
        return f"at_least.{self.measure}"

    def amount(self, baseline: float) -> float:
        return self.change * abs(baseline) if self.is_share else self.change


@dataclass(frozen=True)
class Aim:
    objective: str
    floors: tuple[Floor, ...]
    categories: tuple[int, ...]  # places in the catalog

    @classmethod
    def of(cls, rules: Entry, panel: Panel, categories: Sequence[int], has_costs: bool) -> "Aim":
        """`categories` are those that may be planned."""
        objective = rules["objective"].one_of(MEASURES) if rules["objective"] else "margin"
        remedy = "Write the least change, as an amount such as 0 or a share such as -2%."
        floors = tuple(
            Floor(measure, entry.number(remedy), entry.is_percent)
            for measure, entry in rules["at_least"].with_keys(MEASURES).items("")
        )
        require(
            has_costs or "margin" not in (objective, *(floor.measure for floor in floors)),
            "The margin needs costs. Give a table of them, or aim at revenue or units with the "
            "rule objective.",
        )
        named = {find_category(panel, each.value) for each in rules["categories"].each()}
        if not named <= set(categories):
            rules["categories"].refuse("The planner was not made for all of them. Add them there.")
        return cls(objective, floors, tuple(sorted(named or categories)))
