"""When to lower the learning rate, and when to stop."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

CHUNK = 100  # steps per call of the compiled program, and per smoothed ELBO

# Each plateau lowers the learning rate, since a large one leaves the estimate jittering.
_RATES = (1.0, 0.3, 0.1)
_BATCHED_RATES = (1.0, 0.5, 0.25, 0.1)  # batches add jitter, which takes longer to leave
_FEWEST_CHUNKS = 3  # a factor model starts near a saddle, which looks like a plateau
# After a head start the consumers have to catch up in few turns. What rises slowly then comes from
# the scales that are shrinking away once more, which changes no answer.
_AHEAD_RATES, _HASTE, _SLOW_RISE = (1.0, 1.0, 0.4, 0.1), 2.0, 5


@dataclass
class Plateaus:
    """Follows the mean ELBO of each chunk. `least_rise` is the gain that counts as rising."""

    least_rise: float
    means: list[float] = field(default_factory=list)
    reached: int = 0
    batched: bool = False
    quick: bool = False  # with batches, each rate after the first gets one chunk
    ahead: bool = False  # a head start has taken the place of the first rate

    @property
    def _rates(self) -> tuple[float, ...]:
        return _AHEAD_RATES if self.ahead else _BATCHED_RATES if self.batched else _RATES

    @property
    def converged(self) -> bool:
        return self.reached == len(self._rates)

    @property
    def rate(self) -> float:
        """The share of the first learning rate to use now."""
        return self._rates[self.reached]

    @property
    def haste(self) -> float:
        """How much faster than the shared latent variables the consumers' own are to move."""
        return _HASTE if self.ahead and self.reached else 1.0

    @property
    def done(self) -> float:
        """A rough share of the work, for a progress bar."""
        return (self.reached + len(self.means) / (len(self.means) + 5)) / (len(self._rates) + 1)

    def add(self, elbo: Float[np.ndarray, "chunk"]) -> None:
        self.means.append(float(elbo.mean()))
        comparable = len(elbo) == CHUNK and len(self.means) >= _FEWEST_CHUNKS
        is_due = (self.quick or self.ahead) and self.batched and self.reached > self.ahead
        least = self.least_rise * (_SLOW_RISE if self.ahead and self.reached else 1)
        if comparable and (is_due or self.means[-1] - self.means[-2] < least):
            self.reached += 1
