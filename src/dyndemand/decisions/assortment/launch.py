"""What new products would sell, and what they would take from the others.

Each one's appeal is drawn from what its attributes say. The step of sales is run at a few levels to
find those that give this appeal, and then once more with all new products beside the old ones.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from dyndemand.decisions.assortment.appeal import appeal_of, log_odds_of, predicted
from dyndemand.decisions.assortment.candidates import Resemblance, read_candidates
from dyndemand.decisions.assortment.delisting import doubts_of_totals, forecast_of
from dyndemand.economics.forecast.doubts import doubts_of
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.guard import Doubt
from dyndemand.engines.sales.cohort import PURCHASES
from dyndemand.engines.threads import one_blas_thread
from dyndemand.errors import FitError, require
from dyndemand.panel.lookup import is_tail
from dyndemand.posterior.demand import Draw, Market
from dyndemand.posterior.demand.at_draw import Stream
from dyndemand.posterior.demand.new_products import LEVELS, NewProducts
from dyndemand.posterior.demand.sales import Sales, course_of
from dyndemand.readers.tables import Source
from dyndemand.spec.form import Form
from dyndemand.spec.sales.stores import membership

_LEVELS = np.linspace(-10, 8, 16)
_SAMPLE = 2000  # consumers, among whom a level's share is measured
_LEAST_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class Launch:
    """What new products would do over the planner's periods. `Planner.launch` makes it.

    Estimates are means, and have 95% intervals in columns that end in `_lower` and `_upper`.

    Attributes
    ----------
    products : DataFrame
        A row for each new product: its `launch`, `price`, `units`, `units_median`, `revenue` and
        `margin`. It is as likely to sell more than the median as less.
    sources : DataFrame
        A row for each `launch` and each of our products: `units_before`, and its `units_change`,
        `revenue_change` and `margin_change`. The one that loses most comes first.
    totals : DataFrame
        A row for each `launch`: its `units`, the share of them `taken` from our other products,
        the category's `units_change`, `revenue_change` and `margin_change`, and `chance_of_loss`.
    warnings : list of Doubt
        Reasons to doubt it. Prices and attributes outside the data come first.

    Examples
    --------
    >>> new = pd.DataFrame({"product": ["g"], "brand": ["x"], "price": [2.8], "cost": [1.7]})
    >>> bool(0.3 < stores.planner().launch(new).totals["taken"].item() < 1)
    True
    """

    products: pd.DataFrame
    sources: pd.DataFrame
    totals: pd.DataFrame
    warnings: list[Doubt]


class _Sold(NamedTuple):
    """Over all periods and stores."""

    before: Float[np.ndarray, "draws measures products"]
    after: Float[np.ndarray, "draws measures products"]
    new: Float[np.ndarray, "draws measures new"]


@one_blas_thread()
def launched(planning: Planning, source: Source, plan: Source | None, together: bool) -> Launch:
    """The `plan` holds both without and with the new products."""
    candidates, notes = read_candidates(source, planning)
    changes, of_plan = planning.read(plan)
    planning = planning.counting(changes)
    groups = candidates.category if together else np.arange(len(candidates.category))
    tables, own, general = [], list[Doubt](), list[Doubt]()
    for group in dict.fromkeys(groups.tolist()):
        new = candidates.take(np.flatnonzero(groups == group))
        markets = planning.markets([int(new.category[0])])
        require(markets, f"The category of '{new.product[0]}' has nothing on sale to judge it by.")
        resemblance = Resemblance(markets[0], new)
        own += resemblance.doubts()
        forecast = forecast_of(planning, markets[0], changes)
        tables.append(_tables(planning, resemblance, _sold(forecast, resemblance)))
        general += [*_of_pools(markets[0]), *doubts_of(forecast, [*notes, *of_plan])]
    general += doubts_of_totals(planning, candidates.category)
    products, sources, totals = (
        pd.concat(each, ignore_index=True) for each in zip(*tables, strict=True)
    )
    own.sort(key=lambda doubt: doubt.kind != "extrapolation")
    return Launch(products, sources, totals, list(dict.fromkeys(own + general)))


def _sold(forecast: Forecast, resemblance: Resemblance) -> _Sold:
    planning, plan, market = forecast.planning, forecast.plans[0], resemblance.market
    draws = list(map(_at_levels, planning.draws, _levels(planning, resemblance)))
    outlook, count = planning.outlook(market), len(planning.measures)
    wider = replace(market, new=resemblance.products())
    sales = Sales(wider, draws, least_part=planning._least_part)  # the same parts as without them
    sold = replace(outlook, sales=sales, _unchanged={}).sold(plan, planning.by_shelf(plan))[-1:]
    if not np.isfinite(sold).all():
        raise FitError("Some sales are not finite. Look for extreme prices or attributes.")
    ours, new = np.split(sold * planning.scale[market.category], [market.shock.shape[1]], axis=-1)
    after = np.stack(plan.measures(ours, np.arange(ours.shape[4]))[:count], axis=2)[0]
    after = after.sum(axis=(2, 3))
    if planning.costs is not None:
        after[:, -1] -= plan.fixed_cost(False).sum(axis=(0, 1))
    units, revenue = new[0, :, :2].sum(axis=(2, 3)).swapaxes(0, 1)
    own = np.stack([units, revenue, revenue - units * resemblance.new.cost][:count], axis=1)
    return _Sold(forecast.by_span[0][:, -1, :-1].sum(axis=(2, 3)), after, own)


def _levels(planning: Planning, resemblance: Resemblance) -> Float[np.ndarray, "draws new"]:
    """At which each new product, alone and at its usual price, wins the share of its appeal."""
    market, compared, fitted = resemblance.market, resemblance.compared, planning.fitted
    regular = {planning.horizon.first: market.offer}
    at_rest = Plan.of(market, planning.horizon, [], regular, None, False)
    purchases = _purchases(planning.outlook(market).sales, at_rest).mean(axis=0)
    size = np.bincount(market.shelf, market.trips, len(market.met))
    on_offer = size @ market.offer.available / size.sum()
    sold, known = on_offer > 0, len(on_offer)
    share = (purchases[sold] / purchases.sum()).clip(_LEAST_SHARE)
    member = _membership(market, resemblance.products())
    nestings = [Form.of(draw.choice.form[market.products]).nesting[0] for draw in planning.draws]
    nesting = min(float(np.mean(nestings)), 1.0)
    appeal = appeal_of(share, member[:known][sold], nesting)
    # A product that few stores have is judged by what it sells there.
    everywhere = (appeal - np.log(on_offer[sold]))[compared[sold]]
    rng = np.random.default_rng([fitted.seed, Stream.NEW_PRODUCTS, market.category])
    unit = np.sqrt(nesting)  # nests spread the shares, so they go with smaller gaps in appeal
    drawn = unit * predicted(everywhere / unit, resemblance.covariances(), planning.count, rng)
    levels = []
    for row, own in enumerate(drawn.T):
        rows = [*np.flatnonzero(sold), known + row]
        wanted = log_odds_of(own, appeal, member[rows], nesting)
        alone = resemblance.new.take(np.array([row]))
        alone = alone._replace(price=alone.usual_price)
        levels.append(_level_for(wanted, planning, at_rest, Resemblance(market, alone).products()))
    return np.transpose(levels)


def _level_for(wanted: np.ndarray, planning: Planning, plan: Plan, new: NewProducts) -> np.ndarray:
    """From the log odds of a share. Two draws in a row have opposite noise."""
    pair = planning.draws[:2]
    draws = [_at_levels(draw, [level]) for draw in pair for level in _LEVELS]
    sales = Sales(replace(plan.market, new=new), draws, _SAMPLE, least_part=10 * _SAMPLE)
    purchases = _purchases(sales, plan).reshape(len(pair), len(_LEVELS), -1).sum(axis=0) + 1e-30
    odds = np.log(purchases[:, -1] / purchases[:, :-1].sum(axis=1))
    rises = np.append(True, odds[1:] > np.maximum.accumulate(odds)[:-1])
    curve = scipy.interpolate.PchipInterpolator(odds[rises], _LEVELS[rises])
    return curve(wanted.clip(odds[0], odds.max()))


def _purchases(sales: Sales, plan: Plan) -> Float[np.ndarray, "draws products"]:
    course, stretch = course_of(plan.market, plan.timeline)
    return sales.weekly(course)[:, PURCHASES, stretch[plan.begins]].sum(axis=(1, 2))


def _at_levels(draw: Draw, levels: object) -> Draw:
    return draw._replace(stages={**draw.stages, LEVELS: np.asarray(levels)})


def _membership(market: Market, new: NewProducts) -> Float[np.ndarray, "products+new nests"]:
    stage, weight = market.fitted.store_sales, np.ones(new.nest.shape)
    if stage:
        weight = new.extended(stage.weight[market.products], axis=0)
    nest = np.where(new.nest < 0, np.arange(len(new.nest))[:, None], new.nest)
    return membership(nest, weight, nest.max() + 1).astype(float)


def _tables(planning: Planning, resemblance: Resemblance, sold: _Sold) -> list[pd.DataFrame]:
    market, new, catalog = resemblance.market, resemblance.new, planning.fitted.panel.catalog
    name = " + ".join(map(str, new.product))
    keys = {"category": catalog.categories[market.category], "launch": name}
    change = sold.after - sold.before
    total = change.sum(axis=2, keepdims=True) + sold.new.sum(axis=2, keepdims=True)
    units, lost = sold.new[:, 0].sum(axis=1, keepdims=True), -change[:, :1].sum(axis=2)
    products = keys | {"product": new.product, "price": new.price}
    sources = keys | {"product": catalog.products[market.products]}
    sources["units_before"] = sold.before[:, 0].mean(axis=0)
    totals = keys | with_interval("units", units) | {"taken": lost.mean() / units.mean()}
    for place, measure in enumerate(planning.measures):
        products |= with_interval(measure, sold.new[:, place])
        products.setdefault("units_median", np.median(sold.new[:, 0], axis=0))
        sources |= with_interval(f"{measure}_change", change[:, place])
        totals |= with_interval(f"{measure}_change", total[:, place])
    totals["chance_of_loss"] = (total[:, -1] < 0).mean()
    ours = pd.DataFrame(sources).query("units_before > 0").sort_values("units_change")
    return [pd.DataFrame(products), ours, pd.DataFrame(totals)]


def _of_pools(market: Market) -> list[Doubt]:
    catalog = market.fitted.panel.catalog
    if not is_tail(catalog)[market.products].any():
        return []
    text = (
        f"A new product in '{catalog.categories[market.category]}' is judged by those that the fit "
        "knows by name, which are the better sellers. If it ends up among the rare ones, it will "
        "sell less than its interval says."
    )
    return [Doubt("rare_products", text)]
