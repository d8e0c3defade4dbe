"""The Laplace step for a model that states its `PopulationPrior`."""

from dataclasses import replace

import numpy as np

from dyndemand.engines.layout import Layout, shocked
from dyndemand.inference.base import PRICED_SHIFT, UNPRICED, Posterior
from dyndemand.inference.laplace.bend import with_bend
from dyndemand.inference.laplace.differences import history_information, plain_evidence
from dyndemand.inference.laplace.joint_draws import joint_draws
from dyndemand.inference.laplace.marginal_shocks import shocks_at, without_shocks
from dyndemand.inference.laplace.mode import Mode, semidefinite
from dyndemand.inference.laplace.ridge import along_the_ridge
from dyndemand.inference.laplace.shelf_evidence import shelf_effects, shelf_evidence
from dyndemand.inference.laplace.variance_components import with_spreads
from dyndemand.inference.regression import Evidence
from dyndemand.models.design import INTERCEPT_SHIFT, PRICE_SHIFT, SLOPE_SHIFT
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel


def corrected(
    posterior: Posterior,
    prior: PopulationPrior,
    mode: Mode,
    panel: Panel,
    layout: Layout,
    draws: int,
    rng: np.random.Generator,
) -> Posterior:
    design, unit, shifts = mode.design, prior.unit, {}
    prior = with_bend(prior) if design.is_curved else prior
    slopes = np.arange(prior.unit.shape[1])
    if design.pricing is None:
        evidence = plain_evidence(mode, panel, prior)
    else:
        shocks, effects = shocks_at(design, posterior.loc), shelf_effects(mode, panel, prior)
        history = np.flatnonzero(~effects.any(axis=0)).tolist()
        of_history = history_information(mode, panel, prior, shocks.utility, history)
        layout = replace(layout, shelves=np.array(shocked(layout.shelves, shocks.utility)))
        of_shelves = shelf_evidence(panel, layout, mode.coefficients(0 * prior.unit))
        evidence, prior, unpriced = without_shocks(
            *of_history, effects, of_shelves, design, prior, shocks
        )
        shifts[UNPRICED] = np.tile(unpriced, (draws, 1))
    evidence = [Evidence(semidefinite(matrix), score) for matrix, score in evidence]
    for (matrix, _), least in zip(evidence, prior.least_information + 0 * prior.unit, strict=True):
        matrix[slopes, slopes] = np.maximum(matrix[slopes, slopes], least)
    prior = with_spreads(prior, evidence, design.category)
    of_product, slope = joint_draws(evidence, prior, design, draws, rng)
    slope = along_the_ridge(slope, design)
    shifts |= {INTERCEPT_SHIFT: of_product[0], SLOPE_SHIFT: slope[..., : unit.shape[1]] / unit}
    if slope.shape[2] > len(slopes):
        shifts[PRICED_SHIFT] = slope[..., len(slopes)]
    scale = {name: scale * (name not in prior.sites) for name, scale in posterior.scale.items()}
    if prior.own_price:
        shifts[PRICE_SHIFT] = of_product[1] / unit[design.category, 0]
        scale[prior.own_price.site][:, 0] = 0
    joint = {name: shift.astype(np.float32) for name, shift in shifts.items()}
    return Posterior(posterior.loc, scale, joint)
