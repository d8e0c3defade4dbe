"""A run's model in MLflow: found by its id, and served."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pandas as pd
import pytest
from processes import free_port, wait_for

import dyndemand as dd
from dyndemand.cli import main

pytestmark = pytest.mark.slow

KEYS = ["consumer", "category", "product"]
SHELF = pd.DataFrame(
    {"category": "milk", "product": [30, 10, 20], "price": [1.5, 1.0, 2.0], "promo": [1.0, 0, 0]}
)


@pytest.fixture(scope="module")
def run(tmp_path_factory, command):
    """The folder, store and id of a run on files with a covariate and their own column names."""
    home, rng = tmp_path_factory.mktemp("run"), np.random.default_rng(0)
    weeks = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=12, freq="W")})
    prices = weeks.merge(SHELF[["category", "product"]], how="cross")
    prices = prices.assign(paid=rng.uniform(1, 2, 36), promo=rng.integers(2, size=36))
    visits = pd.DataFrame({"card": ["007", "08", "008", *(f"c{n}" for n in range(3, 20))]}).merge(
        prices, how="cross"
    )
    visits["utility"] = visits["promo"] - 2 * visits["paid"] + rng.gumbel(size=len(visits))
    bought = visits.loc[visits.groupby(["card", "time"])["utility"].idxmax()]
    bought[["card", "time", "category", "product"]].to_csv(home / "purchases.csv", index=False)
    prices.to_csv(home / "prices.csv", index=False)
    result = command(
        *(home, "train", "model=logit", "inference.draws=20", "hydra.run.dir=run"),
        *("data=transactions", "data.purchases=purchases.csv", "data.prices=prices.csv"),
        *("data.columns.consumer=card", "data.columns.price=paid", "data.covariates=[promo]"),
    )
    assert result.returncode == 0, result.stderr
    record = json.loads((home / "run/run.json").read_text())
    return home, f"sqlite:///{home}/mlruns/mlflow.db", record["run_id"]


def test_a_run_id_predicts_what_the_run_wrote(run, monkeypatch):
    home, uri, run_id = run
    monkeypatch.chdir(home)
    files = ["--purchases", "purchases.csv", "--prices", "prices.csv", "--out", "again.parquet"]
    main(["predict", run_id, "--uri", uri, *files])
    written, again = map(pd.read_parquet, ("run/predictions.parquet", "again.parquet"))
    assert list(again) == [*written, "new_consumer", "new_product"]
    held_out = again[again["time"] >= written["time"].min()].reset_index(drop=True)
    pd.testing.assert_frame_equal(held_out[list(written)], written)
    with pytest.raises(SystemExit, match=r"There is no run 0+ in"):
        main(["predict", "0" * 32, "--uri", uri, *files])


def test_the_store_holds_the_arrays_once_and_no_pickle(run):
    names = [path.name for path in (run[0] / "mlruns").rglob("*")]
    assert [names.count(name) for name in ("arrays.npz", "MLmodel", "report.html")] == [1, 1, 1]
    assert not [name for name in names if name.endswith((".pkl", ".pickle"))]


def test_scenario_and_substitution_take_a_run(run, monkeypatch):
    monkeypatch.chdir(run[0])
    Path("cut.csv").write_text("category,product,price_factor\nmilk,10,0.8\n")
    main(["scenario", "run", "cut.csv", "--trips", "3", "--out", "cut"])
    paths = pd.read_csv("cut/scenario.csv").query("product == 10")
    assert list(paths["trip"]) == [1, 2, 3]
    assert (paths["share_after"] > paths["share_before"]).all()
    main(["substitution", "run/model", "--category", "milk", "--out", "substitution"])
    assert list(Path("substitution").glob("*.csv"))


@pytest.fixture(scope="module")
def post(run):
    """Sends a body to `mlflow models serve`."""
    (home, uri, run_id), port = run, free_port()

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def send(body, kind="application/json"):
        text = body if isinstance(body, str) else json.dumps(body)
        url, headers = f"http://127.0.0.1:{port}/invocations", {"Content-Type": kind}
        request = Request(url, text.encode(), headers)
        with build_opener(ProxyHandler({})).open(request, timeout=300) as reply:
            return pd.DataFrame(json.load(reply)["predictions"])

    serve = [sys.executable, "-m", "mlflow", "models", "serve", "-m", f"runs:/{run_id}/model"]
    serve += ["--env-manager", "local", "--host", "127.0.0.1", "--port", str(port)]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"MLFLOW_TRACKING_URI": uri, "PATH": path}
    with subprocess.Popen(serve, cwd=home, env=environment, start_new_session=True) as server:
        try:
            wait_for(listening, server)
            yield send
        finally:
            os.killpg(server.pid, signal.SIGTERM)


@pytest.fixture(scope="module")
def expected(run):
    fit = dd.load(run[0] / "run")
    return lambda rows: rows[KEYS].merge(fit.predict_next(rows))


def offers(*consumers):
    return pd.DataFrame({"consumer": consumers}).merge(SHELF, how="cross")


def records(rows):
    return {"dataframe_records": rows.to_dict("records")}


def refusal(post, *request):
    with pytest.raises(HTTPError) as refused:
        post(*request)
    assert refused.value.code == 400
    reason = refused.value.read().decode()
    assert "Traceback" not in reason
    return reason


def test_simultaneous_requests_get_their_own_answers(post, expected):
    asked = [offers(f"c{3 + n % 17}").assign(price=[1.5, 1 + n / 40, 2]) for n in range(24)]
    with ThreadPoolExecutor(12) as clients:
        answers = list(clients.map(post, map(records, asked)))
    for rows, answer in zip(asked, answers, strict=True):
        pd.testing.assert_frame_equal(answer, expected(rows))


def test_mlflow_serves_the_model(post, expected):
    answer = post(records(rows := offers("stranger", "c3")))
    pd.testing.assert_frame_equal(answer, expected(rows))
    assert list(answer["new_consumer"]) == [True] * 3 + [False] * 3
    assert "A price cannot be negative" in refusal(post, records(rows.assign(price=-1.0)))
    assert "no column 'card'" in refusal(post, records(rows.drop(columns="consumer")))
    assert "no table" in refusal(post, {"inputs": [1, 2]})


def test_each_of_mlflows_formats_gets_the_same_answer(post, expected):
    wanted = expected(rows := offers("stranger", "c3"))
    for request in (
        (rows.to_csv(index=False), "text/csv"),
        ({"dataframe_split": rows.to_dict("split")},),
        ({"instances": rows.to_dict("records")},),
        ({"inputs": rows.to_dict("records")},),
        ({"inputs": rows.to_dict("list")},),
    ):
        pd.testing.assert_frame_equal(post(*request), wanted)


@pytest.mark.parametrize("header", ["available", "Available", " AVAILABLE"])
def test_a_request_may_spell_its_columns_as_a_file_may(post, header):
    rows = offers("c3").assign(price=2, **{header: ["yes", "yes", "no"]})
    rows = rows.rename(columns={"consumer": "Card", "product": "Product", "price": "Paid"})
    for answer in post(records(rows)), post(rows.to_csv(index=False), "text/csv"):
        assert list(answer["probability"] > 0) == [True, True, False]
        assert answer["probability"].sum() == pytest.approx(1)


def test_an_id_in_a_csv_request_keeps_its_zeros(post, expected):
    rows = offers("007")
    pd.testing.assert_frame_equal(post(rows.to_csv(index=False), "text/csv"), expected(rows))
    assert "'008' or '08'" in refusal(post, offers("08").to_csv(index=False), "text/csv")
    assert not post(records(offers("08")))["new_consumer"].any()
