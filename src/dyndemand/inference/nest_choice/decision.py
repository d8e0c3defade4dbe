"""The rule that picks the attribute, and the note that gives its evidence."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from dyndemand.inference.nest_choice.score_tests import sibling_scores
from dyndemand.inference.nest_choice.trial import trial_predictions
from dyndemand.models.base import Model
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel
from dyndemand.panel.nests import nesting_attributes, nests_by
from dyndemand.spec.beliefs import SiblingBelief

log = logging.getLogger(__name__)

_FALSE_ALARMS = 0.025  # the chance that noise lets any attribute pass, in each of the two tests


def with_chosen_nests(model: Model, panel: Panel, seed: int) -> tuple[Model, str | None]:
    """The model with the attribute in place of `auto`, and a note that says which it is.

    The response to siblings' prices decides, since diversion rests on it. Only if no attribute
    shows one do shared tastes count, and only for a model that has terms for them.
    """
    if not isinstance(model, StagedModel) or model.nests != "auto":
        return model, None
    if not (names := nesting_attributes(panel)):
        return model, None
    nests = [nests_by(panel, name) for name in names]
    scores = sibling_scores(trial_predictions(model, panel, seed), nests)
    agreed = panel.team.first(np.array(scores))  # machines may round otherwise
    by_price, by_taste = (dict(zip(names, row, strict=True)) for row in agreed)
    best = _clearest(by_price)
    evidence = (
        "In standard errors, the response to siblings' prices exceeds that of a trial without "
        f"nests by: {_listed(by_price)}."
    )
    if best == "none" and SiblingBelief in map(type, replace(model, nests=names[0]).history_terms):
        best = _clearest(by_taste)
        evidence += f" That is within chance, so tastes for siblings decide: {_listed(by_taste)}."
    note = f"Nests: {best}. {evidence}"
    log.info(note)
    return replace(model, nests=best), note


def _clearest(scores: Mapping[str, float]) -> str:
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > ndtri(1 - _FALSE_ALARMS / len(scores)) else "none"


def _listed(scores: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {score:+z.1f}" for name, score in scores.items())
