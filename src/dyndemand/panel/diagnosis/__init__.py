"""What a panel says of itself, before any model is fitted."""

from collections.abc import Iterable

WARNING = "Warning: "  # a note that begins so is a warning of every fit to the panel
# What came of holding the inputs against each other: a reading that was taken, and a doubt.
RECONCILED, UNRECONCILED = "Reconciled: ", WARNING + "The inputs disagree. "


def is_finding(note: str) -> bool:
    return note.startswith((RECONCILED, UNRECONCILED))


def warnings_in(notes: Iterable[str]) -> list[str]:
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
