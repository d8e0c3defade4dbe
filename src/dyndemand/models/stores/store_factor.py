"""The model of weekly sales in stores."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Int

from dyndemand.engines.stores import fused, plain
from dyndemand.engines.stores.weeks import StoreWeeks, tills_of
from dyndemand.errors import require, require_at_least, require_positive
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.models.latents import Given
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stores.effects import PRICED_SHOCK, TESTED_CUT, Effects, usual_prices
from dyndemand.models.stores.levels import Levels
from dyndemand.models.stores.nests import Nests, attributes_for
from dyndemand.models.stores.training import StoreDesign, Unknowns
from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import WEEK, WHOLE_YEAR, YEAR
from dyndemand.panel.deals import DEAL_TERMS, DEPTH
from dyndemand.panel.experiments.marking import tested_cuts
from dyndemand.panel.nests import check_nests
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.price import CurvedPrice, DealTerm
from dyndemand.spec.sales.calendar import calendar_terms, holidays_of
from dyndemand.spec.sales.stores import (
    CHAIN_DEPTH,
    PACES,
    ChainDeal,
    Derived,
    EarlierDeals,
    membership,
)
from dyndemand.spec.terms import PRICE, Term

FEWEST_WEEKS = 8


class PricedShock(Derived):
    """The part of a regular price that the instruments leave unexplained. It is 0 in a forecast."""


class CutOfATest(Derived):
    """What a price test did beyond history's slope. That slope is then learnt without the test, and
    no drift takes up its effect. `economics/experiments/` weighs the two against each other."""


@dataclass(frozen=True, kw_only=True)
class StoreFactor(Model):
    """The model of sales without cards: a logit of shares under a volume, with stores as consumers.

    It has separate effects of a lasting price, of a deal and of covariates, each pooled over
    products and categories. Stores differ in their response to price by factors, which their
    demographics shift. Usual sales drift, and follow the seasons and the holidays.

    Parameters
    ----------
    factors : int, default 2
        In how many ways the stores' responses to price may differ.
    nests : str, default "auto"
        The attribute whose products are close substitutes, "auto" to weigh several, or "none".
    free_nests : int, default 0
        Further nests, whose members are learnt. Beside cards, the default model has 4.
    holidays : str, optional
        The calendar of a country, such as "US", or of a region, such as "DE-BY".
    season : float, optional
        For times that are numbers, the length of a year, such as 52.
    instruments : sequence of str, optional
        Columns of the sales, such as "cost", that move regular prices and not demand.
    prior_scale : float, default 1
        It multiplies the prior scale of every response.

    Examples
    --------
    >>> dd.StoreFactor(holidays="US").name
    'store_factor'
    """

    name: ClassVar[str] = "store_factor"
    most_batches: ClassVar[int] = 1

    factors: int = 2
    nests: str = "auto"
    free_nests: int = 0
    holidays: str | None = None
    season: float | None = None
    instruments: tuple[str, ...] = ()
    prior_scale: float = 1.0

    def __post_init__(self) -> None:
        names = (self.instruments,) if isinstance(self.instruments, str) else self.instruments
        object.__setattr__(self, "instruments", tuple(dict.fromkeys(names)))
        object.__setattr__(self, "nests", str(self.nests or "none"))
        require_at_least("model.factors", self.factors, 0)
        require_at_least("model.free_nests", self.free_nests, 0)
        require_positive("model.prior_scale", self.prior_scale)
        if self.season is not None:
            require_positive("model.season", self.season)
        if self.holidays is not None:
            holidays_of(str(self.holidays))

    @property
    def counts_units(self) -> bool:
        return True

    def check(self, panel: Panel) -> None:
        require(
            panel.tills is not None,
            "model=store_factor is for weekly sales, and these data are purchases. Read sales "
            "with data=sales or dd.read_sales, or choose another model.",
        )
        tills, trained = tills_of(panel), panel.has_role(Role.TRAIN)
        weeks = len(np.unique(panel.purchases.trip[trained]))
        require(
            weeks >= FEWEST_WEEKS,
            f"The sales have {weeks} weeks for training, and a price cannot be told from chance "
            f"in under {FEWEST_WEEKS}. Give a longer period, or set data.split.method=none.",
        )
        require(
            self.holidays is None or tills.days_in_week == WEEK,
            "model.holidays needs dates, and these times are numbers. Give dates, or leave it out.",
        )
        names = [term.name for term in self.terms(panel)]
        for name in panel.covariates:
            require(names.count(name) == 1, f"The covariate {name!r} has a term's name. Rename it.")
        if self.nests not in ("auto", "none"):
            check_nests(panel, self.nests)
        for name in self.instruments:
            require(
                name in panel.instruments,
                f"The sales have no instrument {name!r}. Read them with instruments=[{name!r}].",
            )

    def terms(self, panel: Panel) -> tuple[Term, ...]:
        intercept, price, *covariates = self._shelf_terms(panel)
        earlier = (EarlierDeals(name, varies=False) for name in PACES)
        priced = [PricedShock(PRICED_SHOCK, varies=False)] if self.instruments else []
        tested = [] if panel.tests is None else [CutOfATest(TESTED_CUT, varies=False)]
        deals = map(DealTerm, DEAL_TERMS)
        return (
            intercept,
            CurvedPrice(price.name),
            *covariates,
            *deals,
            ChainDeal(CHAIN_DEPTH),
            *earlier,
            *priced,
            *tested,
        )

    def design(self, panel: Panel) -> Design:
        """Of all weeks' shelves. A covariate's unit is its typical departure from its mean."""
        every = panel.with_roles(np.zeros(len(panel.purchases), np.int8))
        design = Design.of(every, self.terms(panel), len(panel.consumers))
        spread, offered = np.ones_like(design.spread), panel.shelves.available
        for f, name in enumerate(panel.covariates, PRICE + 1):
            values = panel.shelves.by_name[name] - design.centre[every.product_of_cell, f]
            squares = values[offered] ** 2
            spread[:, f] = np.sqrt(squares @ squares / squares.sum()) if squares.any() else 1
        nests = self.nests_of(panel)
        is_nested = nests.counts.any(axis=1) | ((panel.catalog.sizes > 2) & (self.free_nests > 0))
        nest = np.where(is_nested[design.category], nests.nest[:, 0], -1)
        return replace(design, spread=spread, nest=nest.astype(np.int32))

    def training_design(self, panel: Panel) -> StoreDesign:
        design, nests = self.design(panel), self.nests_of(panel)
        return StoreDesign(
            **{field.name: getattr(design, field.name) for field in fields(design)},
            calendar=self.calendar(panel, np.arange(tills_of(panel).weeks)).to_numpy().T,
            product_scale=np.zeros(len(design.terms) - 1, np.float32),
            nests=nests,
        )

    def nests_of(self, panel: Panel) -> Nests:
        return Nests.of(panel, attributes_for(panel, self.nests), self.free_nests)

    def calendar(self, panel: Panel, weeks: Int[np.ndarray, "weeks"]) -> Any:
        """With under a year of data, a season could not be told from the drift."""
        tills = tills_of(panel)
        year = YEAR if tills.days_in_week == WEEK else self.season
        is_seen = year and tills.weeks * tills.days_in_week >= WHOLE_YEAR * year
        return calendar_terms(tills.day(weeks), year if is_seen else None, self.holidays)

    def pricing_equation(self, panel: Panel) -> PricingEquation:
        """Of the prices without their deals, given the covariates and the deals."""
        values = np.array(panel.shelves.values)
        values[0] *= np.exp(panel.shelves.by_name[DEPTH])
        shelves = replace(panel.shelves, values=values, has_deal_terms=False)
        return PricingEquation.of(replace(panel, shelves=shelves), self.instruments)

    def weeks(self, panel: Panel, design: StoreDesign) -> StoreWeeks:
        more = [self.pricing_equation(panel).pricing.residual] if self.instruments else []
        more += [] if panel.tests is None else [tested_cuts(panel)]
        return StoreWeeks.of(panel, usual_prices(design), design.nests.nest, more)

    def prior(self, design: Design) -> Coefficients:
        return self.effects(design).coefficients(design)

    def effects(self, design: Design) -> Effects:
        return Effects.sampled(design, self.factors, self.prior_scale)

    def _unobserved(self, design: Design) -> Any:
        effects = self.effects(design)
        if not isinstance(design, StoreDesign):
            return effects
        levels = Levels.sampled(design, *design.calendar.shape[::-1])
        return Unknowns(effects, design.nests.sampled(design), levels)

    def unknowns(self, design: StoreDesign, latents: Mapping[str, Any]) -> Unknowns:
        with Given(design, latents):
            return self._unobserved(design)

    def log_density(
        self, design: Any, observed: Any, latents: Mapping[str, Any], weight: float = 1.0
    ) -> jax.Array:
        with (given := Given(design, latents)):
            unknowns = self._unobserved(design)
        series = unknowns.series(design, observed)
        engine = fused if observed.fused else plain
        density = engine.log_likelihood(observed, series) + sum(given.corrections)
        if design.volumes is not None:
            density += design.volumes.log_density(design, unknowns.effects)
        if design.switching is None:
            return density
        member = membership(observed.nest, series.weight, observed.nests)
        return density + design.switching.log_density(design, member, series.conduct)
