import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from processes import free_port, paused, started

import dyndemand as dd

pytestmark = pytest.mark.slow

DATA = {"consumers": 41, "categories": 2, "products": 4}
OPTIONS = {"draws": 20, "batches": 2, "max_steps": 300}
JOB = [
    *(f"data.{name}={value}" for name, value in DATA.items()),
    *(f"inference.{name}={value}" for name, value in OPTIONS.items()),
    "hydra.run.dir=run",
]

# Prints the first step's ELBO and gradient, on one device and then on all.
FIRST_STEP = """
import json, sys
import jax, numpy as np
rank = int(sys.argv[2])
if sys.argv[1]:
    jax.distributed.initialize(sys.argv[1], 2, rank, cluster_detection_method="deactivate",
                               coordinator_bind_address=sys.argv[1])
import dyndemand as dd
from dyndemand.inference.variational import sharded
from dyndemand.inference.variational.parts import deal
from dyndemand.inference.variational.trainer import trainer_for
from dyndemand.engines.selection import observe
if rank:
    sys.exit(sharded.follow(*sharded.received()))
model, kernel = eval(sys.argv[3]), sys.argv[4]
panel = dd.simulate(consumers=41, categories=3, products=[2, 5, 18], cost_shock_sd=0.2)
design = model.training_design(panel)
trainer = trainer_for(model, design)
parts = list(deal(trainer, panel, design, jax.device_count(), 1, kernel == "fused"))
with sharded.leading(model, sharded.dealt(model, parts, jax.devices()), jax.devices()) as advance:
    shared = advance(trainer.start(0), 0.05, 1, trainer.even_pace)
observed = observe(model.layout(panel), kernel)
alone = trainer.advance(design, observed, trainer.start(0), 0.05, 1, trainer.even_pace)
def shown(state, _, elbo):
    momentum = state.optim_state[1][1].inner_state[0].mu  # a tenth of the first gradient
    return float(elbo[0]), (10 * np.concatenate(list(momentum.values()))).tolist()
print(json.dumps([shown(*alone), shown(*shared), [part.design.units for part in parts]]))
"""


def assert_same_step(output):
    (elbo, gradient), (shared_elbo, shared_gradient), units = json.loads(output.splitlines()[-1])
    assert shared_elbo == pytest.approx(elbo, rel=1e-6)  # float32, summed in another order
    np.testing.assert_allclose(shared_gradient, gradient, atol=1e-5 * np.abs(gradient).max())
    return units


def test_two_processes_have_the_elbo_and_gradient_of_one(tmp_path):
    address, model = f"127.0.0.1:{free_port()}", "dd.HierarchicalFactor(instruments='cost')"
    with ExitStack() as stack:
        first, second = (
            stack.enter_context(
                started(tmp_path, address, rank, model, "fused", python=("-c", FIRST_STEP))
            )
            for rank in "01"
        )
        output, errors = first.communicate(timeout=300)
        assert (first.returncode, second.wait(60)) == (0, 0), errors
    assert assert_same_step(output) == [21, 21]


def test_three_devices_do_too_with_the_kernel_for_gpus():
    done = subprocess.run(
        [sys.executable, "-c", FIRST_STEP, "", "0", "dd.MixedLogit()", "jax"],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert assert_same_step(done.stdout) == [41, 41, 41]


def commands():
    shared = ["train", *JOB, "--coordinator", f"127.0.0.1:{free_port()}", "--processes", "2"]
    return [[*shared, "--rank", rank] for rank in "01"]


def test_when_one_process_dies_the_other_says_so_and_the_fit_resumes(tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    for victim, step in ((1, 100), (0, 200)):
        first, second = commands()
        with started(elsewhere, *second) as follower, paused(tmp_path, step, *first) as leader:
            dead, left = (follower, leader) if victim else (leader, follower)
            os.killpg(dead.pid, signal.SIGKILL)
            errors = left.communicate("\n", timeout=90)[1]
        assert left.returncode == 1, errors
        assert "Another process of this fit has stopped" in errors
        assert "Traceback" not in errors

    first, second = commands()
    with started(elsewhere, *second) as follower, started(tmp_path, *first) as leader:
        errors = leader.communicate(timeout=300)[1]
        assert (leader.returncode, follower.wait(60)) == (0, 0), errors
    assert "Resuming from the checkpoint" in errors
    assert not list(elsewhere.iterdir())
    alone = dd.fit(dd.simulate(**DATA), inference=dd.SVI(**OPTIONS))
    trace = pd.read_csv(tmp_path / "run" / "elbo.csv")["elbo"]
    np.testing.assert_allclose(trace, alone.trace["elbo"], rtol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--rank", "1"], "HOST:PORT"),
        (["--coordinator", "127.0.0.1:1", "--processes", "2", "--rank", "2"], "--rank from 0"),
        (["--coordinator", "127.0.0.1:1", "-m"], "not a sweep"),
    ],
)
def test_mistaken_flags_are_explained(command, tmp_path, arguments, remedy):
    done = command(tmp_path, "train", *arguments)
    assert done.returncode == 1
    assert remedy in done.stderr


def test_more_devices_than_there_are():
    with pytest.raises(dd.InputError, match="JAX sees 1"):
        dd.fit(dd.simulate(**DATA), dd.Logit(), dd.SVI(devices=2))


@pytest.fixture
def two_hosts(tmp_path):
    """What starts a command on each of two linked hosts. Each knows itself as 127.0.1.1."""
    spaces, addresses = [f"dyndemand-{os.getpid()}-{k}" for k in "01"], ["192.0.2.1", "192.0.2.2"]

    def ip(words):
        return subprocess.run(["ip", *words.split()], capture_output=True).returncode == 0

    with ExitStack() as stack:
        for space in spaces:
            if not (shutil.which("ip") and ip(f"netns add {space}")):
                pytest.skip("needs iproute2, and the right to make network namespaces")
            stack.callback(ip, f"netns delete {space}")
        assert ip(f"-n {spaces[0]} link add wire type veth peer name wire netns {spaces[1]}")
        prefixes = []
        for k, space in enumerate(spaces):
            for step in (
                f"address add {addresses[k]}/24 dev wire",
                "link set wire up",
                "link set lo up",
            ):
                assert ip(f"-n {space} {step}")
            hosts = tmp_path / f"hosts{k}"
            hosts.write_text(
                f"127.0.0.1 localhost\n127.0.1.1 node{k}\n{addresses[1 - k]} node{1 - k}\n"
            )
            become = f'hostname node{k} && mount --bind {hosts} /etc/hosts && exec "$@"'
            prefixes.append(
                ["ip", "netns", "exec", space, "unshare", "--uts", "sh", "-c", become, "sh"]
            )
        yield prefixes


def test_two_hosts_share_a_fit_by_a_name_that_is_loopback_at_home(tmp_path, two_hosts):
    shared = ["train", *JOB, "--coordinator", "node0:7654", "--processes", "2", "--rank"]
    with (
        started(tmp_path, *shared, "1", before=two_hosts[1]) as follower,
        started(tmp_path, *shared, "0", before=two_hosts[0]) as leader,
    ):
        errors = leader.communicate(timeout=300)[1]
        assert (leader.returncode, follower.wait(60)) == (0, 0), errors
    alone = dd.fit(dd.simulate(**DATA), inference=dd.SVI(**OPTIONS))
    trace = pd.read_csv(tmp_path / "run" / "elbo.csv")["elbo"]
    np.testing.assert_allclose(trace, alone.trace["elbo"], rtol=1e-3)
