"""Utility coefficients, averaged over consumers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.analysis.evaluation import to_predict
from dyndemand.analysis.intervals import summarise
from dyndemand.analysis.sampler import Sampler
from dyndemand.likelihood.forward import forward
from dyndemand.likelihood.terms import INTERCEPT, Coefficients


@dataclass(frozen=True, eq=False)
class Population:
    """Draws of each coefficient's mean and standard deviation over the trained consumers."""

    sampler: Sampler
    average: Float[np.ndarray, "draws products terms"]
    spread: Float[np.ndarray, "draws products terms"]

    @classmethod
    def of(cls, sampler: Sampler, draws: int) -> "Population":
        moments = (_moments(sampler, batch) for batch in sampler.batches(draws))
        return cls(sampler, *map(np.concatenate, zip(*moments, strict=True)))

    def table(self, draws: Float[np.ndarray, "draws products terms"]) -> pd.DataFrame:
        products = self.sampler.panel.catalog.frame()
        tables = [
            products.assign(term=term.name, **summarise(draws[:, :, f]))
            for f, term in enumerate(self.sampler.design.terms)
        ]
        columns = ["term", "category", "product", "mean", "sd", "lower", "upper"]
        return pd.concat(tables, ignore_index=True)[columns]


def _moments(sampler: Sampler, batch: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    catalog, category = sampler.panel.catalog, sampler.design.category

    def centred(values: np.ndarray) -> np.ndarray:
        """Only differences of utility matter, so a category's intercepts are made to sum to 0."""
        values = values.copy()
        totals = np.add.reduceat(values[:, :, INTERCEPT], catalog.start[:-1], axis=1)
        values[:, :, INTERCEPT] -= (totals.swapaxes(1, -1) / catalog.sizes).swapaxes(1, -1)[
            :, category
        ]
        return values

    average, loading = centred(batch.mean), centred(batch.loading)
    spread = np.zeros_like(average)
    for units, products in sampler.model.populations(sampler.panel):
        trained = units[sampler.known["unit"][units] >= 0]
        theta = batch.theta[:, trained if len(trained) else units]
        centre = theta.mean(axis=1, keepdims=True)
        covariance = (theta - centre).swapaxes(1, 2) @ (theta - centre) / theta.shape[1]
        own = loading[:, products]
        average[:, products] += (own * centre[:, None]).sum(axis=-1)
        spread[:, products] = np.sqrt(np.abs((own @ covariance[:, None] * own).sum(axis=-1)))
    return average, spread


def train_log_likelihood(sampler: Sampler, draws: int) -> float:
    """At the posterior mean of each consumer's coefficients."""
    total = [np.zeros(())] * len(Coefficients._fields)
    for batch in sampler.batches(draws):
        total = [
            a + b.sum(axis=0, keepdims=True, dtype=float) for a, b in zip(total, batch, strict=True)
        ]
    mean = Coefficients(*(array / draws for array in total))
    nothing = to_predict(sampler.panel, np.zeros(len(sampler.panel.purchases), dtype=bool))
    return float(forward(sampler.layout, mean, nothing).train_log_likelihood[0])
