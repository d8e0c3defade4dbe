"""Whom to give an offer: each consumer's gain, the best list, and a test that could measure it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import ndtr, ndtri

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.errors import require, require_at_least
from dyndemand.panel.calendar import days_of
from dyndemand.posterior.demand import Demand, each_draw
from dyndemand.posterior.demand.sales import stretches

DRAWS = 80
POWER = 0.8  # the chance of seeing a true effect, from which a test is large enough
_ENOUGH = ndtri(0.975) + ndtri(POWER)  # standard errors


class Terms(NamedTuple):
    """The further arguments of `Fit.target`."""

    budget: float | None = None
    contact_cost: float = 0.0
    control: float = 0.0


@dataclass(frozen=True, eq=False)
class Campaign:
    """Half of the draws choose the list, and the others judge it. Whoever only looked good by the
    luck of the first half then counts for what they are worth."""

    forecast: Forecast
    terms: Terms

    def __post_init__(self) -> None:
        require(self.forecast.changes, "An offer needs a table of changes. Give one.")
        require_at_least("draws", self.forecast.draws, 4)
        require_at_least("budget", self.terms.budget or 0, 0)
        require_at_least("contact_cost", self.terms.contact_cost, 0)
        share = self.terms.control
        require(0 <= share < 1, f"control is {share}. Set it to a share below 1, such as 0.1.")

    @property
    def money(self) -> str:
        return self.forecast.measures[-1]

    def consumers(self) -> pd.DataFrame:
        """Those who bring most come first."""
        *changes, cost = self._choosing
        table = pd.DataFrame({"consumer": self.forecast.fitted.panel.consumers})
        for name, change in zip(self.forecast.measures, changes, strict=True):
            table[f"{name}_change"] = change
        group = np.select([self._control, self._listed], ["control", "offer"], "none")
        table = table.assign(cost=cost, group=group)
        return table.sort_values(
            f"{self.money}_change", ascending=False, kind="stable", ignore_index=True
        )

    def totals(self) -> pd.DataFrame:
        """Of an offer to the list without its control group, to all, and to nobody."""
        judged, given = self._drawn[self._judges], self._listed & ~self._control
        groups = {"list": given, "all": np.ones_like(given), "none": np.zeros_like(given)}
        sums = judged @ np.column_stack(list(groups.values()))
        columns: dict[str, Any] = {
            "offer": list(groups),
            "consumers": [each.sum() for each in groups.values()],
        }
        for place, name in enumerate(self.forecast.measures):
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
        effect = self._drawn[self._judges][:, [0, -2]][..., self._listed].mean(axis=(0, 2))
        spread = self._recent[:, self._listed].std(axis=1, ddof=1)
        error = spread * np.sqrt(1 / held + 1 / (listed - held))
        size = np.abs(effect) / error.clip(1e-12)
        found = {"measure": ["units", self.money], "effect": effect, "standard_error": error}
        return pd.DataFrame(found).assign(
            power=ndtr(size - ndtri(0.975)) + ndtr(-size - ndtri(0.975)),
            consumers_needed=np.ceil(listed * (_ENOUGH / size.clip(1e-6)) ** 2),
        )

    def test_in_words(self) -> list[str]:
        if self.terms.control and self._listed.any() and self.test().empty:
            return ["The list is too small to hold out a control group."]
        return [
            f"The control group is {'large enough' if row.power >= POWER else 'too small'} to "
            f"measure the effect on {row.measure}: the chance of seeing it is {row.power:.0%}."
            + f" {POWER:.0%} takes a list of about {float(f'{row.consumers_needed:.2g}'):,.0f}."
            * (row.power < POWER)
            for row in self.test().itertuples()
        ]

    def doubts(self) -> list[str]:
        return [sentence for sentence in self.test_in_words() if "too small" in sentence]

    @cached_property
    def _drawn(self) -> Float[np.ndarray, "draws measures+1 consumers"]:
        """What the offer changes, net of the contact. Last comes what it costs."""
        forecast = self.forecast
        plans, count = (
            {p.market.category: p for p in forecast.plans},
            len(forecast.fitted.panel.consumers),
        )
        worths = {category: forecast.beyond(category) for category in plans}

        def measure(demand: Demand) -> np.ndarray:
            market = demand.market
            sums = _changes(demand, plans[market.category], worths[market.category][demand.number])
            kept = sums[[*range(len(forecast.measures)), -1]]
            return np.array([np.bincount(market.consumer, each, count) for each in kept], "f4")

        drawn = sum(
            each_draw(forecast.fitted, [plan.market], forecast.draws, measure)[0]
            for plan in forecast.plans
        )
        assert isinstance(drawn, np.ndarray)
        drawn[:, -2:] += self.terms.contact_cost * np.array([[-1], [1]], np.float32)
        return drawn

    @property
    def _judges(self) -> Bool[np.ndarray, "draws"]:
        """Two draws in a row have opposite noise, and so stay together."""
        return np.arange(self.forecast.draws) // 2 % 2 == 1

    @cached_property
    def _choosing(self) -> Float[np.ndarray, "measures+1 consumers"]:
        return np.asarray(self._drawn[~self._judges].mean(axis=0), float)

    @cached_property
    def _listed(self) -> Bool[np.ndarray, "consumers"]:
        """All who bring a gain, or within a budget those who bring most for what they cost."""
        gain, cost = self._choosing[-2:]
        if self.terms.budget is None:
            return gain > 0
        order = np.argsort(-gain / cost.clip(1e-12), kind="stable")
        spent = np.cumsum(np.where(self._lots[order] < self.terms.control, 0, cost[order]))
        return (gain > 0) & (spent <= self.terms.budget)[np.argsort(order)]

    @cached_property
    def _lots(self) -> Float[np.ndarray, "consumers"]:
        rng = np.random.default_rng([self.forecast.fitted.seed, 16])
        return rng.random(len(self.forecast.fitted.panel.consumers))

    @property
    def _control(self) -> Bool[np.ndarray, "consumers"]:
        return self._listed & (self._lots < self.terms.control)

    @property
    def _recent(self) -> Float[np.ndarray, "2 consumers"]:
        panel, horizon = self.forecast.fitted.panel, self.forecast.horizon
        bought, day = panel.purchases, days_of(panel.purchases.time)
        assert bought.units is not None
        cost, planned = np.zeros((2, len(panel.catalog.products)))
        for plan in self.forecast.plans:
            cost[plan.market.products], planned[plan.market.products] = plan.cost[0], 1
        length = np.ptp(horizon.bounds)
        units = bought.units * planned[panel.chosen_product] * (day >= horizon.first - length)
        worth = panel.shelves.values[0, panel.chosen_cell] - cost[panel.chosen_product]
        sums = [
            np.bincount(bought.consumer, each, len(panel.consumers))
            for each in (units, units * worth)
        ]
        return np.array(sums) * max(1, length / (horizon.first - day.min()))


def _changes(demand: Demand, plan: Plan, beyond: np.ndarray) -> Float[np.ndarray, "4 consumers"]:
    """In units, revenue and margin, and last the discounts. Each further trip adds `beyond`."""
    market = demand.market
    during, later = np.zeros((2, 5, len(market.consumer)))
    for path, span, units, trips in stretches(demand, plan.timeline, newcomers=False):
        price, usual = (plan.price[each, span][market.shelf] for each in (path, 0))
        off, promoted = (usual - price).clip(0), plan.promoted[span][market.shelf]
        worth = np.ones_like(price), price, price - plan.cost[span], off, promoted
        own = np.array([np.einsum("ij,ij->i", units, each) for each in worth])
        own[:3] += np.outer(beyond, trips.sum(axis=1))
        (during if plan.promoted[span].any() else later)[:] += own if path else -own
    # Few of one consumer's futures are changed by the offer, so their later weeks are mostly luck,
    # which a ranking would pick. A regression on what they buy during it keeps the rest.
    x, size = during[[0, -1]].T, np.abs(during[-1]) + 1e-12
    smooth = (x @ np.linalg.lstsq(x, later.T)[0]).T
    smooth += np.outer((later - smooth).sum(axis=1), size / size.sum())
    return (during + smooth)[:-1]
