"""What a class from outside the package has kept of the built-in model that it descends from.

That is judged by what its prior does, so that an override which changes nothing costs nothing.
"""

import inspect
from dataclasses import fields
from typing import Any

import jax
import numpy as np

from dyndemand.models.base import OF_ONE_PRIOR, Model
from dyndemand.models.design import Design
from dyndemand.models.latents import Given


def ancestor_of(model: Model) -> Model | None:
    """The nearest built-in model with the same options, which a built-in model is itself."""
    kind: Any = next(each for each in type(model).__mro__ if _is_ours(each))
    if inspect.isabstract(kind):
        return None
    if kind is type(model):
        return model
    return kind(**{field.name: getattr(model, field.name) for field in fields(kind)})


def plainest(model: Model, design: Design) -> Model:
    """The built-in model, if this is one in all but name. Otherwise this."""
    ancestor = ancestor_of(model)
    if ancestor is None or ancestor is model or _overrides(model, ancestor) - {"prior"}:
        return model
    return ancestor if _traced(model, design) == _traced(ancestor, design) else model


def added_sites(model: Model, design: Design) -> list[str] | None:
    """The latent variables that its prior adds to the built-in one. None if it replaces that."""
    if (ancestor := ancestor_of(model)) is None:
        return None
    if type(model).prior is type(ancestor).prior:
        return []
    own, inherited = model.sites(design), ancestor.sites(design)
    is_kept = all(own.get(name) == site for name, site in inherited.items())
    return [name for name in own if name not in inherited] if is_kept else None


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("dyndemand.models.") and issubclass(kind, Model)


def _overrides(model: Model, ancestor: Model) -> set[str]:
    """Another default for an option is none."""
    outside = (kind for kind in type(model).__mro__ if kind not in type(ancestor).__mro__)
    names = {name for kind in outside for name in vars(kind) if not name.startswith("__")}
    names -= {"name", "_abc_impl", *(field.name for field in fields(ancestor))}
    return {name for name in names if hasattr(ancestor, name)} - set(OF_ONE_PRIOR)


def _traced(model: Model, design: Design) -> tuple[Any, ...]:
    """The prior as a program, with its latent variables and its constants."""

    def run(design: Design, latents: dict[str, Any]) -> Any:
        with (given := Given(design, latents)):
            return model.prior(design), given.corrections

    sites = model.sites(design)
    latents = {name: jax.ShapeDtypeStruct(site.shape, np.float32) for name, site in sites.items()}
    program = jax.make_jaxpr(run)(design, latents)
    return list(sites.items()), str(program), [np.asarray(c).tobytes() for c in program.consts]
