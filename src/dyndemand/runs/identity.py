"""What makes two runs the same run."""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

from dyndemand.files import PACKAGE, shipped

NUMERICAL_LIBRARIES = ("jax", "numba", "numpy", "numpyro", "optax", "pandas")
# These change no result. Of `experiment.rows`, the row in use shows in the keys that it sets.
_LABELS = ("tracking.", "experiment.description", "experiment.rows")


def job_key(params: Mapping[str, Any], fingerprint: str) -> str:
    """A hash of the config, the data and the code. Runs that share it have the same results."""
    config = {key: value for key, value in params.items() if not key.startswith(_LABELS)}
    code = [code_version(), *map(version, NUMERICAL_LIBRARIES)]
    text = json.dumps([config, fingerprint, code], sort_keys=True, default=str)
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
