"""Joint draws of the responses, from the curvature of the likelihood at the posterior's mean.

A mean-field guide holds the shocks still while it weighs a slope, and so counts 80 stores with one
price as 80 experiments. Here the levels, drifts and shocks are integrated out, wave by wave.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from dyndemand.engines.stores.weeks import Series
from dyndemand.inference.stores.state import AtTheMean
from dyndemand.inference.stores.whitening import cross_products
from dyndemand.models.stores.effects import Effects, Prior, priors_of
from dyndemand.panel.ragged import single
from dyndemand.spec.sales.baseline import LEAST_MEAN

STEP = 0.02  # of an effect, for a derivative

Information = Float[np.ndarray, "products effects effects"]


def joint_draws(at: AtTheMean, count: int, seed: int) -> dict[str, np.ndarray]:
    """Of the latent variables behind the `Effects`."""
    design, information = at.design, information_of(at)
    prior = priors_of(design, at.model.prior_scale, design.product_scale)
    rng, slopes = np.random.default_rng([seed, 15]), len(design.terms) - 1
    given = information, _of_volumes(at), design.category, prior
    overall, category, own = _noise(*given, slopes, count, rng)
    # The prior centres the products' effects, so their mean has to be the category's.
    weighted = design.product_weight[:, None] * own
    category[..., :slopes] += np.add.reduceat(weighted, at.weeks.start[:-1], axis=1)
    noise = {
        "global": overall / prior.overall_sd,
        "of_category": category / prior.category_sd,
        "of_product": own / prior.product_sd[:slopes],
    }
    return {name: single(at.posterior.loc[name] + each) for name, each in noise.items()}


def information_of(at: AtTheMean) -> Information:
    moved = list(moved_series(at))
    return np.concatenate([_information(at, category, moved) for category in at.categories])


def moved_series(at: AtTheMean) -> Iterator[Series]:
    """With each effect a step higher in all categories."""
    for found in _moved(at.unknowns.effects):
        yield at.series._replace(
            coefficient=found.by_store(at.design), conduct=found.conduct(at.design)
        )


def _moved(effects: Effects) -> Iterator[Effects]:
    for part in ("product", "category"):
        values = getattr(effects, part)
        for step in single(STEP * np.eye(values.shape[1])):
            yield effects._replace(**{part: values + step})


def _of_volumes(at: AtTheMean) -> Float[np.ndarray, "#categories effects effects"]:
    """What the categories' totals add to the information of the rows."""
    volumes, effects = at.design.volumes, at.unknowns.effects
    if volumes is None:
        return np.zeros((1, 1, 1))
    moved = np.array([volumes.residuals(at.design, each) for each in _moved(effects)])
    slope = ((moved - volumes.residuals(at.design, effects)) / STEP).swapaxes(0, 1)
    return slope @ slope.swapaxes(1, 2)


def _information(at: AtTheMean, category: int, moved: list[Series]) -> Information:
    """What each product's rows say. Its own effects are taken to act on them as the category's
    do, which counts the effect of its rivals' on it in place of its own on them."""
    usual = at.usual(category)
    mean = at.expected(category, usual)[0] + LEAST_MEAN
    ratio = np.array([(at.expected(category, usual, s)[0] + LEAST_MEAN) / mean for s in moved])
    slope = np.log(ratio, out=ratio) / single(STEP)
    return cross_products(slope, at.information(category, mean), at, category)


def _noise(
    information: Information,
    of_volumes: np.ndarray,
    category: np.ndarray,
    prior: Prior,
    slopes: int,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the three levels. Each is integrated into the one above, and then drawn given that."""
    own = np.linalg.inv(information[:, :slopes, :slopes] + np.diag(prior.product_sd[:slopes] ** -2))
    own_pull = own @ information[:, :slopes]
    above = np.zeros((category.max() + 1, *information.shape[1:])) + of_volumes
    np.add.at(above, category, information - information[:, :, :slopes] @ own_pull)
    middle = np.linalg.inv(above + np.diag(prior.category_sd**-2))
    pull = middle @ above
    top = np.linalg.inv((above - above @ pull).sum(axis=0) + np.diag(prior.overall_sd**-2))

    def normal(covariance: np.ndarray) -> np.ndarray:
        values, axes = np.linalg.eigh(covariance)
        drawn = rng.standard_normal((count, *values.shape))
        return np.einsum(
            "...ab,d...b->d...a", axes, (drawn - drawn.mean(0)) * values.clip(0) ** 0.5
        )

    overall = normal(top)
    of_category = normal(middle) - np.einsum("cab,db->dca", pull, overall)
    given = (overall[:, None] + of_category)[:, category]
    return overall, of_category, normal(own) - np.einsum("jab,djb->dja", own_pull, given)
