"""How much better than the model expects each promotion worked, by what was really sold.

    log(sold / expected) = level + drift + shock + counting + the luck of the promotions that ran

The first four would have moved a week's sales without a promotion too, and luck would not. A
promotion's luck is its own, plus a part that all of its product's promotions share. All are normal,
and their variances are those that make a category's weeks most likely.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

_LEVEL = 4.0  # its variance
_DRIFT_KEPT = 0.95  # from one week to the next
_LEAST_LIFT = 0.1  # in logs. A promotion that is expected to do nothing may yet do something.
_UNSEEN = 1e4  # the variance of a week in which the product was on no shelf
_MOST_WEEKS = 156  # from which the variances are learnt
_PRIOR_SD = 2.0  # of the log of each variance, around its typical value


class Variances(NamedTuple):
    """The defaults are the typical values, which count only where the weeks are few."""

    drift: float = 0.01
    shock: float = 0.01
    counting: float = 1.0  # of a single purchase
    own_luck: float = 0.01  # for each unit of the log of the expected lift
    shared_luck: float = 0.01  # as a share of that log


@dataclass(frozen=True, eq=False)
class Weeks:
    """Of one product. Sales are counted in its typical purchases."""

    sold: Float[np.ndarray, "weeks"]
    expected: Float[np.ndarray, "draws weeks"]
    exposure: Float[np.ndarray, "weeks promotions"]  # the share of that in each promotion
    log_lift: Float[np.ndarray, "promotions"]  # as expected

    def luck(self, variances: Variances, rng: np.random.Generator) -> np.ndarray:
        """In logs, for each draw and promotion."""
        prior = variances.own_luck * np.diag(self._size)
        prior += variances.shared_luck * np.outer(self._size, self._size)
        covariance = _LEVEL + np.tensordot(variances, self.parts(), 1)
        gain = np.linalg.solve(covariance, self.exposure @ prior)
        left = prior - prior @ self.exposure.T @ gain
        noise = rng.multivariate_normal(0 * self._size, left, len(self.expected), method="eigh")
        return self.surprise @ gain + noise - noise.mean(axis=0)

    @cached_property
    def surprise(self) -> Float[np.ndarray, "draws weeks"]:
        scale = (self.sold.sum() + 1) / (self.expected.sum(axis=1, keepdims=True) + 1e-30)
        return np.log((self.sold + 0.5) / (scale * self.expected + 0.5))

    def parts(self, weeks: slice = slice(None)) -> Float[np.ndarray, "variances weeks weeks"]:
        """The covariance that each of the variances brings."""
        expected, exposure = self.expected.mean(axis=0), self.exposure[weeks]
        purchases = (expected * (self.sold.sum() + 1) / (expected.sum() + 1e-30))[weeks]
        week, shared = np.arange(len(purchases)), exposure @ self._size
        parts = (
            _DRIFT_KEPT ** np.abs(week - week[:, None]),
            np.eye(len(week)),
            np.diag(np.where(purchases > 0, 1 / (purchases + 0.5), _UNSEEN)),
            exposure * self._size @ exposure.T,
            np.outer(shared, shared),
        )
        return np.array(parts)

    @property
    def _size(self) -> Float[np.ndarray, "promotions"]:
        return self.log_lift.clip(_LEAST_LIFT)


def likeliest_variances(products: list[Weeks]) -> Variances:
    last = slice(-_MOST_WEEKS, None)
    parts = np.array([each.parts(last) for each in products])
    surprise = np.array([each.surprise[:, last].mean(axis=0) for each in products])[..., None]
    # A week on no shelf says nothing, and must not pull on the variance of counting.
    unseen = parts[:, 2] * (parts[:, 2] == _UNSEEN)
    parts[:, 2] -= unseen
    typical = np.log(Variances())

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Twice the negative log posterior, and its gradient."""
        covariance = _LEVEL + unseen + np.einsum("v,pvst->pst", np.exp(logs), parts)
        precision = np.linalg.inv(covariance)
        weighed, away = precision @ surprise, (logs - typical) / _PRIOR_SD
        value = np.linalg.slogdet(covariance)[1].sum() + (surprise * weighed).sum() + away @ away
        slope = np.einsum("pst,pvst->v", precision - weighed * weighed.swapaxes(1, 2), parts)
        return value, slope * np.exp(logs) + 2 * away / _PRIOR_SD

    bounds = [(each - 8, each + 8) for each in typical]
    found = scipy.optimize.minimize(loss, typical, jac=True, bounds=bounds, tol=1e-5)
    return Variances(*np.exp(found.x))
