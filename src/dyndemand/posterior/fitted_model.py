"""From a posterior over latent variables to a stream of draws of the coefficients."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from dyndemand.engines.layout import Layout
from dyndemand.inference.base import INTERCEPT_SHIFT, SLOPE_SHIFT, Latents, Posterior
from dyndemand.models.base import Model, Site
from dyndemand.models.design import Design
from dyndemand.models.incidence import Incidence
from dyndemand.panel import Panel
from dyndemand.spec.terms import Coefficients

_MOST_PER_BATCH = 20
_NUMBERS_PER_BATCH = 2**23


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Draws of the coefficients for one panel. The same seed gives the same draws every time.

    `known` gives, for each unit, category and product, its row in the posterior. Those with -1
    had no training purchase, and are drawn from the prior.
    """

    model: Model
    posterior: Posterior
    panel: Panel
    design: Design
    known: Mapping[str, Int[np.ndarray, "rows"]]
    seed: int
    incidence: Incidence | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, model: Model, posterior: Posterior, panel: Panel, seed: int) -> "FittedModel":
        """For the panel that the model was fitted to."""
        design = model.design(panel)
        known = {axis: np.arange(size) for axis, size in design.sizes.items()}
        known["unit"][~model.trained(panel)] = -1
        return cls(model, posterior, panel, design, known, seed)

    @cached_property
    def layout(self) -> Layout:
        return self.model.layout(self.panel)

    @cached_property
    def sites(self) -> dict[str, Site]:
        return self.model.sites(self.design)

    def misfit(self) -> str | None:
        """A latent variable of the model that the posterior lacks, or holds in another shape."""
        shapes = {name: scale.shape for name, scale in self.posterior.scale.items()}
        shapes |= {name: stack.shape[1:] for name, stack in self.posterior.joint.items()}
        return next((n for n, site in self.sites.items() if shapes.get(n) != site.shape), None)

    def latents(self, count: int) -> Iterator[Latents]:
        # A second stream, so that what is new in a panel changes no draw of what is known.
        from_prior = np.random.default_rng([self.seed, 4])
        for draw in self.posterior.draws(count, np.random.default_rng([self.seed, 3])):
            for name, site in self.sites.items():
                if site.axes and site.axes[0] in self.known:
                    row = self.known[site.axes[0]]
                    draw[name] = draw[name][row]
                    draw[name][row < 0] = self._unknown(site, int((row < 0).sum()), from_prior)
            yield draw

    def batches(self, count: int) -> Iterator[Coefficients]:
        """`count` draws, a few at a time, so that memory does not grow with their number."""
        numbers = sum(np.prod(site.shape, dtype=int) for site in self.sites.values())
        size = int(np.clip(_NUMBERS_PER_BATCH // numbers, 1, _MOST_PER_BATCH))
        latents = self.latents(count)
        while batch := list(itertools.islice(latents, size)):
            stacked = {name: np.stack([draw[name] for draw in batch]) for name in self.sites}
            drawn = self.model.coefficients(self.design, stacked)
            if SLOPE_SHIFT in self.posterior.joint:
                drawn = drawn._replace(mean=drawn.mean + np.stack([self._shift(d) for d in batch]))
            yield drawn

    def _unknown(self, site: Site, rows: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(0, site.scale, (rows, *site.shape[1:]))

    def _shift(self, draw: Latents) -> Float[np.ndarray, "products terms"]:
        product, category = self.known["product"], self.known["category"][self.design.category]
        slope = draw[SLOPE_SHIFT][category] * (category >= 0)[:, None]
        intercept = draw[INTERCEPT_SHIFT][product] * (product >= 0)
        return np.column_stack([intercept - (self.design.centre[:, 1:] * slope).sum(axis=1), slope])
