"""The step as it is written, for any term."""

from collections.abc import Sequence

import jax
import numpy as np

from dyndemand.engines.sales.cohort import KINDS, Course
from dyndemand.spec.sales.step import Buyers, Stretch, step


class PlainCohort:
    def __init__(self, lanes: Sequence[Buyers]) -> None:
        self._lanes = lanes

    def run(
        self, course: Course, shelf: np.ndarray, group: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        (stretches, _, products), lanes = course.cell.shape, len(self._lanes)
        sums = np.zeros((len(KINDS), stretches, group.max() + 1, products, lanes))
        values = np.zeros((stretches, len(shelf), lanes))
        weight = np.broadcast_to(weight, values.shape)
        for lane, buyers in enumerate(self._lanes):
            state = buyers.start
            for number in np.unique(course.week):
                places = np.flatnonzero(course.week == number).tolist()
                week = [_stretch(course, place, shelf, lane) for place in places]
                state, each_sold = step(state, week, buyers)
                for place, stretch, sold in zip(places, week, each_sold, strict=True):
                    price = stretch.offered.shelf.price
                    discount = _of_lane(course.discount, course.cell[place, shelf], lane)
                    kinds = sold.units, sold.units * price, sold.units * discount, sold.purchases
                    for total, own in zip(sums[:, place, ..., lane], kinds, strict=True):
                        np.add.at(total, group, own * weight[place, :, lane, None])
                    values[place, :, lane] = sold.value
        return sums, values


def _of_lane(array: np.ndarray, cell: np.ndarray, lane: int) -> np.ndarray:
    return array[cell, lane % array.shape[1]]


def _stretch(course: Course, place: int, shelf: np.ndarray, lane: int) -> Stretch:
    cell = course.cell[place, shelf]
    offered = jax.tree.map(lambda array: _of_lane(array, cell, lane), course.offered)
    push = 0.0 if course.push is None else course.push[place, :, lane]
    return Stretch(offered, course.share[place], course.trend[place], push)
