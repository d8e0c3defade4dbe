"""A first value of each offer's utility, so that the choice stage takes none of it for taste."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from dyndemand.engines.layout import run_of_purchase
from dyndemand.inference.offers.choice import PRIOR_SD, USUAL_SHARE
from dyndemand.inference.regression import evidence
from dyndemand.models.form_priors import USUAL_SLOPE
from dyndemand.panel import Panel, Role
from dyndemand.panel.ragged import ranks
from dyndemand.spec.coupons import gain_terms

_FEW = 2.0  # purchases at the category's shares, which count beside a consumer's own
_SURE = 1e-4


def with_pilot_gains(panel: Panel) -> Panel:
    """From the training choices, against each consumer's shares in her other ones."""
    offers, bought, catalog = panel.coupons, panel.purchases, panel.catalog
    if offers is None:
        return panel
    trained, chosen, run = panel.has_role(Role.TRAIN), panel.chosen_product, run_of_purchase(panel)
    met = offers.at_purchases(catalog, panel.shelves, bought)
    row, offer = met.take(trained[met.row] & offers.given[met.offer])
    product = offers.product[offer]
    pair = ranks(np.append(run, run[row]), np.append(chosen, product))
    own = np.bincount(pair[: len(run)], trained, pair.max() + 1)[pair[len(run) :]]
    taken = chosen[row] == product
    share = panel.sold(trained)[product] / panel.in_categories(trained)[bought.category[row]]
    chance = (own - taken + _FEW * share) / (np.bincount(run, trained)[run[row]] - 1 + _FEW)
    x = gain_terms(offers.depth * offers.given, USUAL_SLOPE * offers.depth)
    usual = USUAL_SHARE * x[:, -1]
    offset = logit(chance.clip(_SURE, 1 - _SURE)) + usual[offer]
    found = evidence(x[offer], taken, PRIOR_SD, bought.consumer[row], offset=offset)
    gain = (usual + x @ found.mode(PRIOR_SD)).astype(np.float32)
    return replace(panel, coupons=replace(offers, gain=gain))
