"""The planner's server: its figures, its files, and whom it answers."""

import io
import socket
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from planner_shop import COSTS, FORMULA, day, deal, forecast_by, office_of

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.planner.app import MOST_BYTES, create_app
from dyndemand.planner.guards import Access
from dyndemand.planner.jobs import Jobs
from dyndemand.planner.plan_files import PlanFiles
from dyndemand.planner.rows import parsed_rows

MEASURES = ("units", "revenue", "margin")
PLAN = [
    deal("a", 1, weeks=2, covariates={"display": 1}, funding=0.5, fixed_cost=10, pinned=True),
    deal("001", 3, 0.875, store="2", note="=agreed with the supplier"),
    deal("b", 2, None, price=2.299),
    deal("d", 4, 1.05, kind="regular", end=None),
    deal("d", 6),
]


@pytest.fixture(scope="module")
def office(run, costs, tmp_path_factory):
    return office_of(run, tmp_path_factory.mktemp("office") / "plans", costs)


@pytest.fixture
def client(office):
    return create_app(office, Access()).test_client()


def answer(client, rows):
    response = client.post("/api/answer", json={"rows": rows})
    assert response.status_code == 200, response.json
    return response.json


def save(client, name, rows, version=None):
    body = {"rows": rows, "version": version}
    return client.put("/api/plan", query_string={"name": name}, json=body)


def opened(client, name):
    return client.get("/api/plan", query_string={"name": name}).json


def upload(client, what, name, content):
    return client.post(f"/api/upload/{what}", query_string={"name": name}, data=content)


def finished(report):
    while (found := report())["state"] == "running":
        time.sleep(0.02)
    return found


def job_of(client, started):
    return finished(lambda: client.get(f"/api/jobs/{started.json['job']}").json)


def assert_same_totals(totals, promotion):
    ends = {"before": "before", "after": "after", "change": "change"}
    ends |= {"lower": "change_lower", "upper": "change_upper"}
    for measure in MEASURES:
        theirs = {name: promotion[f"{measure}_{column}"] for name, column in ends.items()}
        assert totals[measure] == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_the_figures_are_those_of_forecast_for_the_exported_plan(client, tmp_path, kind):
    exported = client.post(f"/api/export/{kind}", json={"name": "spring", "rows": PLAN})
    (file := tmp_path / f"spring.{kind}").write_bytes(exported.data)
    promotion, deals = forecast_by(client.get("/api/setup").json["command"], file)
    found = answer(client, PLAN)
    assert_same_totals(found["totals"], promotion)
    assert found["chance_of_loss"] == pytest.approx(promotion["chance_of_loss"])
    ours = pd.DataFrame(client.post("/api/deals", json={"rows": PLAN}).json["deals"])
    assert "margin_change_lower" in ours
    pd.testing.assert_frame_equal(ours, deals[ours.columns], rtol=1e-6)
    again = upload(client, "plan", file.name, exported.data).json
    assert parsed_rows(again["rows"]) == parsed_rows(PLAN)
    assert again["notes"] == []


def test_an_edit_forecasts_only_its_own_category(client, office, monkeypatch):
    answer(client, PLAN)
    asked, evaluate = [], office.desk.planner.evaluate
    monkeypatch.setattr(office.desk.planner, "evaluate", lambda p: asked.append(p) or evaluate(p))
    answer(client, [row | {"pinned": True} for row in PLAN])
    answer(client, [*PLAN, deal("003", 5)])
    assert [set(plan["category"]) for plan in asked] == [{"coffee"}]


@pytest.mark.slow
def test_cards_whose_categories_move_each_other_are_forecast_together(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "release_2/fixtures/fits.tar.xz") as fits:
        fits.extractall(tmp_path, filter="data")
    office = office_of(tmp_path / "baskets/model", tmp_path / "plans")
    client = create_app(office, Access()).test_client()
    week = client.get("/api/setup").json["periods"][1]
    products = office.desk.products.drop_duplicates("category")[["category", "product"]]
    rows = products.assign(price_factor=0.8, **week).to_dict("records")
    together = office.fit.promotion(pd.DataFrame(rows), periods=21)["units_change"].iloc[-1]
    apart = sum(answer(client, [row])["totals"]["units"]["change"] for row in rows)
    assert answer(client, rows)["totals"]["units"]["change"] == pytest.approx(together)
    assert apart != pytest.approx(together, rel=0.01)


def test_eight_people_who_edit_at_once_get_their_own_answers(office, run, costs):
    app = create_app(office, Access())
    plans = [[deal("a", n, 0.9 - n / 50), deal("002", n % 3)] for n in range(8)]
    with ThreadPoolExecutor(8) as people:
        answers = list(people.map(lambda rows: answer(app.test_client(), rows), plans))
    planner = dd.load(run).planner(costs=costs, periods=21)
    for rows, found in zip(plans, answers, strict=True):
        assert_same_totals(found["totals"], planner.evaluate(pd.DataFrame(rows)).promotion.iloc[-1])


def test_a_comparison_pairs_the_draws(client):
    first, second = [deal("a", 1, 0.8)], [deal("a", 1, 0.79)]
    found = client.post("/api/comparison", json={"first": first, "second": second}).json
    one, other, gap = (found[side]["units"] for side in ("first", "second", "difference"))
    assert one["change"] == pytest.approx(answer(client, first)["totals"]["units"]["change"])
    assert gap["change"] == pytest.approx(other["change"] - one["change"])
    assert other["lower"] < one["upper"]
    assert gap["lower"] > 0


def test_warnings_and_mistakes_name_their_row_of_the_whole_plan(client):
    rows = [deal("000", 1), deal("a", 1), deal("001", 2), deal("b", 3, 0.3)]
    (far,) = [each for each in answer(client, rows)["warnings"] if each["row"] == 3]
    assert far["product"] == "b"
    assert far["text"].startswith("This goes beyond")
    assert "So far its price has been from" in far["text"]
    refused = client.post("/api/answer", json={"rows": [*rows, deal("001", 2, 0.7)]})
    assert (refused.status_code, refused.json["row"]) == (400, 4)
    assert "already set by another" in refused.json["error"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ([], "not a JSON object"),
        ({"rows": "a"}, "list of rows"),
        ({"rows": [deal("a", 1, start="soon")]}, "row 1 of the plan, the start"),
        ({"rows": [deal("a", 1, -1)]}, "It multiplies the price"),
        ({"rows": [deal("a", 1, None)]}, "nothing is changed"),
        ({"rows": [deal("a", 3, end=day(1))]}, "before start"),
    ],
)
def test_a_bad_plan_is_refused_in_words(client, body, words):
    response = client.post("/api/answer", json=body)
    assert response.status_code == 400
    assert words in response.json["error"]


def test_a_saved_plan_is_a_plan_file_that_outlasts_the_server(client, office, run, costs):
    version = save(client, "Spring [v2] à 20%", PLAN).json["version"]
    file = office.folder.path / "Spring [v2] à 20%.csv"
    promotion = dd.load(run).promotion(file, costs=costs).iloc[-1]
    assert_same_totals(answer(client, PLAN)["totals"], promotion)
    assert save(client, "empty", []).status_code == 200
    restarted = create_app(office_of(run, office.folder.path), Access()).test_client()
    again = opened(restarted, file.stem)
    assert (parsed_rows(again["rows"]), again["version"]) == (parsed_rows(PLAN), version)
    assert opened(restarted, "empty")["rows"] == []


def test_a_plan_is_written_as_the_runs_own_files_are(office, run, tmp_path):
    fit = dd.load(run).reading(format={"separator": "semicolon", "decimal": "comma"})
    files, rows = PlanFiles(fit, office.desk.periods), parsed_rows(PLAN)
    (file := tmp_path / "plan.csv").write_bytes(files.written(rows))
    assert fit.planner().evaluate(file).plan["price"].max() == 2.299
    assert files.read_saved(file) == rows


def test_rows_that_a_run_cannot_forecast_are_kept_and_left_out(client):
    stale = [deal("a", -3), deal("gone", 1), deal("b", -2, 1.1, kind="regular", end=None)]
    save(client, "old", [*stale, *PLAN])
    rows = opened(client, "old")["rows"]
    assert parsed_rows(rows) == parsed_rows([*stale, *PLAN])
    found = answer(client, rows)
    assert [bool(reason) for reason in found["left_out"]] == [True] * 3 + [False] * len(PLAN)
    assert found["totals"] == answer(client, PLAN)["totals"]


def test_of_people_who_save_one_plan_at_once_only_one_succeeds(client, office):
    version, app = save(client, "ours", []).json["version"], create_app(office, Access())
    plans = [[deal("a", week)] for week in range(8)]
    with ThreadPoolExecutor(8) as people:
        tries = list(people.map(lambda rows: save(app.test_client(), "ours", rows, version), plans))
    codes = [each.status_code for each in tries]
    assert sorted(codes) == [200] + [409] * 7
    assert parsed_rows(opened(client, "ours")["rows"]) == parsed_rows(plans[codes.index(200)])
    assert "already a plan" in save(client, "ours", PLAN).json["error"]
    stale = client.delete("/api/plan", query_string={"name": "ours", "version": version})
    assert stale.status_code == 409
    assert len(list(office.folder.path.glob(".planner/earlier/ours *.csv"))) == 1


def test_a_plans_name_cannot_leave_its_folder(client, office):
    above = office.folder.path.parent
    (above / "outside.csv").write_text("category,product,price\ntea,a,2\n")
    before = set(above.rglob("*"))
    names = ["../outside", "..\\outside", str(above / "outside"), ".planner", "..", "a\0", "NUL"]
    for name in [*names, "", " ", "C:x", "x" * 81, "茶" * 80]:
        assert save(client, name, PLAN).status_code == 400, name
        assert "rows" not in opened(client, name), name
        assert client.delete("/api/plan", query_string={"name": name}).status_code == 400, name
    assert set(above.rglob("*")) == before


def test_a_workbook_holds_no_formula(client):
    rows = [deal("d", 1, note="=HYPERLINK(1)"), deal("005", 1)]
    exported = client.post("/api/export/xlsx", json={"name": "spring", "rows": rows})
    book = openpyxl.load_workbook(io.BytesIO(exported.data))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {FORMULA, "{=2+2}", "005"} <= {cell.value for cell in cells}
    assert [cell.value for cell in cells if cell.data_type == "f"] == []
    text = client.post("/api/export/csv", json={"name": "spring", "rows": rows}).text
    assert ",=" not in text


@pytest.mark.parametrize(
    ("name", "content", "status", "words"),
    [
        ("plan.csv", b"x" * (MOST_BYTES + 1), 413, "limit of 10 MB"),
        ("plan.exe", b"MZ", 400, "Upload a file that ends in"),
        ("plan.csv", b"", 400, "is empty"),
        ("plan.xlsx", b"no workbook", 400, "Cannot read the workbook plan.xlsx"),
        ("plan.csv", b"a,b\n1,2\n", 400, "which has: a, b. Name the columns as this form says."),
        ("../mine.csv", b"category,product,price\ntea,zz,2\n", 400, "../mine.csv, row 2"),
    ],
    ids=["too large", "a program", "empty", "damaged", "other columns", "an unknown product"],
)
def test_a_bad_upload_is_refused_in_words(client, name, content, status, words):
    response = upload(client, "plan", name, content)
    assert response.status_code == status
    assert words in response.json["error"]


def test_uploaded_costs_hold_after_a_restart_and_bad_ones_change_nothing(run, costs, tmp_path):
    client = create_app(office_of(run, tmp_path), Access()).test_client()
    assert "margin" not in answer(client, PLAN)["totals"]
    form = pd.read_csv(io.BytesIO(client.get("/api/costs.csv").data), dtype="str")
    good = form.assign(cost=1.0).to_csv(index=False)
    assert job_of(client, upload(client, "costs", "ours.csv", good))["state"] == "done"
    totals = answer(client, PLAN[1:])["totals"]
    margin = totals["revenue"]["change"] - totals["units"]["change"]
    assert totals["margin"]["change"] == pytest.approx(margin)
    partial = job_of(client, upload(client, "costs", "some.csv", COSTS[1:].to_csv(index=False)))
    assert partial["state"] == "failed"
    assert "tea/a" in partial["text"]
    restarted = create_app(office_of(run, tmp_path, costs), Access()).test_client()
    assert answer(restarted, PLAN[1:])["totals"] == totals == answer(client, PLAN[1:])["totals"]


def test_a_suggestion_keeps_what_is_pinned_and_follows_the_form(client):
    kept = [PLAN[0], PLAN[1], PLAN[3]]  # pinned, in another category, and a regular price
    b, c, e = ({"category": "tea", "product": product} for product in "bce")
    rules = {
        **{"categories": ["tea"], "depths": [0.2], "lengths": [1], "most_per_product": 1},
        **{"funding": 0.9, "funded": [e | {"share": 1}], "most_at_once": 2, "together": [[c, e]]},
        "forbidden": [b | {"start": day(0), "end": day(13)}],
    }
    done = job_of(client, client.post("/api/suggestion", json={"rows": PLAN, "rules": rules}))
    assert done["state"] == "done", done["text"]
    rows = parsed_rows(done["result"]["rows"])
    assert rows[:3] == parsed_rows(kept)
    new = {row.product: row for row in rows[3:]}
    assert len(new) == len(rows) - 3 == done["result"]["added"]
    assert not {"a", "b"} & set(new)
    assert {(row.price_factor, row.pinned) for row in new.values()} == {(0.8, False)}
    assert (new["c"].start, new["c"].funding, new["e"].funding) == (new["e"].start, 0.9, 1)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"at_least": {"units": 1e9}, "categories": ["tea"]}, "“floor on units”"),
        ({"fixed": "costs.csv"}, "cannot be used"),
    ],
)
def test_rules_that_cannot_be_kept_are_named_as_the_form_names_them(client, rules, words):
    done = job_of(client, client.post("/api/suggestion", json={"rows": [], "rules": rules}))
    assert done["state"] == "failed"
    assert words in done["text"]


def test_long_work_shows_its_progress_and_stops():
    jobs, began = Jobs(), threading.Event()

    def endless(progress):
        while True:
            progress(0.5, "Halfway")
            began.set()
            time.sleep(0.01)

    job = jobs[jobs.start(endless)]
    began.wait()
    assert job.report() == {"state": "running", "share": 0.5, "text": "Halfway", "result": None}
    job.stop()
    assert finished(job.report)["state"] == "stopped"


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example:8050"},
        {"Host": "192.0.2.7"},
        {"Origin": "http://other.example"},
        {"Origin": "http://localhost:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused(client, office, headers):
    assert client.get("/api/setup", headers=headers).status_code == 403
    saved = client.put("/api/plan?name=theirs", json={"rows": PLAN}, headers=headers)
    assert saved.status_code == 403
    assert "theirs" not in office.folder.names()


def test_a_shared_planner_needs_its_token_everywhere(office):
    token = office.folder.token()
    app = create_app(office, Access("planner.example", token))
    client, own = app.test_client(), {"base_url": "http://planner.example:8050"}
    for rule in app.url_map.iter_rules():
        values = {"kind": "csv", "name": "review", "key": "1", "filename": "main.js"}
        path = rule.build({name: values[name] for name in rule.arguments})[1]
        for method in rule.methods:
            assert client.open(f"{path}?token=wröng", method=method, **own).status_code == 403
    assert client.get(f"/?token={token}", base_url="http://other.example").status_code == 403
    assert client.get(f"/?token={token}", **own).location == "/"
    assert client.get("/api/setup", **own).status_code == 200
    assert office.folder.token() == token


def test_the_command_refuses_what_it_cannot_use(run, tmp_path):
    def refusal(*flags):
        with pytest.raises(SystemExit) as stop:
            main(["planner", str(run), "--port", "0", "--plans", str(tmp_path), *map(str, flags)])
        return str(stop.value)

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another with --port" in refusal("--port", taken.getsockname()[1])
    assert "--weeks is 0" in refusal("--weeks", 0)
    assert "no category 'juice'" in refusal("--category", "juice")
    assert "--since" in refusal("--since", tmp_path / "nothing")
    assert "Name another folder with --plans" in refusal("--plans", run / "model.json")
