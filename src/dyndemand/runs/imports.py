"""Importing the large libraries, which takes longer than a small fit, and the user's own code."""

import gc
import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

from dyndemand.errors import InputError, require

IMPORT = "DYNDEMAND_IMPORT"


def preload(*modules: str) -> None:
    """Import without the garbage collector, which would scan the new objects again and again."""
    missing = [module for module in modules if module not in sys.modules]
    if not missing or not gc.isenabled():
        return
    gc.disable()
    try:
        for module in missing:
            importlib.import_module(module)
    finally:
        gc.freeze()  # modules live as long as the process, so later collections may skip them
        gc.enable()


def request_imports(names: list[str]) -> None:
    """Add to DYNDEMAND_IMPORT, which the workers of a sweep inherit."""
    if names:
        os.environ[IMPORT] = ",".join([os.environ.get(IMPORT, ""), *names])


def import_requested() -> None:
    """Import the modules and .py files in DYNDEMAND_IMPORT, so that their models can be loaded."""
    remedy = f"Correct that code, or its name in --import or {IMPORT}."
    for name in filter(None, map(str.strip, os.environ.get(IMPORT, "").split(","))):
        if name.endswith(".py"):
            file = Path(name).expanduser().absolute()
            require(file.is_file(), f"There is no file {file}. Correct --import or {IMPORT}.")
            found = getattr(import_own(file.stem, remedy, file.parent), "__file__", None)
            require(
                found and file.samefile(found), f"{file} has the name of another module. Rename it."
            )
        else:
            import_own(name, remedy, Path.cwd())


def import_own(module: str, remedy: str, *folders: Path) -> ModuleType:
    """Import the user's module. The folders join Python's path, as that of a script does."""
    sys.path[:] = dict.fromkeys([*map(str, folders), *sys.path])
    try:
        return importlib.import_module(module)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise InputError(f"Cannot import {module} ({cause}). {remedy}") from error
