"""Choosing between the two kernels."""

import jax
from jaxtyping import Array, Float

from dyndemand.engines.fused import likelihood as fused
from dyndemand.engines.layout import Layout
from dyndemand.engines.plain import likelihood as blocked
from dyndemand.errors import require
from dyndemand.spec.terms import Coefficients

KERNELS = ("auto", "fused", "jax")

# For `jax.jit`. XLA's older emitters compile a prior in 60% of the time, and the code is as fast.
QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False}

Observed = Layout | blocked.Blocks


def observe(layout: Layout, kernel: str) -> Observed:
    """The purchases on JAX's device, in the form that the kernel takes."""
    require(
        is_fused(kernel) or kernel != "fused",
        f"inference.kernel=fused runs on CPUs only, and JAX is using a {jax.default_backend()}. "
        "Set inference.kernel=auto, or JAX_PLATFORMS=cpu in the environment.",
    )
    return jax.device_put(layout if is_fused(kernel) else blocked.Blocks.of(layout))


def is_fused(kernel: str) -> bool:
    return kernel != "jax" and jax.default_backend() == "cpu"


def log_likelihood(
    observed: Observed, coefficients: Coefficients, shock: Float[Array, "cells"] | None = None
) -> Float[Array, ""]:
    """`shock` is utility that all buyers at a shelf share."""
    shock = jax.numpy.zeros(0) if shock is None else shock
    if isinstance(observed, Layout):
        return fused.log_likelihood(observed, coefficients, shock)
    return blocked.log_likelihood(observed, coefficients, shock)
