"""Predicting the purchases of consumers that the fit has not learnt about."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.engines.fused.beliefs import Draw, Histories, add_draw
from dyndemand.engines.fused.steps import workspace_size
from dyndemand.engines.layout import kernel_order, run_of_purchase, threads
from dyndemand.panel.ragged import changes, starts_of
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.transfer import TransferredModel


def inferred(
    sampler: TransferredModel, rows: Bool[np.ndarray, "purchases"], draws: int
) -> Float[np.ndarray, "alternatives"]:
    """Probabilities of `rows`, which are all purchases of some new units.

    θ is inferred anew for each draw of the loadings, since factors may turn from draw to draw.
    """
    units, data = _histories(sampler, rows)
    probability = np.zeros(data.start[-1])
    parts = min(threads(), len(units))
    shares = [np.arange(part, len(units), parts) for part in range(parts)]
    priors = _priors(sampler.fitted, draws)

    def add(share: np.ndarray, batch: list[Draw], size: int) -> None:
        memory = np.empty(size, np.float32)
        for draw in batch:
            add_draw(data, draw, share, memory.ctypes.data, probability)

    with ThreadPoolExecutor(parts) as pool:
        for drawn in sampler.batches(draws):
            # A new unit's latent θ is 0 here, which leaves the part that its demographics explain.
            shifts = drawn.theta[:, units]
            fixed = (np.require(array, np.float32, ["C", "W"]) for array in drawn[1:])
            batch = [
                Draw(mean, loading, decay, np.ascontiguousarray(shift + centre), precision, noise)
                for shift, mean, loading, decay, (centre, precision, noise) in zip(
                    shifts, *fixed, priors, strict=False
                )
            ]
            size = workspace_size(sampler.layout, drawn)
            for task in [pool.submit(add, share, batch, size) for share in shares]:
                task.result()
    return probability / draws


def _histories(
    sampler: TransferredModel, rows: Bool[np.ndarray, "purchases"]
) -> tuple[Int[np.ndarray, "units"], Histories]:
    panel, layout, fitted = sampler.panel, sampler.layout, sampler.known["product"] >= 0
    unit = sampler.model.units(panel)[1][run_of_purchase(panel)][rows]
    first = np.flatnonzero(changes(unit))
    category, trip = (
        column[rows].astype(np.int64) for column in (panel.purchases.category, panel.purchases.trip)
    )
    return unit[first], Histories(
        terms=layout.terms,
        shelves=layout.shelves,
        purchases=layout.purchases[np.argsort(kernel_order(panel))[rows]],
        unit_start=np.append(first, len(unit)),
        category=category,
        trip=trip,
        by_trip=np.lexsort((trip, unit)),
        informs=(sampler.evidence & fitted[panel.chosen_product])[rows],
        start=starts_of(panel.catalog.sizes[category]),
        first_product=panel.catalog.start.astype(np.int64),
        fitted=fitted,
    )


def _priors(fitted: FittedModel, draws: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each draw, the mean and precision of the fitted units' latent θ, and noise.

    The model's own prior would not do: under the paper's, half of all consumers like high prices.
    It counts as one more unit, which keeps the covariance of a few units regular.
    """
    trained, site = fitted.known["unit"] >= 0, fitted.sites["theta"]
    factors, rng = site.shape[1], np.random.default_rng([fitted.seed, 5])
    noise = np.zeros(factors)
    for number, latents in enumerate(fitted.latents(draws)):
        theta = latents["theta"][trained].astype(float)
        centre = theta.mean(axis=0)
        squares = (theta - centre).T @ (theta - centre) + site.scale**2 * np.eye(factors)
        # All units share the noise, so that no prediction depends on who else is in the data.
        noise = -noise if number % 2 else rng.standard_normal(factors)
        yield centre, np.linalg.inv(squares / len(theta)), noise
