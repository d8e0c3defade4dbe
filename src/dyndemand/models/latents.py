"""A prior's latent variables as inference sees them: independent normals around zero.

A prior may sample from any continuous distribution. A normal one is shifted and scaled from its
latent variable. Any other is mapped onto its support, and its density enters as a correction.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import ExpTransform
from numpyro.primitives import Messenger

from dyndemand.errors import InputError, require
from dyndemand.models.design import Design

_WRAPPERS = dist.Independent, dist.ExpandedDistribution


class Site(NamedTuple):
    """A latent variable, whose prior is N(0, scale²) if it `is_normal`."""

    shape: tuple[int, ...]
    axes: tuple[str, ...]
    scale: float
    is_normal: bool = True
    is_positive: bool = False  # it is the logarithm of what the prior samples

    @property
    def per_unit(self) -> bool:
        return self.axes[:1] == ("unit",)


class Given(Messenger):
    """Runs a prior at these values of its latent variables, or else at zeros.

    Afterwards it has their `sites`, and the log densities that N(0, scale²) leaves out.
    """

    def __init__(self, design: Design, latents: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self._design, self._latents = design, latents
        self.sites: dict[str, Site] = {}
        self.corrections: list[jax.Array] = []

    def process_message(self, message: dict[str, Any]) -> None:
        message["stop"], name = True, message.get("name", "")
        require(message["type"] != "param", f"Give {name!r} a prior, with numpyro.sample.")
        if message["type"] != "sample":
            return
        if message["is_observed"]:  # a `numpyro.factor`
            self.corrections.append(message["fn"].log_prob(message["value"]).sum())
            return
        require(name not in self.sites, f"The prior samples {name!r} twice. Rename one.")
        base = prior = message["fn"]
        while isinstance(base, _WRAPPERS):
            base = base.base_dist
        shape = prior.shape(message["kwargs"]["sample_shape"])
        if "axes" in message["infer"]:  # from `Design.normal`
            message["value"] = self._latent(name, Site(shape, **message["infer"]))
        elif isinstance(base, dist.Normal):
            is_fixed = np.size(base.scale) == 1 and not isinstance(base.scale, jax.Array)
            scale = float(np.max(base.scale)) if is_fixed else 1.0
            latent = self._latent(name, Site(shape, self._axes(message, shape), scale))
            message["value"] = base.loc + base.scale / scale * latent
        else:
            message["value"] = self._constrained(message, shape)

    def _constrained(self, message: dict[str, Any], shape: tuple[int, ...]) -> jax.Array:
        name, prior = message["name"], message["fn"]
        require(not prior.is_discrete, f"{name!r} is discrete. Give it a continuous prior.")
        onto = dist.biject_to(prior.support)
        shape = onto.inverse_shape(shape)
        is_positive = isinstance(getattr(onto, "base_transform", onto), ExpTransform)
        site = Site(shape, self._axes(message, shape), 1.0, False, is_positive)
        latent = self._latent(name, site)
        value = onto(latent)
        density = prior.log_prob(value).sum() + onto.log_abs_det_jacobian(latent, value).sum()
        self.corrections.append(density - dist.Normal().log_prob(latent).sum())
        return value

    def _latent(self, name: str, site: Site) -> jax.Array:
        self.sites[name] = site
        return jnp.zeros(site.shape) if self._latents is None else self._latents[name]

    def _axes(self, message: dict[str, Any], shape: tuple[int, ...]) -> tuple[str, ...]:
        """A first axis as long as the units, categories or products is taken to be theirs."""
        name, plates = message["name"], {plate.name for plate in message["cond_indep_stack"]}
        alike = [axis for axis, size in self._design.sizes.items() if shape[:1] == (size,)]
        alike = [axis for axis in alike if axis in plates] or alike
        if len(alike) > 1 and shape[0] > 1:
            raise InputError(
                f"{name!r} could have a row for each {' or each '.join(alike)}. Say which, by "
                f"sampling it in numpyro.plate({alike[0]!r}, {shape[0]}) or with design.normal."
            )
        numbered = [f"{name}_axis_{axis}" for axis in range(len(shape))]
        return tuple(alike[-1:] + numbered[bool(alike) :])
