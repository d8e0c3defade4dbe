"""What a refit changed: the elasticities, baselines and saved plans that moved beyond noise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from dyndemand.economics.forecast.planning import Question
from dyndemand.economics.moved import products
from dyndemand.economics.moved.pair import Pair, Side
from dyndemand.economics.moved.plans import PLAN_COLUMNS, saved_plans
from dyndemand.economics.scope import require_quantities
from dyndemand.errors import require
from dyndemand.readers.tables import Source

__all__ = ["Changes", "Pair", "Side", "changes_between"]


@dataclass(frozen=True, eq=False)
class Changes:
    """What a refit changed. `Fit.changes_since` makes it.

    The first three tables end in `before, after, change, noise, moved`. `noise` is the standard
    deviation of the change if nothing had happened. `moved` marks the rows that went beyond that
    and by over 5%, and those come first.

    Attributes
    ----------
    elasticities : DataFrame
        `category, product, description, kind, depth`, as in `Fit.deal_elasticities`.
    baselines : DataFrame
        `category, product, description` and the regular `price_before` and `price_after`. The
        figures are units a week without deals, in the twelve weeks from `start`. A row without a
        product is its category's sum. The table is empty for fits without quantities.
    plans : DataFrame
        `plan, measure`. The figures are the plan's change in `units`, `revenue` or `margin`.
    products : DataFrame
        `category, product, description, change`, which is `came` or `went`. `pooled` marks one
        that only left or joined a pool of rare products.
    start : date or number or None
        The first day of the baselines and the plans.
    notes : list of str
        What was left out, and what makes the fits hard to compare.

    Examples
    --------
    >>> changes = shop.changes_since(shop)
    >>> bool(changes.baselines["moved"].any()), len(changes.products)
    (False, 0)
    """

    elasticities: pd.DataFrame
    baselines: pd.DataFrame
    plans: pd.DataFrame
    products: pd.DataFrame
    start: object
    notes: list[str]

    def __repr__(self) -> str:
        tables = {"elasticities": self.elasticities, "baselines": self.baselines}
        moved = [f"{t['moved'].sum()} of {len(t)} {name}" for name, t in tables.items()]
        plans = self.plans.groupby("plan", sort=False)["moved"].any()
        return f"Changes({', '.join(moved)} and {plans.sum()} of {len(plans)} plans moved)"


def changes_between(
    pair: Pair,
    plans: Mapping[object, Source],
    costs: Source | None,
    start: object,
    periods: int | None,
    draws: int | None,
) -> Changes:
    require(
        len(pair.stayed.later),
        "No product is on sale at the end of both fits' data, so there is nothing to compare. "
        "Check that the products have the same ids in both.",
    )
    notes = list(_unlike(pair))
    baselines = pd.DataFrame(columns=products.BASELINE_COLUMNS).astype({"moved": bool})
    of_plans = pd.DataFrame(columns=PLAN_COLUMNS).astype({"moved": bool})
    if plans or costs is not None or start is not None:
        require_quantities(pair.later.results.fitted)
    if pair.counts_units:
        start = pair.first_time if start is None else start
        question = Question(costs=costs, start=start, draws=draws)
        start = pair.later.planning(question).horizon.times[0]
        baselines = products.baselines(pair, start, draws)
        if plans:
            of_plans, remarks = saved_plans(pair, plans, question._replace(start=start), periods)
            notes += remarks
    elasticities = products.elasticities(pair, draws)
    return Changes(elasticities, baselines, of_plans, products.came_or_went(pair), start, notes)


def _unlike(pair: Pair) -> Iterator[str]:
    """Differences between the fits that move figures although no shopper has changed."""
    earlier, later = pair.earlier.results.fitted, pair.later.results.fitted
    for name, fitted in (("earlier", earlier), ("later", later)):
        if not fitted.estimate.diagnostics["converged"]:
            yield f"The {name} fit did not converge, so its figures may move for no reason."
    if pair.counts_units and earlier.past.first > later.past.first:
        yield "The fit that is given as the earlier one has the later data. They may be swapped."
    if (earlier.panel.tills is None) != (later.panel.tills is None):
        yield (
            "One fit is of card holders and the other of all shoppers, so their baselines and "
            "plans count different people."
        )
    elif earlier.model.name != later.model.name:
        yield (
            f"The model was {earlier.model.name} and is now {later.model.name}, so a move may "
            "come from the model and not from the shoppers."
        )
    if set(earlier.panel.covariates) != set(later.panel.covariates):
        yield (
            "The fits have different covariates, so a move may come from those and not from the "
            "shoppers."
        )
