"""What an engine computes for a layout, beside the likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from dyndemand.engines.layout import Layout
from dyndemand.spec.choice import Coefficients, Shoppers
from dyndemand.spec.incidence import Timing
from dyndemand.spec.rules import Response
from dyndemand.spec.terms import PerProduct, Shelf

AT_ONCE = 2**20  # numbers in a temporary array
_MOST_DOUBLES = 2**26
HORIZON = 64  # purchases, of which the second half stands for the long run


class Predicted(NamedTuple):
    """Running sums over draws, for the purchases that are to be predicted."""

    number: Int[np.ndarray, "purchases"]  # in the layout's order; -1 if not to be predicted
    start: Int[np.ndarray, "predicted+1"]  # of each one's alternatives
    truth: Float[np.ndarray, "alternatives"]  # empty if unknown
    probability: Float[np.ndarray, "alternatives"]
    log_chosen: Float[np.ndarray, "predicted"]  # log of the sum, which cannot underflow
    skip: Float[np.ndarray, "purchases"]  # the chance of no purchase; empty without incidence

    @classmethod
    def empty(
        cls, number: np.ndarray, start: np.ndarray, truth: Any = (), skip: Any = ()
    ) -> "Predicted":
        precision = np.float32 if start[-1] > _MOST_DOUBLES else np.float64
        sums = np.zeros(start[-1], precision), np.full(len(start) - 1, -np.inf)
        number = np.asarray(number, np.int32)
        return cls(number, start, np.asarray(truth, np.float32), *sums, np.array(skip, np.float32))


class Totals(NamedTuple):
    """Sums over purchases, for each draw. With e the own-price elasticity of P:"""

    train_log_likelihood: Float[np.ndarray, "draws"]
    hits: Float[np.ndarray, "draws"]  # predicted purchases whose choice had the highest P
    squared_error: Float[np.ndarray, "draws"]  # of their P against the truth
    demand: Float[np.ndarray, "draws products"]  # P, over training and held-out purchases
    elasticity: Float[np.ndarray, "draws products"]  # e
    response: Float[np.ndarray, "draws products"]  # e × P
    # With v the elasticity of the inclusive value by the product's price, times `skip`:
    expansion: Float[np.ndarray, "draws products"]  # v
    own_expansion: Float[np.ndarray, "draws products"]  # v × P


class Choices(NamedTuple):
    """Some of one category's training and held-out purchases, under one draw of a batch."""

    draw: int
    category: int
    rows: Int[np.ndarray, "rows"]  # in the layout
    probability: Float[np.ndarray, "rows products"]
    push: Float[np.ndarray, "rows products"]  # the derivative of utility by the log own price


class Future(NamedTuple):
    """Whose next trips to simulate. The same seed meets any shelves with the same chance."""

    shoppers: Shoppers
    timing: Timing | None  # without it, every trip has a purchase
    seed: list[int]


class LongRun(Protocol):
    demand: PerProduct  # of each consumer, per trip

    def response(self, weight: Float[np.ndarray, "consumers"]) -> Response: ...


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """Purchases are in the order of the layout, which has one batch."""

    layout: Layout

    @abstractmethod
    def forward(self, draws: Coefficients, predicted: Predicted) -> Totals:
        """Add a batch of draws to `predicted`, and return their totals."""

    @abstractmethod
    def choices(self, draws: Coefficients, categories: Sequence[int]) -> Iterator[Choices]:
        """So few at a time that they fit in memory."""

    def sampled(self, turn: int, turns: int) -> "Engine":
        """For some of each category's consumers. Over the turns, all have their share."""
        return self

    @abstractmethod
    def inclusive_values(self, draw: Coefficients) -> Float[np.ndarray, "purchases"]:
        """A row with the choice -1 that ends no trip is a look at a shelf, and moves no state."""

    @abstractmethod
    def linear_utility(self, draw: Coefficients) -> Float[np.ndarray, "alternatives factors+1"]:
        """The slopes of each utility in θ with the states held, and last the utility itself.

        Under nests, that is the one at which a plain logit has the same probabilities.
        """

    @abstractmethod
    def last_states(
        self, draw: Coefficients, category: int, runs: np.ndarray, products: int
    ) -> list[Any]:
        """Of each term, after these of the category's runs. The run -1 has no trip."""

    @abstractmethod
    def path(
        self, future: Future, shelves: Sequence[Shelf], shelf_of_trip: np.ndarray, group: np.ndarray
    ) -> Float[np.ndarray, "trips groups products"]:
        """Each group's expected purchases on their next trips.

        Choices are drawn only to move habit. What is added up is their probabilities, which are
        far less noisy.
        """

    @abstractmethod
    def long_run(self, future: Future, shelf: Shelf, reference: Shelf) -> LongRun:
        """Late in the horizon, if the shelf stays. `reference` is the one that was there before."""
