"""Choosing between the two engines."""

import jax
from jaxtyping import Array, Float

from dyndemand.engines.engine import Engine
from dyndemand.engines.fused import likelihood
from dyndemand.engines.fused.fused_engine import FusedEngine
from dyndemand.engines.fused.kinds import lacking
from dyndemand.engines.layout import Layout
from dyndemand.engines.plain import lanes
from dyndemand.engines.plain.plain_engine import PlainEngine
from dyndemand.errors import require
from dyndemand.spec.choice import Choice, Coefficients

KERNELS = ("auto", "fused", "jax")

# For `jax.jit`. XLA's older emitters compile a prior in 60% of the time, and the code is as fast.
# Later versions of JAX have dropped them, and refuse the option.
QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

Observed = Layout | lanes.Lanes


def engine_for(layout: Layout) -> Engine:
    """For the work that follows a fit, which a CPU does whatever JAX's device is."""
    return PlainEngine(layout) if lacking(layout.choice) else FusedEngine(layout)


def observe(layout: Layout, kernel: str) -> Observed:
    """The purchases on JAX's device, in the form that the likelihood takes."""
    return jax.device_put(
        layout if is_fused(kernel, layout.choice) else lanes.Lanes.for_fit(layout)
    )


def is_fused(kernel: str, choice: Choice) -> bool:
    """Raises InputError if the fused engine is asked for and cannot serve."""
    device, missing = jax.default_backend(), " or ".join(lacking(choice))
    require(
        kernel != "fused" or device == "cpu",
        f"inference.kernel=fused runs on CPUs only, and JAX is using a {device}. "
        "Set inference.kernel=auto, or JAX_PLATFORMS=cpu in the environment.",
    )
    require(
        kernel != "fused" or not missing,
        f"The fused engine has no copy of {missing}. Set inference.kernel=auto.",
    )
    return kernel != "jax" and device == "cpu" and not missing


def log_likelihood(
    observed: Observed, coefficients: Coefficients, shock: Float[Array, "cells"] | None = None
) -> Float[Array, ""]:
    """`shock` is utility that all buyers at a shelf share."""
    shock = jax.numpy.zeros(0) if shock is None else shock
    if isinstance(observed, Layout):
        return likelihood.log_likelihood(observed, coefficients, shock)
    return lanes.log_likelihood(observed, coefficients, shock)
