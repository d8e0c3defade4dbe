"""The default model: the factor logit with hierarchical priors, and habit kept apart from taste."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.errors import require, require_at_least, require_positive
from dyndemand.models.design import Design
from dyndemand.models.hierarchy import (
    centred,
    centred_in_category,
    learnt_scale,
    trait_effects,
    typical_scale,
)
from dyndemand.models.population_prior import PopulationPrior, population_mean, uncentred
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.habit import INERTIA, LastChoiceNow, LastChoiceThen, OlderChoice
from dyndemand.spec.taste import EverBought, FirstChoice, ShareOfTrips, TimesBought
from dyndemand.spec.terms import Term

_TASTE = {"count": TimesBought, "ever": EverBought, "share": ShareOfTrips, "first": FirstChoice}

# In utility, or utility per standard deviation of a price or covariate.
_GLOBAL_SD = 2.0  # of the global coefficients of price, covariates and inertia
_FURTHER_SD = 0.3  # of the other history terms', which overlap and so should be shown to matter
_INTERCEPT_SCALE, _SLOPE_SCALE = 0.3, 0.1  # prior medians of the learnt scales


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
    season : float, optional
        With incidence and times that are numbers, the length of a year, such as 52.
    instruments : sequence of str, optional
        Columns of the price table that move prices and not demand.

    Examples
    --------
    >>> [term.name for term in dd.HierarchicalFactor(taste=False).history_terms]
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

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("model.factors", self.factors, 0)
        require_at_least("model.lags", self.lags, 1)
        require_positive("model.prior_scale", self.prior_scale)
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
        return (*habits, *tastes * self.taste) if self.inertia else ()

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
        mean = self._mean(design, by_attributes[:, :terms])
        theta, loading = self._factors(design, by_attributes[:, terms:])
        unit = _units(design, design.normal("unit_power", 0.5, shelf_term=shelf_terms))
        unit = unit[design.category]
        return Coefficients(
            theta,
            population_mean(design, mean[:, 0], mean[:, 1:] / unit),
            uncentred(design, loading[:, 0], loading[:, 1:] / unit[:, :, None]),
            self._decay(design),
        )

    def _medians(self, design: Design) -> Float[np.ndarray, "terms"]:
        slopes = len(design.terms) - 1
        return self.prior_scale * np.array([_INTERCEPT_SCALE, *[_SLOPE_SCALE] * slopes])

    def _global_sd(self, design: Design) -> Float[np.ndarray, "terms-1"]:
        main = [term.varies for term in design.terms[1:]]
        return self.prior_scale * np.where(main, _GLOBAL_SD, _FURTHER_SD)

    def _mean(self, design: Design, by_attributes: Array) -> Float[Array, "products terms"]:
        """global + category + product. Only the last matters to an intercept."""
        median, slopes = self._medians(design), len(design.terms) - 1
        overall = self._global_sd(design) * design.normal("global", 1.0, slope=slopes)
        category = design.normal("category_slope", 1.0, "category", slope=slopes)
        category *= learnt_scale(design, "category_scale", median[1:], slope=slopes)
        product = jnp.column_stack(
            [
                design.normal("product_intercept", 1.0, "product"),
                design.normal("product_slope", 1.0, "product", slope=slopes),
            ]
        )
        product *= learnt_scale(design, "product_scale", median, term=slopes + 1)
        above = (overall + centred(category, design.category_weight))[design.category]
        return centred_in_category(design, by_attributes + product).at[:, 1:].add(above)

    def _factors(
        self, design: Design, by_attributes: Array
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
        own = own.at[:, 0].add(by_attributes)
        if self.anchor:
            own = own.at[0, 0].set(jnp.abs(own[0, 0]))
        axes = {"varying_slope": varying - 1, "factor": factors}
        shared = design.normal("shared_loading", 1.0, **axes)
        shared *= learnt_scale(design, "shared_scale", median[1:], **axes)
        loading = loading.at[:, :varying].set(own.at[:, 1:].add(shared))
        return centred(theta, design.consumer_weight, design.mesh_axis), loading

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
        return PopulationPrior(
            sites=("global", "category_slope", "product_intercept"),
            unit=np.asarray(jax.jit(_units)(design, loc["unit_power"])),
            intercept_sd=np.full(len(design.category), product[0]),
            own_sd=typical_scale(median[1:], loc["category_scale"], scale["category_scale"]),
            shared_sd=self._global_sd(design),
        )


def _units(design: Design, power: Any) -> Float[Array, "categories terms-1"]:
    """What each slope is measured per, so that the prior is the same in cents as in dollars.

    Categories may be alike per dollar, or per standard deviation of their own prices. The unit is
    the pooled deviation × (own / pooled)^κ, with a learnt κ = 1/2 + `power`.
    """
    log_own = jnp.log(design.spread[:, 1 : 1 + len(power)])
    on_shelf = jnp.exp(log_own - (0.5 - power) * centred(log_own, design.category_weight))
    column = [design.place(term.unit_of or "intercept") - 1 for term in design.terms[1:]]
    return jnp.pad(on_shelf, ((0, 0), (0, 1)), constant_values=1)[:, column]
