"""What all models have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.engines.layout import Layout, lay_out
from dyndemand.engines.program_cache import Program, results_may_hold
from dyndemand.engines.selection import Observed, log_likelihood
from dyndemand.engines.threads import keep_handlers_apart
from dyndemand.errors import require
from dyndemand.models.demand_shocks import shocks
from dyndemand.models.design import Design
from dyndemand.models.latents import Given, Site
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.models.stages import Stage
from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis.choice_sets import require_choices
from dyndemand.spec.choice import Choice, Coefficients
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.rules import LOGIT, ChoiceRule
from dyndemand.spec.terms import Term, shelf_terms

Arrays = Mapping[str, np.ndarray]
OF_ONE_PRIOR = ("settles_quickly", "moved", "balanced")

keep_handlers_apart()  # before any model runs
results_may_hold(Coefficients)


@dataclass(frozen=True)
class Model(ABC):
    """A prior over the coefficients of utility, and the terms that they multiply.

    A model of your own is a frozen dataclass, whose fields are its options. It subclasses this
    class or one of the five models, and overrides `prior`, `history_terms` or both.

    Attributes
    ----------
    name : str
        What logs and reports call it. By default it is made from the name of the class.

    Examples
    --------
    >>> import dyndemand as dd
    >>> class OneSlope(dd.Model):
    ...     def prior(self, design):
    ...         mean = design.normal("mean", 3.0, "product", term=len(design.terms))
    ...         slope = design.normal("slope", 3.0)
    ...         return design.coefficients(mean.at[:, design.place("price")].set(slope))
    >>> OneSlope.name
    'one_slope'
    """

    name: ClassVar[str]
    rule: ClassVar[ChoiceRule] = LOGIT
    most_batches: ClassVar[int] = 10  # of consumers, unless the user asks for more

    def __init_subclass__(cls) -> None:
        """What speeds up the fit of one prior is not inherited by a class that has another."""
        if "name" not in vars(cls):
            cls.name = re.sub("(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        for fact in OF_ONE_PRIOR:
            if "prior" in vars(cls) and fact not in vars(cls):
                setattr(cls, fact, vars(Model)[fact])

    @property
    def history_terms(self) -> tuple[Term, ...]:
        """The terms beside the intercept, the price and the covariates: by default, inertia."""
        return (INERTIA,)

    @abstractmethod
    def prior(self, design: Design) -> Coefficients:
        """Sample the latent variables, and turn them into the coefficients.

        Parameters
        ----------
        design : Design
            The panel's sizes and the model's terms.

        Returns
        -------
        Coefficients
            What `design.coefficients` makes. The latent variables come from `design.normal`, or
            from `numpyro.sample` with any continuous distribution. Those that differ between
            consumers have the units as their first axis, and enter through `theta` alone.
        """

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The decisions that it explains beside the choice of a product."""
        return ()

    @property
    def counts_units(self) -> bool:
        """Whether its fits know units and the calendar, and so can forecast."""
        return getattr(self, "quantity", False)

    @property
    def pools_products(self) -> bool:
        """Whether it learns a prior for a category's products, which then suits a new one."""
        return False

    @property
    def settles_quickly(self) -> bool:
        """Whether only jitter is left after SVI's first plateau. Factors go on moving for long."""
        return False

    def moved(self, design: Design, steps: Mapping[str, jax.Array]) -> Mapping[str, jax.Array]:
        """How the latent variables move for these steps of the optimiser. It must be linear.

        Only a fit with batches asks for this and for `balanced`. The others are quick without, and
        keep the steps and the estimates of release 1.
        """
        return steps

    def balanced(self, loc: Arrays, scale: Arrays) -> tuple[Arrays, Arrays] | None:
        """A mean-field posterior that predicts as this one does, and is nearer to the prior."""
        return None

    def population_prior(
        self, design: Design, loc: Mapping[str, np.ndarray], scale: Mapping[str, np.ndarray]
    ) -> PopulationPrior | None:
        """If it has one, given a mean-field posterior, the Laplace step is far quicker."""
        return None

    def at(self, design: Design, latents: Mapping[str, Any]) -> Coefficients:
        """The coefficients at these values of the latent variables."""
        with Given(design, latents):
            return design.checked(self.prior(design))

    def log_density(
        self, design: Design, observed: Observed, latents: Mapping[str, Any], weight: float = 1.0
    ) -> jax.Array:
        """The log posterior, less each site's N(0, scale²). `weight` is that of the choices."""
        with (given := Given(design, latents)):
            unobserved = self._unobserved(design)
        require(
            not (given.corrections and design.mesh_axis),
            "Only normal priors can be shared among devices or processes. Use one.",
        )
        return weight * log_likelihood(observed, *unobserved) + sum(given.corrections)

    def joint(self, design: Design, observed: Observed) -> None:
        """The NumPyro model of latent variables and training choices."""
        latents = {
            name: numpyro.sample(name, dist.Normal(0.0, site.scale).expand(site.shape).to_event())
            for name, site in self.sites(design).items()
        }
        numpyro.factor("choices", self.log_density(design, observed, latents))

    def sites(self, design: Design) -> dict[str, Site]:
        with (given := Given(design)):
            jax.eval_shape(lambda: self._unobserved(design))
        return given.sites

    def _unobserved(self, design: Design) -> tuple[Coefficients, jax.Array | None]:
        coefficients = design.checked(self.prior(design))
        return coefficients, None if design.pricing is None else shocks(design).utility

    def coefficients(self, design: Design, draws: Iterable[Mapping[str, Any]]) -> Coefficients:
        """A stack, from draws of the latent variables."""
        design = jax.device_put(design)
        drawn = [_compiled(self)(design, latents) for latents in draws]
        return Coefficients(*map(np.stack, zip(*drawn, strict=True)))

    def trained(self, panel: Panel) -> Bool[np.ndarray, "units"]:
        """The rows of θ that have a training purchase."""
        count, unit = self.units(panel)
        own = np.logical_or.reduceat(panel.has_role(Role.TRAIN), panel.purchases.run_start[:-1])
        return panel.team.summed(np.bincount(unit[own], minlength=count)) > 0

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
        """Those that vary over consumers come first."""
        terms = (*self._shelf_terms(panel), *self.history_terms)
        for term in terms:
            require(isinstance(term, Term), f"{term!r} is among history_terms, and is no dd.Term.")
            what = "covariate" if term.name in panel.covariates else "term"
            require(
                sum(term.name == getattr(other, "name", None) for other in terms) == 1,
                f"The {what} {term.name!r} has the name of one of the model's terms. Rename it.",
            )
        return tuple(sorted(terms, key=lambda term: not term.varies))

    def _shelf_terms(self, panel: Panel) -> tuple[Term, ...]:
        return shelf_terms(panel.covariates)

    def choice(self, panel: Panel) -> Choice:
        return Choice(self.terms(panel), self.rule)

    def check(self, panel: Panel) -> None:
        """Raises InputError if the panel lacks what the model needs."""
        require(
            panel.tills is None,
            f"{self.name} is a model of households' purchases, and these data are weekly sales. "
            "Set model=store_factor, or in Python give dd.StoreFactor() or no model.",
        )
        self.terms(panel)
        if not self.stages:  # whether to buy is a choice too
            require_choices(panel)
        for stage in self.stages:
            stage.check(panel)

    def design(self, panel: Panel) -> Design:
        return Design.of(panel, self.terms(panel), self.units(panel)[0])

    def training_design(self, panel: Panel) -> Design:
        """With all that only the estimation needs."""
        return self.design(panel)

    def layout(self, panel: Panel, batches: int = 1, shock: Any = 0.0) -> Layout:
        return lay_out(panel, self.choice(panel), self.units(panel)[1], batches, shock=shock)


@lru_cache
def _compiled(model: Model) -> Program:
    def coefficients(design: Design, latents: Mapping[str, jax.Array]) -> Coefficients:
        return model.at(design.shifted(latents), latents)

    return Program(coefficients, model)
