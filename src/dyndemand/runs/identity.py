"""What makes two runs the same run."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dyndemand.inference.provenance import NUMERICAL_LIBRARIES, code_version, key_of

__all__ = ["NUMERICAL_LIBRARIES", "code_version", "job_key"]

# These change no result. Of `experiment.rows`, the row in use shows in the keys that it sets.
_LABELS = (
    "tracking.",
    "objective",
    "experiment.description",
    "experiment.rows",
    "inference.checkpoint_seconds",
    "inference.devices",
)


def job_key(params: Mapping[str, Any], fingerprint: str, *parts: object) -> str:
    """A hash of the config, the data and the code. Runs that share it have the same results.

    The code includes the modules that define the classes of `parts`, such as a user's own model,
    and their base classes.
    """
    config = {key: value for key, value in params.items() if not key.startswith(_LABELS)}
    names = {cls.__module__ for part in parts for cls in type(part).__mro__}
    outside = (n for n in names if n.partition(".")[0] not in ("dyndemand", "abc"))
    files = (Path(getattr(sys.modules.get(name), "__file__", None) or "") for name in outside)
    return key_of(config, fingerprint, sorted(f.read_bytes() for f in files if f.is_file()))
