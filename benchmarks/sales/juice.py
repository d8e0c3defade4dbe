"""Dominick's orange juice (Montgomery, 1997; Kilts Center, University of Chicago).

The data come from the R package bayesm, which the first call fetches with apt-get and unpacks.
Set BAYESM to the folder of an installed copy, such as .../site-library/bayesm, to do without that.
"""

import os
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

KEYS = ["store", "product", "time"]
COVARIATES = ["deal", "feature"]
PRODUCTS = pd.DataFrame(
    [
        *(("Tropicana Premium", 64), ("Tropicana Premium", 96), ("Florida's Natural", 64)),
        *(("Tropicana", 64), ("Minute Maid", 64), ("Minute Maid", 96), ("Citrus Hill", 64)),
        *(("Tree Fresh", 64), ("Florida Gold", 64), ("Dominick's", 64), ("Dominick's", 128)),
    ],
    columns=["brand", "ounces"],
).assign(product=lambda table: table["brand"] + " " + table["ounces"].astype(str))


def first_day(week):
    """A Thursday."""
    return pd.Timestamp("1989-09-07") + pd.to_timedelta(week, "W")


def tables() -> dict[str, pd.DataFrame]:
    """The arguments of `dd.read_sales`, in cartons."""
    with warnings.catch_warnings(action="ignore"):
        file = next((_package() / "data").glob("orangeJuice.*"))
        found = rdata.read_rda(file, default_encoding="latin1")["orangeJuice"]
    rows, stores = (found[name].rename(columns=str).astype(float) for name in ("yx", "storedemo"))
    own = PRODUCTS.iloc[rows["brand"].astype(int) - 1].set_axis(rows.index)
    per_ounce = np.take_along_axis(
        rows.filter(like="price").to_numpy(), rows[["brand"]].to_numpy(int) - 1, 1
    )
    sales = own[["product"]].assign(
        category="orange juice",
        store=rows["store"].astype(int),
        time=first_day(rows["week"]),
        units=(np.exp(rows["logmove"]) / own["ounces"]).round(),
        price=(per_ounce[:, 0] * own["ounces"]).round(2),
        cost=(per_ounce[:, 0] * own["ounces"] * (1 - rows["profit"] / 100)).round(3),
        deal=rows["deal"],
        feature=rows["feat"],
    )
    return {
        "sales": sales.reset_index(drop=True),
        "attributes": PRODUCTS,
        "demographics": stores.rename(columns=str.lower).astype({"store": int}),
    }


def _package() -> Path:
    if given := os.environ.get("BAYESM"):
        return Path(given)
    home = Path(tempfile.gettempdir(), "bayesm")
    if not any(home.rglob("orangeJuice.*")):
        home.mkdir(exist_ok=True)
        subprocess.run(["apt-get", "download", "-qq", "r-cran-bayesm"], cwd=home, check=True)
        subprocess.run(["dpkg-deb", "-x", next(home.glob("*.deb")), home], check=True)
    return next(home.rglob("site-library/bayesm"))
