import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_a_wheel_trains_in_an_empty_folder(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    site, empty = tmp_path / "site", tmp_path / "empty"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    empty.mkdir()
    outside = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}}

    conf = python("-c", "from dyndemand.files import shipped; print(shipped('conf'))", **outside)
    assert Path(conf.strip()).is_relative_to(site)
    page = Path("dyndemand/planner/static")
    shipped, own = ({file.name for file in (top / page).iterdir()} for top in (site, ROOT / "src"))
    assert shipped == own
    python(site / "bin/dyndemand", "train", "experiment=quick", **outside)
    (written,) = empty.glob("outputs/*/*/metrics.json")
    metrics = json.loads(written.read_text())
    assert metrics["log_loss"] < metrics["baseline_log_loss"]
    assert (empty / "mlruns/mlflow.db").is_file()


def test_constraints_pin_every_dependency_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.partition(";")[0].split("==") for line in lines if not line.startswith("#"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for listed in (project["dependencies"], *project["optional-dependencies"].values()):
        for needed in map(Requirement, listed):
            assert needed.name == project["name"] or pins[needed.name] in needed.specifier


@pytest.mark.parametrize(
    ("name", "version"),
    [("numba", "0.99"), ("jax", "0.99"), ("threadpoolctl", "3.6")],
    ids=["Numba's internals", "JAX's internals", "a deadlock with imports"],
)
def test_the_ranges_keep_out_versions_that_are_not_safe(name, version):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    ranges = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    assert version not in ranges[name]


def test_make_latest_says_which_python_it_lacks(tmp_path):
    make = ["make", "-f", ROOT / "Makefile", "latest", "LATEST_PYTHON=no-such-python"]
    done = subprocess.run(make, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode
    assert "make latest LATEST_PYTHON=" in done.stderr
    assert not any(tmp_path.iterdir())
