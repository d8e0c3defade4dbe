"""A start for a large fit, from a fit of a tenth of its consumers.

Most steps of a fit go into finding the factors, which a sample does at a tenth of the cost.
"""

from dataclasses import replace

import numpy as np

from dyndemand.inference.base import Posterior
from dyndemand.inference.variational.batches import BATCHES
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.models.base import Model
from dyndemand.models.hierarchy import is_learnt_scale
from dyndemand.models.latents import Site
from dyndemand.panel import Panel

SHARE = 0.1
_UNUSED = 0.98  # of the prior's spread, which a factor has kept if the choices do not depend on it
_FEWEST_CONSUMERS, _FEWEST_PURCHASES = 5_000, 400_000  # in the sample, to find the same factors


def suits(model: Model, consumers: float, purchases: float, batches: int) -> bool:
    """Without a prior that it learns, a model would get little from a sample for its products."""
    sizes = consumers / _FEWEST_CONSUMERS, purchases / _FEWEST_PURCHASES
    return SHARE * min(sizes) >= 1 and model.pools_products and batches == max(BATCHES)


def sample_of(panel: Panel, seed: int) -> Panel:
    count = len(panel.consumers)
    kept = np.random.default_rng([seed, 14, count]).random(count) < SHARE
    panel = panel.among(kept)
    bought = panel.purchases
    bought = replace(bought, consumer=np.cumsum(kept, dtype=np.int32)[bought.consumer] - 1)
    return replace(
        panel,
        consumers=panel.consumers[kept],
        demographics=panel.demographics.take(np.flatnonzero(kept)),
        purchases=bought,
        shopping=None,
    )


def for_everyone(sampled: Earlier, panel: Panel, sites: dict[str, Site]) -> Posterior:
    """The other consumers start at the prior's mean, as uncertain as the sample's typical one.

    What the sample had too little evidence for gets another chance: no learnt scale starts below
    its prior's median. A whole factor does not, since it would take as long to go as in a full fit.
    """
    start, unused = sampled.lined_up(panel, sites), {}
    for name, site in sites.items():
        if site.per_unit:
            new, scale = np.isnan(start.loc[name]), np.median(sampled.posterior.scale[name], axis=0)
            np.copyto(start.loc[name], 0, where=new)
            np.copyto(start.scale[name], scale, where=new)
            unused[site.axes[1:]] = scale > _UNUSED * site.scale
    for name, site in sites.items():
        if is_learnt_scale(site):
            shrunk = (start.loc[name] < 0) & ~unused.get(site.axes[-1:], np.False_)
            for values in (start.loc[name], start.scale[name]):
                np.copyto(values, np.nan, where=shrunk)
    return start
