"""A week of one category's sales in a store, where nobody knows who bought.

    units = usual units × P(product) / its usual share × volume × units of a purchase
    log volume = expansion × the shelf's value − payback × what earlier weeks sold above the usual

It is the step of `step.py` for a whole store. The usual units are those at the store's average
shelf, and utility is measured from that shelf. P is a cross-nested logit: a product's buyers are
spread over several nests, such as those of its brand and of its size.

Arrays end in the axes [products, stores, stretches], and may come from NumPy or from JAX.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.panel.deals import DEPTH
from dyndemand.panel.ragged import single
from dyndemand.spec.form import Form
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.rules import library_of
from dyndemand.spec.terms import BuiltIn, Shelf

PRICE_POWER = 0.5  # halfway between the price and its logarithm. Totals hardly show the curve.
LEAST_PRESENCE = 0.05  # so that a store can list a product that it never had
TINY = 1e-12

Cells = Float[Any, "... products stores stretches"]
ByStore = Float[Any, "... 1 stores stretches"]
ByCategory = Float[Any, "... 1 1 1"]


class Derived(BuiltIn):
    """A term whose x is worked out from many shelves, and has no unit."""

    def value(self, state: Any, shelf: Shelf) -> Any:
        return shelf.values[self.name]


class EarlierDeals(Derived):
    """The depth of the product's own earlier deals, fading at a fixed pace."""

    nature = "habit"


class ChainDeal(Derived):
    """The depth of a deal that the whole chain has, which is then also advertised. With it, a store
    whose price is off the chain's, or is recorded wrongly, does not set the effect of all deals."""


CHAIN_DEPTH = "chain_deal_depth"
PACES = {"deal_last_week": 1.0, "deals_before": 0.15}  # the share that goes each week


class Clock(NamedTuple):
    """A stretch is a part of a week in which the shelves stay the same."""

    week: Int[np.ndarray, "stretches"]
    share: Float[np.ndarray, "stretches"]  # of its week's trade

    @classmethod
    def weekly(cls, weeks: int) -> "Clock":
        return cls(np.arange(weeks), np.ones(weeks, np.float32))

    def memory(self, values: Any, pace: Any, start: Any = 0.0) -> Any:
        """The mean of the earlier weeks' values, as each stretch begins and after the last.

        It is m ← m + pace × (value − m) at the end of each week, from m = `start`. A `pace` that
        is an array has the axes of the values.
        """
        week = np.append(self.week, self.week[-1] + 1)
        ago = single(week - self.week[:, None] - 1)
        weights = pace * (1 - pace) ** ago.clip(0) * single((ago >= 0) * self.share[:, None])
        return values @ weights + start * (1 - pace) ** single(week)


class Conduct(NamedTuple):
    """How a category's shoppers act, beside what they think of each product."""

    nesting: ByCategory  # λ: the lower, the closer the substitutes within a nest
    expansion: ByCategory  # at 0 a better shelf adds no buyer, and at 1 it takes none from a rival
    stock_up: ByCategory  # the log of the units of a purchase, for each unit of a deal's depth
    payback: ByCategory  # the share of extra units that later weeks lose
    pace: ByCategory  # the share of those losses that each week bears


class Usual(NamedTuple):
    """A store at its average shelf."""

    units: Cells
    presence: Float[Any, "... products stores 1"]  # the share of the weeks on offer
    member: Float[Any, "... products nests"]  # each row sums to 1


class Offering(NamedTuple):
    """A shelf, measured from the average one."""

    utility: Cells
    depth: Cells
    available: Cells


def chain_depth(depth: Cells, available: Cells) -> Float[Any, "... products 1 stretches"]:
    """It vanishes fast with the share of the stores on deal, so a deal in a few moves no other."""
    stores = available.sum(axis=-2, keepdims=True).clip(1)
    mean, share = ((x * available).sum(axis=-2, keepdims=True) / stores for x in (depth, depth > 0))
    return mean * share**2


def shelf_values(shelf: Shelf, usual_price: Any) -> dict[str, Any]:
    """The x of each term that the week's own shelf gives. That of price is of the price without
    the deal, so that a deal acts through its two terms alone."""
    regular = shelf.priced(shelf.price * np.exp(shelf.values[DEPTH]))
    return {**shelf.values, "price": CurvedPrice("price").value(form_at(usual_price), regular)}


def form_at(usual_price: Any) -> Form:
    return Form(usual_price=usual_price, price_power=PRICE_POWER)


def membership(nest: Any, weight: Any, nests: int) -> Float[Any, "products nests"]:
    """From a few nests for each product, and the share of its buyers in each."""
    return (weight[..., None] * (nest[..., None] == np.arange(nests))).sum(axis=-2)


def store_step(
    usual: Usual, offering: Offering, conduct: Conduct, clock: Clock, stock: Any = 0.0
) -> tuple[Cells, ByStore]:
    """The units of a whole week like each stretch, and the `memory` of the stock at home. That is
    the share by which the earlier weeks' shelves have sold above the usual."""
    library = library_of(offering.utility)
    share = usual.units / _over_products(usual.units * usual.presence)
    chosen, odds = _choice(share, usual, offering, conduct.nesting)
    lift = chosen * library.exp(conduct.stock_up * offering.depth)
    volume = odds ** (conduct.expansion - 1)
    is_open = _over_products(offering.available) > 0
    surplus = (_over_products(share * lift) * volume - 1) * is_open
    stock = clock.memory(surplus, conduct.pace, stock)
    return usual.units * lift * (volume * library.exp(-conduct.payback * stock[..., :-1])), stock


def _choice(share: Cells, usual: Usual, offering: Offering, nesting: Any) -> tuple[Cells, ByStore]:
    """P(product) / its usual share is the first over the second, which is exp(shelf's value)."""
    library, of_nests = library_of(offering.utility), usual.member.swapaxes(-1, -2)
    own = library.exp(offering.utility / nesting) * offering.available
    before = _mixed(of_nests, share * usual.presence)
    # A nest of new products alone is measured against what they would usually sell.
    before = library.where(before > 0, before, _mixed(of_nests, share)) + TINY
    now = _mixed(of_nests, share * own) + TINY
    crowding = library.exp((nesting - 1) * library.log(now / before))
    return own * _mixed(usual.member, crowding), _over_products(now * crowding)


def _over_products(values: Cells) -> ByStore:
    return values.sum(axis=-3, keepdims=True)


def _mixed(weights: Float[Any, "... rows columns"], values: Any) -> Any:
    *_, stores, stretches = values.shape
    mixed = weights @ values.reshape(*values.shape[:-2], stores * stretches)
    return mixed.reshape(*mixed.shape[:-1], stores, stretches)
