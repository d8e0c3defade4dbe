"""The fused loop that goes through all purchases under one draw, and notes what it passes."""

from typing import Any

import numpy as np

from dyndemand.engines.fused import kinds
from dyndemand.engines.fused.kinds import Kind, arrays_of
from dyndemand.engines.fused.simd import store
from dyndemand.engines.fused.steps import begin_run, choose, inclusive_value, remember
from dyndemand.engines.fused.taste_filter import note_surprise, wait
from dyndemand.engines.fused.workspace import (
    BELIEF,
    LAST,
    begin_block,
    floats,
    single_precision,
    workspace_size,
)
from dyndemand.engines.kernel_cache import cached
from dyndemand.engines.layout import WIDTH, Layout
from dyndemand.spec.choice import Coefficients

_NO_VALUES, _NO_TABLE = np.zeros(0), np.zeros((0, 0), np.float32)


def walk(
    layout: Layout,
    draw: Coefficients,
    *,
    inclusive: np.ndarray = _NO_VALUES,
    linear: np.ndarray = _NO_TABLE,
    last: np.ndarray = _NO_TABLE,
) -> None:
    """Fill in what is given: each purchase's `inclusive` value, each alternative's slopes in θ and
    its utility as `linear`, and as `last` a row with each term's state after each run.
    Five rows with the belief follow those."""
    memory = np.empty(workspace_size(layout, draw), np.float32)
    _walk(arrays_of(layout), single_precision(draw), memory.ctypes.data, inclusive, linear, last)


@cached(_nrt=False)
def _walk(layout: Any, draw: Any, memory: int, inclusive: Any, linear: Any, last: Any) -> None:
    terms, parts, blocks, runs, purchases, elapsed, _, _, shelves = layout
    theta, mean, loading, decay, form = draw
    n, factors, alternative = len(terms), theta.shape[1], 0
    for block in range(parts[-1, 1]):
        first, products, kept = blocks[block, 1], blocks[block, 2], decay[blocks[block, 0]]
        work = begin_block(memory, first, products, mean, loading, form)
        x, utility, rows = floats(work.x), floats(work.utility), work.x.shape[1]
        for run in range(blocks[block, 3], blocks[block, 4]):
            trips = np.int64(0)
            begin_run(work, terms, theta, runs[run, 0])
            for at in range(runs[run, 1], runs[run, 2]):
                if terms[0, kinds.BELIEF]:
                    wait(work, terms, elapsed[at])
                if terms[0, kinds.BELIEF] or not len(last):
                    choice = purchases[at, 1]
                    norm = choose(work, layout, at, max(choice, 0))[1]
                    note_surprise(work, n, choice, np.float32(1) / norm)
                if len(inclusive):
                    inclusive[at] = inclusive_value(work)
                for j in range(products if len(linear) else 0):
                    linear[alternative, factors] = utility[j // WIDTH, j % WIDTH]
                    for f in range(n):
                        value = x[j // WIDTH * rows + f, j % WIDTH]
                        if terms[f, 0] == Kind.CURVED:
                            value *= floats(work.coefficient)[j // WIDTH * n + f, j % WIDTH]
                        for k in range(factors if terms[f, 2] and value else 0):
                            linear[alternative, k] += value * loading[first + j, f, k]
                    alternative += 1
                trips = remember(work, terms, shelves, purchases, at, trips, kept)
            for f in range(n + 5 if len(last) else 0):
                for v in range(len(work.x)):
                    row = f + BELIEF if f >= n else n + LAST if terms[f, 0] == Kind.LAST_NOW else f
                    store(last, (run - blocks[0, 3]) * (n + 5) + f, v * WIDTH, work.x[v, row])
