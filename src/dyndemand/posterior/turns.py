"""A pass over the draws, in which the consumers of large categories take turns.

Each of them meets a share of the draws, and each draw a sample of them. The mean of a total over
the draws then still counts every purchase, and its spread includes the samples' error. The draws
come in mirrored pairs, whose noise cancels in a mean, so that few of them predict as well as many.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from dyndemand.engines.engine import Predicted, Totals
from dyndemand.engines.fused.fused_engine import FusedEngine
from dyndemand.inference.resources import turns_for
from dyndemand.posterior.fitted_model import FittedModel

_FEWEST_BLOCKS = 2  # of a category, in each turn


def in_turns(
    fitted: FittedModel, predicted: Predicted
) -> tuple[Totals, Int[np.ndarray, "categories"]]:
    """Add to `predicted`. Returns each draw's totals, and how many draws a purchase has met."""
    engine, draws, sizes = fitted.engine, fitted.draws, fitted.panel.catalog.sizes
    turns = turns_for(draws, sizes @ fitted.panel.in_categories())
    if turns == 1 or not isinstance(engine, FusedEngine):
        totals = [engine.forward(batch, predicted) for batch in fitted.batches(draws)]
        return _stacked(totals), np.full(len(sizes), np.int32(draws))

    layout, blocks = engine.layout, engine.layout.blocks_of(range(len(sizes)))
    is_large = np.bincount(blocks[:, 0], minlength=len(sizes)) >= _FEWEST_BLOCKS * turns
    turn = np.where(is_large[blocks[:, 0]], np.arange(len(blocks)) % turns, -1)
    of_all, *of_turn = (
        FusedEngine(layout.only(blocks[turn == own], len(layout.parts))) for own in range(-1, turns)
    )
    always, sampled = [], list[Totals]()
    for batch in fitted.batches(draws, mirrored=True):
        always.append(of_all.forward(batch, predicted))
        for place in range(len(batch.mean)):
            own = of_turn[len(sampled) // 2 % turns]
            sampled.append(own.forward(batch.draw(slice(place, place + 1)), predicted))
    whole = _of_everyone(_stacked(sampled), turns)
    seen = np.where(is_large, draws // turns, draws).astype(np.int32)
    return Totals(*map(np.add, _stacked(always), whole)), seen


def _of_everyone(sampled: Totals, turns: int) -> Iterator[np.ndarray]:
    """The samples' means together, moved in proportion as each draw moves its own sample."""
    by_turn = Totals(*(total.reshape(-1, turns, 2, *total.shape[1:]) for total in sampled))
    means = Totals(*(total.mean(axis=(0, 2))[:, None] for total in by_turn))
    per_share = means.demand.sum(axis=0) / np.where(means.demand > 0, means.demand, np.inf)
    for total, mean in zip(by_turn, means, strict=True):
        moved = (total - mean) * (per_share if mean.ndim == per_share.ndim else turns)
        yield (mean.sum(axis=0) + moved).reshape(-1, *total.shape[3:])


def _stacked(totals: list[Totals]) -> Totals:
    return Totals(*map(np.concatenate, zip(*totals, strict=True)))
