"""What a panel says of itself, before any model is fitted."""

from collections.abc import Iterable

WARNING = "Warning: "  # a note that begins so is a warning of every fit to the panel


def warnings_in(notes: Iterable[str]) -> list[str]:
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
