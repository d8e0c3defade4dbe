"""The commands that are run on release 1's run folder and store, and what they write."""

import contextlib
import io
import json
import shutil
import sqlite3

import jax
import pandas as pd
from release_1_answers import INPUTS, ROUNDING, SIMULATION, columns_of, unpack

from dyndemand.cli import main

# It stands for the folder in which the runs were made.
PLACEHOLDER = "/PLACEHOLDER"
TEXT_FILES = (".json", ".yaml", ".txt", ".log", ".sql", ".html", ".csv", ".md", ".py", "")

DATA = (
    "data=transactions data.purchases=inputs/purchases.csv data.prices=inputs/prices.csv "
    "data.covariates=[promo] inference.draws=8"
)
_NEW = "--purchases inputs/new_purchases.csv --prices inputs/new_prices.csv"
_NEXT = "--prices inputs/next_prices.csv"
_OWNERS = "--owners inputs/owners.csv --new-owners inputs/new_owners.csv"
# Each writes to the folder {out}. The store's run ids go by the names of their models.
COMMANDS = {
    "predict_folder": f"predict run {_NEW} --out {{out}}/predictions.csv",
    "predict_next_folder": f"predict run {_NEXT} --out {{out}}/next.parquet",
    "scenario_folder": "scenario run inputs/changes.csv --trips 5 --out {out}",
    "predict_id": f"predict {{logit}} {_NEW} --out {{out}}/predictions.csv",
    "scenario_id": "scenario {logit} inputs/changes.csv --trips 5 --out {out}",
    "substitution_id": "substitution {logit} --category milk --out {out}",
    "optimize_id": "optimize {logit} --costs inputs/costs.csv --draws 4 --out {out}",
    "merger_id": f"merger {{logit}} {_OWNERS} --draws 3 --out {{out}}",
    "compare": "compare sweep --out {out}",
    "train_warm": (
        f"train -m {DATA} model=logit seed=2 warm_start='{{logit}}' tracking.experiment=sweep "
        "hydra.sweep.dir={out}"
    ),
    # With these options a run writes every file that it can.
    "train": (
        "train model=logit model.incidence=true model.instruments=[cost] data.incidence=true "
        "data.cost_shock_sd=0.3 data.consumers=20 data.categories=1 data.products=3 "
        "inference.draws=8 inference.max_steps=100 hydra.run.dir={out}"
    ),
}
# The values of these commands' tables are frozen too, and not only their columns.
TOLERANCES = {
    name: ROUNDING if not name.startswith(("scenario_folder", "optimize", "merger")) else SIMULATION
    for name in COMMANDS
    if not name.startswith("train")
}


def run(line):
    """Run a command in this process, and return what it prints."""
    # `train` turns on JAX's cache of programs, which must not reach other tests.
    keys = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    before = {key: jax.config.values[key] for key in keys}
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            main(line.split())
        except SystemExit as stop:
            if stop.code:
                raise AssertionError(f"`dyndemand {line}` failed: {stop.code}") from stop
        finally:
            for key, value in before.items():
                jax.config.update(key, value)
    return printed.getvalue()


def restore(folder):
    """Put the run folder, the store and the inputs in `folder`, as if they had been made there."""
    unpack("runs", folder)
    shutil.copytree(INPUTS, folder / "inputs")
    for path in folder.rglob("*"):
        if path.is_file() and path.suffix in TEXT_FILES:
            content = path.read_bytes()
            path.write_bytes(content.replace(PLACEHOLDER.encode(), folder.as_posix().encode()))
    dump = folder / "mlruns" / "mlflow.sql"
    with contextlib.closing(sqlite3.connect(dump.with_suffix(".db"))) as store:
        store.executescript(dump.read_text(encoding="utf-8"))
    dump.unlink()
    return folder


def run_ids(folder):
    records = [json.loads(path.read_bytes()) for path in folder.glob("multirun/*/run.json")]
    return {record["params"]["model"]: record["run_id"] for record in records}


def run_command(name, folder):
    """Returns the folder that it wrote."""
    (folder / name).mkdir()
    with contextlib.chdir(folder):
        run(COMMANDS[name].format(out=name, **run_ids(folder)))
    return folder / name


def tables_in(folder):
    readers = {".csv": pd.read_csv, ".parquet": pd.read_parquet}
    paths = [path for path in sorted(folder.iterdir()) if path.suffix in readers]
    return columns_of({path.name: readers[path.suffix](path) for path in paths})


def files_in(folder):
    """Each file that a command wrote, with the names of its columns or keys."""
    found = {}
    for path in sorted(filter(lambda path: path.is_file(), folder.rglob("*"))):
        names = []
        if path.suffix == ".csv":
            names = list(pd.read_csv(path, nrows=0))
        elif path.suffix == ".parquet":
            names = list(pd.read_parquet(path))
        elif path.name in ("metrics.json", "run.json", "comparison.json"):
            names = list(flattened(json.loads(path.read_bytes())))
        found[path.relative_to(folder).as_posix()] = names
    return found


def flattened(tree, prefix=""):
    flat = {}
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def pyfunc_answer(uri):
    import mlflow.pyfunc

    offers = pd.DataFrame({"consumer": ["c01", "c02", "stranger"]}).merge(
        pd.read_csv(INPUTS / "next_prices.csv", dtype={"promo": float}), how="cross"
    )
    return columns_of(mlflow.pyfunc.load_model(uri).predict(offers))
