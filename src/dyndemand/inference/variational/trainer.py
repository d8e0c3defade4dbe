"""The compiled steps of SVI."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import numpyro.infer
import optax
from numpyro import handlers
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.svi import SVIState
from numpyro.optim import optax_to_numpyro

from dyndemand.engines.program_cache import Program
from dyndemand.engines.selection import Observed
from dyndemand.inference.base import Latents, Posterior
from dyndemand.inference.variational.batches import Batch, prior_weights
from dyndemand.inference.variational.convergence import CHUNK
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.models.hierarchy import is_learnt_scale
from dyndemand.models.latents import Site

LOC, SCALE = "latents_auto_loc", "latents_auto_scale"
_START_SPREAD = 0.1  # of the first locations around zero, and the first scale
_MEMORY = 0.99  # Adam's, of the gradients' squares
_MOST_GRADIENT, _FEWEST_GRADIENTS = 5.0, 10  # in root mean squares, once so many have been seen

Chunk = tuple[SVIState, Latents, Any]  # the state, the mean parameters, and each step's ELBO
Advance = Callable[[SVIState, float, int, np.ndarray], Chunk]  # with a rate, a length and a pace


class Trainer:
    """The programs for one model and one set of sizes. Data are arguments to them.

    The guide sees all latent variables as one vector, which compiles several times faster.
    """

    def __init__(self, model: Model, sites: tuple[tuple[str, Site], ...]) -> None:
        self.model, self.sites = model, dict(sites)
        self.sizes = [math.prod(site.shape) for site in self.sites.values()]
        self.prior_scale = np.repeat([site.scale for site in self.sites.values()], self.sizes)
        # The first gradients are huge. A short memory keeps them from damping the later steps.
        adam = optax.inject_hyperparams(optax.adam, static_args=("b1", "b2", "eps", "eps_root"))
        self.adam = adam(0.0, b2=_MEMORY)
        self.even_pace = np.ones(len(self.prior_scale), np.float32)
        self._first_state = jax.jit(self._fresh)
        self._program = Program(self._steps_to_leaves, model, sites)
        self._prior_scale = jax.device_put(self.prior_scale)

    def _fresh(self, params: Latents) -> Any:
        """NumPyro's count of steps has no fixed type at first, so the steps would compile twice."""
        taken, rest = optax_to_numpyro(self.adam).init(params)
        return jnp.int32(taken), rest

    def advance(self, design: Design, observed: Observed, state: SVIState, *orders: Any) -> Chunk:
        """The compiled `steps`. With the first two arguments given, it is an `Advance`."""
        leaves, average, elbo = self._program(self._prior_scale, design, observed, state, *orders)
        return jax.tree.unflatten(jax.tree.structure(state), leaves), average, elbo

    def _steps_to_leaves(self, *given: Any) -> tuple[list[jax.Array], Latents, jax.Array]:
        """An exported program cannot return the records of NumPyro and optax."""
        state, average, elbo = self.steps(*given)
        return jax.tree.leaves(state), average, elbo

    def _bare(self) -> numpyro.infer.SVI:
        """`init` sets the guide up, for which the prior will do. Running it for its values too, or
        tracing the whole model for it, would take seconds. A guide changes as it runs, so each
        trace needs its own."""
        guide = AutoNormal(_latents, init_loc_fn=numpyro.infer.init_to_feasible)
        bare = numpyro.infer.SVI(_latents, guide, self.adam, numpyro.infer.TraceMeanField_ELBO())
        jax.eval_shape(bare.init, np.zeros(2, np.uint32), self.prior_scale)
        return bare

    def named(self, flat: Any, split: Any = np.split) -> dict[str, Any]:
        parts = zip(self.sites.items(), split(flat, np.cumsum(self.sizes)[:-1]), strict=True)
        return {name: part.reshape(site.shape) for (name, site), part in parts}

    def flat(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([named[name].ravel() for name in self.sites])

    def start(self, seed: int, known: Posterior | None = None) -> SVIState:
        """Near zero, except where `known` is not NaN."""
        rng = np.random.default_rng([seed, 2])
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        scale = _START_SPREAD * np.minimum(self.prior_scale, 1)
        loc = rng.normal(0, scale)
        if known is not None:
            for first, given in ((loc, self.flat(known.loc)), (scale, self.flat(known.scale))):
                np.copyto(first, given, where=~np.isnan(given))
        params = {LOC: loc, SCALE: np.log(np.expm1(scale))}
        return SVIState(self._first_state(params), None, jax.device_put(key))

    def posterior(self, params: Latents) -> Posterior:
        return Posterior(*(self.named(np.asarray(params[key])) for key in (LOC, SCALE)))

    def balanced(self, state: SVIState, average: Latents) -> SVIState:
        """Go on from where the model puts the last chunk's mean, if it has a better place. Adam
        starts anew there."""
        now = self.posterior(average)
        if (found := self.model.balanced(now.loc, now.scale)) is None:
            return state
        return under_way(self.start(0, Posterior(*found)))._replace(rng_key=state.rng_key)

    def restarted(self, state: SVIState) -> SVIState:
        """At the same place, with Adam's memory wiped."""
        params = jax.device_get(state.optim_state[1][0])
        return under_way(state._replace(optim_state=self._first_state(params)))

    def steps(
        self,
        prior_scale: jax.Array,
        design: Design,
        observed: Observed,
        state: SVIState,
        rate: float,
        length: int,
        pace: jax.Array,
        *,
        summed: Callable[[Latents], Latents] = dict,
        weight: Any = 1.0,
        normal: Callable[..., jax.Array] = jax.random.normal,
    ) -> Chunk:
        """Take up to a chunk of steps. `pace` multiplies the steps of each latent variable's
        location, and `weight` is each one's in the KL divergence. `summed` adds the gradients of
        any other devices."""
        bare = self._bare()

        def joint(batch: Batch, *_: jax.Array) -> None:
            named = self.named(_latents(prior_scale), jnp.split)
            density = self.model.log_density(design, batch.observed, named, batch.weight)
            numpyro.factor("choices", density)

        def guide(_: Batch, noise: jax.Array, turn: jax.Array) -> None:
            def drawn(site: dict[str, Any]) -> jax.Array | None:
                is_sample = site["type"] == "sample"
                return site["fn"].loc + site["fn"].scale * noise if is_sample else None

            with handlers.scale(scale=weight * jnp.where(is_opening, 1.0, on_turn(turn))):
                handlers.substitute(bare.guide, substitute_fn=drawn)(prior_scale)

        def moved(steps: jax.Array) -> jax.Array:
            named = self.named(steps, jnp.split)
            if observed.batches == 1 or (found := self.model.moved(design, named)) is named:
                return steps
            return jnp.where(is_opening, steps, jnp.concatenate([found[n].ravel() for n in named]))

        def update(gradient: Any, adam: Any, *given: Any) -> Any:
            (by_step,) = jax.linear_transpose(moved, gradient[LOC])(gradient[LOC])
            gradient = summed({**gradient, LOC: by_step})
            if self.model.pools_products:
                gradient = self._calmed(gradient, adam.inner_state[0], is_opening)
            moves, adam = self.adam.update(gradient, adam, *given)
            return {**moves, LOC: pace * moved(moves[LOC])}, adam

        paced = optax.GradientTransformation(self.adam.init, update)
        svi = numpyro.infer.SVI(joint, guide, paced, bare.loss)
        svi.constrain_fn = bare.constrain_fn
        taken, (params, adam) = state.optim_state
        # A checkpoint is recognised by its first steps, which therefore never change.
        is_opening, on_turn = taken == 0, prior_weights(observed, self.sites, design.units)
        adam.hyperparams["learning_rate"] = jnp.float32(rate)

        def step(number: jax.Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, noise, total, elbo = carry
            # Every second step mirrors the noise of the one before, which cancels most of the noise
            # in the locations.
            key = state.rng_key
            noise = jax.lax.cond(number % 2, lambda: -noise, lambda: normal(key, noise.shape))
            state, loss = svi.update(state, Batch.of(observed, turn := number // 2), noise, turn)
            total = jax.tree.map(jnp.add, total, svi.optim.get_params(state.optim_state))
            return state, noise, total, elbo.at[number].set(-loss)

        zeros = jax.tree.map(jnp.zeros_like, params)
        empty = (state, zeros[LOC], zeros, jnp.zeros(CHUNK))
        state, _, total, elbo = jax.lax.fori_loop(0, length, step, empty)
        return state, svi.constrain_fn(jax.tree.map(lambda x: x / length, total)), elbo

    def _calmed(self, gradient: Latents, moments: Any, is_opening: jax.Array) -> Latents:
        """Now and then a learnt scale is drawn so large that all gradients are huge. That should
        move the scale, and must not throw the other shared variables far off."""
        by_site = [not (s.per_unit or is_learnt_scale(s)) for s in self.sites.values()]
        is_calmed = jnp.concatenate(list(map(jnp.full, self.sizes, by_site)))
        is_calmed &= ~is_opening & (moments.count >= _FEWEST_GRADIENTS)

        def clipped(own: jax.Array, square: jax.Array) -> jax.Array:
            most = _MOST_GRADIENT * jnp.sqrt(square / (1 - _MEMORY**moments.count))
            return jnp.where(is_calmed, own.clip(-most, most), own)

        return jax.tree.map(clipped, gradient, moments.nu)


def under_way(state: SVIState) -> SVIState:
    """The same state, whose next steps are not a fit's opening ones."""
    taken, rest = state.optim_state
    return state._replace(optim_state=(taken + 1, rest))


def _latents(scale: jax.Array) -> jax.Array:
    with numpyro.plate("all", len(scale)):
        return numpyro.sample("latents", dist.Normal(0.0, scale))


_trainer = lru_cache(maxsize=8)(Trainer)


def trainer_for(model: Model, design: Design) -> Trainer:
    return _trainer(model, tuple(model.sites(design).items()))
