"""The very first run compiles nothing twice, and nothing that it does not need."""

import os
import subprocess
import sys

import pytest

from dyndemand.runs import compiled

SMALL = ["data.consumers=20", "data.categories=2", "data.products=3", "inference.max_steps=200"]


@pytest.mark.slow
def test_the_kernels_that_are_compiled_ahead_are_those_of_a_default_run(tmp_path, command):
    def kernels():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}

    caches = {
        "NUMBA_CACHE_DIR": str(tmp_path / "numba"),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
    }
    helper = [sys.executable, "-m", "dyndemand.runs.compiled.first_kernels"]
    subprocess.run(helper, env=os.environ | caches, check=True)
    ahead = kernels()
    done = command(tmp_path, "train", *SMALL, "inference.draws=4", **caches)
    assert done.returncode == 0, done.stderr
    assert ahead
    assert kernels() == ahead
    # The steps, the coefficients, and the gradient of the Laplace step.
    assert len(list((tmp_path / "jax/programs").iterdir())) == 3


def test_only_a_first_run_with_a_spare_core_gets_a_helper_and_it_ends_with_the_run(
    tmp_path, monkeypatch
):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))

    def helpers(threads):
        started.clear()
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        with pytest.raises(KeyboardInterrupt), compiled.compiling_ahead():
            raise KeyboardInterrupt
        assert all(helper.returncode is not None for helper in started)
        return len(started)

    assert (helpers(1), helpers(2)) == (0, 1)
    (tmp_path / "an earlier run's program").touch()
    assert helpers(2) == 0
