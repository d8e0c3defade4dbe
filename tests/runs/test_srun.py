"""Which GPUs a process gets under srun. No GPU is needed to see what JAX is told."""

import os
import subprocess
import sys

import pytest
from processes import free_port

from dyndemand.runs.launchers.srun import place_in_step

STEP = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "localhost", "SLURM_NTASKS": "4"}
SECOND_OF_TWO = {"SLURM_PROCID": "3", "SLURM_LOCALID": "1", "SLURM_GTIDS": "2,3"}
JOIN = """
import sys, jax
from dyndemand.runs.processes import _join

_join(sys.argv[1], None, None)
print(jax.config.values["jax_cuda_visible_devices"])
"""


@pytest.fixture(autouse=True)
def _no_cluster(monkeypatch):
    for name in list(os.environ):
        if name.startswith("SLURM_") or name.endswith(("_VISIBLE_DEVICES", "_DEVICE_IDS")):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("given", "gpus"),
    [
        ({"SLURM_LOCALID": "0", "SLURM_GTIDS": "3", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}, None),
        ({"CUDA_VISIBLE_DEVICES": "0,1,2,3", "SLURM_GPUS_ON_NODE": "4"}, [2, 3]),
        ({"ROCR_VISIBLE_DEVICES": "4,6"}, [1]),
        ({"CUDA_VISIBLE_DEVICES": "0"}, None),
        ({"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_GPUS_PER_TASK": "2"}, None),
        ({"CUDA_VISIBLE_DEVICES": "2,3", "SLURM_GPUS_ON_NODE": "4"}, None),
        ({"CUDA_VISIBLE_DEVICES": "0,1", "JAX_LOCAL_DEVICE_IDS": "0"}, None),
        ({}, [1]),
    ],
)
def test_a_nodes_gpus_are_shared_among_its_processes(given, gpus, monkeypatch):
    assert place_in_step() is None
    for name, value in (STEP | SECOND_OF_TWO | given).items():
        monkeypatch.setenv(name, value)
    assert place_in_step() == (4, 3, gpus)


def test_jax_leaves_a_lone_process_all_gpus_of_its_node():
    alone = {"SLURM_NTASKS": "1", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_GTIDS": "0"}
    join = [sys.executable, "-c", JOIN, f"127.0.0.1:{free_port()}"]
    shown = subprocess.check_output(join, env=os.environ | STEP | alone, text=True, timeout=300)
    assert shown.split()[-1] == "all"
