"""What all models have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import numpy as np
import numpyro
import pandas as pd
from jaxtyping import Bool, Int
from numpyro import handlers

from dyndemand.engines.layout import Layout, lay_out, run_of_purchase
from dyndemand.engines.selection import QUICK_COMPILE, Observed, log_likelihood
from dyndemand.errors import require
from dyndemand.models.demand_shocks import shocks
from dyndemand.models.design import Design
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel, Role
from dyndemand.spec.terms import Coefficients, Term, shelf_terms


class Site(NamedTuple):
    """A latent variable. All have the prior N(0, scale²), and a model transforms them as needed."""

    shape: tuple[int, ...]
    axes: tuple[str, ...]
    scale: float

    @property
    def per_unit(self) -> bool:
        return self.axes[:1] == ("unit",)


@dataclass(frozen=True)
class Model(ABC):
    name: ClassVar[str]
    most_batches: ClassVar[int] = 10  # of consumers, unless the user asks for more

    @property
    @abstractmethod
    def history_terms(self) -> tuple[Term, ...]: ...

    @abstractmethod
    def prior(self, design: Design) -> Coefficients:
        """A NumPyro model of the coefficients."""

    def joint(self, design: Design, observed: Observed) -> None:
        """The NumPyro model of coefficients and training choices."""
        numpyro.factor("choices", log_likelihood(observed, *self._unobserved(design)))

    def _unobserved(self, design: Design) -> tuple[Coefficients, jax.Array | None]:
        return self.prior(design), None if design.pricing is None else shocks(design).utility

    def levels(
        self, design: Design, loc: Mapping[str, np.ndarray], scale: Mapping[str, np.ndarray]
    ) -> PopulationPrior | None:
        """Its population-level coefficients given a mean-field posterior, if it has any."""
        return None

    def coefficients(self, design: Design, latents: Mapping[str, np.ndarray]) -> Coefficients:
        """For a stack of draws of the latent variables."""
        design, count = jax.device_put(design), len(next(iter(latents.values())))
        draws = [
            _substituted(self, design, {name: stack[n] for name, stack in latents.items()})
            for n in range(count)
        ]
        return Coefficients(*map(np.stack, zip(*draws, strict=True)))

    def trained(self, panel: Panel) -> Bool[np.ndarray, "units"]:
        """The rows of θ that have a training purchase."""
        count, unit = self.units(panel)
        return np.bincount(unit[run_of_purchase(panel)], panel.has_role(Role.TRAIN), count) > 0

    def units(self, panel: Panel) -> tuple[int, Int[np.ndarray, "runs"]]:
        """The number of rows of θ, and the row of each run."""
        return len(panel.consumers), panel.purchases.consumer[panel.purchases.run_start[:-1]]

    def unit_ids(self, panel: Panel) -> pd.Index:
        """Keys of the rows of θ that stay the same when ids are appended to the panel."""
        return pd.RangeIndex(len(panel.consumers))

    def populations(self, panel: Panel) -> list[tuple[Int[np.ndarray, "units"], slice]]:
        """Rows of θ, each set with the products that it applies to."""
        return [(np.arange(len(panel.consumers)), slice(None))]

    def terms(self, panel: Panel) -> tuple[Term, ...]:
        terms = (*shelf_terms(panel.shelves.names), *self.history_terms)
        names = [term.name for term in terms]
        for name in panel.covariates:
            require(
                names.count(name) == 1,
                f"The covariate {name!r} has the name of one of the model's terms. Rename it.",
            )
        return terms

    def check(self, panel: Panel) -> None:
        """Raises InputError if the panel lacks what the model needs."""
        self.terms(panel)

    def design(self, panel: Panel) -> Design:
        return Design.of(panel, self.terms(panel), self.units(panel)[0])

    def training_design(self, panel: Panel) -> Design:
        """With all that only the estimation needs."""
        return self.design(panel)

    def layout(self, panel: Panel, batches: int = 1) -> Layout:
        return lay_out(panel, self.terms(panel), self.units(panel)[1], batches)

    def sites(self, design: Design) -> dict[str, Site]:
        found = {}

        def trace() -> None:
            zero = handlers.substitute(
                self._unobserved, substitute_fn=lambda site: jax.numpy.zeros(site["fn"].shape())
            )
            for name, site in handlers.trace(zero).get_trace(design).items():
                found[name] = Site(site["fn"].shape(), **site["infer"])

        jax.eval_shape(trace)
        return found


@partial(jax.jit, static_argnums=0, compiler_options=QUICK_COMPILE)
def _substituted(model: Model, design: Design, latents: Mapping[str, jax.Array]) -> Coefficients:
    return handlers.substitute(model.prior, latents)(design)
