"""Whether a model that has been read is still the one that was fitted."""

import math
from pathlib import Path

import numpy as np

from dyndemand.class_names import class_path
from dyndemand.posterior.coefficients import train_log_likelihood
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.storage.options import edited, is_built_in
from dyndemand.storage.saved_model import damaged

# Each purchase's log probability comes from a few dozen operations in float32.
_ROUNDING = 64 * float(np.finfo(np.float32).eps)


def verify(fitted: FittedModel, metrics: dict[str, float], folder: Path) -> None:
    """Raises InputError if the folder is damaged, or if a class from outside has been edited."""
    outside = None if is_built_in(fitted.model) else class_path(type(fitted.model))
    if name := fitted.misfit():
        cause = f"its variable {name!r} does not fit its options"
        raise edited(outside, cause) if outside else damaged(folder, cause)
    if outside:
        then = metrics["train_log_likelihood"]
        now = train_log_likelihood(fitted)
        if not math.isclose(now, then, rel_tol=_ROUNDING, abs_tol=_ROUNDING):
            raise edited(outside, f"its log likelihood was {then:.7g} and is now {now:.7g}")
