"""The Laplace step for any prior: it draws the latent variables that all consumers share.

The draws pass through the prior, and so keep its constraints. A variable whose posterior is far
from normal, such as a scale beside the effects that it multiplies, keeps its mean-field spread.
Each draw is then held against the log posterior, beside draws of the variables that were left.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.linalg import cholesky, solve_triangular

from dyndemand.inference.base import Posterior
from dyndemand.inference.laplace.mode import Mode, exact_noise, semidefinite
from dyndemand.models.base import Model
from dyndemand.models.latents import Site

_MOST_VALUES = 1500  # each costs two gradients, so these take about twice as long as the fit
_VAGUE = 10.0  # the widest that a latent variable without a normal prior is taken to be
_TRIALS = 16  # draws by which the normal is judged
_SLACK = 2.0  # in log density, and as much again for every four values
_MARGIN = 2.0  # by which noise may raise the precision of a mean-field posterior
_PULL, _MOST_PULLS = 0.7, 20  # towards the centre, of a draw that the posterior rules out


class _Surface(NamedTuple):
    """The log posterior around the centre of some shared sites, at one value of the others."""

    density: Any
    centre: Float[np.ndarray, "values"]
    top: float
    slope: Float[np.ndarray, "values"]

    @classmethod
    def of(cls, density: Any, centre: np.ndarray) -> "_Surface":
        return cls(density, centre, *jax.device_get(density(np.float32(centre))))

    def fall(self, move: np.ndarray) -> float:
        """Below the tangent at the centre."""
        fall = self.top + self.slope @ move - float(self.density(np.float32(self.centre + move))[0])
        return fall if np.isfinite(fall) else np.inf

    def curvature(self, move: np.ndarray) -> np.ndarray:
        sides = (self.density(np.float32(self.centre + side))[1] for side in (-move, move))
        return np.subtract(*sides, dtype=float) / (2 * np.linalg.norm(move))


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
    owner, (design, observed) = (
        np.repeat(names, [size[n] for n in names]),
        jax.device_put(mode[1:3]),
    )
    sites = tuple((name, shared[name]) for name in names)

    def flat(named: Any) -> np.ndarray:
        return np.concatenate([named[name].ravel() for name in names])

    def surface(latents: Any, moved: np.ndarray) -> _Surface:
        """The `moved` values start from the mode, and all others stay at `latents`."""
        density = partial(_density, mode.model, sites, (design, observed, jax.device_put(latents)))
        return _Surface.of(density, np.where(moved, centre, flat(latents)))

    centre, step = flat(mode.loc), flat(posterior.scale)
    at_mode = surface(mode.loc, np.ones(len(centre), bool))
    prior = np.array([(shared[n].scale if shared[n].is_normal else _VAGUE) ** -2 for n in owner])
    information = np.array(list(map(at_mode.curvature, np.diag(step)))) - np.diag(prior)

    def moves(own: np.ndarray, noise: np.ndarray) -> np.ndarray:
        precision = semidefinite(information[np.ix_(own, own)]) + np.diag(prior[own])
        # A scale has no curvature where its effects are 0. Mean-field's is the mean over theirs.
        least, diagonal = step[own] ** -2, precision.diagonal()
        np.fill_diagonal(precision, np.where(least > _MARGIN * diagonal, least, diagonal))
        moved = np.zeros((len(centre), noise.shape[1]))
        moved[own] = solve_triangular(cholesky(precision), noise)
        return moved.T

    kept, misfit = np.zeros(len(centre), bool), 0.0
    trials = rng.standard_normal((len(centre), _TRIALS))
    for name in reversed(names):  # effects before their scales
        own = kept | (owner == name)
        falls = [(at_mode.fall(m) + at_mode.fall(-m)) / 2 for m in moves(own, trials[own])]
        excess = np.median(falls - (trials[own] ** 2).sum(axis=0) / 2)
        if excess <= misfit + _SLACK * (1 + size[name] / 4):
            kept, misfit = own, max(excess, 0)
    if not kept.any():
        return posterior, list(shared)
    noise = exact_noise(kept.sum(), draws, rng)
    beside = [surface(others, kept) for others in posterior.draws(_TRIALS, rng)]
    drawn = centre + _plausible(moves(kept, noise), (noise**2).sum(axis=0) / 2, prior, beside)
    joint = {
        name: np.float32(drawn[:, owner == name]).reshape(draws, *shared[name].shape)
        for name in map(str, np.unique(owner[kept]))
    }
    return replace(posterior, joint=joint), [name for name in shared if name not in joint]


def _plausible(
    moves: Float[np.ndarray, "draws values"],
    promised: Float[np.ndarray, "draws"],
    prior: Float[np.ndarray, "values"],
    beside: list[_Surface],
) -> Float[np.ndarray, "draws values"]:
    """A draw is pulled in until the log likelihood falls by at most twice what the normal says.

    `promised` is each one's fall of the log posterior, and `prior` the precision of its prior.
    """
    allowed = 2 * (promised - moves**2 @ prior / 2) + _SLACK
    for number, (move, most) in enumerate(zip(moves, allowed, strict=True)):
        for _ in range(_MOST_PULLS):
            if beside[number % len(beside)].fall(move) - move**2 @ prior / 2 <= most:
                break
            move *= _PULL
    return moves


@partial(jax.jit, static_argnums=(0, 1))
@partial(jax.value_and_grad, argnums=3)
def _density(model: Model, sites: tuple[tuple[str, Site], ...], data: Any, values: Any) -> Any:
    """The log posterior by the values of these sites, end to end."""
    (design, observed, latents), prior = data, 0.0
    for name, site in sites:
        own, values = values[: latents[name].size], values[latents[name].size :]
        latents, prior = (
            {**latents, name: own.reshape(site.shape)},
            prior - own @ own / site.scale**2 / 2,
        )
    return model.log_density(design, observed, latents) + prior
