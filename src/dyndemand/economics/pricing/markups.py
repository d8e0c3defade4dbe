"""Marginal costs from ownership and today's prices, and the prices after a merger."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.capacity import draw_bytes, require_room, table_bytes
from dyndemand.economics.guard import Doubt, beyond_all_seen, doubts_of_range
from dyndemand.economics.list_prices import HORIZONS, ListPrices, listings, some, start_of
from dyndemand.economics.pricing.bertrand import Bertrand, Together
from dyndemand.economics.schedule import in_words, range_seen
from dyndemand.economics.scope import draws_of
from dyndemand.economics.start import doubts_of_start
from dyndemand.economics.substitution import interval
from dyndemand.errors import closest, require, require_one_of
from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.posterior.demand import Demand, Draw, draws_for
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.costs import Owners, Ownership, read_owners, spelled_like
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.tables import Source

ASSUMPTIONS = (
    "Each owner sets its shelf prices to suit the others' (Bertrand), at constant marginal costs. "
    "Firms set one lasting price, and play no dynamic game."
)
_DRAWS = 40  # the fewest that give a 95% interval
_PATIENCE = 10  # draws. If none of the first has an equilibrium, the others are not tried.
_MOST_RISING = 0.01  # the share of price coefficients above 0 that passes without a warning
_MOST_ERROR = 0.05  # of the approximate long run's own-price slopes against the simulated ones


@dataclass(frozen=True, eq=False)
class Merger:
    """What `Fit.merger` returns.

    Every table has a column `horizon`. Estimates are posterior medians.

    Attributes
    ----------
    costs : DataFrame
        What `Fit.marginal_costs` gives under the old owners.
    prices : DataFrame
        `category, product, owner, new_owner, price_before`, then `price_after` and the relative
        `units_change`, each with `_lower` and `_upper`.
    totals : DataFrame
        For each category, the relative `price_change` and `units_change`, and `profit_change` and
        `surplus_change` over as many trips as the data hold, each with `_lower` and `_upper`.
        `solved` is the share of the draws with an equilibrium, which are all that count.
    warnings : list of str
        Reasons to doubt the result.

    Examples
    --------
    >>> owners = pd.DataFrame({"category": 1, "product": [1, 2, 3], "owner": list("abc")})
    >>> merger = fit.merger(owners, owners.head(2).assign(owner="a"), "next_trip")
    >>> merger.prices["new_owner"].tolist()
    ['a', 'a', 'c']
    """

    costs: pd.DataFrame
    prices: pd.DataFrame
    totals: pd.DataFrame
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Industry:
    """One category at one horizon. Arrays by product hold those on a shelf."""

    panel: Panel
    listing: ListPrices
    horizon: str
    draws: Sequence[Draw]
    owners: Owners

    @cached_property
    def costs(self) -> Float[np.ndarray, "draws listed"]:
        together = self._together(self.owners)
        return np.array([game.costs(self._last, together) for game in self._games()])

    def cost_table(self) -> pd.DataFrame:
        markup = 1 - self.costs / self._last
        return self._products().assign(
            price=self._last,
            **_summary("cost", self.costs),
            **_summary("markup", markup),
            flag=self._flags,
        )

    def merged(self, new: Ownership) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The tables of prices and of totals."""
        last, together, by_product = self._last, self._together(new.owners), []
        free, given = ~self._listed(new.fixed), self._listed(new.cost)
        totals: list[list[float]] = []
        for tried, (game, cost) in enumerate(zip(self._games(), self.costs, strict=True)):
            if tried == _PATIENCE and not totals:
                break
            new_cost = np.where(np.isnan(given), cost, given)
            price = game.prices(new_cost, together, last, free)
            if np.isfinite(price).all():
                units, profit = game.units_and_profit(last, cost)
                after = game.units_and_profit(price, new_cost)
                by_product.append([price, after[0] / units - 1])
                relative = units @ price / (units @ last) - 1, after[0].sum() / units.sum() - 1
                totals.append([*relative, (after[1] - profit).sum(), game.surplus(last, price)])
        price, units = np.reshape(by_product, (-1, 2, len(last))).swapaxes(0, 1)
        prices = self._products().assign(
            new_owner=self._listed(new.owners),
            price_before=last,
            **_summary("price_after", price),
            **_summary("units_change", units),
        )
        table = prices[["horizon", "category"]].head(1)
        drawn = np.reshape(totals, (-1, 4, 1)).swapaxes(0, 1)
        for name, values in zip(("price", "units", "profit", "surplus"), drawn, strict=True):
            table = table.assign(**_summary(f"{name}_change", values))
        return prices, table.assign(solved=len(totals) / len(self.draws))

    def doubts(self) -> dict[str, list[str]]:
        """For each text, the products that it is about."""
        names = np.array(self.listing.names(self.panel, self.listing.listed))
        market = self.listing.market
        slope = -np.ones((1, len(names)))  # a store's demand always slopes down
        if not market.fitted.store_sales:
            slope = Demand(market, self.draws[0]).price_slope(market.offer)[:, self.listing.listed]
        marks = {
            f"Over {_MOST_RISING:.0%} of consumers like a higher price for {{}}. Profit then has "
            "no upper limit, and an equilibrium is at best a local one.": (
                (slope > 0).mean(axis=0) > _MOST_RISING
            ),
            "The cost is negative for {}: demand is too inelastic for these prices to be a "
            "Bertrand equilibrium. Check the owners, and whether prices need instruments.": (
                self._flags == "negative cost"
            ),
            "The cost exceeds the price for {}, since demand may not slope down. Do not use it.": (
                self._flags == "negative markup"
            ),
            "No cost could be worked out for {}, since demand does not respond to price.": (
                self._flags == "no solution"
            ),
            f"The solver's demand is over {_MOST_ERROR:.0%} off the simulated one for {{}}, since "
            "older habit is strong. Compare with a fit that has model.lags=1 model.stock=false.": (
                np.full(len(names), self._error() > _MOST_ERROR)
            ),
        }
        return {text: names[marked].tolist() for text, marked in marks.items()}

    def guarded(self, prices: pd.DataFrame) -> list[Doubt]:
        """Of the units in its table of `prices`, if the fit has quantities."""
        market, weekly = self.listing.market, np.zeros(len(self.listing.last))
        if not market.fitted.counts_units:
            return []
        before = next(self._games()).units_and_profit(self._last, self.costs[0])[0]
        weekly[self.listing.listed] = before * (1 + prices["units_change"].to_numpy())
        weekly /= market.fitted.past.length
        return beyond_all_seen(market, weekly) + doubts_of_range([market])

    def _error(self) -> float:
        market, last = self.listing.market, self.listing.last
        if (
            self.horizon != "long_run"
            or market.fitted.choice.is_chain
            or market.fitted.counts_units
        ):
            return 0
        settled = Demand(market, self.draws[0]).settled(market.offer)
        simulated = settled.response(market.trips).slope.trace()
        own = np.diagonal(next(self._games()).curve.slopes(last)[1][0])
        return abs(own @ last / simulated - 1)

    def _games(self) -> Iterator[Bertrand]:
        for curve in self.listing.responses(self.draws, self.horizon == "long_run"):
            yield Bertrand(curve, self.listing.listed)

    @cached_property
    def _flags(self) -> np.ndarray:
        cost = np.median(self.costs, axis=0)
        marks = [np.isnan(cost), cost < 0, cost > self._last]
        return np.select(marks, ["no solution", "negative cost", "negative markup"], "")

    @property
    def _last(self) -> Float[np.ndarray, "listed"]:
        return self.listing.last[self.listing.listed]

    def changes_nothing(self, new: Ownership) -> bool:
        same = np.array_equal(self._together(self.owners), self._together(new.owners))
        return same and bool(np.isnan(self._listed(new.cost)).all())

    def _listed(self, by_product: np.ndarray) -> np.ndarray:
        return by_product[self.listing.market.products][self.listing.listed]

    def _together(self, owners: Owners) -> Together:
        return self._listed(owners)[:, None] == self._listed(owners)

    def _products(self) -> pd.DataFrame:
        table = self.panel.catalog.frame()[self.listing.market.products][self.listing.listed]
        table.insert(0, "horizon", self.horizon)
        return table.assign(owner=self._listed(self.owners))


def marginal_costs(
    fitted: FittedModel,
    dialect: Dialect,
    owners: Source,
    horizon: str | None,
    draws: int | None,
    start_from: str | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """And reasons to doubt them."""
    read = read_owners(owners, fitted.panel, dialect)
    industries = _industries(fitted, [read.owners], horizon, draws, start_from)
    with jax.enable_x64(True):
        costs = _stacked([each.cost_table() for each in industries])
        return costs, [*read.notes, *_warnings(industries)]


def merger(
    fitted: FittedModel,
    dialect: Dialect,
    table: Source,
    new_table: Source,
    horizon: str | None,
    draws: int | None,
    start_from: str | None = None,
) -> Merger:
    """In the categories that `new_table` names. A product without a row there keeps its owner."""
    old = read_owners(table, fitted.panel, dialect, ("fixed",))
    sold = read_owners(new_table, fitted.panel, dialect, ("fixed", "cost"), "new owners")
    owners = np.where(sold.owners == "", old.owners, spelled_like(sold.owners, old.owners))
    new = sold._replace(owners=owners, fixed=old.fixed | sold.fixed)
    category = fitted.panel.catalog.category_of_product
    named = np.isin(category, category[sold.owners != ""])
    ownerships = old.owners, np.where(named, owners, "")
    industries = _industries(fitted, ownerships, horizon, draws, start_from)
    with jax.enable_x64(True):
        merged = [each.merged(new) for each in industries]
        guarded = [d for e, own in zip(industries, merged, strict=True) for d in e.guarded(own[0])]
        prices, totals = map(_stacked, zip(*merged, strict=True))
        costs, warnings = _stacked([e.cost_table() for e in industries]), _warnings(industries)
    gravest = in_words(list(dict.fromkeys(guarded)))
    warnings = [*gravest, *old.notes, *sold.notes, *_idle(industries, new), *warnings]
    warnings += _extrapolations(fitted.panel, prices)
    warnings += [
        f"In category '{row.category}' {HORIZONS[row.horizon]}, no equilibrium was found"
        + (
            f" for {1 - row.solved:.0%} of the draws. The results leave them out, and may "
            "understate the rise in prices."
            if row.solved
            else ". The new owner may gain from ever higher prices."
        )
        for row in totals[totals["solved"] < 1].itertuples()
    ]
    return Merger(costs, prices, totals, warnings)


def _idle(industries: Sequence[_Industry], new: Ownership) -> list[str]:
    """A buyer's name with a slip in it stands for a newcomer, which changes no price."""
    found = {}
    for industry in industries:
        category = industry.panel.catalog.categories[industry.listing.market.category]
        known = set(industry.owners) - {""}
        strangers = sorted(set(new.owners[industry.listing.market.products]) - known - {""})
        guesses = [(name, near) for name in strangers for near in closest(name, known)[:1]]
        hint = "".join(f" Is '{name}' meant to be '{near}'?" for name, near in guesses[:1])
        if industry.changes_nothing(new):
            found[category] = (
                f"In category '{category}', the same products have one owner before and after, so "
                f"the merger changes nothing.{hint or ' Check the names of the owners.'}"
            )
        elif hint:
            found[category] = f"In category '{category}', a new owner had no product before.{hint}"
    return list(found.values())


def _industries(
    fitted: FittedModel,
    ownerships: Sequence[Owners],
    horizon: str | None,
    draws: int | None,
    start_from: str | None,
) -> list[_Industry]:
    """For the categories that the last ownership names, with the first one's owners."""
    horizons = list(HORIZONS) if horizon is None else [horizon]
    require_one_of("horizon", horizons[0], list(HORIZONS))
    panel, draws = fitted.panel, draws_of(fitted, draws, _DRAWS)
    named = np.unique(panel.catalog.category_of_product[ownerships[-1] != ""]).tolist()
    found = listings(fitted, named, start_of(fitted.model, start_from))
    for listing in found:
        for owners in (each[listing.market.products] for each in ownerships):
            missing = listing.names(panel, listing.listed & (owners == ""))
            require(
                not missing,
                f"The owners have no row for {some(missing)}. Add every product that is on the "
                "category's last shelves.",
            )
            listing.require_a_limit(panel, owners == owners[listing.listed][0])
        free = listing.names(panel, listing.listed & (listing.last == 0))
        require(
            not free,
            f"The last price is 0 for {some(free)}, which no markup explains. Correct the prices, "
            "or leave the category out.",
        )
    products = [len(listing.last) for listing in found]
    require_room(fitted, draws, draw_bytes(fitted) + table_bytes(products, len(horizons), 16))
    drawn = draws_for(fitted, draws)
    return [_Industry(panel, t, h, drawn, ownerships[0]) for h in horizons for t in found]


def _warnings(industries: Sequence[_Industry]) -> list[str]:
    found: dict[tuple[str, str], list[str]] = {}
    for industry in industries:
        for text, names in industry.doubts().items():
            found.setdefault((text, industry.horizon), []).extend(names)
    when: dict[tuple[str, str], list[str]] = {}
    for (text, horizon), names in found.items():
        if names:
            when.setdefault((text, some(names)), []).append(HORIZONS[horizon])
    starts = list(
        {each.listing.market.category: each.listing.market for each in industries}.values()
    )
    own = (
        Caveat(f"With demand {' and '.join(horizons)}: {text.format(names)}", "no_markup", names)
        for (text, names), horizons in when.items()
    )
    return [*doubts_of_start(starts), *own]


def _extrapolations(panel: Panel, prices: pd.DataFrame) -> list[str]:
    low, high = range_seen(panel)[..., 0]
    rows = prices.merge(
        panel.catalog.frame().assign(low=low, high=high, name=panel.product_names())
    )
    moved = ~np.isclose(rows["price_after"], rows["price_before"])
    beyond = rows[
        moved & ((rows["price_after"] < rows["low"]) | (rows["price_after"] > rows["high"]))
    ]
    names = dict.fromkeys(f"{row.category}/{row.name}" for row in beyond.itertuples())
    text = "The new price of {} lies outside those seen in training. It is an extrapolation."
    subject = some(list(names))
    return [Caveat(text.format(subject), "extrapolation", subject)] if names else []


def _summary(name: str, drawn: Float[np.ndarray, "draws rows"]) -> dict[str, np.ndarray]:
    """The median, since a markup is a ratio, whose mean may not exist. NaN without two draws."""
    if len(drawn) < 2:
        drawn = np.full((2, drawn.shape[1]), np.nan)
    ends = interval(drawn)
    return {name: np.median(drawn, axis=0), **{f"{name}_{e}": ends[e] for e in ("lower", "upper")}}


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True)
