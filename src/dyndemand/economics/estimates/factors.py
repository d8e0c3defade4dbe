"""Factors and loadings on principal axes, which do not depend on how an estimate is turned.

The data identify only how each consumer's coefficients differ from the average one's, which is
D = θ′loading with θ centred. The axes are the singular vectors of D's posterior mean. A draw's
factors and loadings are the projections of its own D on them, so no draw has to be aligned.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.results import Results
from dyndemand.economics.substitution import interval
from dyndemand.errors import require
from dyndemand.models import MixedLogit
from dyndemand.panel import Catalog, Role
from dyndemand.posterior.coefficients import posterior_mean
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.terms import INTERCEPT, PRICE

_LEAST_SHARE = 0.01  # of the variance, for an axis to be listed

Loading = Float[np.ndarray, "products varying factors"]


def factors(fitted: FittedModel) -> pd.DataFrame:
    axes = _Axes.of(fitted)
    drawn = np.stack([factor for factor, _ in axes.projections()])
    drawn /= np.sqrt(np.mean([axes.variance(factor) for factor in drawn], axis=0))
    consumers, count = fitted.panel.consumers, drawn.shape[-1]
    ids = {"consumer": consumers.repeat(count), "factor": _numbers(count, len(consumers))}
    return pd.DataFrame(ids | interval(drawn.reshape(len(drawn), -1)))


def loadings(results: Results) -> pd.DataFrame:
    fitted = results.fitted
    axes, catalog = _Axes.of(fitted), fitted.panel.catalog
    pairs = [(axes.variance(factor), loading) for factor, loading in axes.projections()]
    variance, drawn = map(np.stack, zip(*pairs, strict=True))
    drawn *= np.sqrt(variance.mean(axis=0)) / axes.size  # per standard deviation of a factor
    if _is_curved(fitted):  # its loading is on the logarithm of the coefficient
        drawn[:, :, PRICE] *= results.population.average[:, :, PRICE, None]
    _, products, terms, count = drawn.shape
    names = [term.name for term in fitted.design.terms[:terms]]
    table = catalog.frame().iloc[np.arange(products).repeat(terms * count)].reset_index(drop=True)
    return table.assign(
        term=np.tile(np.repeat(names, count), products),
        factor=_numbers(count, products * terms),
        **interval(drawn.reshape(len(drawn), -1)),
    )


def has_factors(fitted: FittedModel) -> bool:
    """A mixed logit's θ holds random coefficients, and says nothing across categories."""
    return not isinstance(fitted.model, MixedLogit) and _factor_count(fitted) > 0


def tastes(fitted: FittedModel) -> Float[np.ndarray, "products directions"]:
    """A point for each product. Within a category, the distance of two is the standard deviation
    over consumers of their difference in utility, at the usual prices and covariates."""
    return _taste(fitted, _whitened(fitted, posterior_mean(fitted)).loading)


class _Whitened(NamedTuple):
    """D, with scores that are uncorrelated and have a variance of 1."""

    scores: Float[np.ndarray, "trained factors"]
    loading: Loading


@dataclass(frozen=True, eq=False)
class _Axes:
    fitted: FittedModel
    weight: Float[np.ndarray, "products varying"]  # see `_weights`
    of_consumers: Float[np.ndarray, "trained axes"]  # each has a variance of 1
    of_products: Float[np.ndarray, "products*varying axes"]  # each has a length of 1
    size: Float[np.ndarray, "axes"]

    @classmethod
    def of(cls, fitted: FittedModel) -> "_Axes":
        require(
            has_factors(fitted),
            f"This {fitted.model.name} has no factors. Fit hierarchical_factor with "
            "model.factors=1 or more. For this fit, see heterogeneity() and consumers().",
        )
        mean = posterior_mean(fitted)
        weight, (scores, loading) = _weights(fitted, mean), _whitened(fitted, mean)
        of_products, size, turn = np.linalg.svd(_in_utility(fitted, weight, loading), False)
        require(
            size.any(),
            "Consumers do not differ in this fit, so it has no factors. Fit more consumers.",
        )
        count = min(_factor_count(fitted), np.sum(size**2 >= _LEAST_SHARE * (size @ size)))
        kept = slice(max(count, 1))
        sign = _signs(of_products[:, kept].reshape(*weight.shape, -1))
        of_consumers = scores @ turn[kept].T
        return cls(fitted, weight, sign * of_consumers, sign * of_products[:, kept], size[kept])

    def projections(self) -> Iterator[tuple[Float[np.ndarray, "consumers axes"], Loading]]:
        """Of each draw."""
        fitted, trained = self.fitted, _trained(self.fitted)
        for batch in fitted.batches(fitted.draws):
            for draw in map(batch.draw, range(len(batch.mean))):
                theta, loading = _differences(fitted, draw)
                factor = theta @ (_in_utility(fitted, self.weight, loading).T @ self.of_products)
                loading = loading @ (theta[trained].T @ self.of_consumers / trained.sum())
                yield factor.astype(np.float32), loading.astype(np.float32)

    def variance(self, factor: Float[np.ndarray, "consumers axes"]) -> Float[np.ndarray, "axes"]:
        return factor[_trained(self.fitted)].var(axis=0, dtype=float)


def _differences(
    fitted: FittedModel, draw: Coefficients
) -> tuple[Float[np.ndarray, "consumers factors"], Loading]:
    """The two sides of D. Intercepts are centred in their category, as in `Fit.coefficients`."""
    varying = sum(term.varies for term in fitted.design.terms)  # they come first
    theta, loading = draw.theta.astype(float), draw.loading[:, :varying].astype(float)
    equally = np.ones(len(loading))
    loading[:, INTERCEPT] = _centred(fitted.panel.catalog, loading[:, INTERCEPT], equally)
    return theta - theta[_trained(fitted)].mean(axis=0), loading


def _whitened(fitted: FittedModel, mean: Coefficients) -> _Whitened:
    theta, loading = _differences(fitted, mean)
    theta, flat = theta[_trained(fitted)], loading.reshape(-1, loading.shape[-1])
    if flat.shape[1] > len(flat):  # joint draws lie side by side, and D itself is smaller
        theta, flat = theta @ flat.T, np.eye(len(flat))
    scores, size, turn = np.linalg.svd(theta / np.sqrt(len(theta)), False)
    loading = (flat @ turn.T * size).reshape(*loading.shape[:2], -1)
    return _Whitened(scores * np.sqrt(len(theta)), loading)


def _weights(fitted: FittedModel, mean: Coefficients) -> Float[np.ndarray, "products varying"]:
    """What turns a loading into utility, times the root of the product's share of purchases.

    A slope counts by the standard deviation of its term, so the axes do not depend on units.
    """
    design, panel = fitted.design, fitted.panel
    weight = design.spread[design.category, : sum(t.varies for t in design.terms)].astype(float)
    if _is_curved(fitted):
        weight[:, PRICE] *= design.terms[PRICE].coefficient(mean.mean[:, PRICE])
    sold = panel.sold(panel.has_role(Role.TRAIN))
    return weight * np.sqrt(sold / sold.sum())[:, None]


def _in_utility(
    fitted: FittedModel, weight: Float[np.ndarray, "products varying"], loading: Loading
) -> Float[np.ndarray, "products*varying factors"]:
    """With the taste for a product, against its category's, in place of the intercept."""
    taste = _centred(fitted.panel.catalog, _taste(fitted, loading), weight[:, INTERCEPT] ** 2)
    loading = np.concatenate([taste[:, None], loading[:, 1:]], axis=1)
    return (weight[..., None] * loading).reshape(-1, loading.shape[-1])


def _taste(fitted: FittedModel, loading: Loading) -> Float[np.ndarray, "products factors"]:
    """The loading of a product's utility at its usual price and covariates."""
    usual = np.array(fitted.design.centre[:, : loading.shape[1]], float)
    usual[:, INTERCEPT] = 1
    if _is_curved(fitted):  # it is 0 at the usual price
        usual[:, PRICE] = 0
    return np.einsum("jf,jfk->jk", usual, loading)


def _centred(
    catalog: Catalog,
    values: Float[np.ndarray, "products factors"],
    weight: Float[np.ndarray, "products"],
) -> Float[np.ndarray, "products factors"]:
    first = catalog.start[:-1]
    total, weights = (np.add.reduceat(a, first) for a in (weight[:, None] * values, weight))
    means = total / np.where(weights > 0, weights, 1)[:, None]
    return values - means[catalog.category_of_product]


def _signs(axes: Loading) -> Float[np.ndarray, "factors"]:
    """Those that make the clear loadings of the first products positive.

    The largest loading alone would not do. Two groups of products often lie opposite each other,
    and chance would then decide.
    """
    lean = np.einsum("j,jfk->k", 1 / np.arange(1, len(axes) + 1), axes * np.abs(axes))
    return np.where(lean < 0, -1.0, 1.0)


def _numbers(count: int, times: int) -> np.ndarray:
    return np.tile(np.arange(1, count + 1), times)


def _trained(fitted: FittedModel) -> np.ndarray:
    return fitted.known["unit"] >= 0


def _factor_count(fitted: FittedModel) -> int:
    return next(fitted.batches(1)).theta.shape[-1]


def _is_curved(fitted: FittedModel) -> bool:
    return isinstance(fitted.design.terms[PRICE], CurvedPrice)
