"""What a prior may know of a panel: its sizes, units and traits, but no choice."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Bool, Float, Int

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis.outliers import outlying
from dyndemand.panel.rare import has_weights, is_tail
from dyndemand.panel.timeline import usual_gap
from dyndemand.panel.traits import Traits
from dyndemand.spec.beliefs import TasteBelief
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.terms import PRICE, ShelfValue, Term

# The names of a `Shift` in a posterior.
INTERCEPT_SHIFT, SLOPE_SHIFT, PRICE_SHIFT = "intercept_shift", "slope_shift", "price_shift"

_STATIC = {"static": True}


class Encoded(NamedTuple):
    """The arrays of a `Traits`."""

    level: Int[Any, "rows columns"]
    value: Float[Any, "rows columns"]
    column_of_level: Int[Any, "levels"]

    @classmethod
    def of(cls, traits: Traits, numbers: Float[np.ndarray, "rows more"]) -> "Encoded":
        """With further numeric columns."""
        added = np.arange(numbers.shape[1], dtype=np.int32)
        level = np.broadcast_to(len(traits.column_of_level) + added, numbers.shape)
        return cls(
            np.hstack([traits.level, level]),
            np.hstack([traits.value, numbers], dtype=np.float32),
            np.append(traits.column_of_level, len(traits.names) + added),
        )


class Shift(NamedTuple):
    """The Laplace step's noise, for `population_mean`."""

    intercept: Float[Any, "products"]
    slope: Float[Any, "categories slopes"]
    price: Float[Any, "products"]  # each product's own part of the slope in price


class PricingResiduals(NamedTuple):
    """What the pricing equation says of each cell, in standard deviations of its residual."""

    residual: Float[Any, "cells"]
    error: Float[Any, "cells instruments"]  # how it falls with a standard error of each slope
    product: Int[Any, "cells"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """What a prior may know of a panel: its sizes, units and traits, but no choice.

    Attributes
    ----------
    terms : tuple of Term
        The intercept, the price, the covariates, and then the model's further terms.
    units : int
        The number of consumers, or in a mixed logit that of pairs of consumer and category.
    category : array of int
        The category of each product, counted from 0.
    centre : array of shape (products, terms)
        The mean of a price or covariate over the offers in training, and 0 for other terms.
    spread : array of shape (categories, terms)
        The standard deviation of the price or covariate whose unit a term has, or else 1.

    Examples
    --------
    A prior is handed its design. To look at one, ask the model.

    >>> design = dd.Logit().design(dd.simulate(consumers=40, categories=2, products=3))
    >>> design.sizes
    {'unit': 40, 'category': 2, 'product': 6}
    >>> design.place("price")
    1
    """

    terms: tuple[Term, ...] = field(metadata=_STATIC)
    units: int = field(metadata=_STATIC)
    category: Int[Any, "products"]
    centre: Float[Any, "products terms"]
    spread: Float[Any, "categories terms"]
    # Weights for averages, which are 0 for whatever the training data do not hold.
    consumer_weight: Float[Any, "consumers"]  # its share of the purchases
    category_weight: Float[Any, "categories"]  # likewise
    product_weight: Float[Any, "products"]  # its share of its category's offers
    demographics: Encoded
    # The last columns are each product's usual price and covariates, against its category's. A dear
    # product is often a good one. This keeps that out of the price coefficient, which then rests
    # on changes over time and between stores (Mundlak, 1978).
    attributes: Encoded
    nest: Int[Any, "products"]  # as in a `Form`
    usual_gap: Any  # the median time between two purchases in a category, if a term needs it
    pricing: PricingResiduals | None = None  # only while a model with shocks is estimated
    shift: Shift | None = None
    mesh_axis: str | None = field(default=None, metadata=_STATIC)  # if devices share the consumers
    # While a model is estimated on data in which only deals move prices.
    only_deals: bool = field(default=False, metadata=_STATIC)
    is_pool: Bool[Any, "products"] = False  # it stands for rare products, and answers as they do

    @classmethod
    def of(
        cls, panel: Panel, terms: tuple[Term, ...], units: int, robust: bool = False
    ) -> "Design":
        """If it is `robust`, outlying values and products without a price set no scale."""
        category, product = panel.catalog.category_of_product, panel.product_of_cell
        categories, offers = len(panel.catalog.categories), panel.offers(panel.has_role(Role.TRAIN))
        centre, spread = np.zeros((len(category), len(terms))), np.ones((categories, len(terms)))

        def mean(values: np.ndarray, group: np.ndarray, fallback: np.ndarray) -> np.ndarray:
            count = np.bincount(group, offers, len(fallback))
            total = np.bincount(group, offers * values, len(fallback))
            return np.divide(total, count, out=fallback.astype(float), where=count > 0)

        usual = np.zeros((len(category), len(panel.shelves.names)))
        all_offers = offers
        for f, values in enumerate(panel.shelves.values, start=1):
            if robust:
                is_free = (np.bincount(product, values != 0) == 0)[product] & (f == PRICE)
                usable = ~outlying(product, category[product], values, all_offers > 0) & ~is_free
                offers = all_offers * usable if (all_offers * usable).any() else all_offers
            overall = np.average(values, weights=offers)
            level = mean(values, category[product], np.full(categories, overall))
            centre[:, f] = mean(values, product, level[category])
            deviation = values - level[category[product]]
            sd = np.sqrt(mean(deviation**2, category[product], np.zeros(categories)))
            # A term that never varies has no spread. Its size keeps the prior free of units.
            size = np.where(
                level != 0,
                np.abs(level),
                np.abs(values[offers > 0] if robust else values).max() or 1,
            )
            if f <= PRICE + len(panel.covariates):  # the deal terms have no unit
                spread[:, f] = np.where(sd > 1e-6 * size, sd, size)
            usual[:, f - 1] = (centre[:, f] - level[category]) / spread[category, f]
            if robust:
                centre[product[is_free & (all_offers > 0)], f] = 0
        names = [None, *panel.shelves.names]
        spread = spread[:, [names.index(term.unit_of) for term in terms]]

        trained, offered = (
            panel.has_role(Role.TRAIN),
            np.bincount(product, all_offers, len(category)),
        )
        own = np.bincount(panel.purchases.consumer[trained], minlength=len(panel.consumers))
        weights = (
            panel.team.summed(own) / panel.by_role[Role.TRAIN],
            panel.in_categories(trained) / panel.by_role[Role.TRAIN],
            offered / np.maximum(np.bincount(category, offered), 1)[category],
        )
        floats: list[Any] = [array.astype(np.float32) for array in (centre, spread, *weights)]
        encoded: list[Any] = [
            Encoded.of(panel.demographics, np.zeros((len(panel.consumers), 0))),
            Encoded.of(panel.attributes, usual),
        ]
        gap = np.float32(usual_gap(panel, panel.team) if TasteBelief in map(type, terms) else 1)
        alone = np.full(len(category), -1, np.int32)
        encoded += [alone, gap]
        is_pool = is_tail(panel.catalog) & has_weights(panel.members)
        design = cls(terms, units, category.astype(np.int32), *floats, *encoded)
        return replace(design, is_pool=is_pool)

    @property
    def sizes(self) -> dict[str, int]:
        """The numbers of units, categories and products, as `unit`, `category` and `product`."""
        return {"unit": self.units, "category": len(self.spread), "product": len(self.category)}

    @property
    def shelf_terms(self) -> int:
        """The number of the price, the covariates and any deal terms."""
        return sum(isinstance(term, ShelfValue) for term in self.terms)

    @property
    def is_curved(self) -> bool:
        """Whether the price acts through a learnt curve, and its coefficient is a logarithm."""
        return isinstance(self.terms[PRICE], CurvedPrice)

    def place(self, term: str) -> int:
        """The column of the coefficients that belongs to the term of this name."""
        names = [each.name for each in self.terms]
        require_one_of("The term", term, names)
        return names.index(term)

    def normal(self, name: str, scale: float = 1.0, /, *axes: str, **more: int) -> Array:
        """Sample a latent variable of independent N(0, scale²) values.

        Parameters
        ----------
        name : str
            What the posterior calls it.
        scale : float, default 1
            The standard deviation.
        *axes : {"unit", "category", "product"}
            Its first axis, if that is one of the panel's. The name lets a posterior be lined up
            with another panel.
        **more : int
            Further axes, each with its size, as in `factor=5`.

        Returns
        -------
        array
            The values.
        """
        for axis in axes:
            require_one_of(f"An axis of {name!r}", axis, self.sizes)
        sizes = {**{axis: self.sizes[axis] for axis in axes}, **more}
        prior = dist.Normal(0.0, scale).expand(tuple(sizes.values())).to_event()
        return numpyro.sample(name, prior, infer={"axes": tuple(sizes), "scale": scale})

    def coefficients(
        self, mean: Any = None, theta: Any = None, loading: Any = None, decay: Any = None
    ) -> Coefficients:
        """What a prior returns. Consumer i has the coefficients `mean + loading @ theta[i]`.

        Parameters
        ----------
        mean : array of shape (products, terms), optional
            In utility per unit of the term, so the price's is negative. By default zeros.
        theta : array of shape (units, factors), optional
            How consumers differ. By default they do not.
        loading : array of shape (products, terms, factors), optional
            It goes with `theta`.
        decay : array of shape (categories,), optional
            What the terms get as `Trip.decay`. By default zeros.

        Returns
        -------
        Coefficients
            A named tuple of `theta`, `mean`, `loading`, `decay` and the `form` of a plain logit.
        """
        shapes, given = self._shapes(theta), (theta, mean, loading, decay)
        pairs = zip(given, shapes, strict=False)
        filled = (jnp.zeros(shape) if a is None else a for a, shape in pairs)
        return Coefficients(*filled, form=Form().table(len(self.category)))  # type: ignore[misc]

    def checked(self, found: Coefficients) -> Coefficients:
        """The fused engine reads raw memory, so nothing of another shape may reach it."""
        require(isinstance(found, Coefficients), "A prior must return design.coefficients(...).")
        for name, array, shape in zip(found._fields, found, self._shapes(found[0]), strict=True):
            require(
                jnp.shape(array) == shape,
                f"The prior's {name} has the shape {jnp.shape(array)}, and must have {shape}. "
                f"The terms are {', '.join(term.name for term in self.terms)}.",
            )
        varies = np.array([term.varies for term in self.terms])[:, None]
        return found._replace(loading=found.loading * varies)

    def shifted(self, latents: Mapping[str, Any]) -> "Design":
        if SLOPE_SHIFT not in latents:
            return self
        intercept, slope = latents[INTERCEPT_SHIFT], latents[SLOPE_SHIFT]
        return replace(self, shift=Shift(intercept, slope, latents.get(PRICE_SHIFT, 0 * intercept)))

    def _shapes(self, theta: Any) -> list[tuple[int, ...]]:
        factors, table = (0, *np.shape(theta))[-1], (len(self.category), len(self.terms))
        return [
            (self.units, factors),
            table,
            (*table, factors),
            (len(self.spread),),
            (table[0], len(Form._fields)),
        ]
