import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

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
