"""The fused loops as an `Engine`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dyndemand.engines.engine import AT_ONCE, Choices, Engine, Predicted, Totals
from dyndemand.engines.fused import futures
from dyndemand.engines.fused.forward import forward
from dyndemand.engines.fused.walk import walk
from dyndemand.engines.layout import WIDTH, Layout
from dyndemand.panel import Role
from dyndemand.panel.ragged import expand, starts_of
from dyndemand.spec.beliefs import Belief, TasteBelief
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.terms import Shelf


class FusedEngine(Engine):
    path, long_run = staticmethod(futures.path), staticmethod(futures.Settled)

    def forward(self, draws: Coefficients, predicted: Predicted) -> Totals:
        return forward(self.layout, draws, predicted)

    def choices(self, draws: Coefficients, categories: Sequence[int]) -> Iterator[Choices]:
        blocks = self.layout.blocks_of(categories)
        stretch = np.cumsum(self._alternatives(blocks)) // AT_ONCE
        for part in np.unique(stretch):
            yield from _choices(self.layout.only(blocks[stretch == part]), draws)

    def sampled(self, turn: int, turns: int) -> Engine:
        blocks = self.layout.blocks[: self.layout.parts[-1, 1]]
        counts = np.unique(blocks[:, 0], return_counts=True)[1]
        category, place = expand(counts)
        own = np.minimum(counts, turns)[category]
        return FusedEngine(self.layout.only(blocks[place % own == turn % own]))

    def inclusive_values(self, draw: Coefficients) -> np.ndarray:
        walk(self.layout, draw, inclusive=(values := np.zeros(len(self.layout.purchases))))
        return values

    def linear_utility(self, draw: Coefficients) -> np.ndarray:
        shape = self._alternatives(self.layout.blocks).sum(), draw.theta.shape[1] + 1
        walk(self.layout, draw, linear=(linear := np.zeros(shape, np.float32)))
        return linear

    def last_states(
        self, draw: Coefficients, category: int, runs: np.ndarray, products: int
    ) -> list[Any]:
        layout, block = self.layout, self.layout.blocks_of([category])[:1]
        terms, first = len(layout.choice.terms), 1 + len(layout.choice.shelf_names)
        last = np.zeros((len(runs), terms + len(Belief._fields), products + WIDTH), np.float32)
        if len(block):
            own = layout.runs[block[0, 3] + runs] * (runs >= 0)[:, None]
            block[0, 3:] = 0, len(runs)
            walk(replace(layout, runs=own).only(block), draw, last=last.reshape(-1, last.shape[2]))
        last = np.ascontiguousarray(last[:, :, :products].swapaxes(0, 1))
        states: list[Any] = [None] * first + list(last[first:terms])
        for f in layout.choice.places(TasteBelief):
            states[f] = Belief(*last[terms:])
        return states

    def _alternatives(self, blocks: np.ndarray) -> np.ndarray:
        runs = self.layout.runs
        return (runs[blocks[:, 4] - 1, 2] - runs[blocks[:, 3], 1]) * blocks[:, 2].astype(np.int64)


class _Block:
    """The purchases of one of the layout's blocks that count towards demand."""

    def __init__(self, layout: Layout, block: np.ndarray) -> None:
        self.category, first, size, first_run, end_run = block
        self.products = slice(first, first + size)
        self.unit, begin, end = layout.runs[first_run:end_run].T
        self.every = rows = np.arange(begin[0], end[-1])
        counted = layout.purchases[rows, 2] != Role.HISTORY
        self.rows, self.run = rows[counted], expand(end - begin)[0][counted]
        cells, self.choice = layout.purchases[self.rows, :1] + np.arange(size), layout.choice
        terms = enumerate(self.choice.terms)
        self.places = [f for f, term in terms if term.depends_on_price]
        values = {self.choice.terms[f].name: layout.shelves[f - 1, cells] for f in self.places}
        self.shelf, self.price = Shelf(values, None), values["price"]

    def push(self, draw: Coefficients) -> np.ndarray:
        form, terms = Form.of(draw.form[self.products]), self.choice.terms
        coefficient = self.choice.coefficients(
            draw, self.products, draw.theta[self.unit], self.places
        )
        slopes = (terms[f].price_slope(form, self.shelf) for f in self.places)
        return (
            sum(c.take(self.run, axis=0) * s for c, s in zip(coefficient, slopes, strict=True))
            * self.price
        )


def _choices(layout: Layout, draws: Coefficients) -> Iterator[Choices]:
    blocks = [_Block(layout, block) for block in layout.blocks]
    rows = np.concatenate([block.rows for block in blocks])
    number = np.empty(len(layout.purchases), np.int32)  # only these blocks' part is touched
    number[np.concatenate([block.every for block in blocks])] = -1
    number[rows] = np.arange(len(rows))
    start = starts_of(np.repeat(layout.blocks[:, 2], [len(block.rows) for block in blocks]))
    bounds = starts_of(np.array([block.price.size for block in blocks]))
    for place in range(len(draws.mean)):
        forward(
            layout, draws.draw(slice(place, place + 1)), predicted := Predicted.empty(number, start)
        )
        for block, own in zip(blocks, np.split(predicted.probability, bounds[1:-1]), strict=True):
            own, push = own.reshape(block.price.shape), block.push(draws.draw(place))
            yield Choices(place, block.category, block.rows, own.astype(np.float32), push)
