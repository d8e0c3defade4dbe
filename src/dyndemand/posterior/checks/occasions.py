"""What the checks look at: purchases, with the prices that they met and the model's chances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel import Purchases, Role
from dyndemand.panel.deals import is_deal
from dyndemand.panel.diagnosis.regular import regular_on
from dyndemand.panel.nests import nesting_attributes, nests_by
from dyndemand.panel.ragged import changes, ranges
from dyndemand.posterior.evaluation import Evaluation, evaluate
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.shock_tables import priced_shocks
from dyndemand.spec.price import DealTerm
from dyndemand.spec.terms import ShelfValue, Term

_MOST_ALTERNATIVES = 2**22  # beyond which a sample of the consumers is checked
_FEW = 0.2  # a smaller sample is cut out, so that the others need not be gone through
_MOST_ATTRIBUTES = 4
_DRAWS = 16  # their noise adds a sixteenth to the variance of a gap
_DEEPEST = np.log(2)  # a cut or rise beyond this counts as this, so that no slip decides a check

Table = Float[np.ndarray, "purchases products"]


@dataclass(frozen=True, eq=False)
class Occasions:
    """One category's purchases, in the panel's order. Those that are only history have no offer."""

    category: int
    bought: Purchases
    offered: Bool[np.ndarray, "purchases products"]
    probability: Table
    cut: Table  # in log price, from the product's median
    on_deal: Bool[np.ndarray, "purchases products"]
    next_cut: Table | None  # on the store's next shelf, or NaN. None if shelves are not shared.
    covariates: Float[np.ndarray, "names shelves products"]  # but those made from price
    nests: dict[str, Int[np.ndarray, "products"]]  # by attribute

    @cached_property
    def chosen(self) -> Table:
        return np.eye(self.offered.shape[1], dtype=np.float32)[self.bought.choice]

    @cached_property
    def run(self) -> Int[np.ndarray, "purchases"]:
        return np.cumsum(changes(self.bought.consumer)) - 1

    def on_trip(self, steps: int) -> Int[np.ndarray, "purchases"]:
        """A purchase of the consumer's that many trips later, or earlier. -1 if there is none."""
        is_first = changes(self.run, self.bought.trip)
        first, trip = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        other = first[np.clip(trip + steps, 0, len(first) - 1)]
        return np.where((trip[other] == trip + steps) & (self.run[other] == self.run), other, -1)


def predicted(fitted: FittedModel) -> Evaluation:
    """Without the fitted demand shocks, which would take up whatever the model gets wrong."""
    panel, bought = fitted.panel, fitted.panel.purchases
    share = _MOST_ALTERNATIVES / (panel.catalog.sizes @ panel.in_categories())
    sample = np.random.default_rng([fitted.seed, 11]).random(len(panel.consumers)) < share
    estimate = replace(fitted.estimate, shock=priced_shocks(fitted))
    plain = replace(fitted, estimate=estimate, draws=min(fitted.draws, _DRAWS))
    if panel.team.count > 1 or (share < _FEW and sample[bought.consumer].any()):
        plain, sample = plain.among(sample), np.ones_like(sample)
    return evaluate(plain, sample[plain.panel.purchases.consumer])


def by_category(evaluation: Evaluation, terms: Sequence[Term], shared: bool) -> Iterator[Occasions]:
    """Those with a choice to make. `shared` says whether buyers share the panel's shelves."""
    panel, shelves = evaluation.panel, evaluation.panel.shelves
    nests = {name: nests_by(panel, name) for name in nesting_attributes(panel)[:_MOST_ATTRIBUTES]}
    category_of = panel.purchases.category[evaluation.rows]
    held = np.flatnonzero([type(term) in (ShelfValue, DealTerm) for term in terms]) - 1
    for category, own in pd.Series(category_of).groupby(category_of).indices.items():
        products = slice(*panel.catalog.start[category : category + 2])
        if (size := products.stop - products.start) < 2:
            continue
        bought = panel.purchases.take(evaluation.rows[own])
        met, shelf = np.unique(bought.shelf, return_inverse=True)
        cells = shelves.start[met, None] + np.arange(size)
        price = pd.DataFrame(shelves.values[0, cells]).where(shelves.available[cells])
        log_price = np.log(price.clip(lower=np.finfo(float).tiny))
        cut = (log_price.median() - log_price).clip(-_DEEPEST, _DEEPEST).fillna(0)
        regular = price.median().to_numpy()
        if panel.clock == "time":
            regular = regular_on(panel, category, met)
        has_next = np.diff(shelves.store[met], append=-1) == 0
        next_cut = np.where(has_next[:, None], cut.shift(-1), np.nan).astype(np.float32)
        probability = evaluation.probability[ranges(evaluation.start[own], np.full(len(own), size))]
        yield Occasions(
            category,
            replace(bought, shelf=shelf),
            shelves.available[cells][shelf] & (bought.role != Role.HISTORY)[:, None],
            np.float32(probability).reshape(-1, size),
            cut.to_numpy(np.float32)[shelf],
            is_deal(price.to_numpy(), regular)[shelf],
            next_cut[shelf] if shared else None,
            shelves.values[held[:, None, None], cells],
            {name: nest[products] for name, nest in nests.items()},
        )
