"""The memory and time that a fit will take. `benchmarks/resources.py` checks the constants."""

import math
from dataclasses import dataclass

from dyndemand.engines.layout import WIDTH
from dyndemand.engines.threads import categories_at_once
from dyndemand.inference.base import Method
from dyndemand.inference.incidence.estimate import MOST_TRIPS
from dyndemand.inference.variational import head_start
from dyndemand.inference.variational.batches import batches_for
from dyndemand.inference.variational.svi import SVI
from dyndemand.models import MixedLogit
from dyndemand.models.base import Model
from dyndemand.panel.memory import LIBRARY_BYTES, Size, require_memory
from dyndemand.spec.beliefs import TasteBelief

USUAL_STEPS = 900
_TRACKING_BYTES = 0.25e9
_START_SECONDS = 14  # importing, compiling and drawing
_REPORT_DRAWS = 40
_SCORED_AT_ONCE = 2**19  # alternatives
REPORTED_AT_ONCE = 700_000  # alternatives, beyond which a report's draw gets a sample of consumers
_MOST_ALTERNATIVES = 2**25  # in a panel whose purchases all meet every draw
_FEWEST_PAIRS = 10  # of draws, for a purchase


def turns_for(draws: int, alternatives: float) -> int:
    """Among how many samples of the consumers the draws are shared out, in pairs."""
    even = (n for n in range(1, draws // (2 * _FEWEST_PAIRS) + 1) if draws % (2 * n) == 0)
    return max(even, default=1) if alternatives > _MOST_ALTERNATIVES else 1


@dataclass(frozen=True)
class Resources:
    """`tracked` adds what a run does after its fit: scores, predictions and the report."""

    size: Size
    model: Model
    inference: Method
    tracked: bool = True

    def require(self) -> None:
        """Raises InputError if it cannot fit in memory."""
        require_memory("The run" if self.tracked else "The fit", self._parts(), self._fixed_bytes)

    @property
    def bytes(self) -> float:
        return self._fixed_bytes + sum(self._parts().values())

    def seconds(self, steps: int) -> float:
        """Of CPU time, for a tracked run by SVI."""
        size, draws = self.size, self.inference.draws
        gradient = 0.6e-9 * self._terms * (size.alternatives + 8 * size.purchases)
        if head_start.suits(self.model, size.consumers, size.purchases, self._batches):
            steps //= 2
        fit = steps / self._batches + 2 * (size.widest + self._terms)  # with the Laplace step
        fit *= 2.5 if TasteBelief in map(type, self.model.history_terms) else 1
        scores = 1.5 * draws / turns_for(draws, size.alternatives)
        report = min(draws, _REPORT_DRAWS) * (3.5 + min(size.widest, 300) / 12)
        report /= 1 + size.alternatives // REPORTED_AT_ONCE
        return (
            _START_SECONDS
            + gradient * (fit + scores + report)
            + 30e-9 * self._latents * (steps + 5 * draws)
            + 3e-6 * size.purchases
            + 1e-6 * size.held_out
            + self._incidence * (4e-6 * size.trips * size.categories + 15 * gradient * draws)
            + self._quantity * (6e-6 * size.trips + 0.6) * size.categories
        )

    def _parts(self) -> dict[str, float]:
        """Bytes, by what lowers them."""
        size, draws = self.size, self.inference.draws
        data = (
            130 * size.purchases
            + 4 * size.alternatives * size.simulated
            + (50 + 20 * size.shelf_terms) * size.cells
            + 32 * size.products * size.widest  # the Laplace step
        )
        latents = 150 * self._latents
        per_draw = 30 * size.products * self._terms
        if not isinstance(self.inference, SVI):
            per_draw += 8 * self._latents
        parts = {size.remedy: data, "Lower inference.draws": draws * per_draw}
        # Beyond the default, it is the factors that make the latent variables many.
        remedy = "Lower model.factors" if self._factors > 10 else size.remedy
        parts[remedy] = parts.get(remedy, 0) + latents
        if self.tracked:
            scores = 8 * size.held_out + 120 * min(size.held_out, _SCORED_AT_ONCE)
            parts[f"{size.remedy}, or lower data.split.test_fraction"] = scores
        if self._incidence:
            parts[size.remedy] += self._incidence_bytes
            parts["Lower inference.draws"] += 16 * draws * size.products * size.widest
        return parts

    @property
    def _batches(self) -> int:
        size = self.size
        work = size.purchases * math.ceil(size.alternatives / max(size.purchases, 1) / WIDTH)
        work *= 1 - size.held_out / max(size.alternatives, 1)
        asked = getattr(self.inference, "batches", None)
        return asked or batches_for(self.model, work, size.consumers)

    @property
    def _incidence(self) -> bool:
        return getattr(self.model, "incidence", False)

    @property
    def _quantity(self) -> bool:
        return getattr(self.model, "quantity", False)

    @property
    def _incidence_bytes(self) -> float:
        """Some categories' terms on all trips, and a probability for each on the held-out trips."""
        size = self.size
        held_out = size.trips * size.categories * size.held_out / max(size.alternatives, 1)
        pantries = self._quantity * (700 * size.trips + 80 * size.consumers * size.categories)
        return (
            400 * size.trips * categories_at_once()
            + pantries
            + 5 * held_out
            + 2000 * min(size.trips, MOST_TRIPS)
        )

    @property
    def _fixed_bytes(self) -> float:
        return LIBRARY_BYTES + _TRACKING_BYTES * self.tracked

    @property
    def _terms(self) -> int:
        return 1 + self.size.shelf_terms + len(self.model.history_terms)

    @property
    def _factors(self) -> int:
        return getattr(self.model, "factors", 0)

    @property
    def _latents(self) -> float:
        """Roughly. `Model.sites` is exact, but needs the panel and a second of tracing."""
        size = self.size
        of_consumers = size.consumers * self._factors
        if isinstance(self.model, MixedLogit):
            of_consumers = (2 + len(self.model.random_covariates)) * size.runs
        return of_consumers + size.products * (self._terms + (2 + size.shelf_terms) * self._factors)
