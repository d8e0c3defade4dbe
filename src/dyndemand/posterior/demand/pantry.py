"""Households' stocks of one category, simulated day by day.

Purchases are drawn only to move the stock. What is added up is their chances, which are far less
noisy. All paths meet the same luck, so that their difference is the plans' alone.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.models.stages.incidence import APPETITE, NESTING
from dyndemand.models.stages.quantity import STOCK
from dyndemand.panel.calendar import times_of
from dyndemand.posterior.demand.market import Market
from dyndemand.spec.amounts import Amounts
from dyndemand.spec.incidence import Timing, calendar_terms
from dyndemand.spec.pantry import drained, stock_term

FUTURES = 2**13  # at least, of all of a market's consumers together, for each posterior draw
_LUCK = 2**18  # random numbers; each day reads a stretch of them that starts at random

ByPath = Float[np.ndarray, "paths consumers"]


class Basket(NamedTuple):
    """What a purchase in the category would be, at one shelf."""

    value: ByPath  # the shelf's, above the usual
    pack: ByPath  # the mean volume of a unit
    least: ByPath  # volume
    extra: ByPath  # more volume on average, with nothing at home


class Day(NamedTuple):
    purchases: ByPath  # expected
    weighted: ByPath  # the same, each times the factor that the stock puts on its extra units
    bought: Bool[np.ndarray, "paths consumers"]  # in one of the futures


class Households:
    """Arrays of futures have the axes [paths, repeats, consumers]. Path 0 has no changes."""

    def __init__(
        self,
        market: Market,
        drawn: Float[np.ndarray, "terms"],
        timing: Timing,
        amounts: Amounts,
        days: Int[np.ndarray, "days"],
        paths: int,
        rng: np.random.Generator,
    ) -> None:
        incidence, quantity = market.incidence, market.fitted.quantity
        assert incidence
        assert incidence.basis
        assert incidence.pantries
        assert quantity
        basis, pantries = incidence.basis, incidence.pantries
        own = market.consumer, market.category
        mean = incidence.coefficients[:, market.category].mean(axis=0)
        moved = (drawn - mean) @ pantries.centre[market.category]
        self._level: np.ndarray = pantries.level[own] + np.float32(moved)
        self._amounts = amounts
        self._nesting, self._by_stock, self._rng = drawn[NESTING], drawn[-1], rng
        self._puts_off = mean[-1] < 0
        self._shrinks = quantity.units.coefficients[:, market.category, STOCK].mean() < 0
        self._appetite, self._use = float(basis.norms[market.category, APPETITE]), pantries.use[own]
        self._step, self._rate = float(1 / basis.week), quantity.traffic.rate[market.consumer]
        self._busy = quantity.traffic.rhythm.on(days).astype(np.float32)
        self._echo = np.pad(quantity.traffic.echo, 1, constant_values=1)  # by the gap
        self._recent: deque[ByPath] = deque(maxlen=len(quantity.traffic.echo))
        season = getattr(market.fitted.model, "season", None)
        terms = calendar_terms(times_of(days, incidence.time), season)
        on_days = (
            b * terms[name] for name, b in zip(incidence.terms, drawn, strict=True) if name in terms
        )
        self._calendar = sum(on_days, np.zeros(len(days))).astype(np.float32)

        gap, stock = _days_since(market), stock_at_end(market)
        shape = paths, -(-FUTURES // len(gap)), len(gap)
        self._stock, self._gap = np.zeros(shape, np.float32), np.zeros(shape, np.intp)
        self._stock[:], self._gap[:] = stock, gap
        gaps = np.arange(gap.max() + len(days) + 1) / basis.unit
        self._pause = timing.pause(gaps).astype(np.float32)
        peak = np.cumsum(np.append(0, mean[NESTING + 1 : len(timing.knots)])).argmax()
        self._need = timing.pause(np.minimum(gaps, timing.knots[peak])).astype(np.float32)
        self._luck = rng.random(_LUCK + shape[1] * shape[2], np.float32)
        self._size = rng.standard_exponential(len(self._luck), np.float32)

    def day(self, number: int, basket: Basket) -> Day:
        """Moves them through the day of that number, from 0."""
        self._stock = drained(self._stock, self._step, self._appetite)
        self._gap += 1
        term, shape = stock_term(self._stock), self._stock.shape
        # A stock that goes with more buying only shows a phase, which the changes do not move.
        odds = self._by_stock * term[: None if self._puts_off else 1] + self._pauses()
        odds += (self._level + self._calendar[number] + self._nesting * basket.value)[:, None]
        chance = self._trips(number, basket) / (1 + np.exp(-odds.clip(-60)))
        factor = np.broadcast_to(
            self._amounts.with_stock(term[: None if self._shrinks else 1]), shape
        )

        at = self._rng.integers(_LUCK)
        luck, size = (
            a[at : at + shape[1] * shape[2]].reshape(shape[1:]) for a in (self._luck, self._size)
        )
        buys = luck < chance
        path, repeat, i = buyers = np.unravel_index(np.flatnonzero(buys), shape)
        pack, extra = basket.pack[path, i], basket.extra[path, i] * factor[buyers] + 1e-20
        packs = np.floor(size[repeat, i] / np.log1p(pack / extra))  # geometric, with that mean
        volume = (basket.least[path, i] + packs * pack) * np.maximum(chance[buyers], 1)
        self._stock[buyers] += volume / self._use[i]
        self._gap[buyers] = 0
        purchases = chance.mean(axis=1)
        self._recent.appendleft(purchases)
        return Day(purchases, (chance * factor).mean(axis=1), buys[:, 0])

    def _trips(self, number: int, basket: Basket) -> np.ndarray:
        """Just after a purchase a trip is rarer, or more common. The mean over futures stays."""
        if not self._recent:
            usual = self._use * self._step / (basket.least + basket.extra + 1e-20)
            self._recent.extend([np.minimum(usual, self._rate)] * len(self._echo[1:-1]))
        mean = 1 + sum(
            (echo - 1) * p for echo, p in zip(self._echo[1:-1], self._recent, strict=True)
        )
        usual = self._rate * self._busy[number] / np.maximum(mean, self._echo.min())
        return usual[:, None] * self._echo.take(self._gap, mode="clip")

    def _pauses(self) -> np.ndarray:
        """Up to its peak the pause is a need that grows. Beyond it, a long gap only shows a
        household that has lost interest, which a promotion's purchase does not change."""
        need = self._need.take(self._gap)
        return need + (self._pause.take(self._gap[0]) - need[0])


def stock_at_end(market: Market) -> Float[np.ndarray, "consumers"]:
    """In weeks, on the data's last day."""
    assert market.incidence
    assert market.incidence.basis
    assert market.incidence.pantries
    basis, stock = market.incidence.basis, market.incidence.pantries.stock
    weeks, appetite = _days_since(market) / basis.week, basis.norms[market.category, APPETITE]
    return drained(stock[market.consumer, market.category], weeks, appetite)


def _days_since(market: Market) -> Float[np.ndarray, "consumers"]:
    """From the last purchase to the data's last day."""
    assert market.incidence
    assert market.incidence.pantries
    assert market.fitted.quantity
    last = market.incidence.pantries.last[market.consumer, market.category]
    return (market.fitted.quantity.traffic.first - 1 - np.floor(last + 1e-6)).clip(0)
