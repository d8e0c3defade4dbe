"""What Brunner, Heiss and Schmidt (arXiv 2605.23703) report, and what their studies show."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from dyndemand.datasets.simulator import Simulation

MODELS = ("dynamic_factor", "static_factor", "mixed_logit")
SOURCE = (
    "Paper: the dynamic factor model on the same simulation, from Table 1 of Brunner, Heiss and "
    "Schmidt (arXiv 2605.23703). Means of 25 replications, fitted with Stan on a cluster."
)
# The metrics of each study, by `experiment.name`.
STUDIES = {
    "paper_table": ("train_purchases", "runtime_fit_s", "rmse_per_draw", "accuracy_per_draw"),
    "paper_categories": ("rmse_per_draw", "rmse", "runtime_fit_s"),
    "paper_elasticities": (
        *("elasticity", "elasticity_true", "elasticity_width"),
        *("elasticity_coverage", "elasticity_includes_zero"),
    ),
    "paper_inertia": ("repeat_rate", "switch_rate"),
    "paper_priors": ("rmse_per_draw", "rmse", "accuracy_per_draw"),
}

SIZES = ("consumers", "products", "trips", "categories")
_TABLE = {
    (40, 10, 5, 10): (1193, 33, 0.1629, 0.2692),
    (1000, 10, 5, 10): (29924, 782, 0.0795, 0.4372),
    (40, 10, 5, 100): (11995, 399, 0.1519, 0.2252),
    (1000, 10, 5, 100): (299851, 8407, 0.0501, 0.4565),
    (40, 10, 20, 10): (4791, 125, 0.0847, 0.5295),  # the text has 0.0874
    (1000, 10, 20, 10): (119744, 3108, 0.0516, 0.5792),
    (40, 100, 20, 10): (4800, 1165, 0.0232, 0.0378),
    (1000, 100, 20, 10): (119652, 26514, 0.0132, 0.1325),
}
_FITTED = {"model": "dynamic_factor", "model.factors": 5, "model.prior_scale": 1.0}


def results(settings: Mapping[str, Any]) -> dict[str, float]:
    """The paper's row for these settings, if they simulate its data. Otherwise nothing.

    The row also stands beside a model that the paper lacks, as the mark to beat. It does not stand
    beside the paper's other fits, where it would pass for their published value.
    """
    sizes: Any = tuple(settings.get(f"data.{size}") for size in SIZES)
    if settings.get("data") != "simulated" or sizes not in _TABLE:
        return {}
    simulation = asdict(Simulation(**dict(zip(SIZES, sizes, strict=True))))
    theirs = pd.json_normalize({"data": simulation}).iloc[0].to_dict()
    if settings.get("model") in MODELS:
        theirs |= _FITTED
    # A key that a run lacks is null, or newer than the run. Either way it had its default.
    if any(settings.get(key, value) != value for key, value in theirs.items()):
        return {}
    return dict(zip(STUDIES["paper_table"], _TABLE[sizes], strict=True))
