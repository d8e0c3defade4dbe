"""The fused kernel for inclusive values: the expected utility of buying in a category."""

from typing import Any

import numba
import numpy as np
from jaxtyping import Float

from dyndemand.engines.fused.simd import cached
from dyndemand.engines.fused.steps import (
    begin_block,
    begin_run,
    choose,
    inclusive_value,
    remember,
    workspace_size,
)
from dyndemand.engines.layout import Layout
from dyndemand.spec.terms import Coefficients


def inclusive_values(layout: Layout, coefficients: Coefficients) -> Float[np.ndarray, "purchases"]:
    """Before each purchase, in the layout's order.

    A row with the choice -1 that ends no trip is a look at a shelf, and leaves history as it is.
    """
    arrays = tuple(np.require(array, np.float32, ["C", "W"]) for array in coefficients)
    memory = np.empty(workspace_size(layout, coefficients), np.float32)
    values = np.zeros(len(layout.purchases))
    _fill(layout.arrays, arrays, memory.ctypes.data, values)
    return values


@cached(numba.njit, nogil=True, _nrt=False, no_cfunc_wrapper=True)
def _fill(layout: Any, coefficients: Any, memory: int, values: Any) -> None:
    terms, parts, blocks, runs, purchases, shelves = layout
    theta, mean, loading, decay = coefficients
    for block in range(parts[-1, 1]):
        work = begin_block(memory, blocks[block, 1], blocks[block, 2], mean, loading)
        for run in range(blocks[block, 3], blocks[block, 4]):
            trips = np.int64(0)
            begin_run(work, terms, theta, runs[run, 0])
            for at in range(runs[run, 1], runs[run, 2]):
                choose(work, terms, shelves, purchases[at, 0], 0)
                values[at] = inclusive_value(work)
                kept = decay[blocks[block, 0]]
                trips = remember(work, terms, shelves, purchases, at, trips, kept)
