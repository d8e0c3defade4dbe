"""The default model: the factor logit with hierarchical priors, and habit kept apart from taste."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dyndemand.errors import require, require_at_least, require_one_of, require_positive
from dyndemand.models.demand_shocks import shelves_are_shared
from dyndemand.models.design import Design, PricingResiduals
from dyndemand.models.form_priors import (
    FORM_SD,
    OF_TASTE,
    USUAL_SLOPE,
    learnt_form,
    usual_log_slope,
)
from dyndemand.models.hierarchy import (
    bounded,
    centred,
    centred_in_category,
    learnt_scale,
    trait_effects,
    typical_scale,
)
from dyndemand.models.population_prior import (
    NO_SPREAD,
    OwnPrices,
    PopulationPrior,
    population_mean,
    uncentred,
)
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel
from dyndemand.panel.deals import DEAL_TERMS, DEPTH, ON_DEAL
from dyndemand.panel.deals.tally import Tally
from dyndemand.spec.beliefs import SiblingBelief, TasteBelief, TasteCertainty
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.habit import INERTIA, LastChoiceNow, LastChoiceThen, OlderChoice
from dyndemand.spec.price import CurvedPrice, DealTerm
from dyndemand.spec.taste import EverBought, FirstChoice, ShareOfTrips, TimesBought
from dyndemand.spec.terms import PRICE, Price, Term

_TASTE = {"count": TimesBought, "ever": EverBought, "share": ShareOfTrips, "first": FirstChoice}
_BELIEFS = (
    TasteBelief("taste_belief", varies=False),
    TasteCertainty("taste_certainty", varies=False),
)
_OF_SIBLINGS = tuple(
    SiblingBelief(f"taste_siblings_{part}", part, varies=False) for part in ("lasting", "wandering")
)

# In utility, or utility per standard deviation of a price or covariate.
_GLOBAL_SD = 2.0  # of the global coefficients of price, covariates and inertia
_FURTHER_SD = 0.3  # of the other history terms', which overlap and so should be shown to matter
# Of a deal's effects beyond that of its price: in utility, and in utility per log discount.
_DEAL_SD = {ON_DEAL: 0.3, DEPTH: 0.75}
_INTERCEPT_SCALE, _SLOPE_SCALE = 0.3, 0.1  # prior medians of the learnt scales
# A curved price's coefficient is an exponential, in which the long tail of a learnt scale would
# throw SVI off its course. So the levels' effects on its logarithm are bounded.
_LOG_SLOPE_SD, _MOST_LOG_SLOPE = 1.0, 2.0
# Beliefs follow the last choice. If products could weigh them freely, they would stand in for the
# products' differences in habit, whose scale then shrinks away for good.
_MOST_OWN_BELIEF = 0.5


@dataclass(frozen=True)
class HierarchicalFactor(StagedModel):
    """The default model: a factor logit with hierarchical priors, which tells habit from taste.

    For product j of category c, with a sum over the terms f,

        u[i, j, t] = Σ β[i, j, f] x[i, j, t, f]
        β[i, j] = global + category[c] + product[j] + θ[i]′(shared loading + product loading[j])

    Every level has a learnt scale. Demographics shift θ, and attributes shift a product's effect
    and loading. The terms are the intercept, price, covariates, habit and taste.

    Parameters
    ----------
    factors : int, default 10
        The most that the model may use. Those that it does not need shrink away.
    inertia : bool, default True
        False leaves out every term that depends on earlier purchases.
    lags : int, default 2
        How many of the last trips have a habit term of their own.
    stock : bool, default True
        Add a habit term of the choices before those, smoothed with a learnt decay.
    taste : bool, default True
        Add terms for lasting taste: times bought, ever bought, share, and the first choice.
    inertia_covariates : sequence of str, optional
        Let inertia vary with these, as they were on the last trip and as they are now.
    prior_scale : float, default 1
        It multiplies the prior scale of every effect.
    anchor : bool, default False
        Keep the first product's intercept loading positive, which fixes each factor's sign.
    incidence : bool, default False
        Also model whether a consumer buys in a category on a trip.
    quantity : bool, default False
        Also model the units of a purchase, the stock at home and the trips, for forecasts. It needs
        `incidence`.
    stockouts : bool, default False
        Experimental. Infer the weeks in which a listed product was not on the shelf, and fit
        without them.
    baskets : bool, default False
        Experimental. Let a purchase in one category move the odds of a purchase in the others.
        It turns `incidence` on.
    stores : bool, default False
        Experimental. Also model which store a trip goes to. It turns `incidence` on.
    season : float, optional
        With incidence and times that are numbers, the length of a year, such as 52.
    instruments : sequence of str, optional
        Columns of the price table that move prices and not demand.
    nests : str, default "auto"
        The attribute whose products are close substitutes, "auto" to pick one, or "none".
    price_covariates : sequence of str, optional
        Covariates that are made from price, and so move with it. Each is a name, or `name:way`
        with the way `proportional` (the default), `log`, `discount`, `percent_off` or `saving`.
    robust : bool, default True
        Let no outlying price or covariate set the scale of a prior.
    drift : bool, default True
        Let tastes wander over time, so that a phase of liking a product is not taken for habit.
    shocks : bool, default True
        Add demand shocks that all buyers at a shelf share, where they share shelves.
    price_form : {"learnt", "linear"}, default "learnt"
        "learnt" lies between the price and its logarithm, and slopes down for every consumer.
    deals : bool, default True
        Add terms for being on deal and for its depth, where the data show regular prices and deals.

    Examples
    --------
    >>> [term.name for term in dd.HierarchicalFactor(taste=False, drift=False).history_terms]
    ['inertia', 'habit_lag_2', 'habit_stock']
    """

    name: ClassVar[str] = "hierarchical_factor"

    factors: int = 10
    inertia: bool = True
    lags: int = 2
    stock: bool = True
    taste: bool = True
    inertia_covariates: tuple[str, ...] = ()
    prior_scale: float = 1.0
    anchor: bool = False
    _: KW_ONLY
    drift: bool = True
    nests: str = "auto"
    shocks: bool = True
    price_form: str = "learnt"
    deals: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("model.factors", self.factors, 0)
        require_at_least("model.lags", self.lags, 1)
        require_positive("model.prior_scale", self.prior_scale)
        require_one_of("model.price_form", self.price_form, ("learnt", "linear"))
        self._as_names("inertia_covariates")
        require(
            self.inertia or not self.inertia_covariates,
            "model.inertia_covariates needs inertia. Leave it empty, or set model.inertia=true.",
        )

    @property
    def history_terms(self) -> tuple[Term, ...]:
        habits: list[Term] = [INERTIA]
        for lag in range(2, self.lags + 1):
            habits.append(OlderChoice(f"habit_lag_{lag}", habits[-1].name, varies=False))
        if self.stock:
            habits.append(OlderChoice("habit_stock", habits[-1].name, smoothed=True, varies=False))
        tastes = [term(f"taste_{name}", varies=False) for name, term in _TASTE.items()]
        beliefs = (_BELIEFS + _OF_SIBLINGS * self.is_nested) * self.drift
        return (*habits, *tastes * self.taste, *beliefs) if self.inertia else ()

    def _shelf_terms(self, panel: Panel) -> tuple[Term, ...]:
        intercept, price, *covariates = super()._shelf_terms(panel)
        deals = map(DealTerm, DEAL_TERMS if panel.shelves.has_deal_terms else ())
        return intercept, CurvedPrice(price.name) if self._is_curved else price, *covariates, *deals

    @property
    def _is_curved(self) -> bool:
        return self.price_form == "learnt"

    def training_design(self, panel: Panel) -> Design:
        design = super().training_design(panel)
        if panel.shelves.has_deal_terms:
            design = replace(design, only_deals=Tally.of(panel).is_still)
        if design.pricing is None and self.shocks and shelves_are_shared(panel):
            product = panel.product_of_cell.astype(np.int32)
            nothing = np.zeros((len(product), 1), np.float32)
            return replace(design, pricing=PricingResiduals(nothing[:, 0], nothing[:, :0], product))
        return design

    def terms(self, panel: Panel) -> tuple[Term, ...]:
        terms = super().terms(panel)
        for name in self.inertia_covariates:
            require(
                name in panel.covariates,
                f"model.inertia_covariates names {name!r}, which is not among the data's "
                f"covariates {list(panel.covariates)}. Add it to data.covariates.",
            )
            terms += (
                LastChoiceThen(f"habit_{name}_then", name, varies=False),
                LastChoiceNow(f"habit_{name}_now", name, varies=False),
            )
        return terms

    @property
    def pools_products(self) -> bool:
        return True

    def prior(self, design: Design) -> Coefficients:
        terms, shelf_terms = len(design.terms), design.shelf_terms
        median = self._medians(design)
        # Attributes shift each term's product effect, and then each of the intercept's loadings.
        by_attributes = trait_effects(
            design,
            "attribute",
            design.attributes,
            np.append(median, np.full(self.factors, median[1])),
            np.minimum(np.arange(terms + self.factors), terms),
        )
        mean, overall = self._mean(design, by_attributes[:, :terms])
        theta, loading = self._factors(design, by_attributes[:, terms:], overall[0])
        power = design.normal("unit_power", 0.5, shelf_term=shelf_terms)
        unit, decay = _units(design, power)[design.category], self._decay(design)
        form, slope = learnt_form(design, self._form_names), mean[:, 1:] / unit
        if self._is_curved:
            slope = slope.at[:, 0].add(usual_log_slope(design, power[0], form.price_power))
        for f in _beliefs(design):
            slope = slope.at[:, f - 1].add(1)  # as the filter takes it to be
        return Coefficients(
            theta,
            population_mean(design, mean[:, 0], slope),
            uncentred(design, loading[:, 0], loading[:, 1:] / unit[:, :, None]),
            decay,
            form.table(len(design.category)),
        )

    @property
    def _form_names(self) -> tuple[str, ...]:
        shape = ("price_power",) * self._is_curved + ("nesting",) * self.is_nested
        return shape + OF_TASTE * (self.drift and self.inertia)

    def _medians(self, design: Design) -> Float[np.ndarray, "terms"]:
        slopes = len(design.terms) - 1
        return self.prior_scale * np.array([_INTERCEPT_SCALE, *[_SLOPE_SCALE] * slopes])

    def _global_sd(self, design: Design) -> Float[np.ndarray, "terms-1"]:
        main = [term.varies for term in design.terms[1:]]
        sd = np.where(main, _GLOBAL_SD, _FURTHER_SD)
        sd[0] = _LOG_SLOPE_SD if self._is_curved else sd[0]
        for f, term in enumerate(design.terms[1:]):
            if isinstance(term, DealTerm):
                sd[f] = _DEAL_SD[term.name]
        return self.prior_scale * sd

    def _tamed(self, effects: Array, column: int, axis: Any = ()) -> Array:
        if not self._is_curved:
            return effects
        return effects.at[:, column].set(bounded(effects[:, column], _MOST_LOG_SLOPE, axis))

    def _mean(self, design: Design, by_attributes: Array) -> tuple[Array, Array]:
        """global + category + product, and the global slopes. An intercept has only the last."""
        median, slopes = self._medians(design), len(design.terms) - 1
        overall = self._global_sd(design) * design.normal("global", 1.0, slope=slopes)
        overall = _with_deal_priors(design, overall)
        if self._is_curved:
            overall = _without_depth(design, overall)
        category = design.normal("category_slope", 1.0, "category", slope=slopes)
        category *= learnt_scale(design, "category_scale", median[1:], slope=slopes)
        product = jnp.column_stack(
            [
                design.normal("product_intercept", 1.0, "product"),
                design.normal("product_slope", 1.0, "product", slope=slopes),
            ]
        )
        product *= learnt_scale(design, "product_scale", median, term=slopes + 1)
        product = by_attributes + product * _has_own_slope(design)
        category, product = self._tamed(category, 0), self._tamed(product, PRICE)
        for f in _beliefs(design):
            product = product.at[:, f].set(bounded(product[:, f], _MOST_OWN_BELIEF))
        above = (overall + centred(category, design.category_weight))[design.category]
        return centred_in_category(design, product).at[:, 1:].add(above), overall

    def _factors(
        self, design: Design, by_attributes: Array, log_slope: Array
    ) -> tuple[Float[Array, "consumers factors"], Float[Array, "products terms factors"]]:
        """θ, and shared loading + product loading. The terms that vary come first."""
        factors, varying = self.factors, sum(term.varies for term in design.terms)
        loading = jnp.zeros((len(design.category), len(design.terms), factors))
        if not factors:
            return jnp.zeros((design.units, 0)), loading
        theta = design.normal("theta", 1.0, "unit", factor=factors) + trait_effects(
            design, "demographic", design.demographics, np.full(factors, 0.1), [0] * factors
        )
        median = self._medians(design)[:varying, None]
        own = design.normal("product_loading", 1.0, "product", varying=varying, factor=factors)
        own *= learnt_scale(design, "loading_scale", median, varying=varying, factor=factors)
        own = own.at[:, 0].add(by_attributes) * _has_own_slope(design)[:, :varying, None]
        if self.anchor:
            own = own.at[0, 0].set(jnp.abs(own[0, 0]))
        axes = {"varying_slope": varying - 1, "factor": factors}
        shared = design.normal("shared_loading", 1.0, **axes)
        shared *= learnt_scale(design, "shared_scale", median[1:], **axes)
        loading = loading.at[:, :varying].set(own.at[:, 1:].add(shared))
        if self._is_curved:
            # Consumers differ in utility, whatever the mean slope. If they differed in proportion
            # to it, each factor that the data do not need would pull that slope towards zero.
            loading = loading.at[:, PRICE].multiply(jnp.exp(-log_slope))
        theta = centred(theta, design.consumer_weight, design.mesh_axis)
        return theta, self._tamed(loading, PRICE, -1)

    def _decay(self, design: Design) -> Float[Array, "categories"]:
        """The share of the stock that survives a trip. The prior is centred on three quarters."""
        if not (self.inertia and self.stock):
            return jnp.zeros(len(design.spread))
        own = design.normal("category_decay", 0.3, "category")
        return jax.nn.sigmoid(np.log(3) + design.normal("decay", 0.75) + own)

    def population_prior(
        self, design: Design, loc: Mapping[str, np.ndarray], scale: Mapping[str, np.ndarray]
    ) -> PopulationPrior:
        median = self._medians(design)
        product = typical_scale(median, loc["product_scale"], scale["product_scale"])
        names = self._form_names
        shared_sd, own_sd = np.reshape([FORM_SD[name] for name in names], (-1, 2)).T
        padding = (0, 0), (0, len(names))
        spread = np.pad(design.spread[:, 1:], padding, constant_values=1)
        spread[:, 0] = 1 if self._is_curved else spread[:, 0]
        unit = np.asarray(jax.jit(_units)(design, loc["unit_power"]))
        category = typical_scale(median[1:], loc["category_scale"], scale["category_scale"])
        global_sd = self._global_sd(design)
        category = np.minimum(category, global_sd if len(spread) > 1 else NO_SPREAD)
        fitted = min(product[PRICE], global_sd[0]) * loc["product_slope"][:, 0]
        fitted += category[0] * loc["category_slope"][design.category, 0]
        tag = None
        if any(isinstance(term, DealTerm) for term in design.terms):
            f = design.place(ON_DEAL) - 1
            tag = global_sd[f] * loc["global"][f], global_sd[f] * scale["global"][f]
        least = np.zeros(spread.shape)
        for column, (name, sd) in enumerate(zip(names, own_sd, strict=True), len(category)):
            least[:, column] = scale[f"category_{name}"] ** -2 - sd**-2
        return PopulationPrior(
            sites=(
                "global",
                "category_slope",
                "product_intercept",
                *names,
                *(f"category_{n}" for n in names),
            ),
            unit=np.pad(unit, padding, constant_values=1),
            spread=spread,
            intercept_sd=np.full(len(design.category), product[0]),
            own_sd=np.append(category, own_sd),
            shared_sd=np.append(global_sd, shared_sd),
            least_information=least,
            own_price=OwnPrices("product_slope", fitted, median[PRICE]),
            tag=tag,
        )


def _with_deal_priors(design: Design, overall: Float[Array, "terms-1"]) -> Array:
    """A shelf tag drives nobody away, so its prior is reflected at no effect.

    Data in which only deals move prices would split depth from price by nothing but the two terms'
    curvatures. The split then stays at its prior's centre, and the Laplace step spreads it.
    """
    if not any(isinstance(term, DealTerm) for term in design.terms):
        return overall
    tag, depth = (design.place(name) - 1 for name in (ON_DEAL, DEPTH))
    overall = overall.at[tag].set(jnp.abs(overall[tag]))
    return overall.at[depth].set(0) if design.only_deals else overall


def _without_depth(design: Design, overall: Float[Array, "terms-1"]) -> Array:
    """The global slopes, with the part of price's taken out that a deal's depth has.

    Deals show only the sum of the two. With that sum as a latent variable, SVI finds the split too,
    for which it would otherwise have to creep along a narrow ridge.
    """
    for f, term in enumerate(design.terms[1:]):
        if isinstance(term, DealTerm) and term.name == DEPTH:
            share = overall[f] * jnp.exp(-overall[0]) / USUAL_SLOPE
            return overall.at[0].add(-bounded(share, 1.0))
    return overall


def _has_own_slope(design: Design) -> Bool[Array, "products terms"]:
    """A pool's price is a mean, which moves less than its members' prices. A slope of its own would
    grow to make up for that, and then apply to a plan that moves them all."""
    of_price = np.array([isinstance(term, Price | DealTerm) for term in design.terms])
    return ~(jnp.reshape(design.is_pool, (-1, 1)) & of_price)


def _beliefs(design: Design) -> list[int]:
    return [f for f, term in enumerate(design.terms) if isinstance(term, TasteBelief)]


def _units(design: Design, power: Any) -> Float[Array, "categories terms-1"]:
    """What each slope is measured per, so that the prior is the same in cents as in dollars.

    Categories may be alike per dollar, or per standard deviation of their own prices. The unit is
    the pooled deviation × (own / pooled)^κ, with a learnt κ = 1/2 + `power`.
    """
    log_own = jnp.log(design.spread[:, 1 : 1 + len(power)])
    on_shelf = jnp.exp(log_own - (0.5 - power) * centred(log_own, design.category_weight))
    column = [design.place(term.unit_of or "intercept") - 1 for term in design.terms[1:]]
    if design.is_curved:  # its coefficient is a logarithm
        column[0] = -1
    return jnp.pad(on_shelf, ((0, 0), (0, 1)), constant_values=1)[:, column]
