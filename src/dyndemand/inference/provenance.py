"""Which code gave a result."""

import hashlib
import json
from functools import cache
from importlib.metadata import version

from dyndemand.engines.source import modules_in, source_hash
from dyndemand.files import PACKAGE, shipped

NUMERICAL_LIBRARIES = ("jax", "numba", "numpy", "numpyro", "optax", "pandas")


def key_of(*inputs: object) -> str:
    """A hash of the inputs and of the code that turns them into a result."""
    return digest(*inputs, [code_version(), *library_versions()])


def digest(*inputs: object) -> str:
    """A hash of the inputs alone. Checkpoints are named by it, so it never changes."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=str).encode()).hexdigest()[:32]


def library_versions() -> list[str]:
    return [version(name) for name in NUMERICAL_LIBRARIES]


@cache
def code_version() -> str:
    """A hash of the source, the same in a checkout and in its wheel."""
    stan = shipped("stan_reference")
    own = [path for path in modules_in(PACKAGE) if not path.is_relative_to(stan)]
    theirs = [path for path in stan.rglob("*") if path.suffix in (".stan", ".cpp", ".hpp", ".py")]
    return digest(source_hash(PACKAGE, own), source_hash(stan, theirs))[:16]
