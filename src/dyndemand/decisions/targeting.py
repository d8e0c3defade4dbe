"""Whom to give an offer: each consumer's gain, the best list, and a test that could measure it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import ndtr, ndtri

from dyndemand.decisions.offer_doubts import doubts_of_offers
from dyndemand.decisions.offer_gains import gains_of
from dyndemand.economics.capacity import table_bytes
from dyndemand.economics.forecast.deals import plan_table
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.guard import Doubt
from dyndemand.errors import require, require_at_least
from dyndemand.panel.calendar import days_of
from dyndemand.readers.changes import Change

_OF_OFFER = ("category", "product", "store", "price_factor", "price", "start", "end")
_HALVINGS, _DEAREST = 40, 1e6  # of the search for what a unit of the budget must bring
POWER = 0.8  # the chance of seeing a true effect, from which a test is large enough
_ENOUGH = ndtri(0.975) + ndtri(POWER)  # standard errors


class Limits(NamedTuple):
    """The further arguments of `Fit.target`."""

    budget: float | None = None
    contact_cost: float = 0.0
    control: float = 0.0
    seed: int | None = None
    choose: bool = False


@dataclass(frozen=True, eq=False)
class Campaign:
    """Half of the draws choose the list, and the others judge it. Whoever only looked good by the
    luck of the first half then counts for what they are worth."""

    forecasts: list[Forecast]  # of each offer to all. A consumer gets one of them at most.
    notes: list[str]  # on its table
    limits: Limits

    @classmethod
    def of(
        cls, planning: Planning, changes: Sequence[Change], notes: list[str], limits: Limits
    ) -> "Campaign":
        """Raises InputError on a mistake in the limits, before any work is done."""
        planning.fitted.require_households()
        require_at_least("draws", planning.count, 4)
        require_at_least("budget", limits.budget or 0, 0)
        require_at_least("contact_cost", limits.contact_cost, 0)
        share, seed = limits.control, limits.seed
        require(0 <= share < 1, f"control is {share}. Set it to a share below 1, such as 0.1.")
        require(
            seed is None or (isinstance(seed, Integral) and seed >= 0),
            f"seed is {seed!r}. Set it to a whole number of 0 or more.",
        )
        offers = [changes]
        if limits.choose:
            rows = sorted({each.row for each in changes})
            offers = [[each for each in changes if each.row == row] for row in rows]
        plans = {plan.market: plan for offer in offers for plan in planning.plans(offer)}
        sizes = [len(planning.fitted.panel.consumers)] * max(len(plans), len(offers))
        planning.require_room(list(plans.values()), table_bytes(sizes, 5, 3))
        return cls([Forecast.of(planning, offer) for offer in offers], notes, limits)

    @property
    def planning(self) -> Planning:
        return self.forecasts[0].planning

    @property
    def are_coupons(self) -> bool:
        """Whether the fit has learnt from personal offers. If not, they act as shelf prices."""
        return self.planning.fitted.offers is not None

    @property
    def categories(self) -> pd.Index:
        places = sorted({plan.market.category for plan in self._plans})
        return self.planning.fitted.panel.catalog.categories[places]

    @cached_property
    def warnings(self) -> list[Doubt]:
        small = [Doubt("control_group", text) for text in self.test_in_words(only_doubts=True)]
        return [*doubts_of_offers(self.forecasts, self.notes), *small]

    @property
    def money(self) -> str:
        return self.planning.measures[-1]

    def consumers(self) -> pd.DataFrame:
        """Those who bring most come first."""
        promoted, *changes, cost = self._choosing
        table = pd.DataFrame({"consumer": self.planning.fitted.panel.consumers})
        for name, change in zip(self.planning.measures, changes, strict=True):
            table[f"{name}_change"] = change
        group = np.select([self._control, self._listed], ["control", "offer"], "none")
        table = table.assign(cost=cost, group=group, promoted_change=promoted)
        if (terms := self._terms).index.tolist() == list(range(len(self.forecasts))):
            table = table.join(terms.iloc[self._chosen].reset_index(drop=True))
        return table.sort_values(
            f"{self.money}_change", ascending=False, kind="stable", ignore_index=True
        )

    def offers(self) -> pd.DataFrame:
        """The list's price cuts, as `read_transactions` takes them for `offers`."""
        group = np.where(self._control, "control", "offer")
        table = pd.DataFrame({"consumer": self.planning.fitted.panel.consumers, "group": group})
        table = table.set_index(self._chosen)[self._listed].join(self._terms, how="inner")
        return table.reset_index(drop=True)[["consumer", *self._terms, "group"]]

    def totals(self) -> pd.DataFrame:
        """Of an offer to the list without its control group, to all, and to nobody."""
        judged, given = self._drawn[self._judges], self._listed & ~self._control
        groups = {"list": given, "all": np.ones_like(given), "none": np.zeros_like(given)}
        sums = judged @ np.column_stack(list(groups.values()))
        if self.planning.costs is not None:
            fixed = np.array(
                [sum(p.fixed_cost(False).sum() for p in f.plans) for f in self.forecasts]
            )
            due = [fixed[np.unique(self._chosen[each])].sum() for each in groups.values()]
            sums[:, -2:] += np.outer([-1, 1], due)
        columns: dict[str, Any] = {
            "offer": list(groups),
            "consumers": [each.sum() for each in groups.values()],
        }
        for place, name in enumerate(self.planning.measures, 1):
            columns |= with_interval(f"{name}_change", sums[:, place])
        losing = (sums[:, -2] < 0).mean(axis=0)
        return pd.DataFrame(columns).assign(cost=sums[:, -1].mean(axis=0), chance_of_loss=losing)

    def gain_by_rank(self) -> Float[np.ndarray, "consumers+1"]:
        """Of an offer to none, to the best one, to the best two, and so on."""
        order = np.argsort(-self._choosing[-2], kind="stable")
        return np.append(0, np.cumsum(self._drawn[self._judges, -2].mean(axis=0)[order]))

    def test(self) -> pd.DataFrame:
        """Whether comparing the two groups' means would show the effect, for units and money.

        Its noise is that of the listed consumers' last period of the forecast's length.
        """
        listed, held = int(self._listed.sum()), int(self._control.sum())
        if not 0 < held < listed:
            return pd.DataFrame()
        effect = self._drawn[self._judges][:, [1, -2]][..., self._listed].mean(axis=(0, 2))
        spread = self._recent[:, self._listed].std(axis=1, ddof=1)
        error = spread * np.sqrt(1 / held + 1 / (listed - held))
        size = np.abs(effect) / error.clip(1e-12)
        found = {"measure": ["units", self.money], "effect": effect, "standard_error": error}
        return pd.DataFrame(found).assign(
            power=ndtr(size - ndtri(0.975)) + ndtr(-size - ndtri(0.975)),
            consumers_needed=np.ceil(listed * (_ENOUGH / size.clip(1e-6)) ** 2),
        )

    def test_in_words(self, only_doubts: bool = False) -> list[str]:
        if self.limits.control and self._listed.any() and self.test().empty:
            return ["The list is too small to hold out a control group."]
        found = []
        for row in self.test().itertuples():
            aim = (
                f"measure the effect on {row.measure}: the chance of seeing it is {row.power:.0%}."
            )
            if row.power < POWER:
                needed = float(f"{row.consumers_needed:.2g}")
                more = f"{POWER:.0%} takes a list of about {needed:,.0f}."
                found.append(f"The control group is too small to {aim} {more}")
            elif not only_doubts:
                found.append(f"The control group is large enough to {aim}")
        return found

    @property
    def _plans(self) -> list[Plan]:
        return [plan for forecast in self.forecasts for plan in forecast.plans]

    @cached_property
    def _terms(self) -> pd.DataFrame:
        """The rows of the plan that set a price, under the places of their offers."""
        prices = [[c for c in each.changes if c.target == "price"] for each in self.forecasts]
        if not any(prices):
            return pd.DataFrame()
        table = plan_table(self.planning.fitted.panel, [c for own in prices for c in own])
        table.index = np.repeat(np.arange(len(prices)), list(map(len, prices)))
        return table[[name for name in _OF_OFFER if name in table]]

    @cached_property
    def _of_offers(self) -> Float[np.ndarray, "offers draws 1+measures+1 consumers"]:
        """What each changes: its own products' units, the measures, and what it costs."""
        drawn = gains_of(self.planning, [each.plans for each in self.forecasts])
        drawn = drawn[:, :, [*range(1 + len(self.planning.measures)), -1]]
        drawn[:, :, -2:] += self.limits.contact_cost * np.array([[-1], [1]], np.float32)
        return drawn

    @cached_property
    def _chosen(self) -> Int[np.ndarray, "consumers"]:
        """Each consumer's best offer. Under a budget, its cost counts by what the money would
        bring elsewhere. The lot has no say in that, so a control group stays comparable."""
        gain, cost = self._of_offers[:, ~self._judges, -2:].mean(axis=1, dtype=float).swapaxes(0, 1)
        budget, every = self.limits.budget, np.arange(gain.shape[1])
        if budget is None:
            return gain.argmax(axis=0)
        low, high = 1 / _DEAREST, _DEAREST
        for _ in range(_HALVINGS):
            net = gain - (worth := np.sqrt(low * high)) * cost
            spent = cost[net.argmax(axis=0), every] @ (net.max(axis=0) > 0)
            low, high = (
                (worth, high) if spent * (1 - self.limits.control) > budget else (low, worth)
            )
        return (gain - high * cost).argmax(axis=0)

    @cached_property
    def _drawn(self) -> Float[np.ndarray, "draws 1+measures+1 consumers"]:
        return np.take_along_axis(self._of_offers, self._chosen[None, None, None], axis=0)[0]

    @property
    def _judges(self) -> Bool[np.ndarray, "draws"]:
        """Two draws in a row have opposite noise, and so stay together."""
        return np.arange(self.planning.count) // 2 % 2 == 1

    @cached_property
    def _choosing(self) -> Float[np.ndarray, "1+measures+1 consumers"]:
        return np.asarray(self._drawn[~self._judges].mean(axis=0), float)

    @cached_property
    def _listed(self) -> Bool[np.ndarray, "consumers"]:
        """All who bring a gain, or within a budget those who bring most for what they cost."""
        gain, cost = self._choosing[-2:]
        if self.limits.budget is None:
            return gain > 0
        order = np.argsort(-gain / cost.clip(1e-12), kind="stable")
        spent = np.cumsum(np.where(self._lots[order] < self.limits.control, 0, cost[order]))
        return (gain > 0) & (spent <= self.limits.budget)[np.argsort(order)]

    @cached_property
    def _lots(self) -> Float[np.ndarray, "consumers"]:
        """They follow from the seed and from what consumers see of the offer, in any order of its
        rows. With the seed alone, the same consumers would miss every offer."""
        fitted = self.planning.fitted
        offer = {
            f"{c.product} {c.store} {c.column} {c.value:.6g} {c.first:.0f} {c.last:.0f}"
            for forecast in self.forecasts
            for c in forecast.changes
        }
        seed = fitted.seed if self.limits.seed is None else self.limits.seed
        rng = np.random.default_rng([seed, 16, zlib.crc32("\n".join(sorted(offer)).encode())])
        return rng.random(len(fitted.panel.consumers))

    @property
    def _control(self) -> Bool[np.ndarray, "consumers"]:
        return self._listed & (self._lots < self.limits.control)

    @property
    def _recent(self) -> Float[np.ndarray, "2 consumers"]:
        panel, horizon = self.planning.fitted.panel, self.planning.horizon
        bought, day = panel.purchases, days_of(panel.purchases.time)
        assert bought.units is not None
        cost, planned = np.zeros((2, len(panel.catalog.products)))
        for plan in self._plans:
            cost[plan.market.products], planned[plan.market.products] = plan.cost[0], 1
        length = np.ptp(horizon.bounds)
        units = bought.units * planned[panel.chosen_product] * (day >= horizon.first - length)
        worth = panel.shelves.values[0, panel.chosen_cell] - cost[panel.chosen_product]
        sums = [
            np.bincount(bought.consumer, each, len(panel.consumers))
            for each in (units, units * worth)
        ]
        return np.array(sums) * max(1, length / (horizon.first - day.min()))
