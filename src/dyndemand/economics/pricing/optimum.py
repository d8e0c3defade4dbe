"""One owner's optimal prices, and what they would gain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.capacity import (
    draw_bytes,
    require_room,
    require_room_for_sales,
    table_bytes,
)
from dyndemand.economics.guard import beyond_all_seen, doubts_of_range
from dyndemand.economics.list_prices import HORIZONS, STARTS, ListPrices, listings, some, start_of
from dyndemand.economics.pricing.search import Prices, Problem, best_prices
from dyndemand.economics.scenario import compared
from dyndemand.economics.schedule import in_words, range_seen
from dyndemand.economics.scope import sales_draws
from dyndemand.economics.start import doubts_of_start
from dyndemand.errors import FitError, require, require_one_of
from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.posterior.demand import Demand, draws_for, each_draw
from dyndemand.posterior.demand.lasting import LONG_RUN
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.costs import Costs, read_costs, stated_costs
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.tables import Source
from dyndemand.spec.terms import PRICE

_SEARCHED = 20  # about so many of the posterior draws, and at most a third
_FEWEST_DRAWS, _SIMULATED_DRAWS = 3, 60
_ROUNDING = 1e-6  # relative
CANNOT_SHRINK = Caveat(
    "In this model a category cannot shrink: whatever the prices, everyone buys as often as "
    "before. So a rise in prices loses too few units, and its gain is too high and too sure. Fit "
    "the model with model.incidence=true, and with model.quantity=true to count units.",
    "cannot_shrink",
)
_DOUBTS = {
    "search_failed": "The search did not converge for {}. Do not use these prices.",
    "at_bound": "The price is at a bound for {}. The bound sets it, not demand.",
    "extrapolation": "The new price of {} lies outside those seen in training, in one store or "
    "more. The gain is an extrapolation.",
    "no_cost": "The costs have no row for {} on the same shelves. A sale that moves there counts "
    "as lost. If the product is yours, add it with fixed=1.",
}


@dataclass(frozen=True, eq=False)
class OptimalPrices:
    """What `Fit.optimize_prices` returns.

    Units and profit are totals over a period as long as the data's.

    Attributes
    ----------
    prices : DataFrame
        A row for each of the owner's products on a shelf, with `category, product, cost,
        price_before, price_after, lower, upper, limit, units_before, units_after`. `limit` says
        what holds the price: `lower`, `upper`, `fixed`, or nothing.
    gains : DataFrame
        A row per category, and a last one without a category for their sum. Both `profit` and
        `units` have `_before, _after, _change, _change_lower, _change_upper`. Then come
        `chance_of_loss` and `converged`.
    problem : str
        What was solved, in words.
    warnings : list of str
        Reasons to doubt the prices.
    draws : int
        The number of posterior draws behind the gains.

    Examples
    --------
    >>> costs = pd.DataFrame({"category": [1], "product": [1], "cost": [3.0]})
    >>> best = fit.optimize_prices(costs)
    >>> bool(best.prices.eval("lower <= price_after <= upper").all())
    True
    """

    prices: pd.DataFrame
    gains: pd.DataFrame
    problem: str
    warnings: list[str]
    draws: int = 0


class _Solved(NamedTuple):
    listing: ListPrices
    problem: Problem
    price: Prices
    converged: bool


def optimal_prices(
    fitted: FittedModel,
    dialect: Dialect,
    table: Source | None,
    horizon: str,
    owner: object,
    min_volume: float | None,
    draws: int | None,
    start_from: str | None = None,
) -> OptimalPrices:
    require_one_of("horizon", horizon, list(HORIZONS))
    require(
        min_volume is None or (isinstance(min_volume, Real) and 0 < min_volume < float("inf")),
        f"min_volume is {min_volume!r}. Write 0.95 to keep 95% of the units.",
    )
    panel, long_run = fitted.panel, horizon == "long_run"
    start = start_of(fitted.model, start_from)
    draws = _draws(fitted, draws, long_run)
    costs = read_costs(stated_costs(panel) if table is None else table, panel, dialect, owner)
    named = np.unique(panel.catalog.category_of_product[costs.owned]).tolist()
    found = [
        listing
        for listing in listings(fitted, named, start)
        if (listing.listed & costs.owned[listing.market.products]).any()
    ]
    require(found, "None of these products is on a shelf where the data end. Name some that are.")
    seen = range_seen(panel)[..., 0]
    problems = [_problem(panel, listing, costs, seen, min_volume) for listing in found]
    _require_room(found, draws)
    every = max(3, draws // _SEARCHED)
    drawn = draws_for(fitted, draws)
    if (
        fitted.counts_units
    ):  # few draws stand for all if they are spread evenly by their price slopes
        drawn.sort(key=lambda draw: draw.choice.mean[costs.owned, PRICE].mean())
    searched = drawn[every // 2 if fitted.counts_units else 0 :: every]
    solved = {}
    with jax.enable_x64(True):
        for listing, problem in zip(found, problems, strict=True):
            curves = list(listing.responses(searched, long_run, by_turns=True))
            best = best_prices(curves, problem, panel.catalog.categories[listing.market.category])
            solved[listing.market.category] = _Solved(listing, problem, *best)

    def measure(demand: Demand) -> np.ndarray:
        listing, _, best, _ = solved[demand.market.category]
        return listing.sales(demand, best, long_run)

    results, guarded = list(solved.values()), []
    if fitted.counts_units:  # by a forecast's own draws, so that the two give the same gain
        judges = sorted(drawn, key=lambda draw: draw.number)
        sold = [each.listing.stepped(judges, each.price, long_run) for each in results]
        for listing, own in zip(found, sold, strict=True):
            weekly = own[:, 0].mean(axis=0).max(axis=0) / fitted.past.length
            guarded += beyond_all_seen(listing.market, weekly) + doubts_of_range([listing.market])
    else:
        markets = [listing.market for listing in found]
        others = set(range(draws)) - {draw.number for draw in searched}
        sold = each_draw(fitted, markets, draws, measure, among=lambda d: d.number in others)
    judged = [
        np.stack([own[:, 1] - problem.cost * own[:, 0], own[:, 0]], axis=1)[..., problem.owned]
        for problem, own in zip(problems, sold, strict=True)
    ]
    if not all(np.isfinite(drawn).all() for drawn in judged):
        raise FitError("Some sales are not finite. Look for extreme bounds among the costs.")
    prices = pd.concat(
        [_price_table(panel, costs, *pair) for pair in zip(results, judged, strict=True)],
        ignore_index=True,
    )
    return OptimalPrices(
        prices,
        _gain_table(panel, results, judged),
        _in_words(costs, results, horizon, start, len(searched), len(judged[0])),
        [
            *in_words(guarded),
            *[CANNOT_SHRINK] * (not found[0].market.can_shrink),
            *costs.notes,
            *doubts_of_start([listing.market for listing in found]),
            *_doubts(panel, costs, seen, results),
        ],
        len(judged[0]),
    )


def _draws(fitted: FittedModel, draws: int | None, long_run: bool) -> int:
    if draws is None and fitted.counts_units:
        return sales_draws(None)
    if draws is None:
        simulated = long_run and not fitted.choice.is_chain
        draws = min(fitted.draws, _SIMULATED_DRAWS) if simulated else fitted.draws
    require(  # more would repeat some, and so judge by those searched
        isinstance(draws, Integral) and _FEWEST_DRAWS <= draws <= fitted.draws,
        f"draws is {draws!r}. Set it to a whole number of at least {_FEWEST_DRAWS}, and at "
        f"most the fit's inference.draws, which is {fitted.draws}.",
    )
    return draws


def _require_room(found: Sequence[ListPrices], draws: int) -> None:
    widest = max(found, key=lambda listing: len(listing.last)).market
    each = table_bytes([len(listing.last) for listing in found], 8, 0)
    if widest.fitted.counts_units:
        weekly = table_bytes([LONG_RUN.stop * (widest.shock.shape[1] + 4)], 0, 6)
        require_room_for_sales([widest], draws, each + weekly)
    else:
        require_room(widest.fitted, draws, each + draw_bytes(widest.fitted))


def _problem(
    panel: Panel, listing: ListPrices, costs: Costs, seen: np.ndarray, min_volume: float | None
) -> Problem:
    own = listing.market.products
    owned = costs.owned[own] & listing.listed
    free = owned & ~costs.fixed[own]
    listing.require_a_limit(panel, free)
    lowest, highest = np.minimum(seen[0, own], listing.last), np.maximum(seen[1, own], listing.last)
    lower, upper = (
        np.where(free, np.where(np.isnan(given), default, given), listing.last)
        for given, default in ((costs.lower[own], lowest), (costs.upper[own], highest))
    )
    require(
        (lower <= upper).all(),
        f"For {some(listing.names(panel, lower > upper))}, the one bound given lies beyond all "
        "prices seen, which set the other. Give both lower and upper.",
    )
    return Problem(owned, costs.cost[own] * owned, lower, upper, min_volume)


def _price_table(
    panel: Panel, costs: Costs, solved: _Solved, drawn: Float[np.ndarray, "draws 2 2 owned"]
) -> pd.DataFrame:
    listing, (owned, cost, lower, upper, _), price, _ = solved
    held = [costs.fixed[listing.market.products], price == upper, price == lower]
    table = panel.catalog.frame()[listing.market.products].assign(
        cost=cost,
        price_before=listing.last,
        price_after=price,
        lower=lower,
        upper=upper,
        limit=np.select(held, ["fixed", "upper", "lower"], ""),
    )
    before, after = drawn[:, 1].mean(axis=0)
    return table[owned].assign(units_before=before, units_after=after)


def _gain_table(
    panel: Panel, results: Sequence[_Solved], judged: Sequence[np.ndarray]
) -> pd.DataFrame:
    sums = np.stack([drawn.sum(axis=-1) for drawn in judged], axis=-1)
    profit, units = np.concatenate([sums, sums.sum(-1, keepdims=True)], axis=-1).swapaxes(0, 1)
    categories = panel.catalog.categories[[result.listing.market.category for result in results]]
    converged = [result.converged for result in results]
    return pd.DataFrame(
        {
            "category": pd.Series([*categories, None], dtype=object),
            **compared("profit", profit),
            **compared("units", units),
            "chance_of_loss": (profit[:, 1] < profit[:, 0]).mean(axis=0),
            "converged": [*converged, all(converged)],
        }
    )


def _in_words(
    costs: Costs, results: Sequence[_Solved], horizon: str, start: str, searched: int, judged: int
) -> str:
    whose = "one owner" if costs.owner is None else f"owner {costs.owner}"
    text = f"These prices maximise the expected profit of {whose} {HORIZONS[horizon]}."
    if any((result.listing.listed & ~result.problem.owned).any() for result in results):
        text += f" They are a best response: the other products keep their {start} prices."
    if (floor := results[0].problem.min_volume) is not None:
        text += f" Each category must sell {100 * floor:g}% of its units at {STARTS[start]}."
    if any(len(result.listing.ratio) > 1 for result in results):
        text += " A price is the mean over stores, and each store's moves by the same percentage."
    if results[0].listing.market.fitted.counts_units:
        weeks = "weeks 14 to 26" if horizon == "long_run" else "the first week"
        text += f" Sales are at the rate of {weeks} of a forecast from {STARTS[start]}."
        return f"{text} The gain is over {judged} posterior draws, and the search used {searched}."
    return f"{text} The search used {searched} posterior draws, and the gain {judged} others."


def _doubts(
    panel: Panel, costs: Costs, seen: np.ndarray, results: Sequence[_Solved]
) -> Iterator[str]:
    unsold, found = costs.owned.copy(), []
    for listing, (owned, _, lower, upper, _), price, converged in results:
        own, offer = listing.market.products, listing.offer(price)
        unsold[own] &= ~listing.listed
        free = owned & ~costs.fixed[own]
        beyond = np.maximum(seen[0, own] - offer.price, offer.price - seen[1, own])
        beyond = (offer.available & (beyond > _ROUNDING * offer.price)).any(axis=0)
        marks = {
            "search_failed": free & (not converged),
            "at_bound": free & ((price == lower) | (price == upper)),
            "extrapolation": beyond & (price != listing.last),
            "no_cost": listing.listed & ~costs.listed[own],
        }
        found.append({kind: listing.names(panel, marked) for kind, marked in marks.items()})
    for kind, text in _DOUBTS.items():
        if names := [name for each in found for name in each[kind]]:
            yield Caveat(text.format(some(names)), kind, some(names))
    if unsold.any():
        yield f"Left out {some(list(panel.product_names()[unsold]))}: not on the last shelves."
