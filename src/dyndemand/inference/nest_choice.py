"""`nests=auto`: which attribute's nests the choices speak for, if any."""

import logging
from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np

from dyndemand.engines.selection import is_fused, observe
from dyndemand.inference.variational.batches import suitable_batches
from dyndemand.inference.variational.convergence import CHUNK
from dyndemand.inference.variational.trainer import trainer_for
from dyndemand.models.base import Model
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel, Role
from dyndemand.panel.nests import nesting_attributes, nests_by

log = logging.getLogger(__name__)

_MOST_PURCHASES = 40_000
_RATES = (0.1, 0.05, 0.02)  # one for each chunk of steps
_JUDGED = 60  # steps, which are whole cycles of any batches
_LEAST_GAIN = 5.0  # in the ELBO: a Bayes factor of 150
_LEFT_OUT = {"factors": 0, "shocks": False, "instruments": ()}  # of the trials, to save time


def with_chosen_nests(model: Model, panel: Panel, seed: int) -> tuple[Model, str | None]:
    """The model with the attribute in place of `auto`, and a note that says which it is.

    A short fit is made for each attribute and for none, on some of the consumers, and all with the
    same random numbers. The highest ELBO wins.
    """
    if not isinstance(model, StagedModel) or model.nests != "auto":
        return model, None
    if not (names := nesting_attributes(panel)):
        return model, None
    share = _MOST_PURCHASES / panel.by_role[Role.TRAIN]
    drawn = np.random.default_rng([seed, 10]).random(len(panel.consumers)) < share
    some = panel.among(drawn)
    options: dict[str, Any] = {
        f.name: _LEFT_OUT[f.name] for f in fields(model) if f.name in _LEFT_OUT
    }
    trial = replace(model, nests=names[0], **options)
    batches = suitable_batches(trial, some) if is_fused("auto", trial.choice(some)) else 1
    design, observed = trial.design(some), observe(trial.layout(some, batches), "auto")
    trainer = trainer_for(trial, design)

    def elbo(nest: np.ndarray) -> float:
        state, given = trainer.start(seed), jax.device_put(replace(design, nest=nest))
        for rate in _RATES:
            state, _, trace = trainer.advance(given, observed, state, rate, CHUNK)
        return float(np.mean(np.asarray(trace, float)[-_JUDGED:]))

    plain = elbo(np.full_like(design.nest, -1))
    found = np.nan_to_num([elbo(nests_by(panel, name)) - plain for name in names])
    gains = dict(zip(names, panel.team.first(found), strict=True))  # machines may round otherwise
    best = max(gains, key=gains.__getitem__)
    best = best if gains[best] > _LEAST_GAIN else "none"
    evidence = ", ".join(f"{name} {gain:+,.0f}" for name, gain in gains.items())
    note = (
        f"Nests: {best}. Against none, the attributes raise a trial's log evidence by: {evidence}."
    )
    log.info(note)
    return replace(model, nests=best), note
