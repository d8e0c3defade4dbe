"""A small chain with awkward names, and a planner that serves it."""

import shlex
import threading
from contextlib import contextmanager
from datetime import date, timedelta

import pandas as pd
from store_world import FIRST, REGULAR, StoreWorld
from waitress import wasyncore

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.planner.desk import Terms
from dyndemand.planner.folder import Folder
from dyndemand.planner.guards import LOOPBACK, Access
from dyndemand.planner.office import Office, Served
from dyndemand.planner.server import link, listening, server_of

WEEKS, LATER_WEEKS = 36, 40  # of the data, before and after a refit
START = (FIRST + pd.Timedelta(weeks=WEEKS)).date()
MARKUP, FORMULA = "<img src=x onerror=alert(1)> Earl Grey", "=1+1"
LONG = "Grandmother’s stone-ground, hand-rolled, twice-smoked breakfast blend, " + "x" * 60
PRODUCTS = pd.DataFrame(
    {
        "category": ["tea"] * 6 + ["coffee"] * 6,
        "product": [*"abcdef", *(f"00{n}" for n in range(6))],
        "description": [
            *("Assam", "Ceylon", MARKUP, FORMULA, LONG, "Sencha"),
            *("Java", "Mocha", "Kona", "Santos", "Sidamo", "{=2+2}"),
        ],
    }
)
COSTS = PRODUCTS[["category", "product"]].assign(cost=[*(0.3 * REGULAR).round(2)] * 2)


def fitted(weeks=WEEKS):
    """After the first fit's data, Assam sells three times as much."""
    tea, coffee = (StoreWorld(seed, stores=2, weeks=LATER_WEEKS).sales() for seed in (0, 1))
    codes = dict(zip("abcdef", PRODUCTS["product"][6:], strict=True))
    coffee = coffee.assign(category="coffee", product=coffee["product"].map(codes))
    sales = pd.concat([tea, coffee], ignore_index=True).drop(columns="cost")
    sales.loc[(sales["product"] == "a") & (sales["time"] >= pd.Timestamp(START)), "units"] *= 3
    sales = sales[sales["time"] < FIRST + pd.Timedelta(weeks=weeks)]
    panel = dd.read_sales(sales, covariates=["display"], attributes=PRODUCTS, split="none")
    return dd.fit(panel, inference=dd.SVI(draws=40))


def office_of(run, plans, costs=None, since=None, **terms):
    served = Served(str(run), since=since)
    return Office(dd.load(run), served, Folder(plans), Terms(**terms), costs)


def day(week, days=0) -> str:
    return date.isoformat(START + timedelta(weeks=week, days=days))


def deal(product, week, factor=0.8, weeks=1, **more):
    category = "tea" if product.isalpha() else "coffee"
    when = {"start": day(week), "end": day(week + weeks, -1)}
    return {"category": category, "product": product, "price_factor": factor, **when, **more}


@contextmanager
def serving(office, port=0, token=None):
    """Yields the link."""
    access = Access(token=token)
    with listening(LOOPBACK, port) as listener:
        server = server_of(office, access, listener)
        (thread := threading.Thread(target=server.run, daemon=True)).start()
        try:
            yield link(access, listener)
        finally:
            server.task_dispatcher.shutdown()
            server.trigger.pull_trigger(lambda: wasyncore.close_all(server._map))
            thread.join()


def forecast_by(command, plan_file):
    """Run the command that the page gives. Returns its totals and its table of deals."""
    out = plan_file.parent / "forecast"
    _, *words = shlex.split(command)
    main([str(plan_file) if word == "PLAN.csv" else word for word in words[:-1]] + [str(out)])
    return pd.read_csv(out / "promotion.csv").iloc[-1], pd.read_csv(out / "deal_effects.csv")
