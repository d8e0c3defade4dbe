"""Utility coefficients, averaged over consumers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.inference.intervals import summarise
from dyndemand.inference.moments import moments
from dyndemand.posterior.evaluation import to_predict
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.choice import Coefficients


@dataclass(frozen=True, eq=False)
class Population:
    """Draws of each coefficient's mean and standard deviation over the trained consumers."""

    fitted: FittedModel
    average: Float[np.ndarray, "draws products terms"]
    spread: Float[np.ndarray, "draws products terms"]

    @classmethod
    def of(cls, fitted: FittedModel) -> "Population":
        trained = fitted.known["unit"] >= 0
        parts = (
            moments(fitted.model, fitted.panel, trained, b) for b in fitted.batches(fitted.draws)
        )
        return cls(fitted, *map(np.concatenate, zip(*parts, strict=True)))

    def table(self, draws: Float[np.ndarray, "draws products terms"]) -> pd.DataFrame:
        products = self.fitted.panel.catalog.frame()
        tables = [
            products.assign(term=term.name, **summarise(draws[:, :, f]))
            for f, term in enumerate(self.fitted.design.terms)
        ]
        columns = ["term", "category", "product", "mean", "sd", "lower", "upper"]
        return pd.concat(tables, ignore_index=True)[columns]


def train_log_likelihood(fitted: FittedModel) -> float:
    totals = fitted.engine.forward(posterior_mean(fitted).draw(None), to_predict(fitted.panel))
    return float(fitted.panel.team.summed(totals.train_log_likelihood[0]))


def posterior_mean(fitted: FittedModel) -> Coefficients:
    """Of each consumer's coefficients."""
    if fitted.posterior.joint.keys() & fitted.unit_sites:
        # Factors may turn from draw to draw, so the mean of θ′loading is not that of the means.
        # With all draws' factors side by side, the kernel forms it.
        drawn = Coefficients(*map(np.concatenate, zip(*fitted.batches(fitted.draws), strict=True)))
        theta, loading = (np.concatenate(list(a), axis=-1) for a in (drawn.theta, drawn.loading))
        return Coefficients(
            theta,
            drawn.mean.mean(0),
            loading / fitted.draws,
            drawn.decay.mean(0),
            drawn.form.mean(0),
        )
    sums: list[Any] = [0.0] * len(Coefficients._fields)
    for batch in fitted.batches(fitted.draws):
        sums = [a + b.sum(axis=0, dtype=float) for a, b in zip(sums, batch, strict=True)]
    return Coefficients(*(total / fitted.draws for total in sums))
