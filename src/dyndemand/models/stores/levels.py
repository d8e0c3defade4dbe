"""The prior of the stores' usual units, and of the scatter around what is expected.

Many stores pin down each product's week. A mean-field guide pays dearly for every further latent
variable that bears on such a week, and would rather let its scale vanish. So the luck of deals and
a part of the category's path are made from the latent variables of the products' paths.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.models.design import Design
from dyndemand.spec.rules import library_of
from dyndemand.spec.sales.baseline import Spectrum, waves

# The prior's medians, in log units.
_SPECTRA = {
    "product": Spectrum(0.15, 0.03, 0.9),
    "category": Spectrum(0.05, 0.02, 0.9),
    "store": Spectrum(0.05, 0.015, 0.9),
    "product_in_store": Spectrum(0.0, 0.03, 0.9),
}
_DEAL_RATIO = 1.0  # of `deal_sd` to a product's `shock_sd`
_CALENDAR_SD = 0.08, 0.04  # for a category, and for a product
_USUAL_SHAPE, _MOST_SHAPE = 10.0, 500.0
_LEVEL_SD = 0.3  # of a product in a store, around its rough mean
_MOST_KEPT = 0.99
_WEEKS_PER_WAVE = 6  # for a product in a store, whose quicker changes count as scatter


class Path(NamedTuple):
    """Its arrays have the axes [products or categories, stores or 1, waves or 1]."""

    prior: Spectrum
    weight: Any  # of each wave


class Levels(NamedTuple):
    level: Float[Any, "products stores"]  # beyond the rough one
    calendar: Float[Any, "products terms"]
    paths: dict[str, Path]
    deal_sd: Float[Any, "products 1"]
    shape: Float[Any, "products 2"]  # the log of the scatter's shape, and its slope in the level

    @classmethod
    def sampled(cls, design: Design, weeks: int, calendar_terms: int) -> "Levels":
        level = design.normal("product_level", 0.7, "product")[:, None]
        level = level + design.normal("level", _LEVEL_SD, "product", store=design.units)
        paths = _of_the_chain(design, weeks)
        if design.units > 1:  # or its paths would only repeat those of the chain
            paths["store"] = _of_stores(design, "store", weeks, weeks)
            slow = -(-weeks // _WEEKS_PER_WAVE)
            paths["product_in_store"] = _of_stores(design, "product_in_store", slow, weeks)
        ratio = _DEAL_RATIO * jnp.exp(_nested(design, "deal_shock", "product", 1.0, 0.3, 0.3))
        deal_sd = ratio[:, None] * paths["product"].prior.shock_sd[:, 0]
        own = _nested(design, "shape", "product", 1.5, 0.5, 0.4) + np.log(_USUAL_SHAPE)
        shape = jnp.stack([own, design.normal("shape_slope", 0.3) + 0 * own], axis=1)
        return cls(level, _calendar(design, calendar_terms), paths, deal_sd, shape)

    def parts(
        self, design: Design, rough: Any, calendar: Float[Any, "terms weeks"], of_deals: Any
    ) -> tuple[Any, Any, Any]:
        """The `wave`, `of_chain` and `of_store` of a `Series`. `of_deals` is a variance."""
        library, weeks = library_of(self.level), calendar.shape[1]
        basis, (prior, own) = waves(weeks, weeks), self.paths["product"]
        shocks = (own * prior.shock_sd**2 / prior.of_both(weeks, weeks))[:, 0] @ basis
        luck = shocks * ((1 + of_deals / prior.shock_sd[:, 0] ** 2) ** 0.5 - 1) - of_deals / 2
        shared = (own + self.paths["category"].weight[design.category])[:, 0] @ basis
        wave = ((rough + self.level) * weeks**0.5)[..., None]
        of_store = library.zeros((len(design.spread), design.units, weeks), np.float32)
        if "store" in self.paths:
            later = self.paths["product_in_store"].weight[..., 1:]
            wave = library.concatenate([wave, later], axis=-1)
            of_store = self.paths["store"].weight @ basis
        return wave, shared + luck + self.calendar @ calendar, of_store

    def shapes(self, rough: Any) -> Float[Any, "products stores"]:
        own, slope = self.shape.T[..., None]
        size = rough - rough.mean(axis=1, keepdims=True)
        return 1 / (1 / _MOST_SHAPE + library_of(own).exp(-(own + slope * size)))


def _of_the_chain(design: Design, weeks: int) -> dict[str, Path]:
    """A share of the category's variance comes from its products' noise, through the root of their
    joint covariance. The category's path is then its expectation, given their sums."""
    priors = {name: _spectrum(design, name) for name in ("product", "category")}
    own, shared = (prior.of_both(weeks, weeks) for prior in priors.values())
    noise, apart = (design.normal(f"{n}_path", 1.0, n, store=1, wave=weeks) for n in priors)
    share = jax.nn.sigmoid(design.normal("category_share", 3.0, "category"))[:, None, None]
    precision, pull = (
        jax.ops.segment_sum(each, design.category, len(design.spread), indices_are_sorted=True)
        for each in (1 / own, noise / own**0.5)
    )
    root = (1 + share * shared * precision) ** 0.5
    added, expected = pull * (root - 1) / precision, pull * share * shared / root
    return {
        "product": Path(priors["product"], noise * own**0.5 + (added - expected)[design.category]),
        "category": Path(priors["category"], expected + apart * ((1 - share) * shared) ** 0.5),
    }


def _of_stores(design: Design, name: str, count: int, weeks: int) -> Path:
    prior = _spectrum(design, name)
    noise = design.normal(f"{name}_path", 1.0, _axis(name), store=design.units, wave=count)
    return Path(prior, noise * prior.of_both(count, weeks) ** 0.5)


def _spectrum(design: Design, name: str) -> Spectrum:
    median = _SPECTRA[name]
    shock, drift = (
        jnp.exp(_nested(design, f"{name}_{part}", _axis(name), 1.0, 0.3, 0.3))[:, None, None]
        for part in ("shock", "drift")
    )
    kept = jax.nn.sigmoid(np.log(median.kept / (1 - median.kept)) + design.normal(f"{name}_kept"))
    return Spectrum(median.shock_sd * shock, median.drift_sd * drift, _MOST_KEPT * kept)


def _axis(path: str) -> str:
    return "product" if path.startswith("product") else "category"


def _nested(design: Design, name: str, axis: str, *sd: float) -> Array:
    """global + category, and for the axis `product` + product."""
    value = design.normal(name, sd[0]) + design.normal(f"category_{name}", sd[1], "category")
    if axis == "category":
        return value
    return value[design.category] + design.normal(f"own_{name}", sd[2], "product")


def _calendar(design: Design, terms: int) -> Array:
    if not terms:
        return jnp.zeros((len(design.category), 0))
    scale = jnp.exp(design.normal("calendar_scale", 1.0, level=2, calendar_term=terms))
    shared = design.normal("calendar", 1.0, calendar_term=terms)
    shared = shared + design.normal("category_calendar", 1.0, "category", calendar_term=terms)
    own = design.normal("product_calendar", 1.0, "product", calendar_term=terms)
    return _CALENDAR_SD[0] * scale[0] * shared[design.category] + _CALENDAR_SD[1] * scale[1] * own
