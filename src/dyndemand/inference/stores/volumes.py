"""The categories' weekly totals, and how much steadier they are than the model takes them to be."""

import numpy as np
from jaxtyping import Float

from dyndemand.engines.stores.weeks import AVAILABLE, COUNT, Series
from dyndemand.inference.stores.intervals import STEP, moved_series
from dyndemand.inference.stores.state import AtTheMean
from dyndemand.models.stores.volumes import Volumes, by_category
from dyndemand.panel.ragged import single
from dyndemand.spec.sales.baseline import LEAST_MEAN, Spectrum, waves
from dyndemand.spec.sales.stores import Clock

_STEADIER = 0.75  # of the variance that the model gives a total. Less cannot be chance.
_LEAST_WEEKS = 40
_PACES = 0.1, 0.3, 0.7  # of a stock, which the noise is measured apart from
_DRIFTS = 0.0, 0.1, 0.2, 0.4, 0.8, 1.6  # a week's step, over the shock
_KEPT = 0.95

Weekly = Float[np.ndarray, "weeks"]


def volumes_of(at: AtTheMean) -> Volumes | None:
    """None if no category's total has more to say."""
    calm = [_without_stock_or_shocks(at, each) for each in (at.series, *moved_series(at))]
    found = [_of_category(at, category, calm) for category in at.categories]
    gap, slope, surplus, whitening = map(single, zip(*found, strict=True))
    if not whitening.any():
        return None
    start = single(by_category(at.design, at.unknowns.effects))
    return Volumes(start, gap, slope, surplus, whitening)


def _without_stock_or_shocks(at: AtTheMean, series: Series) -> Series:
    """At a pace of 1, a week's stock is the surplus of the week before."""
    none = 0 * series.conduct.payback
    return series._replace(
        of_chain=at.unknowns.levels.calendar @ at.design.calendar + 0 * series.of_chain,
        of_store=0 * series.of_store,
        conduct=series.conduct._replace(payback=none, pace=none + 1),
    )


def _of_category(at: AtTheMean, category: int, calm: list[Series]) -> tuple[np.ndarray, ...]:
    usual, offered = at.usual(category, calm[0]), at.field(category, AVAILABLE)
    expected, stock = at.expected(category, usual, calm[0])
    totals = [at.expected(category, usual, each)[0].sum(axis=(0, 1)) for each in calm]
    total, *moved = np.log(np.array(totals) + LEAST_MEAN)
    sold = (at.field(category, COUNT) * offered).sum(axis=(0, 1))
    is_seen = sold > 0
    gap, slope = np.log(sold + LEAST_MEAN) - total, (moved - total).T / STEP
    size = (usual * offered).sum(axis=0)
    surplus = (size * stock[0, :, 1:]).sum(axis=0) / (size.sum(axis=0) + LEAST_MEAN)
    whitening = np.zeros((len(gap), len(gap)))
    if is_seen.sum() >= _LEAST_WEEKS:
        stocks = [Clock.weekly(len(gap)).memory(surplus, pace)[:-1] for pace in _PACES]
        known = np.column_stack([np.ones(len(gap)), at.design.calendar.T])[is_seen]
        regressors = np.column_stack([slope, *stocks])[is_seen]
        of_model = _variance_in_the_model(at, category, expected)[is_seen].mean()
        whitening[np.ix_(is_seen, is_seen)] = _whitening(gap[is_seen], known, regressors, of_model)
    return gap * is_seen, slope, surplus, whitening


def _whitening(
    gap: Weekly, known: np.ndarray, regressors: np.ndarray, of_model: float
) -> np.ndarray:
    """The gap's shock and drift are those with the highest restricted likelihood. The result takes
    out what the `known` terms explain, and has only the weight that the rows lack."""
    weeks, both = len(gap), np.hstack([known, regressors])
    axes, sizes, _ = np.linalg.svd(both, full_matrices=False)
    axes, best = axes[:, sizes > 1e-6 * sizes[0]], (np.inf, np.inf, np.zeros(0))
    free = weeks - axes.shape[1]
    for drift in _DRIFTS if free >= _LEAST_WEEKS / 2 else ():
        spectrum = Spectrum(1.0, drift, _KEPT).of_both(weeks, weeks)
        root = waves(weeks, weeks) / np.sqrt(spectrum)[:, None]
        fitted, triangle = np.linalg.qr(root @ axes)
        rest = root @ gap - fitted @ (fitted.T @ root @ gap)
        variance = rest @ rest / free
        volume = np.log(spectrum).sum() + 2 * np.log(np.abs(np.diag(triangle))).sum()
        if (loss := free * np.log(variance) + volume) < best[0]:
            best = loss, variance, root
    _, variance, root = best
    if variance > _STEADIER * of_model:
        return np.zeros((weeks, weeks))
    explained = np.linalg.qr(root @ known)[0]
    return (root - explained @ (explained.T @ root)) * np.sqrt(1 / variance - 1 / of_model)


def _variance_in_the_model(at: AtTheMean, category: int, expected: np.ndarray) -> Weekly:
    """Of the best estimate of a shift that all of the category's products have in one week."""
    own, paths = at.weeks.products(category), at.unknowns.levels.paths
    counting = 1 / (at.information(category, expected + LEAST_MEAN).sum(axis=1) + LEAST_MEAN)
    of_product = paths["product"].prior.shock_sd[own, 0] ** 2 + at.deal_variance[own] + counting
    shared = paths["category"].prior.shock_sd[category].item() ** 2
    if "store" in paths:
        shared += paths["store"].prior.shock_sd[category].item() ** 2 / expected.shape[1]
    return 1 / (1 / of_product).sum(axis=0) + shared
