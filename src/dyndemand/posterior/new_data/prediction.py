"""Predictions for new data."""

import numpy as np
import pandas as pd

from dyndemand.engines.layout import run_of_purchase
from dyndemand.panel import Role
from dyndemand.posterior.evaluation import evaluate, require_finite
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.merge import Merged
from dyndemand.posterior.new_data.new_consumers import inferred
from dyndemand.posterior.new_data.transfer import TransferredModel


def predict(source: FittedModel, merged: Merged) -> pd.DataFrame:
    """The new panel's purchases, with `new_consumer` and `new_product`."""
    fitted, panel = TransferredModel.to(merged, source), merged.new
    wanted = ~panel.has_role(Role.HISTORY)
    evaluation = evaluate(fitted, wanted)
    unit = fitted.model.units(panel)[1][run_of_purchase(panel)]
    new = fitted.known["unit"][unit] < 0
    if new.any() and fitted.unit_sites:
        sizes = panel.catalog.sizes[panel.purchases.category]
        probability = inferred(fitted, unit, new)[np.repeat(wanted[new], sizes[new])]
        require_finite(probability)
        evaluation.probability[np.repeat(new[wanted], sizes[wanted])] = probability
    row, cell = evaluation.offers()
    return evaluation.predictions().assign(
        new_consumer=~merged.trained[panel.purchases.consumer[row]],
        new_product=fitted.known["product"][panel.product_of_cell[cell]] < 0,
    )
