"""The memory and time that a fit of weekly sales will take, from `benchmarks/sales/speed.py`."""

from dataclasses import dataclass

from dyndemand.engines.stores.weeks import tills_of
from dyndemand.panel import Panel
from dyndemand.panel.memory import LIBRARY_BYTES, require_memory

_START_SECONDS = 14  # importing, compiling and drawing


@dataclass(frozen=True)
class StoreResources:
    panel: Panel

    def require(self) -> None:
        """Raises InputError if it cannot fit in memory."""
        require_memory("The fit", self._parts(), LIBRARY_BYTES)

    @property
    def bytes(self) -> float:
        return LIBRARY_BYTES + sum(self._parts().values())

    def seconds(self, steps: int) -> float:
        """Of CPU time, for a tracked run."""
        return _START_SECONDS + self._cells * (30e-9 * steps + 15e-6)

    @property
    def _cells(self) -> int:
        """Every product counts in every store and week, whether it was there or not."""
        panel = self.panel
        return len(panel.catalog.products) * len(panel.consumers) * tills_of(panel).weeks

    def _parts(self) -> dict[str, float]:
        terms, sizes = len(self.panel.covariates), self.panel.catalog.sizes
        return {
            "Fit fewer weeks": len(self.panel.purchases) * (200 + 16 * terms),
            "Fit some categories at a time, with data.only_categories": self._cells
            * (150 + 8 * terms),
            "Drop rare products, with data.rare, or split the largest category": self._cells
            * sizes.max()
            / sizes.sum()
            * (400 + 20 * terms),
        }
