"""Utility coefficients, averaged over consumers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.engines.fused.forward import forward
from dyndemand.models.population import moments
from dyndemand.posterior.evaluation import to_predict
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.intervals import summarise
from dyndemand.spec.terms import Coefficients


@dataclass(frozen=True, eq=False)
class Population:
    """Draws of each coefficient's mean and standard deviation over the trained consumers."""

    sampler: FittedModel
    average: Float[np.ndarray, "draws products terms"]
    spread: Float[np.ndarray, "draws products terms"]

    @classmethod
    def of(cls, sampler: FittedModel, draws: int) -> "Population":
        trained = sampler.known["unit"] >= 0
        parts = (moments(sampler.model, sampler.panel, trained, b) for b in sampler.batches(draws))
        return cls(sampler, *map(np.concatenate, zip(*parts, strict=True)))

    def table(self, draws: Float[np.ndarray, "draws products terms"]) -> pd.DataFrame:
        products = self.sampler.panel.catalog.frame()
        tables = [
            products.assign(term=term.name, **summarise(draws[:, :, f]))
            for f, term in enumerate(self.sampler.design.terms)
        ]
        columns = ["term", "category", "product", "mean", "sd", "lower", "upper"]
        return pd.concat(tables, ignore_index=True)[columns]


def train_log_likelihood(sampler: FittedModel, draws: int) -> float:
    single = Coefficients(*(array[None] for array in posterior_mean(sampler, draws)))
    return float(forward(sampler.layout, single, to_predict(sampler.panel)).train_log_likelihood[0])


def posterior_mean(sampler: FittedModel, draws: int) -> Coefficients:
    """Of each consumer's coefficients."""
    if "theta" in sampler.posterior.joint:
        # Factors may turn from draw to draw, so the mean of θ′loading is not that of the means.
        # With all draws' factors side by side, the kernel forms it.
        drawn = Coefficients(*map(np.concatenate, zip(*sampler.batches(draws), strict=True)))
        theta, loading = (np.concatenate(list(a), axis=-1) for a in (drawn.theta, drawn.loading))
        return Coefficients(theta, drawn.mean.mean(0), loading / draws, drawn.decay.mean(0))
    sums: list[Any] = [0.0] * len(Coefficients._fields)
    for batch in sampler.batches(draws):
        sums = [a + b.sum(axis=0, dtype=float) for a, b in zip(sums, batch, strict=True)]
    return Coefficients(*(total / draws for total in sums))
