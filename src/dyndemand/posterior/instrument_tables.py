"""What a fit with instruments has learnt about demand shocks, and how far to trust it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.inference.base import PRICED, PRICED_SHIFT, UNPRICED, Posterior
from dyndemand.inference.variational.laplace_shocks import shocks_at
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stages import StagedModel
from dyndemand.panel import Panel
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.overview import some_of
from dyndemand.panel.ragged import expand
from dyndemand.posterior.intervals import summarise
from dyndemand.readers.layouts.options import OTHER_STORES

_WEAK = 10  # the rule of thumb of Staiger and Stock (1997)
_ALIKE = 0.95  # of the prices' variance


def settled(
    model: StagedModel, panel: Panel, posterior: Posterior, draws: int, seed: int
) -> tuple[Panel, Posterior]:
    """Move the shocks from the posterior onto the shelves, where they stay at their means."""
    design = model.training_design(panel)
    sites = model.sites(design).keys() - model.sites(model.design(panel)).keys()
    own = Posterior(
        *({k: part[k] for k in sites & part.keys()} for part in vars(posterior).values())
    )
    rest = ({k: part[k] for k in part.keys() - sites} for part in vars(posterior).values())
    loc, scale, joint = rest

    utility, priced, unpriced = 0.0, [], []
    for latents in own.draws(draws, np.random.default_rng([seed, 7])):
        drawn = shocks_at(design, latents)
        utility += drawn.utility / draws
        priced.append(drawn.priced)
        unpriced.append(drawn.unpriced)
    if own.loc:  # free of the noise of the draws
        utility = shocks_at(design, own.loc).utility
    joint[PRICED] = np.array(priced) + joint.pop(PRICED_SHIFT, 0)
    joint.setdefault(UNPRICED, np.array(unpriced))
    shelves = replace(panel.shelves, shock=np.array(utility) * panel.shelves.available)
    return replace(panel, shelves=shelves), Posterior(loc, scale, joint)


def with_shocks(new: Panel, equation: PricingEquation, posterior: Posterior) -> Panel:
    """A shelf that the fit has seen keeps its shocks. Another gets those that its prices suggest,
    if it has the instruments, and otherwise none."""
    fitted, ids = equation.panel, new.catalog.frame()
    known = find_products(fitted.catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
    product = known[new.product_of_cell]
    category = fitted.catalog.category_of_product[product]
    shock = np.zeros(len(product))
    if {*equation.instruments, *fitted.covariates} <= {*new.instruments, *new.covariates}:
        residual = equation.residual(new.shelves, new.instruments, product)
        shock = posterior.joint[PRICED].mean(axis=0)[category] * residual
    shelf = _same_shelves(new, fitted)[expand(np.diff(new.shelves.start))[0]]
    seen = (shelf >= 0) & (product >= 0)
    cell = fitted.shelves.start[shelf] + product - fitted.catalog.start[category]
    shock[seen] = fitted.shelves.shock[cell[seen]]
    return replace(new, shelves=replace(new.shelves, shock=shock))


def _same_shelves(new: Panel, fitted: Panel) -> Int[np.ndarray, "shelves"]:
    """For each new shelf, a fitted one with a purchase at the same time and prices, or -1.

    Where several stores had those prices, a buyer whom both panels have tells which it is.
    """

    def visits(panel: Panel) -> pd.DataFrame:
        shelves, bought = panel.shelves, panel.purchases
        total = np.add.reduceat(shelves.values[0], shelves.start[:-1]).astype(np.float32)
        time, distinct = bought.time.factorize()
        return pd.DataFrame(
            {
                "shelf": bought.shelf,
                "time": distinct.astype("str")[time],
                "category": locate(panel.catalog.categories, new.catalog.categories)[
                    bought.category
                ],
                "total": total[bought.shelf],
                "consumer": locate(panel.consumers, new.consumers)[bought.consumer],
            }
        )

    same, ours, theirs = np.full(len(new.shelves.category), -1), visits(new), visits(fitted)
    for keys in (["time", "category", "total"], ["time", "category", "total", "consumer"]):
        offers = theirs[["shelf", *keys]].drop_duplicates().drop_duplicates(keys, keep=False)
        pairs = ours.merge(offers, on=keys)
        same[pairs["shelf_x"]] = pairs["shelf_y"]
    return same


def table(equation: PricingEquation, posterior: Posterior) -> pd.DataFrame:
    priced = summarise(posterior.joint[PRICED])
    return pd.DataFrame(
        {
            "category": equation.panel.catalog.categories,
            "f_statistic": equation.strength,
            "partial_r2": equation.explained,
            "weak": equation.strength < _WEAK,
            "priced_shock": priced["mean"],
            "priced_shock_lower": priced["lower"],
            "priced_shock_upper": priced["upper"],
            "unpriced_shock": posterior.joint[UNPRICED].mean(axis=0, dtype=float),
        }
    )


def doubts_of(equation: PricingEquation) -> list[str]:
    categories, doubts = equation.panel.catalog.categories, []
    if (weak := equation.strength < _WEAK).any():
        doubts.append(
            f"The instruments are weak in {some_of(categories, weak)}: their F statistic is below "
            f"{_WEAK}. The elasticities there lean on the prior and may keep the bias that "
            "instruments should remove. Find an instrument that moves the products' prices "
            "against each other."
        )
    if OTHER_STORES in equation.instruments and (alike := equation.explained > _ALIKE).any():
        doubts.append(
            f"The stores' prices move as one in {some_of(categories, alike)}. There "
            f"{OTHER_STORES} is little more than the price itself, and removes no bias. Use a cost "
            "as the instrument."
        )
    return doubts
