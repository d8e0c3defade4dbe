"""The Laplace step for any prior: it draws the latent variables that all consumers share.

The draws pass through the prior, and so keep its constraints. A variable whose posterior is far
from normal, such as a scale beside the effects that it multiplies, keeps its mean-field spread.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.linalg import cholesky, solve_triangular

from dyndemand.inference.base import Posterior
from dyndemand.inference.laplace.mode import Mode, exact_noise, semidefinite
from dyndemand.models.base import Model
from dyndemand.models.latents import Site

_MOST_VALUES = 1500  # each costs two gradients, so these take about twice as long as the fit
_VAGUE = 10.0  # the widest that a latent variable without a normal prior is taken to be
_TRIALS = 16  # draws by which the normal is judged
_SLACK = 2.0  # in log density, and as much again for every four values


def corrected(
    posterior: Posterior, mode: Mode, draws: int, rng: np.random.Generator
) -> tuple[Posterior, list[str]]:
    """And the shared latent variables that it has left as they were."""
    shared = {name: s for name, s in mode.model.sites(mode.design).items() if not s.per_unit}
    size = {name: mode.loc[name].size for name in shared}
    names = sorted(shared, key=size.__getitem__)
    names = names[: np.searchsorted(np.cumsum([size[n] for n in names]), _MOST_VALUES, "right")]
    if not names:
        return posterior, list(shared)
    owner, on_device = np.repeat(names, [size[n] for n in names]), jax.device_put(mode[1:])
    sites = tuple((name, shared[name]) for name in names)
    centre, step = (
        np.concatenate([a[n].ravel() for n in names]) for a in (mode.loc, posterior.scale)
    )

    def around(move: np.ndarray) -> list[Any]:
        return [
            _density(mode.model, sites, np.float32(centre + m), *on_device) for m in (-move, move)
        ]

    columns = [np.subtract(*(side[1] for side in around(move))) for move in np.diag(step)]
    prior = np.array([(shared[n].scale if shared[n].is_normal else _VAGUE) ** -2 for n in owner])
    information = np.array(columns, float) / (2 * step[:, None]) - np.diag(prior)

    def moves(own: np.ndarray, noise: np.ndarray) -> np.ndarray:
        root = cholesky(semidefinite(information[np.ix_(own, own)]) + np.diag(prior[own]))
        moved = np.zeros((len(centre), noise.shape[1]))
        moved[own] = solve_triangular(root, noise)
        return moved.T

    kept, misfit, top = np.zeros(len(centre), bool), 0.0, around(0 * centre)[0][0]
    trials = rng.standard_normal((len(centre), _TRIALS))
    for name in reversed(names):  # effects before their scales
        own = kept | (owner == name)
        falls = [top - (a[0] + b[0]) / 2 for a, b in map(around, moves(own, trials[own]))]
        excess = np.median(falls - (trials[own] ** 2).sum(axis=0) / 2)
        if excess <= misfit + _SLACK * (1 + size[name] / 4):
            kept, misfit = own, max(excess, 0)
    drawn = centre + moves(kept, exact_noise(kept.sum(), draws, rng)) if kept.any() else centre
    joint = {
        name: np.float32(drawn[:, owner == name]).reshape(draws, *shared[name].shape)
        for name in map(str, np.unique(owner[kept]))
    }
    return replace(posterior, joint=joint), [name for name in shared if name not in joint]


@partial(jax.jit, static_argnums=(0, 1))
@partial(jax.value_and_grad, argnums=2)
def _density(model: Model, sites: tuple[tuple[str, Site], ...], values: Any, *data: Any) -> Any:
    """The log posterior by the values of these sites, end to end."""
    (design, observed, latents), prior = data, 0.0
    for name, site in sites:
        own, values = values[: latents[name].size], values[latents[name].size :]
        latents, prior = (
            {**latents, name: own.reshape(site.shape)},
            prior - own @ own / site.scale**2 / 2,
        )
    return model.log_density(design, observed, latents) + prior
