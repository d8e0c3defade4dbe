"""The log likelihood of each training purchase, given the purchases before it."""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from dyndemand.panel import Role
from dyndemand.panel.memory import LIBRARY_BYTES, require_draws
from dyndemand.posterior.coefficients import posterior_mean
from dyndemand.posterior.evaluation import to_predict
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.choice import Coefficients


def log_likelihood_draws(fitted: FittedModel) -> Float[np.ndarray, "draws trained"]:
    """In the panel's order."""
    row = np.dtype((np.float32, (fitted.panel.by_role[Role.TRAIN],)))
    count, otherwise = fitted.draws, "leave out the log likelihood"
    require_draws(
        "inference.draws", count, lambda n: LIBRARY_BYTES + n * row.itemsize, count, otherwise
    )
    return np.fromiter(_of_each(fitted, fitted.batches(count)), row, count)


def log_likelihood_at_the_mean(fitted: FittedModel) -> Float[np.ndarray, "trained"]:
    """Its sum is the metric `train_log_likelihood`."""
    return next(_of_each(fitted, [posterior_mean(fitted).draw(None)]))


def _of_each(fitted: FittedModel, batches: Iterable[Coefficients]) -> Iterator[np.ndarray]:
    predicted = to_predict(fitted.panel, fitted.panel.has_role(Role.TRAIN))
    for batch in batches:
        for place in range(len(batch.mean)):
            predicted.log_chosen[:] = -np.inf  # the log of a sum over no draws
            fitted.engine.forward(batch.draw(slice(place, place + 1)), predicted)
            yield predicted.log_chosen.copy()
