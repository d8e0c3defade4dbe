"""Telling a caller how far a search has come."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Progress = Callable[[float, str], object]  # takes the share that is done, and what is under way
Item = TypeVar("Item")

_PER_PULSE = 0.003  # of what is left of an item


class Stages:
    """Each stage takes a share of what is left, so a search may have any number of them."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._text = progress, ""
        self._done = self._goal = 0.0

    def over(self, items: Sequence[Item], share: float, text: str) -> Iterator[Item]:
        start, each = self._done, share * (1 - self._done) / max(len(items), 1)
        self._text = text
        for number, item in enumerate(items):
            self._done, self._goal = start + number * each, start + (number + 1) * each
            self.pulse()
            yield item
        self._done = self._goal

    def pulse(self) -> None:
        """The caller may stop the search here, by raising an exception."""
        self._done += _PER_PULSE * (self._goal - self._done)
        if self._progress:
            self._progress(self._done, self._text)

    def finish(self) -> None:
        self._done = self._goal = 1.0
        self.pulse()
