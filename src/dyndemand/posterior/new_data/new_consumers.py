"""Predicting the purchases of consumers that the fit has not learnt about."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.engines.cores import threads
from dyndemand.engines.engine import AT_ONCE
from dyndemand.engines.fused.beliefs import Belief, Histories, learnt_probabilities
from dyndemand.engines.layout import lay_out, layout_order
from dyndemand.engines.selection import engine_for
from dyndemand.errors import require
from dyndemand.panel.ragged import changes, ranges, starts_of
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.transfer import TransferredModel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.rules import LOGIT, NESTED


def inferred(
    fitted: TransferredModel, unit: Int[np.ndarray, "purchases"], new: Bool[np.ndarray, "purchases"]
) -> Float[np.ndarray, "alternatives"]:
    """Probabilities of the `new` purchases, which are all those of some units.

    θ is inferred anew for each draw of the loadings, since factors may turn from draw to draw.
    """
    require(
        fitted.choice.rule in (LOGIT, NESTED), "New consumers can only be inferred under a logit."
    )
    rows = np.flatnonzero(new)
    sizes = fitted.panel.catalog.sizes[fitted.panel.purchases.category[rows]]
    first = np.flatnonzero(changes(unit[rows]))
    first = first[changes(starts_of(sizes)[first] // (2 * AT_ONCE))]
    return np.concatenate([_of_some(fitted, unit[own], own) for own in np.split(rows, first[1:])])


def _of_some(fitted: TransferredModel, unit: np.ndarray, rows: np.ndarray) -> np.ndarray:
    panel = replace(fitted.panel, purchases=fitted.panel.purchases.take(rows))
    bought, order, known = panel.purchases, layout_order(panel), fitted.known["product"] >= 0
    engine = engine_for(
        lay_out(panel, fitted.choice, unit[bought.run_start[:-1]], shock=fitted.shock)
    )
    first, sizes = np.flatnonzero(changes(unit)), panel.catalog.sizes[bought.category]
    data = Histories(
        by_trip=np.argsort(order)[np.lexsort((bought.trip, unit))],
        unit_start=np.append(first, len(unit)),
        trip=bought.trip[order].astype(np.int64),
        choice=bought.choice[order].astype(np.int64),
        informs=(fitted.evidence[rows] & known[panel.chosen_product])[order],
        start=starts_of(sizes[order]),
        fitted=known[ranges(panel.catalog.start[bought.category[order]], sizes[order])],
    )

    def of_draw(draw: Coefficients, belief: Belief) -> np.ndarray:
        # An average unit's θ is the part that its demographics explain. Utility is taken
        # to be linear around the population's, which it is unless the model has a `Form`.
        linear = engine.linear_utility(draw._replace(theta=draw.theta + belief.centre))
        belief = belief._replace(centre=np.zeros((len(first), len(belief.centre))))
        return learnt_probabilities(data, belief, linear)

    beliefs, total = population_beliefs(fitted.source, fitted.draws), np.zeros(data.start[-1])
    with ThreadPoolExecutor(threads()) as pool:
        for batch in fitted.batches(fitted.draws, average=True):
            total += sum(pool.map(of_draw, map(batch.draw, range(len(batch.mean))), beliefs))
    return total[ranges(data.start[np.argsort(order)], sizes)] / fitted.draws


def population_beliefs(fitted: FittedModel, draws: int) -> Iterator[Belief]:
    """For each draw, how the fitted units' θ departs from that of an average unit like them.

    The model's own prior would not do: under the paper's, half of all consumers like high prices.
    It counts as one more unit, which keeps the covariance of a few units regular.
    """
    trained, names = fitted.known["unit"] >= 0, fitted.unit_sites
    rng, noise = np.random.default_rng([fitted.seed, 5]), np.zeros(0)
    for number, latents in enumerate(fitted.latents(draws)):
        average = {**latents, **{name: 0 * latents[name] for name in names}}
        both = fitted.model.coefficients(fitted.design, [latents, average]).theta[:, trained]
        theta = np.subtract(*both, dtype=float)
        standard = np.column_stack(
            [latents[n][trained].reshape(len(theta), -1) / fitted.sites[n].scale for n in names]
        )
        of_prior = (theta.var(axis=0).mean() + 1e-12) / (standard.var(axis=0).mean() + 1e-12)
        centre, factors = theta.mean(axis=0), theta.shape[1]
        squares = (theta - centre).T @ (theta - centre) + of_prior * np.eye(factors)
        # All units share the noise, so that no prediction depends on who else is in the data.
        noise = -noise if number % 2 else rng.standard_normal(factors)
        yield Belief(centre, np.linalg.inv(squares / len(theta)), noise)
