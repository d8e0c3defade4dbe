"""A warning for two readers: what it means to a grocer, and what an analyst can do about it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from dyndemand.economics.guard import Doubt
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.panel.diagnosis.overview import categories_named
from dyndemand.report.wording import MEANINGS, STORED

_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z])")
_SETTING = re.compile(r"\b(data|model|inference|fit)\.[a-z_]+|(?<!\w)--[a-z]|\b[a-z_]+=\S")
_ADVICE = re.compile(
    r"((If|To|For|Unless) .*, )?"
    r"(add|check|compare|complete|correct|fit|give|list|lower|name|raise|remove|rename|set|try)\b",
    re.IGNORECASE,
)


class PlainWords(NamedTuple):
    kind: str  # empty if the warning has none
    meaning: str  # for whoever acts on the figures. It names no setting.
    remedy: str  # for whoever fits the model. It is empty if there is nothing to add.


def plain_words(warning: Doubt | str) -> PlainWords:
    """For a `Doubt`, or for one of the strings of `Fit.warnings` or of another answer.

    A kind with a meaning of its own leaves the whole message to the analyst. Any other message is
    plain already, and only its advice is set apart.
    """
    message = _with_kind(warning)
    kind, subject = message.kind, message.subject
    if kind in MEANINGS:
        meaning = MEANINGS[kind]
        if subject:
            meaning = f"{subject}: {meaning[0].lower()}{meaning[1:]}"
        return PlainWords(kind, meaning, message)
    first, *others = _SENTENCE_END.split(message)
    if _SETTING.search(first):
        return PlainWords(kind, MEANINGS["setup"], message)
    advice = [each for each in others if _SETTING.search(each) or _ADVICE.match(each)]
    facts = [each for each in others if each not in advice]
    return PlainWords(kind, " ".join([first, *facts]), " ".join(advice))


def meanings(warnings: Iterable[Doubt | str]) -> list[str]:
    """For a page. Warnings of one kind about several products share one meaning."""
    alike: dict[str, list[Caveat]] = {}
    for message in map(_with_kind, warnings):
        is_shared = message.kind in MEANINGS and message.subject
        alike.setdefault(message.kind if is_shared else message, []).append(message)
    found = []
    for first, *others in alike.values():
        subject = "; ".join(dict.fromkeys(each.subject for each in (first, *others)))
        found.append(plain_words(Caveat(first, first.kind, subject)).meaning)
    return list(dict.fromkeys(found))


def _with_kind(warning: Doubt | str) -> Caveat:
    """A saved model keeps the warnings of its reading and its estimation as bare text."""
    message = warning.message if isinstance(warning, Doubt) else warning
    if isinstance(message, Caveat):
        return message
    kind = next((kind for phrase, kind in STORED.items() if phrase in message), "")
    return Caveat(message, kind, categories_named(message))
