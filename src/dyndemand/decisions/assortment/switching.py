"""A quick guess at any set of delistings, which picks the sets that the step of sales will score.

A buyer who misses a product tries another, as the single delistings show, and goes on if that is
gone too (Blanchet, Gallego and Goyal, 2016). So two duplicates are not harmless together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.decisions.assortment.delisting import Effect

_MOST_PASSED = 0.999  # of a product's units. Small packs may gain more units than a large one had.


class Switches(NamedTuple):
    units: Float[np.ndarray, "products"]
    worth: Float[np.ndarray, "products 2"]  # of a unit: 1, and its margin or its price
    passed: Float[np.ndarray, "products products"]  # the share of a row's units that a column gets

    @classmethod
    def of(cls, alone: dict[int, Effect]) -> "Switches":
        """From the effects of delisting single products."""
        before = next(iter(alone.values())).before.mean(axis=0)
        units = before[0] + 1e-30
        passed = np.zeros((len(units), len(units)))
        for place, effect in alone.items():
            passed[place] = effect.change[:, 0].mean(axis=0).clip(0) / units[place]
        passed /= np.maximum(passed.sum(axis=1, keepdims=True) / _MOST_PASSED, 1)
        return cls(units, np.column_stack([np.ones(len(units)), before[-1] / units]), passed)

    def with_one_more(self, dropped: Sequence[int]) -> Float[np.ndarray, "products 2"]:
        """The change in units and in money if these go, and each product in turn with them. For
        one of these it is the change from them alone."""
        gone, ends = np.array(dropped, dtype=int), np.eye(len(self.units))
        kept = np.delete(np.arange(len(ends)), gone)
        among = np.eye(len(gone)) - self.passed[np.ix_(gone, gone)]
        ends[gone] = np.linalg.solve(among, self.passed[np.ix_(gone, kept)] @ ends[kept])
        units, passed = self.units @ ends, self.passed @ ends
        back = np.diag(passed)[:, None]
        elsewhere = (passed @ self.worth - back * self.worth) / (1 - back)
        return (units - self.units) @ self.worth + units[:, None] * (elsewhere - self.worth)
