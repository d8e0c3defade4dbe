"""SVI on several devices, in one process or many.

Each device holds a copy of the shared variables and the θ of its own consumers, and the gradients
of the shared ones are summed. The draws are those of a single device, so the fit is the same up to
rounding. Process 0 leads: it gives the orders, and gathers the state after each chunk of steps.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.extend.random import threefry2x32_p
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpyro.infer.svi import SVIState

from dyndemand.engines.selection import QUICK_COMPILE
from dyndemand.errors import require
from dyndemand.inference.variational.messages import Processes, receive, send, watching
from dyndemand.inference.variational.parts import TOO_SMALL, Part, padded
from dyndemand.inference.variational.trainer import Advance, Chunk, trainer_for
from dyndemand.models.base import Model

_AXIS = "consumers"


def devices(wanted: int) -> Sequence[Any]:
    """All devices of all processes, or that many of a lone process's."""
    if jax.distributed.is_initialized():
        return jax.devices()
    found = jax.local_devices()
    require(
        wanted <= len(found),
        f"inference.devices is {wanted}, and JAX sees {len(found)}. Lower it. On a CPU, one device "
        "uses all cores already.",
    )
    return found[:wanted]


def dealt(model: Model, parts: Iterable[Part], devices: Sequence[Any]) -> list[Part]:
    """Send the other processes their parts of a whole panel, and return those of process 0."""
    send(model)
    own = []
    for device, part in zip(devices, parts, strict=True):
        if device.process_index == 0:
            own.append(part)
        else:
            send(part)
    return own


def received() -> tuple[Model, list[Part]]:
    """The other end of `dealt`."""
    model, others = receive(), (each for each in jax.devices() if each.process_index)
    parts = ((device, receive()) for device in others)
    return model, [part for device, part in parts if device.process_index == jax.process_index()]


@contextmanager
def leading(model: Model, own: list[Part], devices: Sequence[Any]) -> Iterator[Advance]:
    shards = _Shards(model, own, devices)
    index = shards.everyones_index

    def whole(stack: np.ndarray) -> np.ndarray:
        if not _is_vector(stack[0], index.shape[1]):
            return stack[0]
        vector = np.empty(index.max() + 2, stack.dtype)  # the padding lands on the last entry
        vector[index] = stack
        return vector[:-1]

    def advance(state: SVIState, rate: float, length: int, pace: np.ndarray) -> Chunk:
        send(order := (jax.tree.leaves(state), rate, length, pace))
        state, average, elbo = shards.advance(*order)
        return jax.tree.map(whole, state), jax.tree.map(whole, average), elbo.sum(axis=0)

    yield advance
    send(None)


def follow(model: Model, own: list[Part]) -> None:
    """What every process but the first does, until the steps have ended."""
    shards = _Shards(model, own, jax.devices())
    while order := receive():
        shards.advance(*order)


class _Shards:
    """This process's parts on its devices. All arrays have a first axis of devices."""

    def __init__(self, model: Model, parts: list[Part], devices: Sequence[Any]) -> None:
        """It empties `parts`, whose memory the devices take over."""
        team = Processes()
        own = [[leaf.shape for leaf in jax.tree.leaves(part)] for part in parts]
        shapes = list(chain.from_iterable(team.gathered(own)))
        require(len({len(each) for each in shapes}) == 1, TOO_SMALL)
        largest = [np.max(leaf, axis=0).tolist() for leaf in zip(*shapes, strict=True)]
        parts[:] = (padded(part, largest) for part in parts)
        self._trainer, self._count = trainer_for(model, parts[0].design), len(devices)
        self._structure = jax.tree.structure(self._trainer.start(0))
        mesh, split = Mesh(np.array(devices), (_AXIS,)), PartitionSpec(_AXIS)
        self._spread = partial(jax.make_array_from_process_local_data, NamedSharding(mesh, split))
        self._index = np.stack([part.index for part in parts])
        self.everyones_index = team.collected(self._index)
        self._parts = jax.tree.map(lambda *leaves: self._spread(np.stack(leaves)), *parts)
        parts.clear()
        steps = jax.shard_map(
            self._steps, mesh=mesh, in_specs=split, out_specs=split, check_vma=False
        )
        self._advance = jax.jit(steps, compiler_options=QUICK_COMPILE)

    def advance(self, leaves: Sequence[Any], rate: float, length: int, pace: np.ndarray) -> Chunk:
        """From the leaves of the whole fit's state, to every device's results."""
        latents = max(np.size(leaf) for leaf in leaves)

        def own(leaf: Any) -> jax.Array:
            leaf = np.asarray(leaf)
            if _is_vector(leaf, latents):
                return self._spread(leaf[self._index])
            return self._spread(np.stack([leaf] * len(self._index)))

        state = jax.tree.unflatten(self._structure, map(own, leaves))
        with watching():
            orders = map(own, (np.float32(rate), np.int32(length), pace))
            chunk = self._advance(self._parts, state, *orders)
            return process_allgather(jax.block_until_ready(chunk), tiled=True)

    def _steps(self, *stacked: Any) -> Chunk:
        part, *chunk = jax.tree.map(lambda leaf: leaf[0], stacked)
        trainer = self._trainer
        is_own = np.repeat([site.per_unit for site in trainer.sites.values()], trainer.sizes)
        shared = np.flatnonzero(~is_own)

        def summed(gradient: Any) -> Any:
            sums = jax.lax.psum({name: g[shared] for name, g in gradient.items()}, _AXIS)
            return {name: g.at[shared].set(sums[name]) for name, g in gradient.items()}

        taken = trainer.steps(
            jnp.asarray(trainer.prior_scale),
            replace(part.design, mesh_axis=_AXIS),
            part.observed,
            *chunk,
            summed=summed,
            weight=jnp.where(is_own, part.index >= 0, 1 / self._count),
            normal=lambda key, _: _normal_at(key, part.index),
        )
        return jax.tree.map(lambda leaf: leaf[None], taken)


def _is_vector(leaf: np.ndarray, latents: int) -> bool:
    """Whether it has an entry for each latent variable. The random key has none."""
    return leaf.shape == (latents,) and leaf.dtype.kind == "f"


def _normal_at(key: jax.Array, index: jax.Array) -> jax.Array:
    """`jax.random.normal(key, shape)[index]`, without drawing the other devices' entries."""
    index = index.astype(jnp.uint32)
    bits = jnp.bitwise_xor(*threefry2x32_p.bind(key[0], key[1], jnp.zeros_like(index), index))
    lowest = np.nextafter(np.float32(-1), np.float32(0))
    return 2**0.5 * jax.lax.erf_inv(lowest + (bits >> 9) * np.float32(2**-22))
