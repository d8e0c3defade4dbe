"""Kernels that were compiled by an earlier process."""

import json
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from dyndemand.engines import kernel_cache
from dyndemand.engines.source import modules_in
from dyndemand.files import PACKAGE

FIT = """
import json, sys
import dyndemand as dd

panel = dd.simulate(consumers=20, categories=2, products=3)
fit = dd.fit(panel, dd.Logit(), dd.SVI(max_steps=100, draws=4))
print(json.dumps([fit.metrics()["log_loss"], "numba.np.linalg" in sys.modules]))
"""
TINY = """
from dyndemand.engines.kernel_cache import cached
from dyndemand.spec.constant import VALUE

@cached()
def value():
    return VALUE

print(value())
"""


def test_a_second_process_gets_the_same_result_without_setting_up_the_compiler():
    (first, _), (second, has_compiler) = (
        json.loads(subprocess.check_output([sys.executable, "-c", FIT])) for _ in range(2)
    )
    assert second == first
    assert not has_compiler


def add_one(x):
    return x + 1


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_compiled(x=1):
    """A new kernel knows only what is on disk."""
    kernel = kernel_cache.cached()(add_one)
    assert kernel(x) == x + 1
    return not kernel.stats.cache_hits


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[:-99], lambda whole: whole.replace(b"add", b"sub")],
)
def test_a_damaged_kernel_is_replaced(folder, damage):
    assert [is_compiled(), is_compiled(0.5), is_compiled()] == [True, True, False]
    for file in folder.rglob("*.nb?"):
        file.write_bytes(damage(file.read_bytes()))
    assert [is_compiled(0.5), is_compiled(), is_compiled(0.5)] == [True, True, False]


def test_a_kernel_that_cannot_be_written_still_runs(folder):
    kernel = kernel_cache.cached()(add_one)
    shutil.rmtree(folder)
    folder.write_text("a file")
    assert kernel(1) == 2


def test_threads_that_ask_at_once_get_one_callback(folder):
    with ThreadPoolExecutor(4) as pool:
        callbacks = list(pool.map(kernel_cache.callback, [add_one] * 4))
    assert len({each.address for each in callbacks}) == 1
    assert callbacks[0].ctypes(1) == 2


def test_a_constant_that_is_edited_in_another_layer_reaches_the_kernel(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "dyndemand", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "tiny.py").write_text(TINY)
    for value in ("1", "20"):
        (copy / "spec/constant.py").write_text(f"VALUE = {value}")
        shown = subprocess.check_output([sys.executable, "tiny.py"], cwd=tmp_path, text=True)
        assert shown.strip() == value


def test_the_hash_covers_all_that_the_engines_import():
    without_numbers = {"errors", "files"}
    for path in modules_in(*(PACKAGE / layer for layer in kernel_cache.FROZEN)):
        layers = re.findall(r"from dyndemand\.(\w+)", path.read_text("utf-8"))
        assert set(layers) <= {*kernel_cache.FROZEN, *without_numbers}, path
