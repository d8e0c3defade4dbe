"""How well held-out purchases are predicted."""

import numpy as np
from jaxtyping import Float, Int

from dyndemand.panel import Role
from dyndemand.panel.parts import VALIDATION
from dyndemand.posterior.evaluation import Evaluation, evaluate
from dyndemand.posterior.fitted_model import FittedModel


def held_out_scores(fitted: FittedModel, held_out: Evaluation) -> dict[str, float]:
    """The `scores` of the test purchases, and under `validation_` those of the others."""
    panel, counts = fitted.panel, fitted.panel.counts()
    if "validation" not in counts:
        return scores(held_out)
    test = {}
    if counts["test"]:  # a draw's totals cannot be taken apart, so each part has a pass of its own
        test = scores(evaluate(fitted, panel.for_test))
        held_out = evaluate(fitted, panel.for_validation)
    return test | {VALIDATION + name: value for name, value in scores(held_out).items()}


def scores(evaluation: Evaluation) -> dict[str, float]:
    """Scores of the posterior-mean probabilities, and with `_per_draw` the mean score of a draw."""
    totals, panel = evaluation.totals, evaluation.panel
    if not (count := panel.team.summed(len(evaluation.rows))):
        return {}
    bought = panel.sold(panel.has_role(Role.TRAIN))
    sums = np.sum([_sums(piece, bought) for piece in evaluation.pieces()], axis=0)
    hits, baseline_loss, baseline_hits, squared_error = panel.team.summed(sums)
    result = {
        "log_loss": -panel.team.summed(evaluation.log_chosen.sum()) / count,
        "accuracy": hits / count,
        "accuracy_per_draw": totals.hits.mean() / count,
        "baseline_log_loss": baseline_loss / count,
        "baseline_accuracy": baseline_hits / count,
    }
    if len(evaluation.truth):
        result["rmse"] = np.sqrt(squared_error / len(evaluation.truth))
        result["rmse_per_draw"] = np.sqrt(totals.squared_error / len(evaluation.truth)).mean()
    return {name: float(value) for name, value in result.items()}


def _sums(piece: Evaluation, bought: Int[np.ndarray, "products"]) -> tuple[float, ...]:
    baseline = _product_shares(piece, bought)
    return (
        _hits(piece, piece.probability),
        -np.log(_of_chosen(piece, baseline)).sum(),
        _hits(piece, baseline),
        np.sum((piece.probability - piece.truth) ** 2) if len(piece.truth) else 0,
    )


def _of_chosen(evaluation: Evaluation, values: np.ndarray) -> np.ndarray:
    return values[evaluation.start[:-1] + evaluation.panel.purchases.choice[evaluation.rows]]


def _hits(evaluation: Evaluation, probability: Float[np.ndarray, "alternatives"]) -> float:
    """The number of choices that had the highest probability. A tie counts in part."""
    first, sizes = evaluation.start[:-1], np.diff(evaluation.start)
    highest = probability == np.repeat(np.maximum.reduceat(probability, first), sizes)
    return np.sum(_of_chosen(evaluation, highest) / np.add.reduceat(highest, first, dtype=int))


def _product_shares(
    evaluation: Evaluation, bought: Int[np.ndarray, "products"]
) -> Float[np.ndarray, "alternatives"]:
    """The baseline: shares of training purchases among the products on offer, each count plus 1."""
    panel, cells = evaluation.panel, evaluation.cells
    weight = (1 + bought)[panel.product_of_cell[cells]] * panel.shelves.available[cells]
    total = np.add.reduceat(weight, evaluation.start[:-1])
    return weight / np.repeat(total, np.diff(evaluation.start))
