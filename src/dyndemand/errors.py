"""Errors that a user can act on. Each message names the cause and the remedy."""

import difflib
import re
import shlex
from collections.abc import Collection, Iterable


class DyndemandError(Exception):
    """Base of the errors that the command line prints without a traceback.

    Examples
    --------
    >>> issubclass(dd.InputError, dd.DyndemandError) and issubclass(dd.FitError, dd.DyndemandError)
    True
    """


class InputError(DyndemandError, ValueError):
    """A file, table or option cannot be used as it is.

    Examples
    --------
    >>> try:
    ...     dd.SVI(max_steps=0)
    ... except dd.InputError as error:
    ...     print(error)
    inference.max_steps is 0. Set it to 1 or more.
    """


class NoRowsError(InputError):
    """A table has its header, and nothing under it."""


class FitError(DyndemandError, RuntimeError):
    """Estimation failed, and there is no result.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> try:
    ...     dd.fit(panel, dd.Logit(), dd.SVI(learning_rate=1e30))
    ... except dd.FitError:
    ...     print("no result")
    no result
    """


class ProcessLostError(DyndemandError):
    """Another process of the same fit has stopped. The fit can resume."""


class DiskFullError(DyndemandError):
    """There was no room for a file, and no part of it was left behind."""


class StoreError(DyndemandError):
    """The MLflow store cannot be used. Neither `uri` nor `cause` may hold a password."""

    def __init__(self, uri: str, cause: str) -> None:
        super().__init__(uri, cause)
        self.uri, self.cause = uri, cause

    def __str__(self) -> str:
        return (
            f"Cannot use the MLflow store {self.uri} ({self.cause}). "
            "Check it, or choose another with tracking.uri=sqlite:///FOLDER/mlflow.db."
        )


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_at_least(name: str, value: float, least: float) -> None:
    require(value >= least, f"{name} is {value}. Set it to {least} or more.")


def require_positive(name: str, value: float) -> None:
    require(0 < value < float("inf"), f"{name} is {value}. Set it to a number above 0.")


def require_one_of(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        listed = list(map(str, choices))
        guess = "".join(f" Did you mean {each}?" for each in closest(str(value), listed)[:1])
        raise InputError(f"{name} is {value!r}. Set it to one of: {', '.join(listed)}.{guess}")


def as_override(key: str, value: str) -> str:
    """KEY=VALUE as it can be pasted into a shell."""
    if re.fullmatch(r"[\w.:/+@%-]+", value, re.ASCII):
        return f"{key}={value}"
    quoted = "'" + value.replace("'", "\\'") + "'"
    whole = f"{key}={quoted}"
    return shlex.quote(whole) if re.search(r'["`!]|\$[\w({]', whole) else f'"{whole}"'


def closest(word: str, candidates: Iterable[str]) -> list[str]:
    """The candidates that `word` may be a slip for, best first."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    word = word.casefold()
    similar = difflib.get_close_matches(word, by_folded, cutoff=0.6)
    containing = [folded for folded in by_folded if word and word in folded]
    return [by_folded[folded] for folded in dict.fromkeys(similar + containing)][:3]
