"""The end of a fit with demand shocks: their values, and how far to trust its instruments."""

from dataclasses import replace

import numpy as np

from dyndemand.inference.base import PRICED, PRICED_SHIFT, UNPRICED, Estimate, Posterior
from dyndemand.inference.laplace.marginal_shocks import shocks_at
from dyndemand.models.base import Model
from dyndemand.models.demand_shocks import SHOCK_SITES
from dyndemand.models.pricing_equation import WEAK, PricingEquation
from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.readers.layouts.options import OTHER_STORES

_ALIKE = 0.95  # of the prices' variance


def settled(model: Model, panel: Panel, estimate: Estimate, draws: int, seed: int) -> Estimate:
    """Move the shocks from the posterior to the estimate, where they stay at their means."""
    design, posterior = model.training_design(panel), estimate.posterior
    if design.pricing is None:
        return estimate
    sites = set(SHOCK_SITES)
    own = Posterior(
        *({k: part[k] for k in sites & part.keys()} for part in vars(posterior).values())
    )
    rest = ({k: part[k] for k in part.keys() - sites} for part in vars(posterior).values())
    loc, scale, joint = rest

    utility, priced, unpriced = 0.0, [], []
    for latents in own.draws(draws, np.random.default_rng([seed, 7])):
        drawn = shocks_at(design, latents)
        utility += drawn.utility / draws
        priced.append(drawn.priced)
        unpriced.append(drawn.unpriced)
    if own.loc:  # free of the noise of the draws
        utility = shocks_at(design, own.loc).utility
    joint[PRICED] = np.array(priced) + joint.pop(PRICED_SHIFT, 0)
    joint.setdefault(UNPRICED, np.array(unpriced))
    warnings, shock = estimate.warnings, np.array(utility) * panel.shelves.available
    if instruments := getattr(model, "instruments", ()):
        warnings += tuple(doubts_of(PricingEquation.of(panel, instruments)))
    else:
        shock *= panel.offers(panel.has_role(Role.TRAIN)) > 0
    return replace(estimate, posterior=Posterior(loc, scale, joint), warnings=warnings, shock=shock)


def doubts_of(equation: PricingEquation) -> list[str]:
    categories, doubts = equation.panel.catalog.categories, []
    if (weak := equation.is_weak).any():
        doubts.append(
            f"The instruments are weak in {some_of(categories, weak)}: their F statistic is below "
            f"{WEAK}. The elasticities there lean on the prior and may keep the bias that "
            "instruments should remove. Find an instrument that moves the products' prices "
            "against each other."
        )
    if OTHER_STORES in equation.instruments and (alike := equation.explained > _ALIKE).any():
        doubts.append(
            f"The stores' prices move as one in {some_of(categories, alike)}. There "
            f"{OTHER_STORES} is little more than the price itself, and removes no bias. Use a cost "
            "as the instrument."
        )
    return doubts
