"""Minibatches of whole consumers.

The batches take turns, each for one pair of mirrored steps. Over a cycle their sampling errors
cancel, which independent draws of consumers would not do.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from dyndemand.engines.layout import WIDTH
from dyndemand.engines.selection import Observed
from dyndemand.models import DynamicFactor, StaticFactor
from dyndemand.models.base import Model
from dyndemand.models.latents import Site
from dyndemand.panel import Panel, Role
from dyndemand.spec.beliefs import TasteBelief

# A chunk of 100 steps holds whole cycles of these. With more, a consumer's turn comes so seldom
# that the factors shrink away before they have found their signal.
BATCHES = (1, 2, 5, 10)

_FEWEST_CONSUMERS = 200  # in a batch
_LEAST_WORK = 12_000  # vectors of products in a batch; with fewer, the prior is most of a step
_LEAST_WORK_OF_PAPER = 5_000  # whose models have a prior of plain normals


class Batch(NamedTuple):
    observed: Observed
    weight: float  # of its log likelihood, which keeps the ELBO unbiased

    @classmethod
    def of(cls, observed: Observed, turn: Any) -> "Batch":
        if observed.batches > 1:
            return cls(observed.batch(turn % observed.batches), float(observed.batches))
        return cls(observed, 1.0)


def prior_weights(
    observed: Observed, sites: Mapping[str, Site], units: int
) -> Callable[[Any], Any]:
    """Gives each latent variable's weight in the KL divergence, on a turn.

    A consumer's prior counts on the turn on which their purchases do. If it pulled on every turn,
    their θ would be at its smallest whenever the shared variables meet it.
    """
    if observed.batches == 1:
        return lambda _: 1.0
    count, own = observed.batches, observed.batch_of_unit(units)
    sizes = [(site.per_unit, math.prod(site.shape)) for site in sites.values()]
    batch = jnp.concatenate(
        [own.repeat(size // units) if per_unit else jnp.full(size, -1) for per_unit, size in sizes]
    )
    return lambda turn: jnp.where(batch < 0, 1.0, count * (batch == turn % count))


def suitable_batches(model: Model, panel: Panel) -> int:
    work = -(-panel.catalog.sizes // WIDTH) @ panel.in_categories(panel.has_role(Role.TRAIN))
    return batches_for(model, work, len(panel.consumers))


def batches_for(model: Model, work: float, consumers: float) -> int:
    full = min(work / _LEAST_WORK, consumers / _FEWEST_CONSUMERS)
    # Beliefs about taste are so much work that halving one batch pays. Smaller ones would be
    # quicker still, but their jitter slows the parting of habit from taste.
    if full >= 1 and TasteBelief in map(type, model.history_terms):
        full = max(full, 2)
    if full >= 2 and type(model) in (DynamicFactor, StaticFactor):
        full = min(work / _LEAST_WORK_OF_PAPER, consumers / _FEWEST_CONSUMERS)
    most = min(full, model.most_batches)
    return max(count for count in BATCHES if count <= max(most, 1))


def by_cycle(elbo: Float[np.ndarray, "steps"], batches: int) -> Float[np.ndarray, "steps"]:
    """Each step's estimate replaced by its cycle's mean, since batches differ in size."""
    if batches == 1:
        return elbo
    cycle = np.arange(len(elbo)) // (2 * batches)
    return (np.bincount(cycle, elbo) / np.bincount(cycle))[cycle]
