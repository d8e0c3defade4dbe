"""The sales and the model's account of them, each regressed on the same few moves of price."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.engines.stores.weeks import AVAILABLE, COUNT, VALUES
from dyndemand.inference.stores.state import AtTheMean
from dyndemand.inference.stores.whitening import cross_products
from dyndemand.models.stores.nests import attributes_for
from dyndemand.panel import Panel
from dyndemand.panel.nests import nests_by
from dyndemand.panel.ragged import single
from dyndemand.spec.sales.baseline import LEAST_MEAN
from dyndemand.spec.sales.stores import Cells

OWN, RIVAL, SIBLING, FUTURE = "own", "rival", "sibling", "future price"
NEXT_WEEK, DEEP = "next week", "deep deals"
POOLED = -1  # in place of a category

_DEEP = 0.3  # in the log of a price, beyond which a deal counts as deep
_RIDGE = 1e-6


def probe(at: AtTheMean, panel: Panel) -> tuple[pd.DataFrame, Float[np.ndarray, "2 products"]]:
    """`check, category, observed, predicted, se, shelves`. And for each product, how far its own
    elasticity in the data lies above the model's, with a standard error."""
    nests = {name: nests_by(panel, name) for name in attributes_for(panel, "auto")}
    names, sums = [], []
    for category in at.categories:
        usual = at.usual(category)
        mean = at.expected(category, usual)[0] + LEAST_MEAN
        own = {name: nest[at.weeks.products(category)] for name, nest in nests.items()}
        moves = _moves(at, category, usual, own)
        calendar = at.unknowns.levels.calendar[at.weeks.products(category)] @ at.design.calendar
        surprise = at.field(category, COUNT) / mean - 1 + np.log(usual) - calendar[:, None]
        columns = np.array([*moves.values(), np.log(mean / usual), surprise], np.float32)
        names = list(moves)
        sums.append(cross_products(columns, at.information(category, mean), at, category))
    by_category = {place: each.sum(axis=0) for place, each in enumerate(sums)}
    groups = {POOLED: sum(by_category.values()), **by_category}
    tables = [_regressed(names, each).assign(category=place) for place, each in groups.items()]
    size, moved = np.concatenate(sums)[:, 0, [0, -1]].T
    size = np.where(size > _RIDGE, size, np.nan)
    table = pd.concat(tables, ignore_index=True).assign(shelves=int(at.weeks.trained.sum()))
    return table, np.array([-moved / size, size**-0.5])


def _moves(at: AtTheMean, category: int, usual: Cells, nests: dict) -> dict[str, Cells]:
    """Each is a cut in the log of a price. Those of other products count by their shares."""
    price = at.design.centre[at.weeks.products(category), 1, None, None].clip(LEAST_MEAN)
    depth = at.field(category, VALUES + at.weeks.depth)
    cut, offered = depth - at.field(category, VALUES) / price, at.field(category, AVAILABLE)
    size = usual.mean(axis=2, keepdims=True) * offered
    weighted, others = cut * size / (size.sum(axis=0) + LEAST_MEAN), 1 - np.eye(len(cut))
    pairs = {
        f"{SIBLING} by {name}": others * (n[:, None] == n) * (n >= 0) for name, n in nests.items()
    }
    pairs[RIVAL] = others * (sum(pairs.values()) == 0)
    around = np.pad(depth, [(0, 0), (0, 0), (1, 1)])
    return {
        OWN: cut,
        **{name: np.tensordot(single(pair), weighted, 1) for name, pair in pairs.items()},
        DEEP: (depth - _DEEP).clip(0),
        NEXT_WEEK: around[..., :-2],
        FUTURE: around[..., 2:],
    }


def _regressed(names: list[str], sums: np.ndarray) -> pd.DataFrame:
    count = len(names)
    inverse = np.linalg.inv(sums[:count, :count] + _RIDGE * np.eye(count))
    predicted, gap = (inverse @ sums[:count, count:]).T
    columns = {"observed": predicted + gap, "predicted": predicted, "se": inverse.diagonal() ** 0.5}
    return pd.DataFrame({"check": names, **columns})[sums.diagonal()[:count] > _RIDGE]
