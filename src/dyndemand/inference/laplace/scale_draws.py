"""Draws of the scales that the Laplace step leaves to the mean-field posterior.

That posterior is normal in a scale's logarithm. Where the data only put a ceiling on the scale, it
has a long upper tail, and one draw in some hundreds lies far above that ceiling. But utility is
linear in a scale, so the likelihood falls like a normal in the scale itself. Above the median, the
draws follow the normal that has the same density there.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dyndemand.inference.base import Posterior
from dyndemand.models.demand_shocks import SHOCK_SITES
from dyndemand.models.hierarchy import PACE, is_learnt_scale
from dyndemand.models.latents import Site


def with_scale_draws(
    posterior: Posterior, sites: Mapping[str, Site], draws: int, rng: np.random.Generator
) -> Posterior:
    joint = dict(posterior.joint)
    for name, site in sites.items():
        is_scale = is_learnt_scale(site) or site.is_positive
        if not is_scale or site.per_unit or name in joint or name in SHOCK_SITES:
            continue
        pace = PACE if is_learnt_scale(site) else 1.0
        move = pace * posterior.scale[name] * rng.standard_normal((draws, *site.shape))
        move = np.minimum(move, np.log1p(np.abs(move)))
        joint[name] = (posterior.loc[name] + move / pace).astype(np.float32)
    return replace(posterior, joint=joint)
