"""Programs that were traced earlier. A new `Program` knows only what is on disk."""

import os
import subprocess
import sys
from dataclasses import dataclass

import jax
import numpy as np
import pytest

import dyndemand as dd
from dyndemand.engines import program_cache
from dyndemand.engines.program_cache import Program

FIT = """
import jax, dyndemand as dd
traced = set()
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="": traced.add(fun_name) if "jaxpr_trace" in event else None
)
panel = dd.simulate(consumers=40, categories=2, products=3)
fit = dd.fit(panel, dd.Logit(), dd.SVI(max_steps=200, draws=8))
print(fit.metrics()["log_loss"], fit.elasticities()["upper"].sum(), "of_leaves" in traced)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(program_cache, "_folder", lambda _: tmp_path)
    return tmp_path / "programs"


def is_traced(model, x=(1.0, 2.0)):
    traced = []

    def times_factors(x):
        traced.append(True)
        return model.factors * x

    x = np.array(x)
    np.testing.assert_array_equal(Program(times_factors, model)(x), model.factors * x)
    return bool(traced)


def test_a_second_process_gets_the_same_fit_without_tracing(tmp_path):
    def fit(**env):
        done = subprocess.run(
            [sys.executable, "-c", FIT], env=os.environ | env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    first, second = (fit(JAX_COMPILATION_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (first.pop(), second.pop()) == ("True", "False")
    assert first == second


def test_other_options_shapes_and_settings_get_programs_of_their_own(folder, monkeypatch):
    assert is_traced(dd.DynamicFactor(factors=2))
    assert not is_traced(dd.DynamicFactor(factors=2))
    assert is_traced(dd.DynamicFactor(factors=3))
    assert is_traced(dd.DynamicFactor(factors=2), x=[1.0])
    monkeypatch.setattr("dyndemand.models.hierarchy.PACE", 0.5)
    assert is_traced(dd.DynamicFactor(factors=2))
    with jax.default_matmul_precision("highest"):
        assert is_traced(dd.DynamicFactor(factors=2))


@dataclass(frozen=True)
class Own(dd.DynamicFactor):
    pass


def test_a_users_code_is_always_traced(folder, monkeypatch):
    assert all([is_traced(Own()), is_traced(Own())])
    assert not folder.exists()
    assert is_traced(dd.DynamicFactor())
    monkeypatch.setattr(dd.DynamicFactor, "prior", lambda self, design: None)
    assert is_traced(dd.DynamicFactor())


def test_an_edit_of_the_source_renews_the_programs(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(program_cache, "PACKAGE", tmp_path)
    source = tmp_path / "model.py"
    # First as if it had been edited before two imports, and then after one.
    for edited, again in ((1, False), (2, False), (program_cache._IMPORTED + 10**10, True)):
        source.write_text(f"edited = {edited}")
        os.utime(source, ns=(edited, edited))
        assert is_traced(dd.DynamicFactor())
        assert is_traced(dd.DynamicFactor()) == again


def test_a_damaged_program_is_replaced(folder):
    is_traced(dd.DynamicFactor())
    (kept,) = folder.iterdir()
    kept.write_bytes(kept.read_bytes()[:-10])
    assert is_traced(dd.DynamicFactor())
    assert not is_traced(dd.DynamicFactor())


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("a file")
    assert all([is_traced(dd.DynamicFactor()), is_traced(dd.DynamicFactor())])
