"""How demand at the observed purchases moves with each price, with histories held as they were."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.engines.fused.forward import Predicted, forward
from dyndemand.engines.layout import Layout, kernel_order
from dyndemand.models.incidence import NESTING
from dyndemand.panel import Role
from dyndemand.panel.ragged import expand, starts_of
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.chain import respond
from dyndemand.spec.terms import PRICE, Coefficients

AT_ONCE = 2**20  # numbers in a temporary array


@dataclass(frozen=True, eq=False)
class Responses:
    """Draws of one category's demand, and of its derivatives by the logs of its prices."""

    category: int
    demand: Float[np.ndarray, "draws products"]
    slope: Float[np.ndarray, "draws products products"]
    expansion: Float[np.ndarray, "draws products products"] | None  # the part due to incidence

    @property
    def sold(self) -> Bool[np.ndarray, "products"]:
        """A product without demand has no elasticity."""
        return self.demand.min(axis=0) > 0

    def elasticity(self) -> Float[np.ndarray, "draws sold sold"]:
        sold = self.sold
        return self.slope[:, sold][:, :, sold] / self.demand[:, sold, None]


def observed_responses(
    sampler: FittedModel, categories: Sequence[int], draws: int
) -> list[Responses]:
    """Summed over the training and held-out purchases.

    They are a sample of the trips, weighted by the chance of buying. So with incidence, a rise in
    the inclusive value adds λ × the chance of not buying to the log of each one's demand.
    """
    sizes, incidence = sampler.panel.catalog.sizes, sampler.incidence
    skip = None if incidence is None else incidence.skip[kernel_order(sampler.panel)]
    demand = {c: np.zeros((draws, sizes[c])) for c in categories}
    slopes = {
        c: np.zeros((1 + (skip is not None), draws, sizes[c], sizes[c]), np.float32)
        for c in categories
    }
    done = 0
    for batch in sampler.batches(draws):
        for blocks in _stretches(sampler.layout, categories):
            for number, block, probability, push in _purchases(sampler.layout, blocks, batch):
                response = respond(probability, np.ones(len(push), np.float32), push)
                demand[block.category][done + number] += response.demand
                slope = slopes[block.category][:, done + number]
                slope[0] += response.slope
                if skip is not None:
                    slope[1] += probability.T @ (skip[block.rows, None] * probability * push)
        done += len(batch.mean)
    if incidence is None:
        return [Responses(c, demand[c], slopes[c][0], None) for c in categories]
    nesting = incidence.draws(draws)[:, :, NESTING, None, None]
    expansion = {c: nesting[:, c] * slopes[c][1] for c in categories}
    return [Responses(c, demand[c], slopes[c][0] + expansion[c], expansion[c]) for c in categories]


def _stretches(layout: Layout, categories: Sequence[int]) -> list[Int[np.ndarray, "blocks 5"]]:
    """The blocks of these categories, so few at a time that their probabilities fit in memory."""
    blocks = layout.blocks[: layout.parts[-1, 1]]
    blocks = blocks[np.isin(blocks[:, 0], categories)]
    purchases = layout.runs[blocks[:, 4] - 1, 2] - layout.runs[blocks[:, 3], 1]
    stretch = np.cumsum(purchases.astype(np.int64) * blocks[:, 2]) // AT_ONCE
    return np.split(blocks, np.flatnonzero(np.diff(stretch)) + 1) if len(blocks) else []


class _Block:
    """The purchases of one of the layout's blocks that count towards demand."""

    def __init__(self, layout: Layout, block: Int[np.ndarray, "5"]) -> None:
        self.category, first, size, first_run, end_run = block
        self.products = slice(first, first + size)
        self.unit, begin, end = layout.runs[first_run:end_run].T
        rows = np.arange(begin[0], end[-1])
        counted = layout.purchases[rows, 2] != Role.HISTORY
        self.rows, self.run = rows[counted], expand(end - begin)[0][counted]
        self.price = layout.shelves[0, layout.purchases[self.rows, :1] + np.arange(size)]

    def push(self, draw: Coefficients) -> Float[np.ndarray, "rows products"]:
        """The derivative of utility by the log of the product's own price."""
        loading = draw.loading[self.products, PRICE]
        slope = draw.mean[self.products, PRICE] + draw.theta[self.unit] @ loading.T
        return slope.take(self.run, axis=0) * self.price


def _purchases(
    layout: Layout, stretch: Int[np.ndarray, "blocks 5"], batch: Coefficients
) -> Iterator[tuple[int, _Block, np.ndarray, np.ndarray]]:
    """For each draw and block: the draw's place in the batch, the block, probabilities and push."""
    blocks = [_Block(layout, block) for block in stretch]
    rows = np.concatenate([block.rows for block in blocks])
    number = np.full(len(layout.purchases), -1)
    number[rows] = np.arange(len(rows))
    start = starts_of(np.repeat(stretch[:, 2], [len(block.rows) for block in blocks]))
    bounds = starts_of(np.array([block.price.size for block in blocks]))
    layout = replace(layout, blocks=stretch, parts=np.array([[0, len(stretch)]], np.int32))
    for place in range(len(batch.mean)):
        no_truth, unused = np.zeros(0, np.float32), np.full(len(rows), -np.inf)
        predicted = Predicted(number, start, no_truth, np.zeros(start[-1]), unused)
        forward(layout, Coefficients(*(array[place : place + 1] for array in batch)), predicted)
        draw = Coefficients(*(array[place] for array in batch))
        for block, own in zip(blocks, np.split(predicted.probability, bounds[1:-1]), strict=True):
            yield place, block, own.reshape(block.price.shape).astype(np.float32), block.push(draw)
