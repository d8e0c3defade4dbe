"""How each draw of the choice stage stretches the value of a shelf, which later stages weigh.

Those stages are fitted to the inclusive values at the posterior mean. The data fix a coefficient
times that value. So in a draw in which shelves differ more in value, the coefficient is smaller.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from dyndemand.engines.layout import Layout, layout_order
from dyndemand.engines.selection import engine_for
from dyndemand.engines.threads import side_by_side
from dyndemand.models.stages import IncidenceStage
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.terms import PRICE, Shelf

_PURCHASES = 1000  # of an average category, at which the draws are compared
_FEWEST_CONSUMERS = 10

Stretch = Float[np.ndarray, "draws categories"]


def stretch_of(fitted: FittedModel, mean: Coefficients) -> Stretch:
    """The slope of each draw's values in their mean over the draws, less 1.

    A value is a shelf's inclusive value above that of the usual shelf. They are those of a sample
    of the consumers, whose θ stays at its `mean` so that its noise does not pass for everyone's.
    """
    categories, consumers = len(fitted.panel.catalog.categories), len(fitted.panel.consumers)
    buyers = np.random.default_rng([fitted.seed, 18]).permutation(
        np.flatnonzero(fitted.design.consumer_weight)
    )
    share = _PURCHASES * categories / sum(fitted.panel.by_role)
    sample = buyers[: max(int(share * len(buyers)), _FEWEST_CONSUMERS)]
    some = fitted.among(np.isin(np.arange(consumers), sample))
    layout = some.model.layout(some.panel)
    now, usual = engine_for(layout), engine_for(_at_usual_shelves(layout, some))

    def values_at(draw: Coefficients) -> Float[np.ndarray, "purchases"]:
        if draw.theta.shape == mean.theta.shape:  # not so if its factors turn between draws
            draw = draw._replace(theta=theta)
        return now.inclusive_values(draw) - usual.inclusive_values(draw)

    found, theta = list[np.ndarray](), mean.theta.astype(np.float32)
    for batch in some.batches(fitted.draws):
        found += side_by_side(values_at, map(batch.draw, range(len(batch.mean))))
    category = some.panel.purchases.category[layout_order(some.panel)]
    values = np.array(found, np.float32)[:, : len(category)]
    return np.column_stack([_slopes(values[:, category == c]) for c in range(categories)])


def _at_usual_shelves(layout: Layout, fitted: FittedModel) -> Layout:
    shelves = fitted.panel.shelves
    stage = next(each for each in fitted.model.stages if isinstance(each, IncidenceStage))
    centre = dict(zip(shelves.names, fitted.design.centre[:, PRICE:].T, strict=False))
    means = {name: centre[name][fitted.panel.product_of_cell] for name in stage.offer(shelves)}
    plain = Shelf(dict(zip(shelves.names, shelves.values, strict=True)), shelves.available)
    moved, values = layout.choice.usual(plain, means), layout.shelves.copy()
    values[:-1, : shelves.start[-1]] = [moved.values[name] for name in shelves.names]
    return replace(layout, shelves=values)


def _slopes(values: Float[np.ndarray, "draws purchases"]) -> Float[np.ndarray, "draws"]:
    """They are 0 where all shelves are worth the same."""
    if not values.size:
        return np.zeros(len(values))
    mean = values.mean(axis=0, dtype=float)
    centred = mean - mean.mean()
    return (values - mean) @ centred / (centred @ centred + 1e-6)
