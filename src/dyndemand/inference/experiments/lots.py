"""Comparing test stores with controls, and judging the gap by drawing the lots again (Fisher)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.panel.experiments.plans import Arms

LEVEL = 0.05
_MOST_LOTS = 2000
_PRIOR_UNITS = 0.5  # so that an arm without a sale has a logarithm
_FARTHEST, _HALVINGS = 6.0, 20  # of the search for an interval's end, in log units
_ROUNDING = 1e-9


class Sold(NamedTuple):
    """In a test's weeks. Only the stores' proportions of what is `expected` matter."""

    units: Float[np.ndarray, "stores columns"]
    expected: Float[np.ndarray, "stores columns"]


def count_of_lots(sizes: Sequence[int], treated: Sequence[int]) -> int:
    return math.prod(map(math.comb, sizes, treated))


@dataclass(frozen=True, eq=False)
class Lots:
    """The ways in which the test stores might have been drawn. The first is the real one."""

    arms: Arms
    treated: Float[np.ndarray, "lots stores"]

    @classmethod
    def of(cls, arms: Arms) -> "Lots":
        """All of them, or a fixed sample if they are many."""
        strata = [np.flatnonzero(arms.stratum == n) for n in range(arms.stratum.max() + 1)]
        counts = [int(arms.treated[own].sum()) for own in strata]
        if count_of_lots([len(own) for own in strata], counts) <= _MOST_LOTS:
            ways = list(product(*map(combinations, strata, counts)))
            others = np.zeros((len(ways), len(arms.treated)), bool)
            for row, way in zip(others, ways, strict=True):
                row[[store for own in way for store in own]] = True
            others = others[(others != arms.treated).any(axis=1)]
        else:
            rng, others = np.random.default_rng(0), np.tile(arms.treated, (_MOST_LOTS - 1, 1))
            for own in strata:
                others[:, own] = rng.permuted(others[:, own], axis=1)
        return cls(arms, np.vstack([arms.treated, others]).astype(float))

    @property
    def freedom(self) -> int:
        """The degrees of freedom that are left to measure the noise by."""
        return max(int(self.arms.taking_part.sum() - self.arms.stratum.max() - 2), 1)

    @property
    def can_show(self) -> bool:
        """Whether any result could be unlikely enough. Swapping the arms gives the same gap."""
        has_mirror = (self.treated == self.arms.controls).all(axis=1).any()
        return bool(1 + has_mirror <= LEVEL * len(self.treated))

    def gaps(self, sold: Sold, effect: np.ndarray | float = 0.0) -> Float[np.ndarray, "lots cols"]:
        """The log of the test stores' units over their expected ones, less the controls', once
        this `effect` is taken out of the real test stores."""
        part = self.arms.taking_part[:, None]
        units = part * sold.units * np.exp(-effect * self.arms.treated[:, None])
        expected = part * sold.expected
        expected = expected * units.sum(axis=0) / (expected.sum(axis=0) + 1e-30)
        found = 0.0
        for sign, values in ((1, units), (-1, expected)):
            own = self.treated @ values
            rest = (values.sum(axis=0) - own).clip(0)
            found = found + sign * np.log((own + _PRIOR_UNITS) / (rest + _PRIOR_UNITS))
        return np.asarray(found)

    def is_seen(self, sold: Sold) -> Bool[np.ndarray, "columns"]:
        """Both arms were expected to sell."""
        return (self.arms.treated @ sold.expected > 0) & (self.arms.controls @ sold.expected > 0)

    def p_value(self, sold: Sold, effect: np.ndarray | float = 0.0) -> Float[np.ndarray, "columns"]:
        """The share of the lots with a gap as large as the real one, in either direction."""
        gaps = np.abs(self.gaps(sold, effect))
        return (gaps >= gaps[0] - _ROUNDING).mean(axis=0)

    def interval(self, sold: Sold) -> Float[np.ndarray, "2 columns"]:
        """The effects that the lots do not reject. An end may be infinite."""
        ends, gap = [], self.gaps(sold)[0]
        for sign in (-1, 1):
            near, far = 0 * gap, 0 * gap + _FARTHEST
            for _ in range(_HALVINGS):
                middle = (near + far) / 2
                is_kept = self.p_value(sold, gap + sign * middle) > LEVEL
                near, far = np.where(is_kept, middle, near), np.where(is_kept, far, middle)
            ends.append(gap + sign * np.where(far < _FARTHEST, far, np.inf))
        return np.array(ends)

    def covariance(self, sold: Sold) -> Float[np.ndarray, "columns columns"]:
        """Of the gaps. Taking out the estimated effect costs one degree of freedom."""
        gaps = self.gaps(sold, self.gaps(sold)[0])
        return gaps.T @ gaps / len(gaps) * (self.freedom + 1) / self.freedom
