"""What all methods of inference take and return."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.errors import require_at_least
from dyndemand.models.base import Model
from dyndemand.models.stages import FittedStage
from dyndemand.panel import Panel

Latents = Mapping[str, np.ndarray]

# What `Posterior.joint` may hold beside latent variables and a design's `shift`.
PRICED_SHIFT = "priced_shift"  # [draws, categories], from the Laplace step with instruments
PRICED, UNPRICED = "priced_shock", "unpriced_shock"  # [draws, categories]: ρ and σ
# [draws, products, 3]: what price tests add to the means of the intercept, the price and the depth.
TESTED_SHIFT = "tested_shift"
DIVERGING = "diverging"  # [draws], from NUTS


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each latent variable is either independent normals, or a stack of joint draws."""

    loc: Latents = field(default_factory=dict)
    scale: Latents = field(default_factory=dict)
    joint: Latents = field(default_factory=dict)

    def draws(
        self, count: int, rng: np.random.Generator, *, mirrored: bool = False
    ) -> Iterator[dict[str, np.ndarray]]:
        """Joint draws are thinned evenly if fewer are asked for, and repeated if more. If the
        normals are `mirrored`, every second draw has the opposite noise of the one before."""
        noise: dict[str, np.ndarray] = {}
        for number in range(count):
            noise = {
                name: -noise[name]
                if mirrored and number % 2
                else self.scale[name] * rng.standard_normal(self.loc[name].shape, np.float32)
                for name in sorted(self.loc)
            }
            draw = {name: self.loc[name] + each for name, each in noise.items()}
            yield draw | {
                name: stack[number * len(stack) // count] for name, stack in self.joint.items()
            }


@dataclass(frozen=True, eq=False)
class Estimate:
    posterior: Posterior
    diagnostics: Mapping[str, Any]  # numbers for metrics.json, and `converged`
    warnings: tuple[str, ...] = ()
    steps: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    elbo: Float[np.ndarray, "steps"] = field(default_factory=lambda: np.zeros(0))
    # With instruments: the utility that all buyers at a shelf share, at its posterior mean.
    shock: Float[np.ndarray, "cells"] = field(default_factory=lambda: np.zeros(0))
    stages: Mapping[str, FittedStage] = field(default_factory=dict)  # by name
    stockouts: pd.DataFrame | None = None  # as `find_stockouts` gives them
    tests: pd.DataFrame | None = None  # what the price tests showed, with places for ids


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    name: ClassVar[str]

    draws: int = 200

    def __post_init__(self) -> None:
        require_at_least("inference.draws", self.draws, 2)

    def check(self, model: Model) -> None:  # noqa: B027
        """Raises InputError if this method cannot fit the model."""

    @abstractmethod
    def estimate(self, model: Model, panel: Panel, seed: int) -> Estimate:
        """Raises FitError if there is no usable result."""
