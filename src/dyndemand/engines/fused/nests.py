"""The fused copy of the nested logit."""

from typing import Any

from dyndemand.engines.fused.simd import (
    equal,
    exp,
    full,
    inlined,
    keep_loops_rolled,
    largest,
    log,
    maximum,
    total,
)
from dyndemand.engines.fused.workspace import LOG_SHARE, NEST, NESTING, PER_NESTING, Workspace
from dyndemand.spec.rules import LEAST_LOG_SHARE, UNAVAILABLE

_LOWEST = 4 * UNAVAILABLE


@inlined
def nest_sums(work: Workspace, values: Any, sums: Any) -> None:
    """For each product, the sum of the values over its nest."""
    keep_loops_rolled()
    nest = work.form[NEST]
    for v in range(len(nest)):
        sums[v] = values[v] * equal(nest[v], -1)
    for number in range(work.nests):
        own = full(0)
        for v in range(len(nest)):
            own += equal(nest[v], number) * values[v]
        whole = total(own)
        for v in range(len(nest)):
            sums[v] += equal(nest[v], number) * whole


@inlined
def nest_utilities(work: Workspace, terms: int) -> None:
    """Turn the utilities into those of the plain logit with the same probabilities."""
    keep_loops_rolled()
    nest, utility, top, sums = work.form[NEST], work.utility, work.spare[0], work.spare[1]
    for v in range(len(nest)):
        top[v] = utility[v] * equal(nest[v], -1)
    for number in range(work.nests):
        own = full(_LOWEST)
        for v in range(len(nest)):
            own = maximum(utility[v] + (1 - equal(nest[v], number)) * _LOWEST, own)
        highest = largest(own)
        for v in range(len(nest)):
            top[v] += equal(nest[v], number) * highest
    for v in range(len(nest)):
        below = maximum(LEAST_LOG_SHARE, (utility[v] - top[v]) * work.form[PER_NESTING, v])
        work.x[v, terms + LOG_SHARE], top[v] = below, exp(below)
    nest_sums(work, top, sums)
    for v in range(len(nest)):
        work.x[v, terms + LOG_SHARE] = log_share = work.x[v, terms + LOG_SHARE] - log(sums[v])
        utility[v] += (1 - work.form[NESTING, v]) * log_share


@inlined
def back_through_nests(work: Workspace, x: Any, terms: int, residual: Any) -> None:
    """Turn a gradient by the plain logit's utilities into one by the true ones."""
    keep_loops_rolled()
    nest_sums(work, residual, work.spare[0])
    for v in range(len(x)):
        within = residual[v] - exp(x[v, terms + LOG_SHARE]) * work.spare[0, v]
        residual[v] += (work.form[PER_NESTING, v] - 1) * within
