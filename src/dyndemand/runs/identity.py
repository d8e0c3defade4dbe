"""What makes two runs the same run."""

from collections.abc import Mapping
from typing import Any

from dyndemand.inference.provenance import NUMERICAL_LIBRARIES, code_version, key_of

__all__ = ["NUMERICAL_LIBRARIES", "code_version", "job_key"]

# These change no result. Of `experiment.rows`, the row in use shows in the keys that it sets.
_LABELS = (
    "tracking.",
    "experiment.description",
    "experiment.rows",
    "inference.checkpoint_seconds",
    "inference.devices",
)


def job_key(params: Mapping[str, Any], fingerprint: str) -> str:
    """A hash of the config, the data and the code. Runs that share it have the same results."""
    config = {key: value for key, value in params.items() if not key.startswith(_LABELS)}
    return key_of(config, fingerprint)
