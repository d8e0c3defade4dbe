"""What a trial without nests misses about siblings: their prices, and the tastes for them.

Each is Rao's score test of one more term in the trial's utility, so it needs no further fit. The
tested term comes first. Those after it are the product's own, which the trial may have got wrong.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.inference.nest_choice.trial import Predictions, Table
from dyndemand.panel.ragged import changes
from dyndemand.spec.rules import within_nests

_COLLINEAR = 1e-5  # of the tested term's variance; less is rounding

Nest = Int[np.ndarray, "products"]


class Scores(NamedTuple):
    """By attribute, in standard errors. Siblings that are alike make both positive."""

    by_price: list[float]
    by_taste: list[float]


class Evidence(NamedTuple):
    """For each purchase, the log likelihood's gradient by new coefficients, and its variance."""

    consumer: Int[np.ndarray, "purchases"]
    shelf: Int[np.ndarray, "purchases"]
    gradient: Float[np.ndarray, "purchases terms"]
    information: Float[np.ndarray, "purchases terms terms"]

    @classmethod
    def of(cls, terms: Sequence[Table], seen: Predictions) -> "Evidence":
        bought, x = seen.bought, np.stack(terms, axis=1)
        x -= x @ seen.probability[:, :, None]
        information = (x * seen.probability[:, None]) @ x.swapaxes(1, 2)
        gradient = x[np.arange(len(x)), :, bought.choice]
        return cls(bought.consumer, bought.shelf, gradient.astype(float), information.astype(float))


def sibling_scores(predictions: Iterable[Predictions], nests: Sequence[Nest]) -> Scores:
    """`nests` has those of each attribute, for all of the catalog's products."""
    of_price: list[list[Evidence]] = [[] for _ in nests]
    of_taste: list[list[Evidence]] = [[] for _ in nests]
    for seen in predictions:
        taste = _learnt_taste(seen)
        for attribute, every in enumerate(nests):
            nest = every[seen.products]
            of_price[attribute].append(Evidence.of(_price_terms(seen, nest), seen))
            of_taste[attribute].append(Evidence.of([_of_siblings(taste, nest), taste], seen))
    return Scores([_score(parts) for parts in of_price], [_score(parts) for parts in of_taste])


def _price_terms(seen: Predictions, nest: Nest) -> list[Table]:
    """Nests add (1/λ − 1)(v[j] − Σ q[k] v[k]) to a logit, where prices move utility by v.

    The shares q within the nest are those at mean prices, so that no taste goes with the term.
    """
    usual = seen.probability * np.exp(-seen.from_price)
    share = usual / np.maximum(within_nests(usual, nest, "sum"), np.finfo(usual.dtype).tiny)
    weighted = share * seen.from_price
    return [-_of_siblings(weighted, nest), seen.from_price, weighted]


def _learnt_taste(seen: Predictions) -> Table:
    """The mean of a lasting N(0, 1) taste, given the surprises of a consumer's earlier trips."""
    bought, chance = seen.bought, seen.probability
    rows = np.arange(len(chance))
    run_start = np.maximum.accumulate(rows * changes(bought.consumer))
    trip_start = np.maximum.accumulate(rows * changes(bought.consumer, bought.trip))

    def earlier(values: Table) -> Table:
        before = np.cumsum(values, axis=0, dtype=float) - values
        return (before[trip_start] - before[run_start]).astype(np.float32)

    chosen = bought.choice[:, None] == np.arange(chance.shape[1])
    return earlier(chosen - chance) / (1 + earlier(chance * (1 - chance)))


def _of_siblings(values: Table, nest: Nest) -> Table:
    return within_nests(values, nest, "sum") - values


def _score(parts: Sequence[Evidence]) -> float:
    """0 if the data cannot tell the first term from the others.

    The standard error is the largest of three, which allow for chance alone, for what a consumer's
    purchases share, and for a shelf's demand shocks.
    """
    found = Evidence(*map(np.concatenate, zip(*parts, strict=True)))
    gradient, information = found.gradient.sum(axis=0), found.information.sum(axis=0)
    if not np.isfinite(information).all():
        return 0.0
    explained = np.linalg.pinv(information[1:, 1:], _COLLINEAR) @ information[1:, 0]
    contrast = np.append(1, -explained)
    by_chance = contrast @ information @ contrast
    if by_chance <= _COLLINEAR * information[0, 0]:
        return 0.0
    step = np.linalg.pinv(information, _COLLINEAR) @ gradient
    noise = (found.gradient - found.information @ step) @ contrast  # a real effect is no noise
    clustered = ((np.bincount(by, noise) ** 2).sum() for by in (found.consumer, found.shelf))
    return float(gradient @ contrast / np.sqrt(max(by_chance, *clustered)))
