"""How well held-out purchases are predicted."""

import numpy as np
from jaxtyping import Float

from dyndemand.analysis.evaluation import Evaluation
from dyndemand.data.panel import Role


def scores(evaluation: Evaluation) -> dict[str, float]:
    """Scores of the posterior-mean probabilities, and with `_per_draw` the mean score of a draw."""
    if not len(evaluation.rows):
        return {}
    totals, baseline = evaluation.totals, _product_shares(evaluation)
    result = {
        "log_loss": -evaluation.log_chosen.mean(),
        "accuracy": _accuracy(evaluation, evaluation.probability),
        "accuracy_per_draw": totals.hits.mean() / len(evaluation.rows),
        "baseline_log_loss": -np.log(_of_chosen(evaluation, baseline)).mean(),
        "baseline_accuracy": _accuracy(evaluation, baseline),
    }
    if len(evaluation.truth):
        result["rmse"] = np.sqrt(np.mean((evaluation.probability - evaluation.truth) ** 2))
        result["rmse_per_draw"] = np.sqrt(totals.squared_error / len(evaluation.truth)).mean()
    return {name: float(value) for name, value in result.items()}


def _of_chosen(evaluation: Evaluation, values: np.ndarray) -> np.ndarray:
    return values[evaluation.start[:-1] + evaluation.panel.purchases.choice[evaluation.rows]]


def _accuracy(evaluation: Evaluation, probability: Float[np.ndarray, "alternatives"]) -> float:
    """The share of choices that had the highest probability. A tie counts in part."""
    first, sizes = evaluation.start[:-1], np.diff(evaluation.start)
    highest = probability == np.repeat(np.maximum.reduceat(probability, first), sizes)
    return np.mean(_of_chosen(evaluation, highest) / np.add.reduceat(highest, first, dtype=int))


def _product_shares(evaluation: Evaluation) -> Float[np.ndarray, "alternatives"]:
    """The baseline: shares of training purchases among the products on offer, each count plus 1."""
    panel, cells = evaluation.panel, evaluation.cells
    trained = panel.chosen_product[panel.has_role(Role.TRAIN)]
    counts = 1 + np.bincount(trained, minlength=len(panel.catalog.products))
    weight = counts[panel.product_of_cell[cells]] * panel.shelves.available[cells]
    total = np.add.reduceat(weight, evaluation.start[:-1])
    return weight / np.repeat(total, np.diff(evaluation.start))
