"""What both engines of the step take and give."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from dyndemand.spec.sales.offers import Offered

# Along the first axis of what is sold. The discounts are those from the prices without a plan.
UNITS, REVENUE, DISCOUNTS, PURCHASES = KINDS = range(4)


class Course(NamedTuple):
    """The shelves of some weeks, stretch by stretch. A cell is a product as a shelf offers it."""

    offered: Offered  # its arrays have the axes [cells, lanes], with one lane for all or one each
    discount: Float[np.ndarray, "cells #lanes"]
    product: Int[np.ndarray, "cells"]
    cell: Int[np.ndarray, "stretches shelves products"]
    week: Int[np.ndarray, "stretches"]
    share: Float[np.ndarray, "stretches"]  # of its week's trips
    trend: Float[np.ndarray, "stretches products"]
    push: Float[np.ndarray, "stretches consumers lanes"] | None = None  # as a `Stretch` has it


class Cohort(Protocol):
    """The same consumers in each lane, under the lane's draw."""

    def run(
        self,
        course: Course,
        shelf: Int[np.ndarray, "consumers"],
        group: Int[np.ndarray, "consumers"],
        weight: Float[np.ndarray, "#stretches consumers #lanes"],
    ) -> tuple[
        Float[np.ndarray, "kinds stretches groups products lanes"],
        Float[np.ndarray, "stretches consumers lanes"],
    ]:
        """The weighted sums of each group's `Sold`, and the shelves' values.

        A consumer who has no weight at all may be left out, and then has values of 0.
        """
