"""What a table of changes does to shares, revenue and consumer surplus."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.economics.capacity import require_room, table_bytes
from dyndemand.economics.money import in_money, measures_of, money_table
from dyndemand.economics.schedule import Schedule, doubts, in_words
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.economics.start import doubts_of_start
from dyndemand.economics.substitution import around_the_mean
from dyndemand.errors import FitError, require
from dyndemand.posterior.demand import Demand, Market, each_draw, markets
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.changes import read_changes
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.tables import Source

_MANY_PRODUCTS, _FEW_DRAWS = 30, 40  # in all categories together, where futures are simulated
_MOST_TRIPS = 1000

# The second axis is without and with the changes, and the third purchases and revenue.
Paths = Float[np.ndarray, "draws 2 2 trips products"]


@dataclass(frozen=True, eq=False)
class Scenario:
    """Changes to the last shelves of the categories that they name, over the next `trips`."""

    fitted: FittedModel
    schedules: dict[int, Schedule]  # by category
    trips: int
    draws: int
    notes: list[str]  # on the table

    @classmethod
    def of(
        cls,
        fitted: FittedModel,
        dialect: Dialect,
        table: Source,
        trips: int,
        category: object = None,
        draws: int | None = None,
    ) -> "Scenario":
        """Checked, so that several tables can be had with one simulation."""
        fitted.require_households()
        require(
            isinstance(trips, Integral) and 1 <= trips <= _MOST_TRIPS,
            f"trips is {trips!r}. Set it to a whole number from 1 to {_MOST_TRIPS:,}.",
        )
        panel, wanted = fitted.panel, categories_of(fitted, category)
        category_of = panel.catalog.category_of_product
        changes, notes = read_changes(table, panel, dialect)
        changes = [c for c in changes if category_of[c.product] in wanted]
        require(changes, f"No change is in category {category!r}. Name another, or leave it out.")
        named = np.unique(category_of[[change.product for change in changes]])
        is_slow = not fitted.choice.is_chain and panel.catalog.sizes[named].sum() > _MANY_PRODUCTS
        draws = draws_of(fitted, draws, _FEW_DRAWS if is_slow else None)
        found = markets(fitted, named.tolist())
        cells = trips * (panel.catalog.sizes[named] + 1)
        require_room(fitted, draws, table_bytes(cells, 4, 8), "lower trips" if trips > 1 else "")
        schedules = {m.category: Schedule.of(m, changes, {1: m.offer}) for m in found}
        return cls(fitted, schedules, trips, draws, notes)

    @property
    def markets(self) -> list[Market]:
        return [schedule.market for schedule in self.schedules.values()]

    def warnings(self, *, of_trips: bool = True) -> list[str]:
        schedules = list(self.schedules.values())
        found = self.notes + in_words(doubts(self.fitted.panel, schedules))
        found += doubts_of_start(self.markets)
        if self.fitted.quantity and of_trips:
            found.append(
                "A scenario counts each purchase as one unit, and holds the stock at home still. "
                "For units and what a promotion borrows from later weeks, use a forecast."
            )
        late = [c for schedule in schedules for c in schedule.changes if c.first > self.trips]
        if late and of_trips:
            found.append(
                f"The change in {late[0].where} starts after trip {self.trips}, the last one "
                "shown, so it has no effect here. Raise trips."
            )
        return found

    def paths(self) -> pd.DataFrame:
        """A row per product and trip."""
        products, tables = self.fitted.panel.catalog.frame(), []
        for schedule, drawn in zip(self.schedules.values(), self._paths, strict=True):
            purchases, revenue = drawn.transpose(2, 0, 1, 4, 3)
            own = products[schedule.market.products]
            table = own.iloc[np.arange(len(own)).repeat(self.trips)]
            tables.append(
                table.assign(
                    trip=np.tile(np.arange(1, self.trips + 1), len(own)),
                    **self._unit,
                    **compared("share", purchases / len(schedule.market.consumer)),
                    **compared("revenue", revenue),
                )
            )
        return pd.concat(tables, ignore_index=True)

    def totals(self) -> pd.DataFrame:
        """Over the trips `during` the changes, `after` them and `all`: mean share, summed revenue.

        The rows without a product are those of the whole category.
        """
        catalog, tables = self.fitted.panel.catalog, []
        for schedule, drawn in zip(self.schedules.values(), self._paths, strict=True):
            market = schedule.market
            drawn = np.concatenate([drawn, drawn.sum(axis=-1, keepdims=True)], axis=-1)
            product = pd.Series([*catalog.products[market.products], None], dtype=object)
            for period, trips in self._periods(schedule).items():
                purchases, revenue = drawn[:, :, :, trips].sum(axis=3).transpose(2, 0, 1, 3)
                table = {
                    "category": catalog.categories[market.category],
                    "product": product,
                    "period": period,
                    "trips": trips.sum(),
                    **self._unit,
                    "consumers": len(market.consumer),
                    **compared("share", purchases / (len(market.consumer) * trips.sum())),
                    **compared("revenue", revenue),
                }
                tables.append(pd.DataFrame(table))
        return pd.concat(tables, ignore_index=True)

    def surplus(self) -> pd.DataFrame:
        """A row per category and period with a change. Habits are held where the data end."""

        def measure(demand: Demand) -> list[np.ndarray]:
            schedule = self.schedules[demand.market.category]
            sensitivity = measures_of(demand)[0]
            return [
                in_money(demand.gain(schedule.offers[period]), sensitivity)
                for period in np.flatnonzero(schedule.changed)
            ]

        schedules = self.schedules.values()
        drawn = each_draw(self.fitted, self.markets, self.draws, measure)
        category, first, last = np.hstack(
            [
                np.stack(
                    [np.full_like(s.start, s.market.category), s.start, [*s.start[1:] - 1, np.nan]]
                )[:, s.changed]
                for s in schedules
            ]
        )
        periods = {
            "category": self.fitted.panel.catalog.categories[category.astype(int)],
            "from_trip": first.astype(int),
            "to_trip": pd.array(last, dtype="Int64"),
        }
        values = money_table([period for stack in drawn for period in stack.swapaxes(0, 1)])
        return pd.DataFrame(periods | self._unit).join(values)

    def changed_trips(self, category: int) -> Bool[np.ndarray, "trips"]:
        schedule = self.schedules[category]
        return schedule.changed[schedule.periods(self.trips)]

    @property
    def counts_shopping_trips(self) -> bool:
        """If not, a trip is a purchase in the category."""
        return self.fitted.incidence is not None

    @property
    def _unit(self) -> dict[str, str]:
        return {"trip_unit": "shopping trip"} if self.counts_shopping_trips else {}

    def _periods(self, schedule: Schedule) -> dict[str, Bool[np.ndarray, "trips"]]:
        during = self.changed_trips(schedule.market.category)
        to_come = np.logical_or.accumulate(during[::-1])[::-1]
        periods = {"during": during, "after": ~to_come & during.any(), "all": np.ones_like(during)}
        return {name: trips for name, trips in periods.items() if trips.any()}

    @cached_property
    def _paths(self) -> list[Paths]:
        def measure(demand: Demand) -> list[list[np.ndarray]]:
            schedule = self.schedules[demand.market.category]
            period, both = schedule.periods(self.trips), []
            for offers in ([demand.market.offer] * len(schedule.offers), schedule.offers):
                sold = demand.path(offers, period)
                price = np.array([offer.price for offer in offers])[period]
                both.append([sold.sum(axis=1), (sold * price).sum(axis=1)])
            return both

        paths = each_draw(self.fitted, self.markets, self.draws, measure)
        if not all(np.isfinite(drawn).all() for drawn in paths):
            raise FitError("Some shares are not finite. Look for extreme values in the changes.")
        return paths


def compared(name: str, drawn: Float[np.ndarray, "draws 2 *rows"]) -> dict[str, np.ndarray]:
    """The means before and after, and the change with its interval."""
    (before, after), change = drawn.mean(axis=0), around_the_mean(drawn[:, 1] - drawn[:, 0])
    columns = {
        "before": before,
        "after": after,
        "change": change["mean"],
        "change_lower": change["lower"],
        "change_upper": change["upper"],
    }
    return {f"{name}_{column}": values.ravel() for column, values in columns.items()}
