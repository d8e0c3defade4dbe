"""The fused copy of the beliefs about taste, with the way back through them for the gradient."""

from typing import Any

import numpy as np

from dyndemand.engines.fused import kinds
from dyndemand.engines.fused.nests import nest_sums
from dyndemand.engines.fused.simd import exp, full, inlined, keep_loops_rolled, one_hot, total
from dyndemand.engines.fused.workspace import (
    BELIEF,
    FADING,
    INFORMATION,
    LASTING,
    PROBABILITY,
    SURPRISE,
    USUAL_GAP,
    WANDERING,
    Workspace,
    floats,
)
from dyndemand.engines.layout import WIDTH
from dyndemand.spec.rules import UNAVAILABLE

# Rows of `spare` on the way back: the gradients by a `Belief`, the surprise and the information.
BY_BELIEF, BY_SURPRISE, BY_INFORMATION = 3, 8, 9


@inlined
def _gap(work: Workspace, v: int, elapsed: float) -> Any:
    return full(elapsed) if elapsed >= 0 else work.form[USUAL_GAP, v]


@inlined
def wait(work: Workspace, terms: Any, elapsed: float) -> None:
    """Let the beliefs fade, and fill in their terms."""
    keep_loops_rolled()
    x, at, place = work.x, len(terms) + BELIEF, terms[0, kinds.BELIEF]
    for v in range(len(x)):
        kept = exp(0 - work.form[FADING, v] * _gap(work, v, elapsed))
        x[v, at + 1] *= kept
        x[v, at + 3] *= kept
        x[v, at + 4] *= kept * kept
        x[v, place] = x[v, at] + x[v, at + 1]
        x[v, place + 1] = x[v, at + 2] + 2 * x[v, at + 3] + x[v, at + 4]
    for part in range(2 if terms[0, kinds.SIBLINGS] else 0):
        for v in range(len(x)):
            work.spare[0, v] = x[v, at + part]
        nest_sums(work, work.spare[0], work.spare[1])
        for v in range(len(x)):
            x[v, place + 2 + part] = work.spare[1, v] - work.spare[0, v]


@inlined
def note_surprise(work: Workspace, terms: int, choice: int, per_odds: float) -> None:
    """After `choose`. Only a purchase of something on offer says anything of taste."""
    keep_loops_rolled()
    lane = np.uint32(max(choice, 0))
    counts = choice >= 0 and floats(work.utility)[lane // WIDTH, lane % WIDTH] > UNAVAILABLE / 2
    for v in range(len(work.x)):
        work.x[v, terms + PROBABILITY] = p = work.odds[v] * (per_odds if counts else np.float32(0))
        work.x[v, terms + SURPRISE] += one_hot(choice - v * WIDTH) * np.float32(counts) - p
        work.x[v, terms + INFORMATION] += p * (1 - p)


@inlined
def _gains(work: Workspace, x: Any, v: int, terms: int) -> Any:
    """The covariances of the two parts with their sum, and the damping."""
    lasting = work.form[LASTING, v] - x[v, terms + BELIEF + 2] - x[v, terms + BELIEF + 3]
    wandering = work.form[WANDERING, v] - x[v, terms + BELIEF + 3] - x[v, terms + BELIEF + 4]
    return lasting, wandering, 1 / (1 + (lasting + wandering) * x[v, terms + INFORMATION])


@inlined
def learn(work: Workspace, terms: int) -> None:
    """At the end of a trip."""
    keep_loops_rolled()
    x, at = work.x, terms + BELIEF
    for v in range(len(x)):
        lasting, wandering, damping = _gains(work, x, v, terms)
        step, gain = damping * x[v, terms + SURPRISE], damping * x[v, terms + INFORMATION]
        x[v, at] += lasting * step
        x[v, at + 1] += wandering * step
        x[v, at + 2] += gain * lasting * lasting
        x[v, at + 3] += gain * lasting * wandering
        x[v, at + 4] += gain * wandering * wandering
        x[v, terms + SURPRISE] = x[v, terms + INFORMATION] = full(0)


@inlined
def back_through_learning(work: Workspace, x: Any, terms: int) -> None:
    """`x` is as it was before `learn`."""
    keep_loops_rolled()
    by = work.spare[BY_BELIEF:]
    for v in range(len(x)):
        lasting, wandering, damping = _gains(work, x, v, terms)
        information = x[v, terms + INFORMATION]
        step, gain = damping * x[v, terms + SURPRISE], damping * information
        by_step = by[0, v] * lasting + by[1, v] * wandering
        of_lasting = by[2, v] * lasting + by[3, v] * wandering
        by_gain = of_lasting * lasting + by[4, v] * wandering * wandering
        by_product = 0 - damping * (by_step * step + by_gain * gain)  # of variance and information
        by_lasting = by[0, v] * step + gain * (of_lasting + by[2, v] * lasting)
        by_wandering = by[1, v] * step + gain * (by[3, v] * lasting + 2 * by[4, v] * wandering)
        by_lasting += by_product * information
        by_wandering += by_product * information
        work.spare[BY_SURPRISE, v] = by_step * damping
        work.spare[BY_INFORMATION, v] = by_gain * damping + by_product * (lasting + wandering)
        work.form_sums[LASTING, v] += by_lasting
        work.form_sums[WANDERING, v] += by_wandering
        by[2, v] -= by_lasting
        by[3, v] -= by_lasting + by_wandering
        by[4, v] -= by_wandering


@inlined
def back_through_surprise(work: Workspace, x: Any, terms: int, residual: Any) -> None:
    """Fill in the gradient of the later purchases by this one's utilities."""
    keep_loops_rolled()
    sums = full(0)
    for v in range(len(x)):
        p = x[v, terms + PROBABILITY]
        residual[v] = p * (work.spare[BY_INFORMATION, v] * (1 - 2 * p) - work.spare[BY_SURPRISE, v])
        sums += residual[v]
    whole = total(sums)
    for v in range(len(x)):
        residual[v] -= x[v, terms + PROBABILITY] * whole


@inlined
def back_through_waiting(
    work: Workspace, x: Any, terms: Any, residual: Any, elapsed: float
) -> None:
    """`residual` is the gradient by the utilities that followed."""
    keep_loops_rolled()
    by, at, place = work.spare[BY_BELIEF:], len(terms) + BELIEF, terms[0, kinds.BELIEF]
    for part in range(2 if terms[0, kinds.SIBLINGS] else 0):
        for v in range(len(x)):
            work.spare[0, v] = residual[v] * work.coefficient[v, place + 2 + part]
        nest_sums(work, work.spare[0], work.spare[1])
        for v in range(len(x)):
            by[part, v] += work.spare[1, v] - work.spare[0, v]
    for v in range(len(x)):
        by_mean = residual[v] * work.coefficient[v, place]
        by_certainty = residual[v] * work.coefficient[v, place + 1]
        wandering, both = by[1, v] + by_mean, by[3, v] + 2 * by_certainty
        known = by[4, v] + by_certainty
        gap = _gap(work, v, elapsed)
        kept = exp(0 - work.form[FADING, v] * gap)
        faded = wandering * x[v, at + 1] + both * x[v, at + 3] + 2 * known * x[v, at + 4]
        work.form_sums[FADING, v] -= gap * faded
        by[0, v] += by_mean
        by[2, v] += by_certainty
        by[1, v], by[3, v], by[4, v] = kept * wandering, kept * both, kept * kept * known
