"""The options that take a model from choice shares to pricing: incidence and instruments."""

from dataclasses import dataclass, replace

from dyndemand.errors import require, require_one_of, require_positive
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stages import BasketStage, IncidenceStage, QuantityStage, Stage, StoreStage
from dyndemand.panel import Panel
from dyndemand.panel.nests import check_nests, nests_by
from dyndemand.spec.choice import Choice
from dyndemand.spec.price import MADE_FROM_PRICE, FromPrice
from dyndemand.spec.rules import NESTED
from dyndemand.spec.terms import Term


@dataclass(frozen=True, kw_only=True)
class StagedModel(Model):
    """
    incidence: also model whether a consumer buys in a category on a trip.
    season: with incidence and times that are numbers, the length of a year, such as 52.
    instruments: columns of the price table that move prices and not demand.
    nests: the attribute whose products are close substitutes, `auto` or `none`.
    price_covariates: covariates that move with price, each as `name` or `name:way`.
    robust: let no outlying value set the scale of a prior.
    quantity: with incidence, also model units, stock at home and trips on the calendar.
    stockouts: infer the weeks in which a listed product was not on the shelf.
    baskets: let a purchase in one category move the odds of others. It turns incidence on.
    stores: also model which store a trip goes to. It turns incidence on.

    The last three are experimental: they have improved no held-out score on real data.
    """

    incidence: bool = False
    season: float | None = None
    instruments: tuple[str, ...] = ()
    nests: str = "none"
    price_covariates: tuple[str, ...] = ()
    robust: bool = True
    quantity: bool = False
    stockouts: bool = False
    baskets: bool = False
    stores: bool = False

    def __post_init__(self) -> None:
        self._as_names("instruments")
        self._as_names("price_covariates")
        object.__setattr__(self, "nests", str(self.nests or "none"))
        for name, way in self._made_from_price.items():
            require_one_of(f"The way in which {name!r} is made from price", way, MADE_FROM_PRICE)
        if self.baskets or self.stores:
            object.__setattr__(self, "incidence", True)
        require(self.incidence or not self.quantity, "model.quantity needs model.incidence=true.")
        if self.season is not None:
            require(self.incidence, "model.season needs model.incidence=true.")
            require_positive("model.season", self.season)

    def _as_names(self, option: str) -> None:
        names = getattr(self, option)
        names = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
        object.__setattr__(self, option, names)  # a list could not be hashed

    @property
    def stages(self) -> tuple[Stage, ...]:
        stages = IncidenceStage(self.season, bool(self.quantity)), QuantityStage(self.season)
        return tuple(s for s in (*stages, BasketStage(), StoreStage()) if getattr(self, s.name))

    def check(self, panel: Panel) -> None:
        super().check(panel)
        require(
            panel.clock == "time" or not self.stockouts,
            "model.stockouts needs to know the week of each purchase. Add a time column.",
        )
        if self.is_nested:
            check_nests(panel, self.nests)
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

    @property
    def is_nested(self) -> bool:
        """A fit replaces `auto` by the attribute that it picks."""
        return self.nests not in ("auto", "none")

    @property
    def _made_from_price(self) -> dict[str, str]:
        pairs = (
            each.rpartition(":")[::2] if ":" in each else (each, "proportional")
            for each in self.price_covariates
        )
        return dict(pairs)

    def _shelf_terms(self, panel: Panel) -> tuple[Term, ...]:
        ways, terms = self._made_from_price, super()._shelf_terms(panel)
        for name in ways:
            require(
                name in panel.covariates,
                f"model.price_covariates names {name!r}, which is not among the data's covariates "
                f"{list(panel.covariates)}. Add it to data.covariates.",
            )
        return tuple(FromPrice(t.name, ways[t.name]) if t.name in ways else t for t in terms)

    def choice(self, panel: Panel) -> Choice:
        return Choice(self.terms(panel), NESTED if self.is_nested else self.rule)

    def design(self, panel: Panel) -> Design:
        design = Design.of(panel, self.terms(panel), self.units(panel)[0], self.robust)
        return replace(design, nest=nests_by(panel, self.nests)) if self.is_nested else design

    def training_design(self, panel: Panel) -> Design:
        design = self.design(panel)
        if not self.instruments:
            return design
        return replace(design, pricing=PricingEquation.of(panel, self.instruments).pricing)
