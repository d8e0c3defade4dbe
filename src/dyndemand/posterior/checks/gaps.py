"""A probe's estimates from the choices and from the model, and the standard error of their gap."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.posterior.checks.occasions import Occasions
from dyndemand.posterior.checks.probes import Probe, sums_by

_COLLINEAR = 1e-6


class Sums(NamedTuple):
    """Each adds up over categories. The scores are those of the gap."""

    gram: Float[np.ndarray, "names names"]
    observed: Float[np.ndarray, "names"]
    predicted: Float[np.ndarray, "names"]
    by_consumer: Float[np.ndarray, "consumers names"]  # scores
    by_shelf: Float[np.ndarray, "names names"]  # their squares
    by_chance: Float[np.ndarray, "names names"]  # their variance, if the model is right
    leverage: Float[np.ndarray, "2 names"]  # each shelf's weight, and its square

    @classmethod
    def of(cls, probe: Probe, met: Occasions, consumers: int) -> "Sums":
        weight, shelf = probe.weight, met.bought.shelf
        chosen, likely = (
            np.einsum("knj,nj->nk", weight, table).astype(float)
            for table in (met.chosen, met.probability)
        )
        flat = weight.reshape(len(weight), -1)
        by_chance = (flat * met.probability.ravel()) @ flat.T - likely.T @ likely
        score = chosen - likely
        if probe.is_regression:  # a real gap must not count as noise
            gap = np.float32(_inverse(probe.gram) @ score.sum(axis=0))
            score -= np.einsum("knj,nj->nk", weight, np.tensordot(gap, weight, 1))
        by_shelf = sums_by(shelf, score)
        size = sums_by(shelf, np.einsum("knj,knj->nk", weight, weight).astype(float))
        if not probe.is_regression:
            by_shelf -= size * score.sum(axis=0) / np.maximum(size.sum(axis=0), 1e-30)
        return cls(
            probe.gram,
            chosen.sum(axis=0),
            likely.sum(axis=0),
            sums_by(met.bought.consumer, score, consumers),
            by_shelf.T @ by_shelf,
            by_chance,
            np.array([size.sum(axis=0), (size**2).sum(axis=0)]),
        )

    def estimates(self, names: tuple[str, ...]) -> pd.DataFrame:
        """`check, observed, predicted, se, shelves`. NaN where the weights do not vary.

        The error is the largest of three, which allow for chance alone, for what a consumer's
        purchases share, and for what a shelf's do. `shelves` is how many effectively count.
        """
        inverse, centred = _inverse(self.gram), self.by_consumer - self.by_consumer.mean(axis=0)
        spreads = centred.T @ centred, self.by_shelf, self.by_chance
        variance = np.max([(inverse @ each @ inverse).diagonal() for each in spreads], axis=0)
        known = np.isclose((inverse @ self.gram).diagonal(), 1) & (self.leverage[1] > 0)
        values = {
            "observed": inverse @ self.observed,
            "predicted": inverse @ self.predicted,
            "se": np.sqrt(variance.clip(0)),
            "shelves": self.leverage[0] ** 2 / np.where(known, self.leverage[1], 1),
        }
        return pd.DataFrame(
            {"check": names} | {name: np.where(known, v, np.nan) for name, v in values.items()}
        )


def _inverse(gram: np.ndarray) -> np.ndarray:
    size = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    return np.linalg.pinv(gram / np.outer(size, size), _COLLINEAR) / np.outer(size, size)


def own_gaps(met: Occasions) -> Float[np.ndarray, "2 products"]:
    """What the data would add to each product's own elasticity, and its standard error.

    Only those price changes count that its covariates do not explain, since the model can shift
    the effect of the others to the covariates.
    """
    chance = (met.probability * met.offered).astype(float)
    total = np.maximum(chance.sum(axis=0), np.finfo(float).tiny)
    x = np.concatenate([np.ones((1, *met.covariates.shape[1:])), met.covariates])
    weight, moment = (sums_by(met.bought.shelf, each) for each in (chance, chance * met.cut))
    inverse = np.array([_inverse(gram) for gram in np.einsum("asj,bsj,sj->jab", x, x, weight)])
    explained = np.einsum("asj,jab,jb->sj", x, inverse, np.einsum("bsj,sj->jb", x, moment))
    rise = (explained[met.bought.shelf] - met.cut) * met.offered
    size, score = (chance * rise**2).sum(axis=0), rise * (met.chosen - chance)
    size = np.where(size > 1e-9 * total, size, np.nan)
    gap = score.sum(axis=0) / size
    by_shelf = sums_by(met.bought.shelf, score - gap * chance * rise**2)
    spreads = (by_shelf**2).sum(axis=0), (rise**2 * chance * (1 - chance)).sum(axis=0)
    return np.array([gap, np.sqrt(np.maximum(*spreads)) / size])
