"""SVI on several devices, in one process or many.

Each device holds a copy of the shared variables and the θ of its own consumers, and the gradients
of the shared ones are summed. The draws are those of a single device, so the fit is the same up to
rounding. Process 0 leads: it deals out the parts, and gathers the state after each chunk of steps.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.experimental.multihost_utils import process_allgather
from jax.extend.random import threefry2x32_p
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpyro.infer.svi import SVIState

from dyndemand.engines.selection import QUICK_COMPILE
from dyndemand.errors import require
from dyndemand.inference.variational.messages import receive, send, watching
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


@contextmanager
def leading(model: Model, parts: Iterable[Part], devices: Sequence[Any]) -> Iterator[Advance]:
    send(model)
    own, indices, shapes = [], [], []
    for device, part in zip(devices, parts, strict=True):
        indices.append(part.index)
        shapes.append([leaf.shape for leaf in jax.tree.leaves(part)])
        if device.process_index == 0:
            own.append(part)
        else:
            send(part)
    require(len({len(each) for each in shapes}) == 1, TOO_SMALL)
    largest = [np.max(leaf, axis=0).tolist() for leaf in zip(*shapes, strict=True)]
    send(largest)
    shards, index = (
        _Shards(model, [padded(part, largest) for part in own], devices),
        np.stack(indices),
    )
    del own, part

    def whole(stack: np.ndarray) -> np.ndarray:
        if not _is_vector(stack[0], index.shape[1]):
            return stack[0]
        vector = np.empty(index.max() + 2, stack.dtype)  # the padding lands on the last entry
        vector[index] = stack
        return vector[:-1]

    def advance(state: SVIState, rate: float, length: int, haste: float = 1.0) -> Chunk:
        send(order := (jax.tree.leaves(state), rate, length, haste))
        state, average, elbo = shards.advance(*order)
        return jax.tree.map(whole, state), jax.tree.map(whole, average), elbo.sum(axis=0)

    yield advance
    send(None)
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()  # so that the others need not wait for the results


def follow() -> None:
    """What every process but the first does, until the fit has ended."""
    model, own = receive(), []
    for device in jax.devices():
        if device.process_index:
            part = receive()
            own += [part] * (device.process_index == jax.process_index())
    largest = receive()
    shards = _Shards(model, [padded(part, largest) for part in own], jax.devices())
    del own, part
    while order := receive():
        shards.advance(*order)
    jax.distributed.shutdown()


class _Shards:
    """This process's parts on its devices. All arrays have a first axis of devices."""

    def __init__(self, model: Model, parts: list[Part], devices: Sequence[Any]) -> None:
        self._trainer, self._count = trainer_for(model, parts[0].design), len(devices)
        self._structure = jax.tree.structure(self._trainer.start(0))
        mesh, split = Mesh(np.array(devices), (_AXIS,)), PartitionSpec(_AXIS)
        self._spread = partial(jax.make_array_from_process_local_data, NamedSharding(mesh, split))
        self._index = np.stack([part.index for part in parts])
        self._parts = jax.tree.map(lambda *leaves: self._spread(np.stack(leaves)), *parts)
        steps = jax.shard_map(
            self._steps, mesh=mesh, in_specs=split, out_specs=split, check_vma=False
        )
        self._advance = jax.jit(steps, compiler_options=QUICK_COMPILE)

    def advance(self, leaves: Sequence[Any], rate: float, length: int, haste: float) -> Chunk:
        """From the leaves of the whole fit's state, to every device's results."""
        latents = max(np.size(leaf) for leaf in leaves)

        def own(leaf: Any) -> jax.Array:
            leaf = np.asarray(leaf)
            if _is_vector(leaf, latents):
                return self._spread(leaf[self._index])
            return self._spread(np.stack([leaf] * len(self._index)))

        state = jax.tree.unflatten(self._structure, map(own, leaves))
        with watching():
            pace = map(own, (np.float32(rate), np.int32(length), np.float32(haste)))
            chunk = self._advance(self._parts, state, *pace)
            return process_allgather(jax.block_until_ready(chunk), tiled=True)

    def _steps(self, *stacked: Any) -> Chunk:
        part, *chunk = jax.tree.map(lambda leaf: leaf[0], stacked)
        trainer = self._trainer
        is_own = np.repeat([site.per_unit for site in trainer.sites.values()], trainer.sizes)
        shared = np.flatnonzero(~is_own)

        def update(gradient: Any, *rest: Any) -> Any:
            sums = jax.lax.psum({name: g[shared] for name, g in gradient.items()}, _AXIS)
            summed = {name: g.at[shared].set(sums[name]) for name, g in gradient.items()}
            return trainer.adam.update(summed, *rest)

        taken = trainer.steps(
            jnp.asarray(trainer.prior_scale),
            replace(part.design, mesh_axis=_AXIS),
            part.observed,
            *chunk,
            optimiser=optax.GradientTransformation(trainer.adam.init, update),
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
