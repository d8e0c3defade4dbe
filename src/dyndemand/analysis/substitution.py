"""How demand for each product moves with each price: elasticity matrices and diversion ratios."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.analysis.demand import Buyers, each_draw, markets
from dyndemand.analysis.demand.chain import Response, respond
from dyndemand.analysis.intervals import summarise
from dyndemand.analysis.sampler import Sampler
from dyndemand.data.panel import Catalog, Role
from dyndemand.data.ragged import expand, starts_of
from dyndemand.likelihood.forward import Predicted, forward
from dyndemand.likelihood.layout import Layout
from dyndemand.likelihood.terms import PRICE, Coefficients

_AT_ONCE = 2**20  # numbers in a temporary array


@dataclass(frozen=True, eq=False)
class Responses:
    """Draws of one category's demand, and of its derivatives by the logs of its prices."""

    category: int
    demand: Float[np.ndarray, "draws products"]
    slope: Float[np.ndarray, "draws products products"]

    @property
    def sold(self) -> Bool[np.ndarray, "products"]:
        """A product without demand has no elasticity."""
        return self.demand.min(axis=0) > 0

    def elasticity(self) -> Float[np.ndarray, "draws sold sold"]:
        sold = self.sold
        return self.slope[:, sold][:, :, sold] / self.demand[:, sold, None]


def elasticity_matrix(catalog: Catalog, responses: Sequence[Responses]) -> pd.DataFrame:
    parts = [(r.category, r.sold, interval(r.elasticity())) for r in responses]
    return _pairs(catalog, "price_of", parts)


def diversion(catalog: Catalog, responses: Sequence[Responses]) -> pd.DataFrame:
    parts = []
    for response in responses:
        sold = response.sold
        gained = response.slope[:, sold][:, :, sold].swapaxes(1, 2) * ~np.eye(
            sold.sum(), dtype=bool
        )
        lost = gained.sum(axis=2, keepdims=True)
        with np.errstate(invalid="ignore"):  # 0 / 0 where a product never stood beside another
            # A mean of the ratios would be wild where a price's effect may be near zero.
            mean = gained.mean(axis=0, dtype=float) / lost.mean(axis=0, dtype=float)
            summary = interval(gained / lost) | {"mean": mean}
        np.fill_diagonal(mean, np.nan)
        parts.append((response.category, sold, summary))
    return _pairs(catalog, "diverted_to", parts).dropna(subset="mean", ignore_index=True)


def long_run_elasticities(sampler: Sampler, categories: Sequence[int], draws: int) -> pd.DataFrame:
    def measure(buyers: Buyers) -> np.ndarray:
        both = buyers.long_run(buyers.market.offer), buyers.short_run(buyers.market.offer)
        return np.array([np.vstack(response) for response in both], np.float32)

    found, parts = markets(sampler, categories), []
    for market, drawn in zip(found, each_draw(sampler, found, draws, measure), strict=True):
        sold = drawn[:, :, 0].min(axis=(0, 1)) > 0
        drawn = drawn[..., sold]
        long, short = (drawn[:, :, 1:][:, :, sold] / drawn[:, :, 0, :, None]).swapaxes(0, 1)
        summary = interval(long) | {"short_run": short.mean(axis=0, dtype=float)}
        parts.append((market.category, sold, summary))
    return _pairs(sampler.panel.catalog, "price_of", parts)


def observed_responses(sampler: Sampler, categories: Sequence[int], draws: int) -> list[Responses]:
    """Summed over the training and held-out purchases, with each history held as it was."""
    sizes = sampler.panel.catalog.sizes
    sums = {
        c: Responses(
            c, np.zeros((draws, sizes[c])), np.zeros((draws, sizes[c], sizes[c]), np.float32)
        )
        for c in categories
    }
    done = 0
    for batch in sampler.batches(draws):
        for blocks in _stretches(sampler.layout, categories):
            for number, category, response in _respond(sampler.layout, blocks, batch):
                sums[category].demand[done + number] += response.demand
                sums[category].slope[done + number] += response.slope
        done += len(batch.mean)
    return list(sums.values())


def _stretches(layout: Layout, categories: Sequence[int]) -> list[Int[np.ndarray, "blocks 5"]]:
    """The blocks of these categories, so few at a time that their probabilities fit in memory."""
    blocks = layout.blocks[: layout.parts[-1, 1]]
    blocks = blocks[np.isin(blocks[:, 0], categories)]
    purchases = layout.runs[blocks[:, 4] - 1, 2] - layout.runs[blocks[:, 3], 1]
    stretch = np.cumsum(purchases.astype(np.int64) * blocks[:, 2]) // _AT_ONCE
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

    def respond(self, draw: Coefficients, probability: np.ndarray) -> Response:
        loading = draw.loading[self.products, PRICE]
        slope = draw.mean[self.products, PRICE] + draw.theta[self.unit] @ loading.T
        push = slope.take(self.run, axis=0) * self.price
        probability = probability.reshape(push.shape).astype(np.float32)
        return respond(probability, np.ones(len(push), np.float32), push)


def _respond(
    layout: Layout, stretch: Int[np.ndarray, "blocks 5"], batch: Coefficients
) -> Iterator[tuple[int, int, Response]]:
    """For each draw and block: the draw's place in the batch, the category and the response."""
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
            yield place, block.category, block.respond(draw, own)


def interval(draws: Float[np.ndarray, "draws *shape"]) -> dict[str, np.ndarray]:
    """`mean, lower, upper`. A little at a time, since sorting copies the draws in float64."""
    flat = draws.reshape(len(draws), -1)
    parts = [summarise(part) for part in np.array_split(flat, 1 + flat.size // _AT_ONCE, axis=1)]
    return {
        name: np.concatenate([part[name] for part in parts]).reshape(draws.shape[1:])
        for name in ("mean", "lower", "upper")
    }


def _pairs(
    catalog: Catalog,
    other: str,
    parts: Sequence[tuple[int, Bool[np.ndarray, "products"], Mapping[str, np.ndarray]]],
) -> pd.DataFrame:
    """A row for each ordered pair of a category's marked products, from square arrays."""
    places = [catalog.start[category] + np.flatnonzero(marked) for category, marked, _ in parts]
    row = np.concatenate([place.repeat(len(place)) for place in places])
    column = np.concatenate([np.tile(place, len(place)) for place in places])
    values = {name: np.concatenate([p[2][name].ravel() for p in parts]) for name in parts[0][2]}
    table = catalog.frame().iloc[row].reset_index(drop=True)
    return table.assign(**{other: catalog.products[column]}, **values)
