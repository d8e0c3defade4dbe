"""What SLURM's srun tells a process about its place in a shared fit."""

import os
from typing import NamedTuple

_PLACE = ("SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")


class Place(NamedTuple):
    processes: int
    rank: int
    gpus: list[int] | None = None  # among those that the process sees; None for all of them


def place_in_step() -> Place | None:
    """None outside srun. JAX's own reading gives each process the one GPU at SLURM_LOCALID."""
    if not all(name in os.environ for name in _PLACE):
        return None
    return Place(int(os.environ["SLURM_NTASKS"]), int(os.environ["SLURM_PROCID"]), _own_gpus())


def _own_gpus() -> list[int] | None:
    """The processes of a node share its GPUs equally, unless each has been given its own."""
    env, local = os.environ, int(os.environ["SLURM_LOCALID"])
    on_node = max(len(env.get("SLURM_GTIDS", "").split(",")), local + 1)
    if on_node == 1 or env.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    listed = env.get("CUDA_VISIBLE_DEVICES") or env.get("ROCR_VISIBLE_DEVICES")
    if not listed:  # SLURM does not manage them, so their number is unknown
        return [local]
    seen = len(listed.split(","))
    is_bound = "SLURM_GPUS_PER_TASK" in env or int(env.get("SLURM_GPUS_ON_NODE") or 0) > seen
    if is_bound or seen < on_node:
        return None
    each = seen // on_node
    return list(range(local * each, (local + 1) * each))
