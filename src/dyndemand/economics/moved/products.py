"""What a refit changed for each product: its elasticities, its baseline, and its being on sale."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Question
from dyndemand.economics.forecast.tables import regular_prices
from dyndemand.economics.moved.noise import beyond_chance, surprise
from dyndemand.economics.moved.pair import Pair, Side, keys_of

BASELINE_WEEKS = 12  # in fewer, the dip after last week's deal would pass for a move
MATTERS = 0.05  # a smaller share of a figure changes no decision, however sure the move is

_LABELS = ["category", "product", "description"]
_FIGURES = ["before", "after", "change", "noise", "moved"]
BASELINE_COLUMNS = [*_LABELS, "price_before", "price_after", *_FIGURES]


def elasticities(pair: Pair, draws: int | None) -> pd.DataFrame:
    """Both fits are asked about the same deals, which are the later one's typical ones."""
    earlier, later, stayed = pair.earlier, pair.later, pair.stayed
    depths = earlier.results.deal_depth.copy()
    depths[stayed.earlier] = later.results.deal_depth[stayed.later]
    if not np.array_equal(depths, earlier.results.deal_depth):
        earlier = Side(replace(earlier.results, depths=depths), earlier.dialect)
    (old, before), (new, after) = (_elasticities_of(side, draws) for side in (earlier, later))
    row = _with_kind(old).get_indexer(_with_kind(new))
    place = later.keys.get_indexer(keys_of(new))
    kept = (row >= 0) & np.isin(place, stayed.later)
    before, after = before[:, row[kept]], after[:, kept]
    table = later.labels.iloc[place[kept]].assign(
        kind=new["kind"].to_numpy()[kept], depth=new["depth"].to_numpy()[kept]
    )
    return judged(table, before.mean(axis=0), after.mean(axis=0), pair.noise.of(before, after))


def baselines(pair: Pair, start: object, draws: int | None) -> pd.DataFrame:
    """Units a week at regular prices, in the same weeks under both fits. A category's row is the
    sum of its products that both fits have on sale."""
    question = Question(start=start, periods=BASELINE_WEEKS, draws=draws)
    before, price_before = _baselines_of(pair.earlier, pair.stayed.earlier, question)
    after, price_after = _baselines_of(pair.later, pair.stayed.later, question)
    table = pair.later.labels.iloc[pair.stayed.later].astype({"product": object})
    table = table.assign(price_before=price_before, price_after=price_after)
    place, categories = pd.factorize(table["category"])
    member = place[:, None] == np.arange(len(categories))
    before, after = (np.hstack([units, units @ member]) for units in (before, after))
    table = pd.concat([table, pd.DataFrame({"category": categories})], ignore_index=True)

    # Sales err by a factor, so the move is judged in logs. `noise` is that in units.
    old, new = before.mean(axis=0), after.mean(axis=0)
    gap, noise = np.log(new / old), pair.noise.of(np.log(before), np.log(after))
    units_per_log = np.divide(new - old, gap, out=old.copy(), where=gap != 0)
    return judged(table, old, new, noise * units_per_log)


def came_or_went(pair: Pair) -> pd.DataFrame:
    """`pooled` marks a product that the other fit has too, but only within a pool of rare ones."""
    tables = []
    for change, side, other, stayed in (
        ("came", pair.later, pair.earlier, pair.stayed.later),
        ("went", pair.earlier, pair.later, pair.stayed.earlier),
    ):
        places = np.setdiff1d(np.flatnonzero(side.on_sale), stayed)
        pooled = np.zeros(len(places), dtype=bool)
        if other.panel.members is not None:
            pooled = side.keys[places].isin(keys_of(other.panel.members))
        tables.append(side.labels.iloc[places].assign(change=change, pooled=pooled))
    return pd.concat(tables, ignore_index=True)


def judged(
    labels: pd.DataFrame, before: np.ndarray, after: np.ndarray, noise: np.ndarray
) -> pd.DataFrame:
    """The rows that moved come first, and then the most surprising."""
    change = after - before
    moved = beyond_chance(change, noise) & (np.abs(change) > MATTERS * np.abs(before))
    table = labels.assign(before=before, after=after, change=change, noise=noise, moved=moved)
    return table.iloc[np.lexsort((-surprise(change, noise), ~moved))].reset_index(drop=True)


def _elasticities_of(
    side: Side, draws: int | None
) -> tuple[pd.DataFrame, Float[np.ndarray, "draws rows"]]:
    kept = []

    def keep(drawn: np.ndarray) -> dict[str, np.ndarray]:
        kept.append(drawn)
        return {}

    return side.results.deal_elasticities(None, draws, keep), kept[0]


def _with_kind(table: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(keys_of(table).to_frame().assign(kind=table["kind"].to_numpy()))


def _baselines_of(
    side: Side, places: np.ndarray, question: Question
) -> tuple[Float[np.ndarray, "draws products"], Float[np.ndarray, "products"]]:
    """And the regular prices."""
    categories = side.labels["category"].iloc[places].unique().tolist()
    planning = side.planning(question._replace(categories=categories))
    forecast = Forecast.of(planning, [])
    units = np.zeros((planning.count, len(side.labels)))
    for plan, drawn in zip(forecast.plans, forecast.drawn, strict=True):
        by_week = drawn[:, 0, 0, :BASELINE_WEEKS].sum(axis=2)
        units[:, plan.market.products] = by_week.mean(axis=1)
    prices = regular_prices(forecast)
    price = pd.Series(prices["price"].to_numpy(), keys_of(prices)).reindex(side.keys[places])
    return units[:, places].clip(1e-12), price.to_numpy()
