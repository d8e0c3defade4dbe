"""The prior of a store's responses. Each effect is global + category, and for a term + product.

SVI learns none of the scales. Those of the products come from `inference/stores/pooling.py`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.models.design import Design
from dyndemand.models.hierarchy import centred_in_category, trait_effects
from dyndemand.panel.deals import DEPTH, ON_DEAL
from dyndemand.panel.ragged import single
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.rules import library_of
from dyndemand.spec.sales.stores import CHAIN_DEPTH, PACES, Conduct, form_at
from dyndemand.spec.terms import PRICE

PRICED_SHOCK = "priced_shock"  # the term of a pricing equation's residual
PRODUCT_SCALE = "product_scale"
TESTED_CUT = "tested_cut"
_LEAST_NESTING = 0.2
_SHARED_LOADING_SD, _OWN_LOADING_SD, _DEMOGRAPHIC_SD = 0.1, 0.05, 0.2


class Prior(NamedTuple):
    centre: Any
    overall_sd: Any
    category_sd: Any
    product_sd: Any = 0.0

    def of_categories(self, overall: Any, own: Any) -> Any:
        """From standard normals."""
        return self.centre + self.overall_sd * overall + self.category_sd * own


# In utility, for a covariate's typical departure from its mean.
_OF_COVARIATE = Prior(0.0, 0.7, 0.25, 0.2)
_OF_TERMS = {
    DEPTH: Prior(np.log(2.5), 0.7, 0.3, 0.2),  # the log of the slope of a deal
    "price": Prior(-0.2, 0.4, 0.15, 0.15),  # the log of a lasting price's slope over that
    CHAIN_DEPTH: Prior(0.05, 0.25, 0.1, 0.15),  # the share of a deal's slope that needs the chain
    ON_DEAL: Prior(0.05, 0.3, 0.1, 0.1),
    **dict.fromkeys(PACES, Prior(0.0, 0.5, 0.2, 0.2)),
    TESTED_CUT: Prior(0.0, 2.0, 2.0, 3.0),  # so wide that a test tells the slope of price nothing
    PRICED_SHOCK: Prior(0.0, 0.2, 0.1, 0.02),
}
# But for that of `stock_up`, these are of log odds.
_OF_CONDUCT = Conduct(
    nesting=Prior(1.0, 1.0, 0.6),
    expansion=Prior(-0.7, 1.0, 0.5),
    stock_up=Prior(0.3, 0.5, 0.3),
    payback=Prior(0.0, 1.6, 0.5),  # nearly even from none to all
    pace=Prior(-1.1, 0.9, 0.3),  # a half-life of one to seven weeks, or so
)


def priors_of(design: Design, prior_scale: float, product_scale: Any = None) -> Prior:
    """With an array in each field: for the terms after the intercept, and then the conduct.
    `product_scale` has the logs of what was learnt, over the scales that are stated here."""
    of_terms = [_OF_TERMS.get(term.name, _OF_COVARIATE) for term in design.terms[PRICE:]]
    centre, *sds = single([*of_terms, *_OF_CONDUCT]).T
    prior = Prior(centre, *(prior_scale * sd for sd in sds))
    if product_scale is None:
        return prior
    is_pooled = np.array([term.name != TESTED_CUT for term in design.terms[PRICE:]])
    learnt = library_of(product_scale).exp(product_scale * is_pooled)
    return prior._replace(product_sd=prior.product_sd[: len(of_terms)] * learnt)


class Effects(NamedTuple):
    """On the scale on which their priors are normal."""

    product: Float[Any, "products slopes"]
    category: Float[Any, "categories conduct"]
    theta: Float[Any, "stores factors"]
    loading: Float[Any, "products factors"]  # on the log of every slope of the week's shelf

    @classmethod
    def sampled(cls, design: Design, factors: int, prior_scale: float) -> "Effects":
        slopes = len(design.terms) - 1
        if (product_scale := getattr(design, "product_scale", None)) is None:  # it has been learnt
            product_scale = design.normal(PRODUCT_SCALE, 1.0, slope=slopes)
        prior = priors_of(design, prior_scale, product_scale)
        effects = len(prior.centre)
        overall = design.normal("global", 1.0, effect=effects)
        own = design.normal("of_category", 1.0, "category", effect=effects)
        above = prior.of_categories(overall, own)
        own = design.normal("of_product", 1.0, "product", slope=slopes) * prior.product_sd[:slopes]
        own = centred_in_category(design, own)
        theta, loading = _factors(design, factors)
        return cls(above[design.category, :slopes] + own, above[:, slopes:], theta, loading)

    def conduct(self, design: Design) -> Conduct:
        """By category. A product that is alone in its own takes all its gain from outside."""
        library = library_of(self.category)
        in_category = design.category == np.arange(len(design.spread))[:, None]
        is_nested, is_alone = (
            (in_category & (design.nest >= 0)).any(axis=1),
            in_category.sum(axis=1) == 1,
        )
        raw = Conduct(*library.moveaxis(self.category, -1, 0))
        share = Conduct(*(1 / (1 + library.exp(-each)) for each in raw))
        return share._replace(
            nesting=library.where(is_nested, 1 - (1 - _LEAST_NESTING) * (1 - share.nesting), 1),
            expansion=library.where(is_alone, 1, share.expansion),
            stock_up=raw.stock_up,
        )

    def by_store(self, design: Design) -> Float[Any, "products stores slopes"]:
        return by_store(design, self.coefficients(design), np.s_[:], np.s_[:])

    def coefficients(self, design: Design) -> Coefficients:
        """Nests steepen every response, so the slopes' priors are per root of λ."""
        library, count = library_of(self.product), len(design.category)
        nesting = self.conduct(design).nesting[design.category]
        usual_price, depth = usual_prices(design), design.place(DEPTH)
        own = dict(enumerate(self.product.T / design.spread[design.category, PRICE:].T, PRICE))
        mean = {f: each * nesting**0.5 for f, each in own.items()}
        mean[depth] = library.exp(own[depth]) * nesting**0.5
        mean[PRICE] = own[PRICE] + library.log(mean[depth] / usual_price)
        chain = design.place(CHAIN_DEPTH)
        mean[depth], mean[chain] = mean[depth] * (1 - own[chain]), mean[depth] * own[chain]
        on = {f: self.loading * mean[f][:, None] for f in mean if design.terms[f].varies}
        on[PRICE] = self.loading
        places = range(len(design.terms))
        form = form_at(usual_price)._replace(nest=design.nest, nesting=nesting)
        return Coefficients(
            self.theta,
            library.stack([mean.get(f, 0 * nesting) for f in places], axis=1),
            library.stack([on.get(f, 0 * self.loading) for f in places], axis=1),
            library.zeros(len(design.spread), np.float32),
            library.stack([library.broadcast_to(each, count) for each in form], axis=-1),
        )


def usual_prices(design: Design) -> Float[Any, "products"]:
    price = design.centre[:, PRICE]
    return library_of(price).where(price > 0, price, 1)


def by_store(
    design: Design, draw: Coefficients, products: Any, stores: Any
) -> Float[Any, "products stores slopes"]:
    """The coefficients of the terms after the intercept."""
    library, theta = library_of(draw.mean), draw.theta[stores]
    linear = draw.mean[products, None, PRICE:] + theta @ draw.loading[products, PRICE:].swapaxes(
        1, 2
    )
    price = design.terms[PRICE].coefficient(linear[..., :1])
    return library.concatenate([price, linear[..., 1:]], axis=-1)


def _factors(design: Design, factors: int) -> tuple[Array, Array]:
    if not factors or design.units < 2:
        return jnp.zeros((design.units, 0)), jnp.zeros((len(design.category), 0))
    median = np.full(factors, _DEMOGRAPHIC_SD)
    theta = design.normal("theta", 1.0, "unit", factor=factors)
    theta = theta + trait_effects(design, "demographic", design.demographics, median, [0] * factors)
    shared = design.normal("shared_loading", 1.0, factor=factors) * _SHARED_LOADING_SD
    own = design.normal("category_loading", 1.0, "category", factor=factors)[design.category]
    own = own + design.normal("product_loading", 1.0, "product", factor=factors)
    return theta - theta.mean(axis=0), shared + _OWN_LOADING_SD * own
