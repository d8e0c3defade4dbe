"""What `init` prints of its work."""

import re
from collections.abc import Iterator, Sequence

from dyndemand.panel import Panel
from dyndemand.panel.diagnosis import WARNING, is_finding
from dyndemand.panel.diagnosis.overview import name_of
from dyndemand.runs.starter.choices import Setting
from dyndemand.runs.starter.dates import years_beside
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.survey import Survey

# The readers' lists of a table's columns, which say again what stands under each file.
_OF_COLUMNS = re.compile(r"(?:Totals: )?(?:Read [\d,]+ rows of |Columns of .* that are not used: )")


def account(survey: Survey, settings: Sequence[Setting], panel: Panel) -> Iterator[str]:
    """What came of holding the inputs against each other comes first, and then the warnings."""
    remarks = [remark for file in survey.used.values() for remark in file.remarks]
    warnings = [note for note in (*panel.notes, *remarks) if note.startswith(WARNING)]
    if first := dict.fromkeys([*filter(is_finding, panel.notes), *warnings]):
        yield from (*first, "")
    values = {setting.key: setting.value for setting in settings}
    for kind, file in survey.used.items():
        yield from _of_file(kind, survey.about(kind), file, values[f"data.{kind}"])
    yield from (f"{file.path} is not used: {why}." for file, why in survey.unused.items())
    yield "\nOptions:"
    for key, value, reason in settings:
        if reason and key.removeprefix("data.") not in survey.used:
            text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            text = text.lower() if isinstance(value, bool | None) else text or "none"
            yield f"  {key}: {text} ({reason})"
    yield f"\n{', '.join(name_of(panel))}:"
    for note in dict.fromkeys(panel.notes):
        if note not in first and not _OF_COLUMNS.match(note):
            yield f"  {note}"


def _of_file(kind: str, about: str, file: File, read: str) -> Iterator[str]:
    """`read` is the path that the experiment names."""
    yield f"{file.path} holds {about}, in {len(file.table):,} rows:"
    yield from (f"  {role:<14}{column.header}" for role, column in file.roles.items())
    rest = "traits" if kind in ("attributes", "demographics") else "not used"
    rest = "the offer" if kind == "offers" else rest
    years = years_beside(file)
    free = [column for column in file.free if column not in years]
    for label, columns in (("year", years), ("covariates", file.support), (rest, free)):
        if columns:
            yield f"  {label:<14}{', '.join(column.header for column in columns)}"
    yield from (f"  {remark}" for remark in file.remarks if not remark.startswith(WARNING))
    if file.changes:
        yield f"  The experiment reads {read}, in which {', and '.join(file.changes)}."
        yield f"  Run init again when {file.path} changes."
