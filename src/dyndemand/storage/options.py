"""A model or a method of inference as JSON: which class it is, and its options."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from dyndemand.class_names import class_path, find_class
from dyndemand.errors import InputError, require
from dyndemand.inference import METHODS
from dyndemand.models import MODELS
from dyndemand.storage.schema import LATER_OPTIONS, OPTIONS

_BUILT_IN: dict[type, str] = {cls: name for name, cls in (MODELS | METHODS).items()}
NEWER = "The model was saved by a newer dyndemand than this one. Upgrade dyndemand to open it."


def is_built_in(thing: object) -> bool:
    return type(thing) in _BUILT_IN


def options_of(thing: Any) -> dict[str, Any]:
    """All of its options, with those of the schema first and in the schema's order."""
    keys = [*_when_absent(type(thing)), *_keywords(type(thing))]
    return {key: getattr(thing, key) for key in keys}


def described(thing: Any) -> dict[str, Any]:
    """What `restored` makes the same object from. Raises InputError if that is impossible.

    A class from outside the package adds the key `class`, which makes release 1 refuse the file.
    """
    path, options = class_path(type(thing)), options_of(thing)
    saved = {"name": thing.name} | ({} if is_built_in(thing) else {"class": path})
    for key, value in options.items():
        if key not in LATER_OPTIONS or value != LATER_OPTIONS[key]:
            saved[key] = _plain(value, f"The option {key} of {path}")
    try:
        again = vars(type(thing)(**options))
        simple = [key for key in again if isinstance(again[key], str | int | float | tuple | None)]
        whole = all(again[key] == getattr(thing, key) for key in simple)
    except TypeError:
        whole = False
    require(whole, f"{path} cannot be saved. Make each of its arguments a dataclass field.")
    return saved


def restored(base: type[Any], saved: dict[str, Any]) -> Any:
    """The subclass of `base` that `saved` describes, with its options. Nothing is imported."""
    if path := saved.get("class"):
        cls = find_class(base, path)
        require(
            cls,
            f"The saved model needs the class {path}, which is not defined here. Import its "
            "module first. On the command line, add --import MODULE.",
        )
    else:
        cls = {name: each for each, name in _BUILT_IN.items()}.get(saved["name"])
    if not (cls and issubclass(cls, base) and saved.keys() <= {"name", "class", *_keywords(cls)}):
        raise edited(path, "it has lost an option") if path else InputError(NEWER)
    given = {key: tupled(saved[key]) for key in _keywords(cls) if key in saved}
    try:
        return cls(**_when_absent(cls) | given)
    except TypeError as error:
        raise edited(path, error) if path else error from None


def edited(path: str, cause: object) -> InputError:
    return InputError(
        f"The class {path} has changed since this model was fitted ({cause}). Restore the class "
        "as it was, or fit the model again."
    )


def tupled(value: Any) -> Any:
    """JSON has made lists of tuples."""
    return tuple(map(tupled, value)) if isinstance(value, list) else value


def _keywords(cls: type) -> list[str]:
    return [field.name for field in fields(cls) if field.init]


def _when_absent(cls: type) -> dict[str, Any]:
    """The schema's values for the options that the class has from a built-in one."""
    inherited = next((OPTIONS[_BUILT_IN[each]] for each in cls.__mro__ if each in _BUILT_IN), {})
    return {k: value for k, value in (inherited | LATER_OPTIONS).items() if k in _keywords(cls)}


def _plain(value: Any, what: str) -> Any:
    """Types are compared exactly, since an enum or a named tuple would come back as another."""
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) in (tuple, list):
        return [_plain(each, what) for each in value]
    finite = type(value) is float and math.isfinite(value)
    require(
        finite or value is None or type(value) in (str, int, bool),
        f"{what} holds {value!r}, which cannot be saved. Use text, a finite number, True, False, "
        "None, or a tuple of these.",
    )
    return value
