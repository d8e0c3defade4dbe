"""How demand at the observed purchases moves with each price, with histories held as they were."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.engines.cores import threads
from dyndemand.engines.layout import layout_order
from dyndemand.engines.threads import one_blas_thread
from dyndemand.models.stages.incidence import NESTING
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form

_TOGETHER = 5  # draws, which share the work of finding their purchases


@dataclass(frozen=True, eq=False)
class Responses:
    """Draws of one category's demand, and of its derivatives by the logs of its prices."""

    category: int
    demand: Float[np.ndarray, "draws products"]
    slope: Float[np.ndarray, "draws products products"]
    expansion: Float[np.ndarray, "draws products products"] | None  # the part due to incidence

    @property
    def sold(self) -> Bool[np.ndarray, "products"]:
        """A product without demand has no elasticity."""
        return self.demand.min(axis=0) > 0

    def elasticity(self) -> Float[np.ndarray, "draws sold sold"]:
        sold = self.sold
        return self.slope[:, sold][:, :, sold] / self.demand[:, sold, None]


def observed_responses(
    fitted: FittedModel, categories: Sequence[int], draws: int, turns: int = 1
) -> list[Responses]:
    """Summed over the training and held-out purchases.

    They are a sample of the trips, weighted by the chance of buying. So with incidence, a rise in
    the inclusive value adds λ × the chance of not buying to the log of each one's demand.

    With several `turns`, each draw has another sample of the consumers. The means over the draws
    then still cover them all, and the spread includes the samples' error.
    """
    sizes, incidence = fitted.panel.catalog.sizes, fitted.incidence
    skip = None if incidence is None else incidence.skip[layout_order(fitted.panel)]
    demand = {c: np.zeros((draws, sizes[c])) for c in categories}
    slopes = {
        c: np.zeros((1 + (skip is not None), draws, sizes[c], sizes[c]), np.float32)
        for c in categories
    }

    def add(first: int, batch: Coefficients) -> None:
        engine = fitted.engine.sampled(first // step, turns)
        for draw, category, rows, probability, push in engine.choices(batch, categories):
            products = slice(*fitted.panel.catalog.start[category : category + 2])
            rule = fitted.choice.rule.given(Form.of(batch.form[draw, products]))
            response = rule.response(probability, np.ones(len(push), np.float32), push)
            demand[category][first + draw] += response.demand
            slope = slopes[category][:, first + draw]
            slope[0] += response.slope
            if skip is not None:
                slope[1] += probability.T @ (skip[rows, None] * probability * push)

    done, step = 0, max(1, min(_TOGETHER, draws // turns))
    with one_blas_thread(), ThreadPoolExecutor(threads()) as pool:
        for batch in fitted.batches(draws):
            starts = range(0, len(batch.mean), step)
            parts = (batch.draw(slice(start, start + step)) for start in starts)
            list(pool.map(add, (done + start for start in starts), parts))
            done += len(batch.mean)
    for sums in (demand, slopes):
        sums.update({c: fitted.panel.team.summed(sums[c]) for c in categories})
    if incidence is None:
        return [Responses(c, demand[c], slopes[c][0], None) for c in categories]
    nesting = incidence.draws(draws)[:, :, NESTING, None, None]
    expansion = {c: nesting[:, c] * slopes[c][1] for c in categories}
    return [Responses(c, demand[c], slopes[c][0] + expansion[c], expansion[c]) for c in categories]
