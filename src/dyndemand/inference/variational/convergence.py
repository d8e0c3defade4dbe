"""How long SVI's steps are, and when it stops."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

CHUNK = 100  # steps per call of the compiled program, and per smoothed ELBO

# Each plateau lowers the learning rate, since a large one leaves the estimate jittering.
_RATES = (1.0, 0.3, 0.1)
_BATCHED_RATES = (1.0, 0.5, 0.25, 0.1)  # batches add jitter, which takes longer to leave
_FEWEST_CHUNKS = 3  # a factor model starts near a saddle, which looks like a plateau

# A brisk fit is one with learnt scales. The ELBO goes on rising slowly for as long as the unneeded
# ones shrink, which changes no answer. So only its first rate waits, and for a looser plateau.
_BRISK_RATES, _BRISK_SLACK = (2.0, 1.0, 0.4, 0.12), 10
_FEWEST_BRISK_CHUNKS = 6  # habit parts from wandering taste with hardly a rise in the ELBO
AFTER_SAMPLE, AFTER_EARLIER_FIT = 1, 2  # the places among those rates at which such fits begin
_USUAL_SD, _MOST_PACE = 0.5, 3.0
_FIRST_CHUNKS = 2  # whose huge gradients would damp Adam's steps for hundreds more


@dataclass
class Plateaus:
    """Follows the mean ELBO of each chunk. `least_rise` is the gain that counts as rising."""

    least_rise: float
    means: list[float] = field(default_factory=list)
    reached: int = 0
    began: int = 0  # the rates before this one were skipped, for a good start
    batched: bool = False
    quick: bool = False  # with batches, each rate after the first gets one chunk
    brisk: bool = False

    def skip(self, rates: int) -> None:
        """The first rates would shake a good start loose."""
        self.began = self.reached = rates if self.brisk else 1

    @property
    def _rates(self) -> tuple[float, ...]:
        return _BRISK_RATES if self.brisk else _BATCHED_RATES if self.batched else _RATES

    @property
    def converged(self) -> bool:
        return self.reached == len(self._rates)

    @property
    def rate(self) -> float:
        """The multiple of the learning rate to use now. The first chunk takes no more than it."""
        rate = self._rates[self.reached]
        return rate if self.means else min(rate, 1.0)

    @property
    def restarts_adam(self) -> bool:
        return self.brisk and not self.began and 0 < len(self.means) <= _FIRST_CHUNKS

    def pace(self, even: np.ndarray, sd: np.ndarray | None) -> Float[np.ndarray, "latents"]:
        """What multiplies each location's steps, given the last chunk's standard deviations.

        Adam moves all alike, and so takes long over one whose posterior is wide. Shorter steps for
        the narrow ones would stall on the ridge between habit and taste.
        """
        if sd is None or not self.brisk:
            return even
        return np.clip(np.asarray(sd, np.float32) / _USUAL_SD, 1, _MOST_PACE)

    @property
    def done(self) -> float:
        """A rough share of the work, for a progress bar."""
        return (self.reached + len(self.means) / (len(self.means) + 5)) / (len(self._rates) + 1)

    def add(self, elbo: Float[np.ndarray, "chunk"]) -> None:
        self.means.append(float(elbo.mean()))
        fewest = _FEWEST_CHUNKS
        if self.brisk:
            fewest = 2 if self.began else _FEWEST_BRISK_CHUNKS
        if len(elbo) < CHUNK or len(self.means) < fewest:
            return
        waits_once = self.brisk or (self.quick and self.batched and not self.began)
        least = self.least_rise * (_BRISK_SLACK if self.brisk else 1)
        if (waits_once and self.reached > self.began) or self.means[-1] - self.means[-2] < least:
            self.reached += 1
