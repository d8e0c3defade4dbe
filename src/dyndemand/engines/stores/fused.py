"""The loops of a store's step as a differentiable JAX function."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from dyndemand.engines.cores import threads
from dyndemand.engines.fused import xla
from dyndemand.engines.fused.simd import expanded, view
from dyndemand.engines.stores.loops import OF_NEST, OF_PRODUCT, OF_STORE, VALUE, add_store
from dyndemand.engines.stores.weeks import Series, StoreWeeks
from dyndemand.spec.sales.baseline import waves

Matrices = tuple[Array, ...]

_WORTH_A_THREAD = 200_000  # cells


def log_likelihood(weeks: StoreWeeks, series: Series) -> Float[Array, ""]:
    """Of the training weeks, in float32. It has a first derivative only."""
    length, padded = series.of_chain.shape[1], weeks.cells.shape[-1]

    def in_weeks(values: Any) -> Array:
        return jnp.pad(_matrix(values), [(0, 0), (0, padded - length)])

    unknowns = (
        _matrix(series.coefficient),
        _matrix(series.wave),
        in_weeks(series.of_chain),
        in_weeks(series.of_store),
        _matrix(jnp.stack([series.shape, gammaln(series.shape)], axis=-1)),
        series.weight,
        jnp.stack(series.conduct, axis=-1),
    )
    basis = in_weeks(waves(length, series.wave.shape[2]))
    return _summed(weeks, basis, tuple(jnp.asarray(each, jnp.float32) for each in unknowns))


def register_in(program: bytes) -> None:
    """Tracing makes the kernel known to XLA. This does so for a program from disk."""
    if xla.STORES_SYMBOL.encode() in program:
        xla.register(_task, xla.STORES_SYMBOL)


@jax.custom_vjp
def _summed(weeks: StoreWeeks, basis: Array, unknowns: Matrices) -> Array:
    return _forward(weeks, basis, unknowns)[0]


def _forward(weeks: StoreWeeks, basis: Array, unknowns: Matrices) -> tuple[Array, Matrices]:
    (products, stores, fields, padded), start = weeks.cells.shape, np.array(weeks.start)
    parts = int(np.clip(products * stores * padded // _WORTH_A_THREAD, 1, threads()))
    rows = OF_STORE + OF_PRODUCT * np.diff(start).max() + OF_NEST * weeks.nests
    data = (
        _matrix(weeks.cells),
        weeks.presence.reshape(-1, 1),
        weeks.log_factorial.reshape(-1, 1),
        weeks.nest,
        basis,
        weeks.trained[None],
        jnp.array([weeks.nests, weeks.depth, stores, fields, *start], jnp.int32),
    )
    shapes = [each.shape for each in unknowns]
    shapes[2] = parts, products, padded
    shapes[5:] = (products * stores, weeks.nest.shape[1]), (shapes[3][0], VALUE + 1)
    results = [jax.ShapeDtypeStruct(each, jnp.float32) for each in (*shapes, (parts, rows, padded))]
    *by, _ = xla.call(_task, parts, results, *data, *unknowns, symbol=xla.STORES_SYMBOL)
    by[2], by[5] = by[2].sum(axis=0), by[5].reshape(products, stores, -1).sum(axis=1)
    by_category = by[6].reshape(-1, stores, VALUE + 1).sum(axis=1)
    return by_category[:, VALUE].sum(), (*by[:6], by_category[:, :VALUE])


def _backward(gradient: Matrices, weight: Array) -> tuple[None, None, Matrices]:
    return None, None, tuple(weight * each for each in gradient)


_summed.defvjp(_forward, _backward)


def _matrix(values: Any) -> Any:
    return values.reshape(-1, values.shape[-1])


@expanded
def _floats(job: int, buffer: int) -> Any:
    return view(xla.data(job, buffer), xla.shape(job, buffer)[:2], np.float32)


@expanded
def _of_part(job: int, buffer: int, part: int) -> Any:
    _, rows, columns = xla.shape(job, buffer)
    return view(xla.data(job, buffer) + 4 * part * rows * columns, (rows, columns), np.float32)


def _task(job: int) -> int:
    """The parts take turns with the stores of each category."""
    numbers, part = view(xla.data(job, 6), xla.shape(job, 6)[:1], np.int32), xla.start(job)
    sizes, start = (numbers[0], numbers[1], numbers[2], numbers[3]), numbers[4:]
    nest = view(xla.data(job, 3), xla.shape(job, 3)[:2], np.int32)
    by_series = _floats(job, 0), _floats(job, 1), _floats(job, 2)
    data = (*by_series, nest, _floats(job, 4), _floats(job, 5), sizes)
    series = (
        *(_floats(job, 7), _floats(job, 8), _floats(job, 9), _floats(job, 10)),
        *(_floats(job, 11), _floats(job, 12), _floats(job, 13)),
    )
    by = (
        *(_floats(job, 14), _floats(job, 15), _of_part(job, 16, part), _floats(job, 17)),
        *(_floats(job, 18), _floats(job, 19), _floats(job, 20)),
    )
    by[2][:] = 0
    work, stores = _of_part(job, 21, part), sizes[2]
    for block in range(part, (len(start) - 1) * stores, xla.shape(job, 21)[0]):
        category, first = block // stores, np.int64(start[block // stores])
        where = category, block % stores, first, start[category + 1] - first
        add_store(data, series, by, where, work)
    if xla.is_last_to_finish(job):
        xla.complete(job)
    return 0
