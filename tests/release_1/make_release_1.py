"""Make the fixtures with release 1 (commit 1fb83dd), or hold today's code against them.

    python tests/release_1/make_release_1.py make             under release 1 only
    python tests/release_1/make_release_1.py refit [FIT ...]  by default the hierarchical fits
    python tests/release_1/make_release_1.py gaps [FIT ...]   how close the saved models come

The fixtures stand for what users have on disk, so a test that fails on one calls for a change to
the code, and never to the fixture. `refit` is no test, since the hierarchical defaults may change.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import logging
import lzma
import os
import re
import shutil
import signal
import sqlite3
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import release_1_answers as answers
import release_1_commands as commands
import release_1_surface as surface
from release_1_answers import FITS, FIXTURES, INPUTS

import dyndemand as dd

CHECKOUT = Path(dd.__file__).parents[2]
GOODS = pd.DataFrame(
    [
        ("milk", "cow", "dale", 1.0, 2.0, 0.5),
        ("milk", "oat", "nordic", 1.0, 2.4, 0.9),
        ("milk", "soy", "bean", 0.5, 2.2, 0.3),
        ("tea", "black", "leaf", 80.0, 3.0, 0.6),
        ("tea", "green", "leaf", 50.0, 3.4, 0.9),
        ("tea", "mint", "herb", 20.0, 3.2, -0.6),
        ("tea", "sage", "herb", 20.0, 3.3, -0.8),
        ("milk", "rice", "nordic", 0.5, 2.3, 0.6),  # on sale only after the fitted weeks
    ],
    columns=["category", "product", "brand", "size", "base", "appeal"],
)
CONSUMERS, NEW_CONSUMERS, WEEKS, NEW_WEEKS = 36, 3, 24, 3
SMALL_TABLES = {
    "changes": """category,product,price,price_factor,available,promo,from_trip,to_trip
milk,oat,,0.85,,1,1,2
milk,cow,2.1,,,,2,
milk,soy,,,0,,3,4
tea,green,,1.1,,,,
""",
    "costs": """category,product,cost,lower,upper
milk,cow,1.2,1.0,4.0
milk,oat,1.5,1.0,4.0
""",
    "owners": "category,product,owner\nmilk,cow,dale\nmilk,oat,nordic\nmilk,soy,bean\n",
    "new_owners": "category,product,owner\nmilk,soy,nordic\n",
}


def make_inputs():
    """Two stores whose consumers have tastes and habits, and prices that follow demand a little."""
    rng = np.random.default_rng(1)
    weeks = pd.DataFrame(
        {"time": pd.date_range("2024-01-01", periods=WEEKS + NEW_WEEKS, freq="7D")}
    )
    last = weeks["time"][WEEKS - 1]
    prices = weeks.merge(pd.DataFrame({"store": ["north", "south"]}), how="cross")
    prices = prices.merge(GOODS, how="cross").query("product != 'rice' or time > @last")
    n = len(prices)
    shock, cost = rng.normal(0, 0.25, n), rng.normal(0, 0.25, n).round(2)
    price = (prices["base"] + cost + 0.3 * shock + rng.normal(0, 0.08, n)).round(2)
    prices = prices.assign(price=price, cost=cost + 1, promo=1 * (rng.random(n) < 0.2))
    gone = prices["product"].isin(["soy", "mint"]) & (rng.random(n) < 0.15)
    prices["available"] = 1 * ~(gone & (prices["time"] != last))
    prices["utility"] = prices["appeal"] + shock + 0.5 * prices["promo"]
    shelves = dict(iter(prices.query("available == 1").groupby(["time", "store", "category"])))

    people, trips, bought = [], [], []
    for number in range(CONSUMERS + NEW_CONSUMERS):
        consumer, income, previous = f"c{number:02}", rng.normal(), {}
        people.append((consumer, rng.choice(["town", "country"]), round(50 + 10 * income)))
        taste, slope = rng.normal(0, 0.6, len(GOODS)), 2.2 * np.exp(-0.15 * income)
        taste = dict(zip(GOODS["product"], taste, strict=True))
        for time in weeks["time"][0 if number < CONSUMERS else WEEKS :]:
            if rng.random() < 0.15:
                continue
            store = ("north", "south")[(number + (rng.random() < 0.1)) % 2]
            trips.append((consumer, time, store))
            for category, usual in (("milk", 2.2), ("tea", 3.2)):
                shelf = shelves[time, store, category]
                utility = shelf["utility"] + shelf["product"].map(taste)
                utility += 0.9 * (shelf["product"] == previous.get(category))
                utility = (utility - slope * (shelf["price"] - usual)).to_numpy()
                if rng.logistic() > 0.7 * np.logaddexp.reduce(utility) - 0.8:
                    continue
                order = np.argsort(-utility - rng.gumbel(size=len(shelf)))
                chosen = shelf["product"].to_numpy()[order[: 1 + (rng.random() < 0.05)]]
                bought += [(consumer, time, store, category, product) for product in chosen]
                previous[category] = chosen[0]

    bought = pd.DataFrame(bought, columns=["consumer", "time", "store", "category", "product"])
    prices = prices[["time", "store", "category", "product", "price", "promo", "cost", "available"]]
    later = bought[(bought["time"] > last) & ~bought["consumer"].between("c06", "c35")]
    shelf = prices[(prices["time"] == last) & (prices["store"] == "north")]
    tables = {
        "purchases": bought[bought["time"] <= last],
        "prices": prices[prices["time"] <= last],
        "trips": pd.DataFrame(trips, columns=["consumer", "time", "store"]).query("time <= @last"),
        "new_purchases": later,
        "new_prices": prices[prices["time"] > last],
        "next_prices": shelf[["category", "product", "price", "promo"]],
        "demographics": pd.DataFrame(people, columns=["consumer", "region", "income"]),
        "attributes": GOODS[["category", "product", "brand", "size"]],
    }
    INPUTS.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(INPUTS / f"{name}.csv", index=False, float_format="%.2f")
    for name, text in SMALL_TABLES.items():
        (INPUTS / f"{name}.csv").write_text(text)


def make_models(folder):
    layouts = {}
    for name in FITS:
        fit = answers.fit_anew(name)
        fit.save(folder / name)
        manifest = folder / name / "model.json"  # its notes name the files that were read
        manifest.write_bytes(manifest.read_bytes().replace(os.fsencode(INPUTS), b"inputs"))
        found = {}
        for question in answers.QUESTIONS:
            try:
                found[question] = answers.ask(fit, name, question)
            except dd.InputError as error:
                print(f"{name} does not answer {question}: {error}", flush=True)
        write_answers(name, found)
        layouts[name] = answers.layout_of(folder / name)
    pack(folder, "models")
    write_json("format_1.json", layouts)


class Interrupt(logging.Handler):
    """Presses Ctrl-C as a fit reports its 200th step."""

    def emit(self, record):
        if "step 200," in record.getMessage():
            signal.raise_signal(signal.SIGINT)


def make_checkpoint(folder):
    """Of the fit `logit`, whose saved model and answers are those of the unbroken fit."""
    logger, handler = logging.getLogger("dyndemand"), Interrupt()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        answers.fit_anew("logit", checkpoint=folder)
    logger.removeHandler(handler)
    logger.setLevel(logging.NOTSET)
    shutil.rmtree(FIXTURES / "checkpoint", ignore_errors=True)
    shutil.copytree(folder, FIXTURES / "checkpoint")

    resumed = answers.fit_anew("logit", checkpoint=folder)
    assert not list(folder.iterdir())
    for question in ("trace", "coefficients"):
        assert answers.ask(resumed, "logit", question) == answers.frozen_answers("logit")[question]


def make_runs(folder):
    shutil.copytree(INPUTS, folder / "inputs")
    with contextlib.chdir(folder):
        commands.run(
            f"train {commands.DATA} model.factors=2 model.inertia_covariates=[promo] seed=1 "
            "hydra.run.dir=run tracking.uri=sqlite:///elsewhere/mlflow.db"
        )
        commands.run(
            f"train -m {commands.DATA} model=logit,dynamic_factor seed=1 "
            "tracking.experiment=sweep hydra.sweep.dir=multirun"
        )
    # A dump can be searched for this machine's names, and has no freed pages that keep them.
    database = folder / "mlruns" / "mlflow.db"
    with contextlib.closing(sqlite3.connect(database)) as store:
        dump = "\n".join(store.iterdump())
    dump = re.sub(r"'(job\.host|job\.process)','[^']*'", r"'\1','0'", dump)
    database.with_suffix(".sql").write_text(dump, encoding="utf-8")
    for path in folder.glob("mlruns/mlflow.db*"):
        path.unlink()
    for name in ("inputs", "elsewhere", "outputs"):
        shutil.rmtree(folder / name, ignore_errors=True)
    for path in filter(Path.is_file, folder.rglob("*")):
        content = path.read_bytes()
        for place in (os.fsencode(folder), os.fsencode(CHECKOUT)):
            assert path.suffix in commands.TEXT_FILES or place not in content, path
            content = content.replace(place, commands.PLACEHOLDER.encode())
        path.write_bytes(content)
    pack(folder, "runs")


def make_outputs(folder):
    commands.restore(folder)
    files, tables = {}, {}
    for name in commands.COMMANDS:
        out = commands.run_command(name, folder)
        files[name] = commands.files_in(out)
        if name in commands.TOLERANCES:
            tables[name] = commands.tables_in(out)
    tables["pyfunc"] = commands.pyfunc_answer(str(folder / "multirun" / "1" / "model"))
    write_answers("commands", tables)
    write_json("outputs.json", files)


def make_surface(folder):
    values = {name: getattr(dd, name) for name in dd.__all__}
    errors = {n: v for n, v in values.items() if inspect.isclass(v) and issubclass(v, Exception)}
    names = [name for name in values if name not in errors] + ["Stan.write_data"]
    fields = {"Fit": ["panel", "model", "inference", "seed"]}
    fields["Panel"] = [field.name for field in dataclasses.fields(dd.Panel)]
    for owner, taken in fields.items():
        members = [m for m in dir(values[owner]) if not m.startswith("_") and m not in taken]
        names += [f"{owner}.{member}" for member in members]
    fit = dd.load(answers.unpack("models", folder) / "logit")
    results = {
        "optimize_prices": fit.optimize_prices(INPUTS / "costs.csv", draws=4),
        "merger": fit.merger(INPUTS / "owners.csv", INPUTS / "new_owners.csv", draws=3),
    }
    fields |= {key: [f.name for f in dataclasses.fields(value)] for key, value in results.items()}
    choices = [f"{path.parent.name}={path.stem}" for path in sorted(CHECKOUT.glob("conf/*/*.yaml"))]
    subcommands = re.findall(r"^    (\w+)(?:  |$)", commands.run("--help"), re.M)
    described = {
        "all": dd.__all__,
        "errors": {
            name: [base.__name__ for base in error.__mro__[1:-2]] for name, error in errors.items()
        },
        "names": {n: v.name for n, v in values.items() if isinstance(getattr(v, "name", 0), str)},
        "signatures": {name: surface.signature_of(name) for name in names},
        "fields": fields,
        "config": {choice: surface.config_of(choice) for choice in ["", *choices]},
        "commands": {command: surface.flags_of(command) for command in ["", *subcommands]},
    }
    write_json("surface.json", described)


def write_json(name, content):
    (FIXTURES / name).write_text(json.dumps(content, indent=1) + "\n")


def write_answers(name, content):
    (FIXTURES / "answers").mkdir(exist_ok=True)
    packed = lzma.compress(json.dumps(content).encode())
    (FIXTURES / "answers" / f"{name}.json.xz").write_bytes(packed)


def pack(folder, name):
    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(FIXTURES / f"{name}.tar.xz", "w:xz") as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name, filter=anonymous)


def report(name, fit, *, anew):
    """Print each question's largest gap. Returns whether all are within their tolerances."""
    frozen, same = answers.frozen_answers(name), True
    questions = answers.REFIT_QUESTIONS if anew else answers.QUESTIONS
    for question in filter(frozen.__contains__, questions):
        found, expected = answers.ask(fit, name, question), frozen[question]
        if anew:
            expected = answers.repeatable(question, expected)
        allowed = answers.REFIT if anew else answers.tolerance_of(name, question)
        gaps = [
            (answers.gaps_in(column, found, expected).max(), column)
            for column, values in expected.items()
            if values and len(found.get(column, ())) == len(values)
        ]
        gap, column = max(gaps, default=(0, ""))
        print(f"{name:25} {question:22} {gap:.1e} of {allowed:.0e} {column if gap else ''}")
        for line in answers.differences(found, expected, allowed):
            print(f"    {line}")
            same = False
    return same


STEPS = {
    "inputs": lambda folder: make_inputs(),
    "models": make_models,
    "checkpoint": make_checkpoint,
    "runs": make_runs,
    "outputs": make_outputs,
    "surface": make_surface,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=("make", "refit", "gaps"))
    parser.add_argument("names", nargs="*", help=f"fits, or for make some of {', '.join(STEPS)}")
    arguments = parser.parse_args()
    for name in [name for name in os.environ if name.startswith("MLFLOW_")]:
        del os.environ[name]  # the runs must not reach the developer's own store
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    same = True
    with TemporaryDirectory() as scratch:
        scratch = Path(scratch).resolve()
        if arguments.action == "make":
            for step in arguments.names or STEPS:
                (scratch / step).mkdir()
                STEPS[step](scratch / step)
        elif arguments.action == "refit":
            for name in arguments.names or answers.HIERARCHICAL:
                same &= report(name, answers.fit_anew(name), anew=True)
        else:
            answers.unpack("models", scratch)
            for name in arguments.names or FITS:
                same &= report(name, dd.load(scratch / name), anew=False)
    sys.exit(0 if same else "Some answers differ from release 1's.")


if __name__ == "__main__":
    main()
