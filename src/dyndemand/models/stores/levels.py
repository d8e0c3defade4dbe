"""The prior of the stores' usual units, and of the scatter around what is expected."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from dyndemand.models.design import Design
from dyndemand.spec.rules import library_of
from dyndemand.spec.sales.baseline import PATHS, Spectrum, waves

# The prior's medians, in log units.
_SPECTRA = dict(
    zip(
        PATHS,
        [Spectrum(0.15, 0.03, 0.9), Spectrum(0.05, 0.02, 0.9)]
        + [Spectrum(0.05, 0.015, 0.9), Spectrum(0.0, 0.03, 0.9)],
        strict=True,
    )
)
_LEVEL_SD = 0.3  # of a product in a store, around its rough mean
_CALENDAR_SD = 0.08, 0.04  # the medians, for a category and for a product
_USUAL_SHAPE, _MOST_SHAPE = 10.0, 500.0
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
    shape: Float[Any, "products 2"]  # the log of the scatter's shape, and its slope in the level

    @classmethod
    def sampled(cls, design: Design, weeks: int, calendar_terms: int) -> "Levels":
        level = design.normal("product_level", 0.7, "product")[:, None]
        level = level + design.normal("level", _LEVEL_SD, "product", store=design.units)
        # With one store, its paths would only repeat those of the chain.
        paths = {name: _path(design, name, weeks) for name in PATHS[: 2 + 2 * (design.units > 1)]}
        own = _nested(design, "shape", "product", 1.5, 0.5, 0.4) + np.log(_USUAL_SHAPE)
        shape = jnp.stack([own, design.normal("shape_slope", 0.3) + 0 * own], axis=1)
        return cls(level, _calendar(design, calendar_terms), paths, shape)

    def parts(
        self, design: Design, rough: Any, calendar: Float[Any, "terms weeks"]
    ) -> tuple[Any, Any, Any]:
        """The `wave`, `of_chain` and `of_store` of a `Series`."""
        library, weeks = library_of(self.level), calendar.shape[1]
        weight, basis = {name: path.weight for name, path in self.paths.items()}, waves(weeks, weeks)
        shared = (weight["product"] + weight["category"][design.category])[:, 0]
        wave = ((rough + self.level) * weeks**0.5)[..., None]
        of_store = library.zeros((len(design.spread), design.units, weeks), np.float32)
        if "store" in weight:
            wave = library.concatenate([wave, weight["product_in_store"][..., 1:]], axis=-1)
            of_store = weight["store"] @ basis
        return wave, shared @ basis + self.calendar @ calendar, of_store

    def shapes(self, rough: Any) -> Float[Any, "products stores"]:
        own, slope = self.shape.T[..., None]
        size = rough - rough.mean(axis=1, keepdims=True)
        return 1 / (1 / _MOST_SHAPE + library_of(own).exp(-(own + slope * size)))


def _path(design: Design, name: str, weeks: int) -> Path:
    axis = "product" if name.startswith("product") else "category"
    median = _SPECTRA[name]
    count = -(-weeks // _WEEKS_PER_WAVE) if name == PATHS[-1] else weeks
    shock, drift = (
        jnp.exp(_nested(design, f"{name}_{part}", axis, 1.0, 0.3, 0.3))[:, None, None]
        for part in ("shock", "drift")
    )
    kept = jax.nn.sigmoid(np.log(median.kept / (1 - median.kept)) + design.normal(f"{name}_kept"))
    prior = Spectrum(median.shock_sd * shock, median.drift_sd * drift, _MOST_KEPT * kept)
    stores = design.units if name.endswith("store") else 1
    noise = design.normal(f"{name}_path", 1.0, axis, store=stores, wave=count)
    return Path(prior, noise * prior.of_both(count, weeks) ** 0.5)


def _nested(design: Design, name: str, axis: str, *sd: float) -> Any:
    """global + category, and for the axis `product` + product."""
    value = design.normal(name, sd[0]) + design.normal(f"category_{name}", sd[1], "category")
    if axis == "category":
        return value
    return value[design.category] + design.normal(f"own_{name}", sd[2], "product")


def _calendar(design: Design, terms: int) -> Any:
    if not terms:
        return jnp.zeros((len(design.category), 0))
    scale = jnp.exp(design.normal("calendar_scale", 1.0, level=2, calendar_term=terms))
    shared = design.normal("calendar", 1.0, calendar_term=terms)
    shared = shared + design.normal("category_calendar", 1.0, "category", calendar_term=terms)
    own = design.normal("product_calendar", 1.0, "product", calendar_term=terms)
    return _CALENDAR_SD[0] * scale[0] * shared[design.category] + _CALENDAR_SD[1] * scale[1] * own
