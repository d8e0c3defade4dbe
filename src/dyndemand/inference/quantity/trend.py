"""What recent weeks say beyond the model: a product that is fading out, a category in season.

A series' recent sales are held against the model's, with older weeks counting for less. Most gaps
are noise and a few are large and real, as after a launch, so a gap is believed as far as it stands
out. The three numbers behind this are those that would have forecast the data's own weeks best.
"""

import itertools

import numpy as np
import scipy
from jaxtyping import Float
from scipy.special import xlogy

from dyndemand.spec.traffic import Trend

Weekly = Float[np.ndarray, "weeks series"]

_AHEAD, _FEWEST_WEEKS, _MOST_ORIGINS = 8, 8, 52
_MEMORY = (0.6, 0.75, 0.87)  # the share of a week's weight that is left a week later
_CLEAR = (np.inf, 4.0, 3.0, 2.0)  # the standard errors at which half of a gap is believed
_LASTING = (0.85, 0.93, 0.98)  # the share of the gap that is left a week later
_FEW = 1.0  # sales, which keep a ratio finite


def estimate_trend(sold: Weekly, expected: Weekly) -> Trend:
    """The last week is the latest."""
    weeks, series = sold.shape
    origins = np.arange(_FEWEST_WEEKS, weeks)[-_MOST_ORIGINS:]
    if not len(origins):
        return Trend(none := np.zeros(series, np.float32), none, np.float64(0), np.float64(0))
    # A fit that ended earlier would have matched the sales up to then.
    level = (np.cumsum(sold, axis=0) + _FEW) / (np.cumsum(expected, axis=0) + _FEW)
    later = origins[:, None] + np.arange(_AHEAD)
    actual, plain = (np.pad(x, ((0, _AHEAD), (0, 0)))[later] for x in (sold, expected))
    plain = plain * level[origins - 1, None] + 1e-9
    shock = _shock_variance(sold, expected)

    def gaps(memory: float, clear: float) -> Weekly:
        got, due = scipy.signal.lfilter([1], [1, -memory], [sold, expected], axis=1)
        got, due = got + _FEW, due * level + _FEW
        gap, per_sale = np.log(got / due), 1 / (1 + memory)
        noise = per_sale * (2 / (got + due) + shock * (1 - memory))
        standing_out = (gap**2 / noise / clear**2) ** 2
        return gap * standing_out / (1 + standing_out)

    def forecast(gap: Weekly, lasting: float) -> np.ndarray:
        return plain * np.exp(gap[origins - 1, None] * lasting ** np.arange(_AHEAD)[:, None])

    def fit(both: tuple[Weekly, float]) -> float:
        return (xlogy(actual, mean := forecast(*both)) - mean).sum()

    tried = itertools.starmap(gaps, itertools.product(_MEMORY, _CLEAR))
    gap, lasting = max(itertools.product(tried, _LASTING), key=fit)
    # An error that both halves of a forecast share is one of the level, and no week's noise.
    mean, halves = forecast(gap, lasting), (len(origins), 2, -1, series)
    error, scale = (x.reshape(halves).sum(axis=2) for x in (actual - mean, mean))
    weight = 1 / (scale.sum(axis=1) + _FEW)
    variance = (weight * error.prod(axis=1)).sum() / ((weight * scale.prod(axis=1)).sum() + 1e-9)
    return Trend(
        np.log(level[-1]).astype(np.float32),
        gap[-1].astype(np.float32),
        np.float64(lasting),
        np.sqrt(np.clip(variance, 0, 1)),
    )


def _shock_variance(sold: Weekly, expected: Weekly) -> float:
    """Of a week's log sales, beyond the Poisson's."""
    excess = ((sold - expected) ** 2 - sold) / (expected + _FEW)
    return float(max(excess.sum() / ((expected**2 / (expected + _FEW)).sum() + 1e-9), 0))
