"""The form of Suggest, as rules for `Planner.calendar`."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from dyndemand.errors import InputError
from dyndemand.planner.desk import PAYBACK_WEEKS, Desk
from dyndemand.planner.jobs import Progress
from dyndemand.planner.rows import Row, as_json, rows_of, table_of
from dyndemand.planner.words import in_the_forms_words, warning_of


class _Product(BaseModel):
    category: str
    product: str

    @property
    def name(self) -> str:
        """As the rules name it."""
        return f"{self.category}/{self.product}"


class _Funded(_Product):
    share: float


class _Ban(_Product):
    start: int | str
    end: int | str


class _Form(BaseModel):
    """Only these come from a browser. A rule such as `fixed` could name any file of the server."""

    model_config = ConfigDict(extra="forbid")

    objective: str | None = None
    at_least: dict[str, float] | None = None
    categories: list[str] = []
    depths: list[float] | None = None
    lengths: list[int] | None = None
    most_at_once: int | None = None
    most_per_product: int | None = None
    rest_weeks: int | None = None
    budget: float | None = None
    support: dict[str, dict[str, float]] | None = None
    funding: float = 0.0
    funded: list[_Funded] = []  # products whose funding differs
    together: list[list[_Product]] = []
    forbidden: list[_Ban] = []

    def rules(self) -> dict[str, Any]:
        rules = self.model_dump(exclude_none=True, exclude={"funded"})
        rules["funding"] = {"others": self.funding} | {p.name: p.share for p in self.funded}
        rules["together"] = [[each.name for each in group] for group in self.together]
        return rules


def suggestion(desk: Desk, rows: Sequence[Row], form: object, progress: Progress) -> dict[str, Any]:
    """The plan with new deals in place of those that are neither pinned nor in other categories."""
    try:
        rules = _Form.model_validate(form).rules()
    except ValidationError as error:
        first = error.errors()[0]
        name = in_the_forms_words(" ".join(map(str, first["loc"][:1])))
        raise InputError(f"The rule {name} cannot be used: {first['msg']}.") from None
    categories = rules["categories"] or list(desk.products["category"].unique())
    in_play = [row for row in desk.counted(rows) if row.category in categories]
    fixed = [row for row in in_play if row.pinned or row.kind == "regular"]
    replaced = set(in_play) - set(fixed)
    rules |= {"categories": categories, "weeks": desk.terms.weeks, "payback_weeks": PAYBACK_WEEKS}
    progress(0, "Reading the rules")
    try:
        outcome = desk.planner.calendar(rules | {"fixed": table_of(fixed)}, progress=progress)
    except InputError as error:
        raise InputError(in_the_forms_words(str(error))) from error
    taken = {_place(row) for row in fixed}
    found = rows_of(outcome.plan, [each["name"] for each in desk.covariates])
    new = [row for row in found if _place(row) not in taken]
    plan = [row for row in rows if row not in replaced] + new
    # The calendar shows the forecast's own warnings in any case. These are about the choice.
    shown = {doubt.message for doubt in desk.doubts(plan)}
    notes = [
        warning_of(in_the_forms_words(doubt.message), by_kind=False)
        for doubt in outcome.warnings
        if doubt.product is None and doubt.message not in shown
    ]
    progress(1, "Done")
    return {"rows": as_json(plan), "added": len(new), "replaced": len(replaced), "notes": notes}


def _place(row: Row) -> tuple[object, ...]:
    return row.category, row.product, row.store, row.kind, row.start, row.end
