"""The fused kernel as a differentiable JAX function."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.engines.fused import xla
from dyndemand.engines.fused.gradient import add_part
from dyndemand.engines.fused.kinds import arrays_of
from dyndemand.engines.fused.simd import view
from dyndemand.engines.fused.workspace import workspace_size
from dyndemand.engines.layout import Layout, shocked
from dyndemand.spec.beliefs import TasteBelief
from dyndemand.spec.choice import Coefficients

Gradients = tuple[Coefficients, Array]


@jax.custom_vjp
def log_likelihood(
    layout: Layout, coefficients: Coefficients, shock: Float[Array, "cells"]
) -> Float[Array, ""]:
    """Of the training purchases, in float32. It has a first derivative only."""
    return _forward(layout, coefficients, shock)[0]


def _forward(layout: Layout, coefficients: Coefficients, shock: Array) -> tuple[Array, Gradients]:
    ends, parts = np.cumsum([array.size for array in coefficients]).tolist(), len(layout.parts)
    size = workspace_size(
        layout, coefficients, layout.longest * len(layout.choice.places(TasteBelief))
    )
    results = (
        jax.ShapeDtypeStruct((ends[-1] + 1,), jnp.float32),
        jax.ShapeDtypeStruct((parts, ends[-1] + 1, 2), jnp.int32),  # room for float64 sums
        jax.ShapeDtypeStruct((parts, size), jnp.float32),
        jax.ShapeDtypeStruct((parts, layout.shelves.shape[1] if len(shock) else 0), jnp.float32),
    )
    single = (jnp.asarray(array, jnp.float32) for array in coefficients)
    arrays = *arrays_of(layout)[:-1], shocked(layout.shelves, shock)
    sums, _, _, by_cell = xla.call(_task, parts, results, *arrays, *single)
    *flat, value = jnp.split(sums, ends)
    gradient = (g.reshape(c.shape).astype(c.dtype) for g, c in zip(flat, coefficients, strict=True))
    return value[0], (Coefficients(*gradient), by_cell.sum(axis=0)[: len(shock)])


def _backward(gradients: Gradients, weight: Array) -> tuple[None, Coefficients, Array]:
    by_coefficient, by_shock = jax.tree.map(lambda part: weight * part, gradients)
    return None, by_coefficient, by_shock


log_likelihood.defvjp(_forward, _backward)


def register_in(program: bytes) -> None:
    """Tracing makes the kernel known to XLA. This does so for a program from disk."""
    if xla.TASK_SYMBOL.encode() in program:
        xla.register(_task, xla.TASK_SYMBOL)


def _task(job: int) -> int:
    """Work through one part. The parts' sums are added in a fixed order, so that a seed repeats."""
    layout = (
        view(xla.data(job, 0), xla.shape(job, 0)[:2], np.int32),
        view(xla.data(job, 1), xla.shape(job, 1)[:2], np.int32),
        view(xla.data(job, 2), xla.shape(job, 2)[:2], np.int32),
        view(xla.data(job, 3), xla.shape(job, 3)[:2], np.int32),
        view(xla.data(job, 4), xla.shape(job, 4)[:2], np.int32),
        view(xla.data(job, 5), xla.shape(job, 5)[:1], np.float32),
        view(xla.data(job, 6), xla.shape(job, 6)[:1], np.int32),
        view(xla.data(job, 7), xla.shape(job, 7), np.float32),
        view(xla.data(job, 8), xla.shape(job, 8)[:2], np.float32),
    )
    coefficients = (
        view(xla.data(job, 9), xla.shape(job, 9)[:2], np.float32),
        view(xla.data(job, 10), xla.shape(job, 10)[:2], np.float32),
        view(xla.data(job, 11), xla.shape(job, 11), np.float32),
        view(xla.data(job, 12), xla.shape(job, 12)[:1], np.float32),
        view(xla.data(job, 13), xla.shape(job, 13)[:2], np.float32),
    )
    out = view(xla.data(job, 14), xla.shape(job, 14)[:1], np.float32)
    sums = view(xla.data(job, 15), xla.shape(job, 15)[:2], np.float64)
    part = xla.start(job)
    memory = xla.data(job, 16) + 4 * part * xla.shape(job, 16)[1]
    by_cell = view(xla.data(job, 17), xla.shape(job, 17)[:2], np.float32)
    add_part(layout, coefficients, part, memory, sums[part], by_cell)
    if xla.is_last_to_finish(job):
        for other in range(1, len(sums)):
            for i in range(len(out)):
                sums[0, i] += sums[other, i]
        for i in range(len(out)):
            out[i] = sums[0, i]
        xla.complete(job)
    return 0
