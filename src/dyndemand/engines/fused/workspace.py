"""One thread's memory for the fused loops.

Products lie along vectors: in `x[v, f]`, lane l belongs to product `v * WIDTH + l`.
"""

from typing import Any, NamedTuple

import numpy as np

from dyndemand.engines.fused.simd import expanded, full, inlined, keep_loops_rolled, view
from dyndemand.engines.layout import WIDTH, Layout
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.rules import UNAVAILABLE
from dyndemand.spec.terms import INTERCEPT

# Rows of `x` after the terms. The first three times a residual give gradients.
BY_DECAY = 0  # the derivative of the stock
BY_POWER = 1  # the derivative of the curved price
LOG_SHARE = 2  # within the nest
PROBABILITY = 3
BELIEF = 4  # and the four rows after it
SURPRISE, INFORMATION = 9, 10  # so far on the current trip
RECORDED = 11  # the rows before this one are kept for the way back through a run
PUSH = 11  # the derivative of the curved price by the log price
BOUGHT = 12  # on the current trip
LAST, TIMES = 13, 14
THEN = 15  # from here on, each term's covariate at what was bought on the current trip

# Rows of `form`: those of a `Form`, and two reciprocals.
USUAL_PRICE, POWER, NEST, NESTING, LASTING, WANDERING, FADING, USUAL_GAP = range(8)
PER_USUAL_PRICE, PER_NESTING, _FORM_ROWS = 8, 9, 10

_PLAIN_FORM, _SPARE_ROWS, _VECTOR_BYTES = tuple(Form()), 10, 4 * WIDTH


class Workspace(NamedTuple):
    """Arrays of vectors. The axis v goes through the category's vectors."""

    weights: Any  # [v, f, k]: the loadings, and last the mean
    weight_sums: Any  # the same shape, for a loop's own sums over a block; there is room for 5
    coefficient: Any  # [v, f]: the current run's
    run_sums: Any  # [v, f + 3], for a loop's own sums over a run
    x: Any  # [v, f], then the rows named above
    utility: Any  # [v]; under nests, that of the plain logit with the same probabilities
    odds: Any  # [v]: proportional to the probabilities
    form: Any  # [row, v]
    form_sums: Any  # likewise
    spare: Any  # [row, v]
    nests: int
    free: int  # the address of the memory that is left


def single_precision(coefficients: Coefficients) -> tuple[np.ndarray, ...]:
    return tuple(np.require(array, np.float32, ["C", "W"]) for array in coefficients)


def workspace_size(layout: Layout, coefficients: Coefficients, recorded: int = 0) -> int:
    """In floats, with room for so many `recorded` purchases, and a vector for alignment."""
    terms, factors = coefficients.loading.shape[-2:]
    rows = 2 * terms * (factors + 1) + 4 * terms + THEN + 8 + 2 * _FORM_ROWS + _SPARE_ROWS
    return WIDTH * (1 + -(-layout.widest // WIDTH) * (rows + recorded * (terms + RECORDED)))


@inlined
def begin_block(
    memory: int, first_product: int, products: int, mean: Any, loading: Any, form: Any
) -> Workspace:
    """Carve a workspace at the address `memory`, and copy the category's weights into it."""
    keep_loops_rolled()
    n, terms, factors = (products + WIDTH - 1) // WIDTH, loading.shape[1], loading.shape[2]
    start = (memory + _VECTOR_BYTES - 1) // _VECTOR_BYTES * _VECTOR_BYTES
    row, shape, nests = n * _VECTOR_BYTES, (n, terms, factors + 1), 0
    sums = start + row * terms * (factors + 1)
    rest = sums + row * (terms * (factors + 1) + 3)
    end = rest + row * (4 * terms + 3 + THEN)
    for j in range(products):
        nests = max(nests, int(form[first_product + j, NEST]) + 1)
    work = Workspace(
        view(start, shape, None),
        view(sums, shape, None),
        view(rest, (n, terms), None),
        view(rest + row * terms, (n, terms + 3), None),
        view(rest + row * (2 * terms + 3), (n, 2 * terms + THEN), None),
        view(end, (n,), None),
        view(end + row, (n,), None),
        view(end + row * 2, (_FORM_ROWS, n), None),
        view(end + row * (2 + _FORM_ROWS), (_FORM_ROWS, n), None),
        view(end + row * (2 + 2 * _FORM_ROWS), (_SPARE_ROWS, n), None),
        nests,
        end + row * (2 + 2 * _FORM_ROWS + _SPARE_ROWS),
    )
    clear(work.weights)
    clear(work.weight_sums)
    clear(work.form_sums)
    weights, forms = floats(work.weights), floats(work.form)
    for j in range(n * WIDTH):
        v, lane = j // WIDTH, j % WIDTH
        for k in range(len(_PLAIN_FORM)):
            forms[k * n + v, lane] = form[first_product + j, k] if j < products else _PLAIN_FORM[k]
        forms[PER_USUAL_PRICE * n + v, lane] = 1 / forms[USUAL_PRICE * n + v, lane]
        forms[PER_NESTING * n + v, lane] = 1 / forms[NESTING * n + v, lane]
        if j >= products:  # these lanes read the next shelf's cells, and are switched off
            weights[(v * terms + INTERCEPT) * (factors + 1) + factors, lane] = UNAVAILABLE
            continue
        for f in range(terms):
            at = (v * terms + f) * (factors + 1)
            for k in range(factors):
                weights[at + k, lane] = loading[first_product + j, f, k]
            weights[at + factors, lane] = mean[first_product + j, f]
    return work


@expanded
def floats(vectors: Any) -> Any:
    """An array of vectors as a float32 matrix with a row per vector."""
    return view(np.int64(vectors.ctypes.data), (vectors.size, WIDTH), np.float32)


@inlined
def clear(vectors: Any) -> None:
    keep_loops_rolled()
    flat = view(np.int64(vectors.ctypes.data), (vectors.size,), None)
    for i in range(len(flat)):
        flat[i] = full(0)
