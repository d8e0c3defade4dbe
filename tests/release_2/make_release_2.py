"""Make the fixtures with release 2 (commit 548825a), unpacked in the folder RELEASE.

    PYTHONPATH=RELEASE/src:tests/release_1 python tests/release_2/make_release_2.py

The fixtures stand for what users have on disk, so a test that fails on one calls for a change to
the code, and never to the fixture.
"""

import contextlib
import json
import logging
import lzma
import shutil
import signal
import sys
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

import make_release_1
import numpy as np
import pandas as pd
import release_2_answers as answers
from release_1_answers import columns_of
from release_2_answers import DRAWS, FITS, FIXTURES

import dyndemand as dd
from dyndemand.datasets.chain import Chain
from dyndemand.datasets.households import Households

SIZE = {"consumers": 250, "weeks": 40, "categories": 2, "products": 4}
SALES = {"incidence": True, "quantity": True}


def households(**options):
    return dd.read_transactions(**Households(1, **SIZE).tables(), **options)


def displayed():
    """Half of the deals have a display."""
    tables = Households(2, **SIZE).tables()
    prices = tables["prices"]
    deal = prices["price"] < prices.groupby(["category", "product"])["price"].transform("max")
    prices["display"] = 1 * (deal & (np.random.default_rng(2).random(len(prices)) < 0.5))
    tables["attributes"]["brand"] = ["north", "north", "south", "south"]
    return dd.read_transactions(**tables, covariates=["display"])


def receipts():
    tables = Households(3, **SIZE | {"products": 9, "categories": 1}).tables()
    attributes = tables["attributes"].assign(brand=np.resize(["north", "south"], 9))
    rare = {"most_products": 4, "min_purchases": 20, "by": ("brand", "price")}
    return dd.read_transactions(tables["purchases"], attributes=attributes, rare=rare)


def unrecorded_displays():
    """Half of the deals have a display that no column records."""
    rng, weeks, size = np.random.default_rng(1), 150, 4
    off = (rng.random((weeks, size)) < 0.25) * rng.uniform(0.1, 0.4, (weeks, size))
    price = (3 * (1 - off)).round(2)
    utility = -price + 1.5 * (off > 0) * (rng.random(off.shape) < 0.5)
    week, consumer = np.nonzero(rng.random((weeks, 150)) < 0.7)
    product = (utility[week] + rng.gumbel(size=(len(week), size))).argmax(axis=1)
    lines = {"consumer": consumer, "time": week, "category": 1, "product": product + 1}
    lines |= {"price": price[week, product], "quantity": 1 + rng.poisson(0.3, len(week))}
    return dd.read_transactions(pd.DataFrame(lines))


def chain(seed, **options):
    return dd.read_transactions(**Chain(seed, **SIZE | options).tables())


RECIPES = {
    "default": (households, dd.HierarchicalFactor()),
    "quantity": (displayed, dd.HierarchicalFactor(**SALES)),
    "receipts": (receipts, dd.HierarchicalFactor(**SALES)),
    "price_alone": (unrecorded_displays, dd.HierarchicalFactor(**SALES)),
    "logit": (households, dd.Logit(**SALES)),
    "mixed_logit": (households, dd.MixedLogit(**SALES)),
    "baskets": (
        lambda: chain(4, consumers=400, complement=3.0),
        dd.HierarchicalFactor(**SALES, baskets=True),
    ),
    "stores": (
        lambda: chain(5, stores=2, roaming=2.0),
        dd.HierarchicalFactor(**SALES, stores=True),
    ),
    "stockouts": (
        lambda: chain(6, missing=0.05),
        dd.HierarchicalFactor(**SALES, stockouts=True),
    ),
}


def write_inputs(fit, folder):
    """A quarter off each category's best seller for two weeks, and the tables for pricing."""
    prices, keys = fit.price_list(), ["category", "product"]
    goods = prices.groupby(keys, observed=True)["price"].median().reset_index()
    bought = fit.predict().groupby(keys, observed=True)["probability"].sum()
    single = goods[goods["product"].astype(str).str.isdigit()].join(bought, on=keys)
    best = single.sort_values("probability").groupby("category", observed=True).tail(1)[keys]
    dated = isinstance(prices["time"].max(), pd.Timestamp)
    end = prices["time"].max() + (pd.Timedelta(days=20) if dated else 2)
    deal = best.assign(price_factor=0.75, end=end)
    if fit.model.stores:
        deal = deal.assign(store=1)
    if fit.model.baskets:
        deal = deal[deal["category"].astype(int) == 1]
    first = goods[goods["category"] == goods["category"].iloc[0]]
    owners = first[keys].assign(owner=[f"firm {n}" for n in range(len(first))])
    tables = {
        "deal": deal,
        "changes": best.assign(price_factor=0.8, from_trip=1, to_trip=2),
        "costs": goods[keys].assign(
            cost=0.4 * goods["price"], lower=0.7 * goods["price"], upper=1.3 * goods["price"]
        ),
        "owners": owners,
        "new_owners": owners[1:2].assign(owner="firm 0"),
    }
    folder.mkdir()
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.2f")


def make_fits(folder):
    for name, (read, model) in RECIPES.items():
        dd.fit(read(), model, dd.SVI(draws=DRAWS), seed=1).save(folder / name / "model")
        write_inputs(dd.load(folder / name / "model"), folder / name / "inputs")
        print(name, flush=True)
    with np.load(folder / "price_alone" / "model" / "arrays.npz") as arrays:
        assert "quantity.price_alone" in arrays
    make_release_1.pack(folder, "fits")


def make_answers(folder):
    answers.unpack(folder)
    found = {}
    for name, questions in FITS.items():
        fit = dd.load(folder / name / "model")
        found[name] = {each: answers.ask(fit, folder / name, each) for each in questions}
    write("answers", found)
    write(
        "outputs",
        {each: answers.written_by(each, folder / "quantity") for each in answers.COMMANDS},
    )


def make_checkpoint(folder):
    """Of a fit that was stopped at its 200th step, with the answers of the unbroken fit."""
    unbroken = answers.fit_with(None)
    write("unbroken", columns_of({"trace": unbroken.trace, "means": unbroken.coefficients()}))
    logger, handler = logging.getLogger("dyndemand"), make_release_1.Interrupt()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        answers.fit_with(folder)
    logger.removeHandler(handler)
    shutil.rmtree(FIXTURES / "checkpoint", ignore_errors=True)
    shutil.copytree(folder, FIXTURES / "checkpoint")


def make_surface(folder):
    """Without the parameter `team` of `Panel`, whose default prints its address in memory."""
    make_release_1.make_surface(folder)
    surface = json.loads((FIXTURES / "surface.json").read_bytes())
    described = surface["signatures"]["Panel"]
    surface["signatures"]["Panel"] = dict(
        takewhile(lambda each: each[0] != "team", described.items())
    )
    make_release_1.write_json("surface.json", surface)


def write(name, content):
    (FIXTURES / f"{name}.json.xz").write_bytes(lzma.compress(json.dumps(content).encode()))


STEPS = {
    "fits": make_fits,
    "answers": make_answers,
    "checkpoint": make_checkpoint,
    "surface": make_surface,
}

if __name__ == "__main__":
    FIXTURES.mkdir(exist_ok=True)
    make_release_1.FIXTURES = FIXTURES  # where its steps write
    for step in sys.argv[1:] or STEPS:
        with TemporaryDirectory() as scratch:
            STEPS[step](Path(scratch).resolve())
