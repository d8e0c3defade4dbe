"""The weeks of a panel under the posterior's mean, and where they leave the stores."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.engines.program_cache import Program, results_may_hold
from dyndemand.engines.stores.plain import expected_lots, usual_lots
from dyndemand.engines.stores.weeks import AVAILABLE, COUNT, VALUES, Series, StoreWeeks
from dyndemand.inference.base import Posterior
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.models.stores import StoreFactor
from dyndemand.models.stores.effects import Effects
from dyndemand.models.stores.levels import Levels, Path
from dyndemand.models.stores.training import StoreDesign, Unknowns
from dyndemand.panel.ragged import single
from dyndemand.spec.sales.baseline import PATHS, Drift, Spectrum, waves
from dyndemand.spec.sales.stores import PACES, Cells, Clock


@dataclass(frozen=True, eq=False)
class AtTheMean:
    model: StoreFactor
    design: StoreDesign
    weeks: StoreWeeks
    posterior: Posterior

    @cached_property
    def unknowns(self) -> Unknowns:
        found = _compiled(self.model)(jax.device_put(self.design), dict(self.posterior.loc))
        return jax.tree.map(np.asarray, found)

    @cached_property
    def series(self) -> Series:
        return self.unknowns.series(self.design, self.weeks)

    @cached_property
    def deal_variance(self) -> Float[np.ndarray, "products weeks"]:
        return self.unknowns.deal_variance(self.series.coefficient, self.weeks)

    @property
    def categories(self) -> range:
        return range(len(self.weeks.lot))

    def field(self, category: int, place: int) -> Cells:
        """`AVAILABLE`, `COUNT` or a term's values."""
        return self.weeks.cells[self.weeks.products(category), :, place, : self._length]

    def usual(self, category: int, series: Series | None = None) -> Cells:
        return usual_lots(series or self.series, category, self.weeks.products(category))

    def expected(self, category: int, usual: Cells, series: Series | None = None) -> tuple:
        """The lots, and the stock as each week begins and as the last one ends."""
        own = category, self.weeks.products(category)
        return expected_lots(self.weeks, series or self.series, *own, usual)

    def information(self, category: int, mean: Cells) -> Cells:
        """What each count says of the log of its mean."""
        shape = self.series.shape[self.weeks.products(category), :, None]
        counted = self.field(category, AVAILABLE) * self.weeks.trained[: self._length]
        return counted * mean * shape / (mean + shape)

    def stage(self, conduct: np.ndarray, calendar_terms: pd.Index) -> StoreSales:
        """After the last week of training."""
        weeks, levels, end = self.weeks, self.unknowns.levels, self._end
        stock = [self.expected(c, self.usual(c))[1][0, :, end] for c in self.categories]
        depth = weeks.cells[:, :, VALUES + weeks.depth, : self._length]
        earlier = [Clock.weekly(self._length).memory(depth, pace) for pace in PACES.values()]
        lasting = sum(
            levels.paths[name].weight[rows, :, 0] / self._length**0.5
            for name, rows in self._rows.items()
            if name in levels.paths
        )
        lot = np.log(weeks.lot)[self.design.category, None]
        drifts = {n: single(np.broadcast_arrays(*self._drift(n, end - 1))) for n in PATHS}
        return StoreSales(
            conduct=conduct,
            nest=weeks.nest,
            weight=self.unknowns.weight,
            average=weeks.average,
            presence=weeks.presence,
            level=single(weeks.rough_level + levels.level + lasting + lot),
            calendar_terms=calendar_terms,
            calendar=levels.calendar,
            product=drifts["product"],
            category=drifts["category"],
            store=drifts["store"],
            product_in_store=drifts["product_in_store"],
            deal_sd=levels.deal_sd[:, 0],
            shape=self.series.shape,
            lot=weeks.lot,
            stock=single(stock),
            earlier_deals=single(earlier)[..., end],
        )

    def held_out(self, stage: StoreSales, category: int) -> Cells:
        """The units that the stage expects of the weeks after training."""
        own, usual, end = self.weeks.products(category), self.usual(category), self._end
        level = stage.level[own, :, None] - np.log(stage.lot[category])
        level = level + (stage.calendar[own] @ self.design.calendar[:, end:])[:, None]
        for drift in stage.drifts(category, own).values():
            mean, variance = drift.ahead(np.arange(self._length - end) + 1)
            level += mean + (variance + drift.shock_sd[..., None] ** 2) / 2
        usual[..., end:] = np.exp(level)
        return stage.lot[category] * self.expected(category, usual)[0][..., end:]

    def backtest(self, stage: StoreSales) -> tuple[Float[np.ndarray, "weeks products"], float]:
        """The units of the held-out weeks, and the WAPE of their stores' rows."""
        end, units, missed, sold = self._end, [], 0.0, 0.0
        for category in self.categories:
            forecast = self.held_out(stage, category)
            actual = stage.lot[category] * self.field(category, COUNT)[..., end:]
            missed, sold = missed + np.abs(forecast - actual).sum(), sold + actual.sum()
            units.append(forecast.sum(axis=1))
        return single(np.concatenate(units).T), float(missed / max(sold, 1e-30))

    @property
    def _end(self) -> int:
        return int(self.weeks.trained.sum())

    @property
    def _length(self) -> int:
        return self.design.calendar.shape[1]

    @property
    def _rows(self) -> dict[str, slice | np.ndarray]:
        """Each product's among those of a path."""
        return {n: np.s_[:] if n.startswith("product") else self.design.category for n in PATHS}

    def _drift(self, name: str, week: int) -> Drift:
        """A wave's weight is shared between drift and shocks in proportion to their variances."""
        if (path := self.unknowns.levels.paths.get(name)) is None:
            rows = self.design.category if name.startswith("product") else self.weeks.lot
            return Drift(*np.zeros((5, len(rows), 1)))
        prior, count = path.prior, path.weight.shape[2]
        basis = waves(self._length, count)[:, week]
        drift, both = prior.of_drift(count, self._length), prior.of_both(count, self._length)
        unsure = drift / both * (prior.shock_sd**2 + drift * self._scale(f"{name}_path") ** 2)
        variance = unsure @ basis**2
        if name == PATHS[-1]:
            variance = variance + self._scale("level") ** 2
        elif name == PATHS[0]:
            variance = variance + self._scale("product_level")[:, None] ** 2
        kept = prior.kept + 0 * variance
        now = (path.weight * drift / both) @ basis
        return Drift(now, np.sqrt(variance), prior.shock_sd[..., 0], prior.drift_sd[..., 0], kept)

    def _scale(self, site: str) -> np.ndarray:
        return self.posterior.scale[site]


results_may_hold(Unknowns, Effects, Levels, Path, Spectrum)


@lru_cache
def _compiled(model: StoreFactor) -> Program:
    return Program(lambda design, latents: model.unknowns(design, latents), model)
