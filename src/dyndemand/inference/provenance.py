"""Which code gave a result."""

import hashlib
import json
from functools import cache
from importlib.metadata import version

from dyndemand.files import PACKAGE, shipped

NUMERICAL_LIBRARIES = ("jax", "numba", "numpy", "numpyro", "optax", "pandas")


def key_of(*inputs: object) -> str:
    """A hash of the inputs and of the code that turns them into a result."""
    code = [code_version(), *map(version, NUMERICAL_LIBRARIES)]
    text = json.dumps([*inputs, code], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@cache
def code_version() -> str:
    """A hash of the source, the same in a checkout and in its wheel."""
    stan = shipped("stan_reference")
    own = [path for path in PACKAGE.rglob("*.py") if not path.is_relative_to(stan)]
    theirs = [path for path in stan.rglob("*") if path.suffix in (".stan", ".cpp", ".hpp", ".py")]
    digest = hashlib.sha256()
    for root, paths in ((PACKAGE, own), (stan, theirs)):
        for path in sorted(paths):
            digest.update(path.relative_to(root).as_posix().encode() + b"\0")
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]
