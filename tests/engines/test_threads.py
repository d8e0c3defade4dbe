"""Fits and answers from several threads."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from threadpoolctl import ThreadpoolController, threadpool_info

import dyndemand as dd
from dyndemand.engines.threads import one_blas_thread

# In a new process, so that the threads also import, trace and load the kernels at once.
FITS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import dyndemand as dd

def answers(seed):
    panel = dd.simulate(consumers=20, categories=2, products=3)
    fit = dd.fit(panel, dd.Logit(), dd.SVI(max_steps=100, draws=4), seed=seed)
    return fit.predict_next()["probability"].tolist()

sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(3) as pool:
    together = list(pool.map(answers, range(3)))
assert together == list(map(answers, range(3)))
assert together[0] != together[1]
"""


def in_thread(work):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def test_fits_in_threads_give_what_they_give_one_by_one():
    done = subprocess.run([sys.executable, "-c", FITS], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr


def test_a_handler_sees_only_the_samples_of_its_own_thread():
    def step(level, _):
        return numpyro.sample("level", dist.Normal(level)), None

    def users_model():
        with handlers.trace() as seen, handlers.seed(rng_seed=0):
            scan(step, 0.0, None, length=2)
        return list(seen)

    assert dd.Model
    with handlers.trace() as ours:
        assert in_thread(users_model) == ["level"]
        numpyro.deterministic("own", 1.0)
    assert list(ours) == ["own"]


def test_double_precision_stays_in_its_thread():
    with jax.enable_x64(True):
        assert in_thread(lambda: jax.numpy.zeros(1).dtype) == "float32"


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_limits_that_overlap_leave_blas_as_it_was():
    if not blas_threads():
        pytest.skip("needs a BLAS whose threads can be set")
    inside, outlasted = threading.Event(), threading.Event()

    @one_blas_thread()
    def outlast():
        inside.set()
        outlasted.wait()

    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            pool.submit(outlast)
            inside.wait()
            limited = blas_threads()
        outlasted.set()
    assert (limited, blas_threads()) == ({1}, before)


def test_a_limit_does_not_list_the_loaded_libraries(monkeypatch):
    """That could deadlock with an import in another thread."""
    monkeypatch.delattr(ThreadpoolController, "_load_libraries")
    with one_blas_thread():
        pass
