"""A posterior transferred to data that it was not fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool

from dyndemand.models.descent import added_sites
from dyndemand.models.latents import Site
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.merge import Merged
from dyndemand.posterior.new_data.new_shocks import merged_shocks
from dyndemand.spec.choice import Coefficients


@dataclass(frozen=True, eq=False)
class TransferredModel(FittedModel):
    """Draws for a merged panel. A product that was never on offer in training counts as new."""

    source: FittedModel
    evidence: Bool[np.ndarray, "purchases"]

    @classmethod
    def to(cls, merged: Merged, fitted: FittedModel) -> "TransferredModel":
        model, panel = fitted.model, merged.new
        row = model.unit_ids(fitted.panel).get_indexer(model.unit_ids(panel))
        design = replace(model.design(merged.old), units=len(row))
        category = np.arange(len(panel.catalog.categories))
        known = {
            "unit": np.where(row < 0, -1, fitted.known["unit"][row]),
            "category": np.where(category < fitted.design.sizes["category"], category, -1),
            "product": np.where(design.product_weight > 0, merged.old_product, -1),
        }
        estimate = replace(fitted.estimate, shock=merged_shocks(merged, fitted), stages={})
        return cls(
            model,
            estimate,
            panel,
            design,
            known,
            fitted.seed,
            fitted.draws,
            fitted,
            merged.evidence,
        )

    def batches(self, count: int, **kind: bool) -> Iterator[Coefficients]:
        """Only the hierarchical model has learnt a prior for a category's products.

        The other priors are so wide that a new product would take about half of the market. There
        it stands in for each fitted product of its category in turn, draw by draw.
        """
        fitted, category = self.known["product"] >= 0, self.design.category
        peers = np.bincount(category, fitted).astype(int)
        new = np.flatnonzero(~fitted & (peers[category] > 0))
        is_pooled = self.model.pools_products
        if not len(new) or (is_pooled and added_sites(self.model, self.design) is not None):
            yield from super().batches(count, **kind)
            return
        first_peer, done = (np.cumsum(peers) - peers)[category[new]], 0
        place = new - self.panel.catalog.start[category[new]]
        for drawn in super().batches(count, **kind):
            draw = np.arange(len(drawn.mean))[:, None]
            turn = (done + draw + place) % peers[category[new]]
            peer = np.flatnonzero(fitted)[first_peer + turn]
            for array in (drawn.mean, drawn.loading):
                array[:, new] = array[draw, peer]
            done += len(draw)
            yield drawn

    def _unknown(
        self, site: Site, known: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        """New units get 0, to which `new_consumers` adds what it infers."""
        if site.per_unit:
            return np.zeros((rows, *site.shape[1:]))
        return super()._unknown(site, known, rows, rng)
