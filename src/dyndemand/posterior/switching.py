"""Who switches to what among the card holders, as evidence for the fit of everyone's sales."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.models.stores.nests import Switching
from dyndemand.panel import Catalog, Panel
from dyndemand.panel.deals import DEPTH
from dyndemand.panel.lookup import places_in
from dyndemand.posterior.demand.responses import Responses, observed_responses
from dyndemand.posterior.fitted_model import FittedModel

_DRAWS = 20
_MOST_PRODUCTS = 40  # of a category: its best sellers
_UNTYPICAL = 0.1  # how far everyone's affinity of a pair may lie from the card holders', in logs


def switching_of(cards: FittedModel, catalog: Catalog) -> Switching | None:
    """For the products of this catalog. None if the cards know no three of one category."""
    place = places_in(catalog, cards.panel.catalog)
    start = cards.panel.catalog.start
    known = np.flatnonzero(np.add.reduceat(place >= 0, start[:-1]) > 2).tolist()
    share, pairs = np.zeros(len(catalog.products), np.float32), []
    for each in observed_responses(cards, known, min(_DRAWS, cards.draws)) if known else ():
        own = place[start[each.category] : start[each.category + 1]]
        demand = each.demand.mean(axis=0) * (own >= 0)
        share[own[own >= 0]] = demand[own >= 0] / max(demand.sum(), 1e-30)
        best = np.argsort(-demand)[: min(_MOST_PRODUCTS, np.count_nonzero(demand))]
        source, target, *found = _pairs(each, best)
        pairs.append((own[source], own[target], *found))
    if not any(len(each[0]) for each in pairs):
        return None
    source, target, affinity, error = map(np.concatenate, zip(*pairs, strict=True))
    pair = source.astype(np.int32), target.astype(np.int32), *np.array([affinity, error], "f4")
    return Switching(share, _stock_up(cards.panel, catalog, place), *pair)


def _stock_up(
    panel: Panel, catalog: Catalog, place: np.ndarray
) -> Float[np.ndarray, "2 categories"]:
    """The slope of a purchase's log units in the depth of its deal, and the precision of that."""
    units, count = panel.purchases.units, len(catalog.categories)
    if units is None or not panel.shelves.has_deal_terms:
        return np.zeros((2, count), np.float32)
    rows = pd.DataFrame({"units": units, "depth": panel.shelves.by_name[DEPTH][panel.chosen_cell]})
    mean = rows.groupby(panel.chosen_product).transform("mean")
    more, deeper = rows["units"] / mean["units"] - 1, rows["depth"] - mean["depth"]
    category = np.append(catalog.category_of_product, count)[place[panel.chosen_product]]
    moved, spread, noise = (
        np.bincount(category, each.fillna(0), count + 1)[:count]
        for each in (more * deeper, deeper**2, (more * deeper) ** 2)
    )
    size = spread + 1e-9
    return np.array([moved / size, 1 / (_UNTYPICAL**2 + (noise + 1e-9) / size**2)], np.float32)


def _pairs(each: Responses, best: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those that stood side by side. Each counts in both directions, so with half its weight."""
    slope = each.slope if each.expansion is None else each.slope - each.expansion
    target, source = (best[n] for n in np.nonzero(1 - np.eye(len(best))))
    met = (slope[:, target, source] > 0).all(axis=0)
    target, source = target[met], source[met]
    gain = slope[:, target, source] / -slope[:, source, source]
    affinity = np.log(gain / each.demand[:, target])
    return (
        source,
        target,
        affinity.mean(axis=0),
        np.sqrt(2 * (affinity.var(axis=0) + _UNTYPICAL**2)),
    )
