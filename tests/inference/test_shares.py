"""A shared fit whose processes each read their own consumers, against one that reads them all."""

import json
import re
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import free_port, started

import dyndemand as dd
from dyndemand.panel.team import ALONE, median_of

pytestmark = pytest.mark.slow

DAYS = pd.date_range("2024-01-01", periods=12, freq="7D")
TABLES = ("purchases", "prices", "attributes", "demographics")
OPTIONS = {"draws": 20, "batches": 2, "max_steps": 200}
READING = {"covariates": ["display"], "rare": {"most_products": 4}, "first_purchase": "drop"}


def write_files(folder):
    """With all that a reader settles from every consumer's rows, much of it seen by only one."""
    rng = np.random.default_rng(0)
    shelves = pd.MultiIndex.from_product(
        [["north", "south", "pier"], DAYS, ["tea", "jam", "salt"], range(6)],
        names=["store", "time", "category", "product"],
    ).to_frame(index=False)
    shelves["price"] = rng.uniform(1, 3, len(shelves)).round(2)
    shelves["display"] = rng.random(len(shelves)) < 0.2
    trips = pd.MultiIndex.from_product([range(120), DAYS], names=["consumer", "time"])
    trips = trips.to_frame(index=False).assign(store=rng.choice(["north", "south"], len(trips)))
    trips.loc[3, "store"] = "pier"
    offers = trips.merge(shelves).query("category != 'salt' or consumer == 7")
    taste = rng.normal(0, 1, (120, 6))[offers["consumer"], offers["product"]]
    utility = taste - 1.5 * offers["price"] + offers["display"] + rng.gumbel(size=len(offers))
    best = utility.groupby([offers[key] for key in ("consumer", "time", "category")]).idxmax()
    lines = offers.loc[best, ["consumer", "time", "store", "category", "product"]]
    lines = lines.assign(consumer="card " + lines["consumer"].astype(str), quantity=1.0)
    odd = lines.sample(60, random_state=0)
    lines = pd.concat(
        [
            lines,
            odd[:20].assign(consumer=None),
            odd[20:30].assign(quantity=-1.0),
            odd[30:59],
            odd[59:].assign(product=99),
        ]
    )
    for number, (_, week) in enumerate(lines.groupby("time")):
        (own := folder / f"purchases/week={number}").mkdir(parents=True)
        week.to_parquet(own / "0.parquet", index=False)
    lines[:1].to_parquet(folder / "purchases/week=0/1.parquet", index=False)
    shelves.to_csv(folder / "prices", index=False)
    products = shelves[["category", "product"]].drop_duplicates()
    products.assign(brand=np.tile(list("aabbcc"), 3)).to_csv(folder / "attributes", index=False)
    people = lines[["consumer"]].drop_duplicates().dropna()
    people.assign(age=rng.integers(20, 70, 120)).to_csv(folder / "demographics", index=False)


def shared_run(folders, *overrides):
    """What process 0 has printed."""
    command = ["train", "data=transactions", "hydra.run.dir=run", *overrides, "--processes", "2"]
    command += ["--coordinator", f"127.0.0.1:{free_port()}", "--rank"]
    with ExitStack() as stack:
        first, second = (
            stack.enter_context(started(folder, *command, rank))
            for folder, rank in zip(folders, "01", strict=True)
        )
        errors = first.communicate(timeout=400)[1]
        theirs = second.communicate(timeout=60)[1]
    assert (first.returncode, second.returncode) == (0, 0), errors + theirs
    return errors


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("shares"))
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    (elsewhere := folder / "elsewhere").mkdir()
    return shared_run(
        [folder, elsewhere],
        *(f"data.{name}={folder / name}" for name in TABLES),
        *(f"inference.{name}={value}" for name, value in OPTIONS.items()),
        *("data.covariates=[display]", "data.rare.most_products=4", "data.first_purchase=drop"),
    )


@pytest.fixture(scope="module")
def alone(folder):
    panel = dd.read_transactions(**{name: folder / name for name in TABLES}, **READING)
    return dd.fit(panel, inference=dd.SVI(**OPTIONS))


def test_each_process_holds_about_half_and_only_the_first_writes(folder, printed, alone):
    own = int(re.search(r"This one has ([\d,]+) purchases", printed)[1].replace(",", ""))
    assert own / len(alone.panel.purchases) == pytest.approx(0.5, abs=3 * 0.5 / 120**0.5)
    assert not list((folder / "elsewhere").iterdir())


def test_the_saved_panel_and_its_notes_are_those_of_one_process(folder, printed, alone):
    panel = dd.load(folder / "run").panel
    record = json.loads((folder / "run/run.json").read_text())
    assert record["data"]["fingerprint"] == panel.fingerprint == alone.panel.fingerprint
    np.testing.assert_array_equal(panel.purchases.units, alone.panel.purchases.units)
    assert [n for n in panel.notes if not n.startswith("Nests")] == [
        n for n in alone.panel.notes if not n.startswith("Nests")
    ]
    for counted in ("card: 20,", "of zero: 10.", "such as '99': 1.", "Merged rows", "Pooled"):
        assert counted in " ".join(panel.notes)


def test_the_fit_is_that_of_one_process(folder, printed, alone):
    """Rounding grows over the steps, and stays far below the intervals."""
    trace = pd.read_csv(folder / "run/elbo.csv")["elbo"]
    np.testing.assert_allclose(trace, alone.trace["elbo"], rtol=1e-3)
    ours, theirs = pd.read_csv(folder / "run/elasticities.csv"), alone.elasticities()
    for column in ("mean", "lower", "upper"):
        gap = (ours[column] - theirs[column]).abs() / (theirs["upper"] - theirs["lower"])
        assert gap.max() < 0.02


def test_the_results_are_those_that_the_saved_model_gives(folder, printed):
    """The sums of two processes against a pass over all purchases, at the very same posterior."""
    saved, run = dd.load(folder / "run"), folder / "run"
    anew = dd.Fit(saved.panel, saved.model, saved.inference, saved.seed, saved._estimate)
    assert saved.metrics() == pytest.approx(anew.metrics(), rel=1e-5)
    pd.testing.assert_frame_equal(pd.read_parquet(run / "predictions.parquet"), anew.predict())
    for name in ("elasticities", "coefficients", "heterogeneity"):
        written = pd.read_csv(run / f"{name}.csv")
        np.testing.assert_allclose(written["mean"], getattr(anew, name)()["mean"], atol=1e-5)
    dd.write_report(anew, folder / "anew.html")
    for name in ("data", "calibration", "scores", "checks"):
        ours, theirs = (
            re.search(rf'id="{name}".*?</section>', page.read_text(), re.S)[0]
            for page in (run / "report.html", folder / "anew.html")
        )
        assert ours == theirs


def test_process_0_reads_all_if_another_lacks_the_files(folder, tmp_path):
    files = "data.purchases=purchases", "data.prices=prices", f"hydra.run.dir={tmp_path / 'run'}"
    errors = shared_run([folder, tmp_path], *files, "model=logit", "inference.draws=20")
    assert re.search("Process 0 reads all of the data.*purchases", errors)
    whole = dd.read_transactions(folder / "purchases", folder / "prices")
    assert dd.load(tmp_path / "run").panel.fingerprint == whole.fingerprint


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 5), min_size=1, max_size=12))
def test_the_median_of_counts_is_that_of_the_values(values):
    assert median_of(*ALONE.counted(np.array(values))) == np.median(values)


def test_process_0_reads_all_if_the_processes_read_their_rows_differently(folder, tmp_path):
    lines = pd.read_parquet(folder / "purchases").drop(columns="week")
    lines.loc[lines.index[lines["category"] == "tea"][0], "category"] = "TEA"
    lines.to_csv(path := tmp_path / "lines.csv", index=False)
    files = f"data.purchases={path}", f"data.prices={folder / 'prices'}"
    errors = shared_run([tmp_path] * 2, *files, "model=logit", "inference.draws=20")
    assert re.search("Process 0 reads all of the data.*usual spelling", errors)
    whole = dd.read_transactions(path, folder / "prices")
    assert dd.load(tmp_path / "run").panel.notes == whole.notes
