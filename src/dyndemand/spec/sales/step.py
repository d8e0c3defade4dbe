"""A week of one category's sales, for each shopper.

    units = trips × P(buy) × products on the trip × P(product) × units of it
    logit P(buy) = logit(rate) + λ × the shelf's value above the usual − pull × stock

Nothing is drawn. The state holds expectations, so sales are a smooth function of every price.
`engines/sales/` has a fast copy of this, and a test holds the two together.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import expit, logit

from dyndemand.spec.choice import Shoppers
from dyndemand.spec.habit import LastChoice
from dyndemand.spec.sales.amounts import Amounts, PerConsumer
from dyndemand.spec.sales.offers import Offered, Reach
from dyndemand.spec.terms import PerProduct, Shelf, Term, Trip

PHASE_KEPT = 0.8  # from one week to the next
_LEAST_UNDECIDED = 0.2  # of 1 − rate. Whoever buys on every trip cannot be pulled without limit.


class Pantry(NamedTuple):
    """Stock is the volume at home above the household's usual, in weeks of its use.

    Each week the share `pace` of it goes. The share `payback` of that is purchases that are
    skipped, and the rest is used up on top of the usual. So stock can only put purchases off.

    A purchase that is brought forward or put off counts at once. Extra units first wait in reserve
    behind those that they came with, and each week the share `opening` of them joins the stock.
    """

    payback: float
    pace: float
    opening: float = 1.0

    def pull(self, rate: PerConsumer) -> PerConsumer:
        """What a week of stock takes off the log odds of a purchase."""
        return self.payback * self.pace / np.maximum(1 - rate, _LEAST_UNDECIDED)

    def after(self, stock: PerConsumer, bought: PerConsumer) -> PerConsumer:
        """A week later. `bought` is in weeks of use."""
        return stock + bought - 1 - (1 - self.payback) * self.pace * stock


class State(NamedTuple):
    shoppers: Shoppers  # with their tastes, and the expected states of their habits
    stock: PerConsumer
    reserve: PerConsumer
    phase: PerConsumer  # the share by which they buy more often for now. No plan moves it.


class Buyers(NamedTuple):
    """One category's shoppers under one draw of all stages."""

    start: State  # in the week after the data end
    usual_value: PerConsumer  # of the usual shelf, to the shoppers of the start
    trips: PerConsumer  # a week
    rate: PerConsumer  # the chance that a trip has a purchase, at the usual shelf
    size: PerConsumer  # the volume that they use for each such purchase
    expansion: float  # λ
    pantry: Pantry
    amounts: Amounts
    reach: Reach
    week: float  # in the unit of the data's times


class Stretch(NamedTuple):
    """A part of a week in which the shelves stay the same."""

    offered: Offered
    share: float  # of the week's trips
    trend: Float[np.ndarray, "products"]  # utility
    push: PerConsumer | float = 0.0  # log odds of a purchase, from personal offers


class Sold(NamedTuple):
    """What a whole week like one stretch would sell."""

    units: PerProduct
    purchases: PerProduct  # the trips with one, shared among their products
    value: PerConsumer  # of the shelf, above the usual


def step(state: State, week: Sequence[Stretch], buyers: Buyers) -> tuple[State, list[Sold]]:
    """The state moves at the week's end, so it makes no difference how a week is cut up."""
    shoppers, amounts, reach = state.shoppers, buyers.amounts, buyers.reach
    odds = logit(buyers.rate) - buyers.pantry.pull(buyers.rate) * state.stock
    sold, choices, volume, times = [], [], np.zeros(len(odds)), np.zeros(len(odds))
    for stretch in week:
        offered = reach.within(shoppers.choice, stretch.offered)
        shelf = reach.for_choice(shoppers.choice, offered)
        is_open = shelf.available.any(axis=1)
        utility = buyers.start.shoppers.utility(shelf).astype(float)
        value = (shoppers.rule.inclusive_value(utility) - buyers.usual_value) * is_open
        choice = choose(shoppers, shelf, stretch.trend)
        worth = value + _new_habit(buyers.start.shoppers, shoppers, shelf, choice)
        purchases = is_open * buyers.trips * expit(odds + stretch.push + buyers.expansion * worth)
        chosen = purchases[:, None] * choice
        units = chosen * amounts.products(value)[:, None]
        units *= amounts.units(offered.shelf, offered.regular)
        in_phase = 1 + state.phase[:, None]
        sold.append(Sold(units * in_phase, chosen * in_phase, value))
        choices.append((stretch.share * chosen, shelf))
        volume += stretch.share * units @ amounts.volume
        times += stretch.share * purchases
    usual, pantry = buyers.trips * buyers.rate, buyers.pantry
    reserve = state.reserve + (volume / buyers.size - times) / usual
    stock = pantry.after(state.stock, times / usual + pantry.opening * reserve)
    reserve = (1 - pantry.opening) * reserve
    shoppers = _with_habits_moved(shoppers, choices).later(buyers.week).waited()
    return State(shoppers, stock, reserve, PHASE_KEPT * state.phase), sold


def is_last_choice(term: Term) -> bool:
    return type(term) is LastChoice


def choose(shoppers: Shoppers, shelf: Shelf, trend: Any = 0.0) -> PerProduct:
    """The choice after each last one, weighted by its chance. Other habits are at their means."""
    rule, last = shoppers.rule, shoppers.only(is_last_choice)
    utility = shoppers.only(lambda term: not is_last_choice(term)).utility(shelf).astype(float)
    utility += trend
    if not last.states:
        return rule.probabilities(utility)
    chance, inertia = last.states[0], last.coefficient[0]
    choice = (1 - chance.sum(axis=1, keepdims=True)) * rule.probabilities(utility)
    for k, is_last in enumerate(np.eye(utility.shape[1])):
        choice += chance[:, k, None] * rule.probabilities(utility + inertia * is_last)
    return choice


def _new_habit(start: Shoppers, now: Shoppers, shelf: Shelf, choice: PerProduct) -> PerConsumer:
    """The value that comes back to those whose last choice has left the shelf, once they have
    bought something else. The new habit is for each product by its chance, and counts by it."""
    before, last = start.only(is_last_choice), now.only(is_last_choice)
    if not last.states:
        return np.zeros(len(choice))
    moved = ((before.states[0] - last.states[0]) * ~shelf.available).sum(axis=1)
    return moved.clip(0) * (last.coefficient[0] * choice**2).sum(axis=1)


def _with_habits_moved(shoppers: Shoppers, choices: Sequence[tuple[PerProduct, Shelf]]) -> Shoppers:
    """By one purchase a week at most. `choices` has each stretch's expected purchases."""
    purchases = sum(chosen.sum(axis=1, keepdims=True) for chosen, _ in choices) + 1e-30
    terms, states = shoppers.choice.terms, list(shoppers.states)
    before = {term.name: state for term, state in zip(terms, states, strict=True)}
    for chosen, shelf in choices:
        chance = -np.expm1(-purchases) * chosen / purchases
        trip = Trip(chance, shoppers.timed(shelf), shoppers.trips, shoppers.decay, before)
        for f, term in enumerate(terms):
            if term.nature == "habit":
                states[f] = jax.tree.map(np.add, states[f], _expected_move(term, trip))
    return shoppers._replace(states=states)


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0))
def _expected_move(term: Term, trip: Trip) -> Any:
    """Of the term's state, if the trip's `bought` is the chance of buying each product."""
    state, each = trip.states[term.name], jnp.eye(len(trip.bought))
    after = jax.vmap(lambda bought: term.update(state, trip._replace(bought=bought)))(each)
    return jax.tree.map(lambda new, old: jnp.tensordot(trip.bought, new - old, 1), after, state)
