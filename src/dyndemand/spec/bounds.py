"""The one way in which the package keeps a response within bounds."""

from typing import Any

import numpy as np


def flattened(value: Any, low: Any, high: Any, room: Any) -> Any:
    """The value itself from `low` to `high`. Beyond them it bends, and never gains `room` more."""
    within = np.minimum(np.maximum(value, low), high)
    beyond = value - within
    return within + beyond * room / (room + np.abs(beyond))
