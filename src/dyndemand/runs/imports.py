"""Importing the large libraries, which takes longer than a small fit."""

import gc
import importlib
import sys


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
