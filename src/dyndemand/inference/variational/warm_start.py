"""Starting from the fit of an earlier panel."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require
from dyndemand.inference.base import Latents, Posterior
from dyndemand.models import MixedLogit
from dyndemand.models.base import Model
from dyndemand.models.latents import Site
from dyndemand.panel import Panel
from dyndemand.panel.deals import DEAL_TERMS
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products

LEAST_SCALE = 0.003  # since Adam's steps in a scale are relative, a smaller one would hardly grow
# The default model's axes that run over terms, each with the number of those before the covariates.
_BEFORE_COVARIATES = dict.fromkeys(("slope", "varying_slope", "shelf_term"), 1)
_BEFORE_COVARIATES |= dict.fromkeys(("term", "varying", "attribute_effect", "attribute_group"), 2)
_ENDING_IN_DEALS = ("attribute_level", "attribute_column")


@dataclass(frozen=True, eq=False, repr=False)
class Earlier:
    model: Model
    panel: Panel
    posterior: Posterior

    def __repr__(self) -> str:
        """It is part of a checkpoint's name, so it stays as release 1 had it."""
        values = b"".join(loc.tobytes() for loc in self.posterior.loc.values())
        return f"Earlier({self.panel.fingerprint}, {hashlib.sha256(values).hexdigest()[:16]})"

    def lined_up(self, panel: Panel, sites: Mapping[str, Site]) -> Posterior:
        """The posterior on the other panel's ids. It is NaN for what is new there."""
        rows = self._rows(panel)
        require(
            (rows["product"] >= 0).any(),
            "The warm start has none of these data's products. Give a fit of earlier data with "
            "the same ids, or start afresh.",
        )

        def moved(earlier: Latents) -> Latents:
            result = {name: np.full(site.shape, np.nan) for name, site in sites.items()}
            for name in sites.keys() & earlier.keys():
                row = rows.get(next(iter(sites[name].axes), ""))
                own = self._with_terms_of(panel, sites[name], earlier[name])
                if row is not None and own.shape[1:] == sites[name].shape[1:]:
                    result[name][row >= 0] = own[row[row >= 0]]
                elif row is None and own.shape == sites[name].shape:  # traits may have other levels
                    result[name][...] = own
            return result

        # The Laplace step has set some scales to 0. The default model's begin afresh, or the fit
        # would wait for them. The other models begin as their stored checkpoints did.
        unknown = np.nan if self.model.pools_products else LEAST_SCALE
        scale = {
            name: np.where(s > 0, np.maximum(s, LEAST_SCALE), unknown)
            for name, s in self.posterior.scale.items()
        }
        return Posterior(moved(self.posterior.loc), moved(scale))

    def _with_terms_of(self, panel: Panel, site: Site, values: np.ndarray) -> np.ndarray:
        """Only one of the two fits may have the deal terms."""
        has_deals, count = panel.shelves.has_deal_terms, len(DEAL_TERMS)
        if has_deals == self.panel.shelves.has_deal_terms:
            return values
        for axis, name in enumerate(site.axes):
            if name in _BEFORE_COVARIATES:
                first = _BEFORE_COVARIATES[name] + len(panel.covariates)
            elif name in _ENDING_IN_DEALS:
                first = values.shape[axis] - count * (not has_deals)
            else:
                continue
            if has_deals:
                values = np.insert(values, [first] * count, np.nan, axis)
            else:
                values = np.delete(values, slice(first, first + count), axis)
        return values

    def _rows(self, panel: Panel) -> dict[str, Int[np.ndarray, "rows"]]:
        """Each unit's, category's and product's row in the earlier fit, or -1."""
        old, ids = self.panel, panel.catalog.frame()
        consumer = locate(panel.consumers, old.consumers)
        category = locate(panel.catalog.categories, old.catalog.categories)
        product = find_products(old.catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
        unit = consumer
        if isinstance(self.model, MixedLogit):
            new, earlier = _runs(panel), _runs(old)
            unit = pd.MultiIndex.from_arrays(earlier).get_indexer(
                pd.MultiIndex.from_arrays([consumer[new[0]], category[new[1]]])
            )
        return {"unit": unit, "category": category, "product": product}


def _runs(panel: Panel) -> list[Int[np.ndarray, "runs"]]:
    first = panel.purchases.run_start[:-1]
    return [panel.purchases.consumer[first], panel.purchases.category[first]]
