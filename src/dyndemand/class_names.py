"""Naming a class in a file, and finding it again among the classes that are already defined."""

import sys
from pathlib import Path
from typing import TypeVar

Base = TypeVar("Base")


def class_path(cls: type) -> str:
    """The module and name of a class, as in `own_model.SignedLogit`.

    A script that runs as `__main__` has the name under which it would be imported. A notebook has
    no such name, and stays `__main__`.
    """
    name, module = cls.__module__, sys.modules.get(cls.__module__)
    if name in ("__main__", "__mp_main__"):
        spec, file = getattr(module, "__spec__", None), getattr(module, "__file__", "")
        name = spec.name if spec else Path(file).stem if file.endswith(".py") else "__main__"
    return f"{name}.{cls.__qualname__}"


def find_class(base: type[Base], path: str) -> type[Base] | None:
    """`base` or the subclass of it that has this `class_path`. Nothing is imported.

    Of a class that was defined several times, as in a notebook, the latest definition wins. That is
    the one which its module holds now, or else the last among the subclasses.
    """
    family = [base]
    for cls in family:
        family += cls.__subclasses__()
    found = [cls for cls in reversed(family) if class_path(cls) == path]
    return max(found, key=_is_in_its_module, default=None)


def _is_in_its_module(cls: type) -> bool:
    return getattr(sys.modules.get(cls.__module__), cls.__qualname__, None) is cls
