"""The options that take a model from choice shares to pricing: incidence and instruments."""

from dataclasses import dataclass, replace

from dyndemand.errors import require, require_positive
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stages import IncidenceStage, Stage
from dyndemand.panel import Panel


@dataclass(frozen=True, kw_only=True)
class StagedModel(Model):
    """
    incidence: also model whether a consumer buys in a category on a trip.
    season: with incidence and times that are numbers, the length of a year, such as 52.
    instruments: columns of the price table that move prices and not demand.
    """

    incidence: bool = False
    season: float | None = None
    instruments: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._as_names("instruments")
        if self.season is not None:
            require(self.incidence, "model.season needs model.incidence=true.")
            require_positive("model.season", self.season)

    def _as_names(self, option: str) -> None:
        names = getattr(self, option)
        names = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
        object.__setattr__(self, option, names)  # a list could not be hashed

    @property
    def stages(self) -> tuple[Stage, ...]:
        return (IncidenceStage(self.season),) * bool(self.incidence)

    def check(self, panel: Panel) -> None:
        super().check(panel)
        for name in self.instruments:
            require(
                name not in panel.covariates,
                f"{name!r} is both an instrument and a covariate. An instrument must leave demand "
                "alone, so take it out of the covariates, and read it as one of the instruments.",
            )
            require(
                name in panel.instruments,
                f"The panel has no instrument {name!r}. Read your files with "
                f"instruments=[{name!r}]. Simulated data have 'cost' if data.cost_shock_sd is "
                "above 0, and the Complete Journey has none.",
            )

    def training_design(self, panel: Panel) -> Design:
        design = self.design(panel)
        if not self.instruments:
            return design
        return replace(design, pricing=PricingEquation.of(panel, self.instruments).pricing)
