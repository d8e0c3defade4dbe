import json
import re
import shutil
import statistics
import subprocess
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from omegaconf import OmegaConf

from dyndemand.cli import main
from dyndemand.models import MODELS
from dyndemand.report import published, tables
from dyndemand.report.comparison import CODE, Run, compare
from dyndemand.report.figures import write_figure
from dyndemand.report.sweep_figures import comparison_figure
from dyndemand.runs.config import build, flatten
from dyndemand.runs.launch import composed
from dyndemand.runs.tracking.store import TrackedRun, open_store

AWKWARD = r"_a$\b_$ 5% & <i>|*x*"
_clock = count()


def run(seed, log_loss=1.0, status="FINISHED", converged=1, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    metrics = {"log_loss": log_loss, "converged": converged} if status == "FINISHED" else {}
    settings = {"model": "logit", CODE: "a"} | settings
    return Run(str(started := next(_clock)), settings, seed, status, started, metrics)


def settings_of(*overrides):
    config = composed(list(overrides))
    tree = flatten(OmegaConf.to_container(config, resolve=True))
    values = {
        key: tuple(value) if isinstance(value, list) else value for key, value in tree.items()
    }
    return values | build(config).choices()


def logged(uri, experiment, seed, metrics, status="FINISHED", **params):
    tracked = TrackedRun(uri, experiment, "run")
    groups = {"model": "logit", "data": "simulated", "inference": "svi"}
    tracked.describe(groups | {"seed": seed} | params, {CODE: "a"})
    tracked.log_metrics(metrics, pd.DataFrame())
    tracked.end(status, [])


@pytest.fixture(scope="module")
def uri(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('store')}/mlflow.db"


@pytest.fixture
def cli(uri, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    return lambda *arguments: main(arguments)


def test_means_and_standard_errors_are_over_the_seeds_of_one_setting():
    scores = {100: [1.0, 1.2, 1.7], 20: [2.0, 2.5]}
    runs = [run(i, x, data__trips=trips) for trips in scores for i, x in enumerate(scores[trips])]
    table = compare(runs).table()
    assert table["data.trips"].tolist() == ["20", "100"]
    for row, values in enumerate([scores[20], scores[100]]):
        assert table["log_loss"][row] == pytest.approx(statistics.mean(values))
        error = statistics.stdev(values) / len(values) ** 0.5
        assert table["log_loss_se"][row] == pytest.approx(error)


def test_a_seed_counts_once_and_trouble_is_counted():
    comparison = compare(
        [
            *(run(0, 9.0), run(0, 1.0), run(0, status="FAILED")),
            *(run(1, status="FAILED"), run(1, 3.0, converged=0)),
            *(run(2, status="KILLED"), run(3, status="RUNNING")),
        ]
    )
    counts = {"runs": 2, "unconverged": 1, "failed": 1, "unfinished": 1}
    assert comparison.counts.to_dict("records") == [counts]
    assert comparison.mean["log_loss"].tolist() == [2.0]
    assert comparison.repeated == 3


def test_other_code_is_another_setting():
    comparison = compare([run(0, 1.0), run(1, 2.0, version__code="b")])
    assert comparison.mean["log_loss"].tolist() == [1.0, 2.0]
    assert comparison.error["log_loss"].isna().all()
    assert list(comparison.varied) == [CODE]


def test_a_key_that_one_model_lacks_has_not_varied_but_one_left_null_has():
    runs = [run(0, model="static_factor", model__factors=5), run(0, model__inertia=True)]
    assert list(compare(runs).varied) == ["model"]
    assert list(compare([run(0), run(0, data__prices="p.csv")]).varied) == ["data.prices"]


def test_a_users_text_stays_text(tmp_path):
    comparison = compare([run(0, data__path=AWKWARD), run(0, data__path="[b")])
    html = MarkdownIt().enable("table").render(tables.markdown(comparison, []))
    assert r"<td>_a$\b_$ 5% &amp; &lt;i&gt;|*x*</td>" in html
    latex = tables.latex(comparison, [])
    assert r"\_a\$\textbackslash{}b\_\$ 5\% \& \textless{}i\textgreater{}\textbar{}" in latex
    assert "\n{[}b" in latex
    figure = comparison_figure(comparison)
    write_figure(tmp_path / "figure.png", figure)  # read as mathematics, the label would raise
    assert f"Path: {AWKWARD}" in [label.get_text() for label in figure.axes[0].get_yticklabels()]


def test_a_grid_is_drawn_as_a_line_for_each_model():
    sizes, models = (50, 10, 200), {"logit": 2.0, "static_factor": 1.0}
    runs = [run(0, models[m] / c, model=m, data__categories=c) for m in models for c in sizes]
    lines = [bars.lines[0] for bars in comparison_figure(compare(runs)).axes[0].containers]
    assert [line.get_xydata().tolist() for line in lines] == [
        [[c, models[m] / c] for c in sorted(sizes)] for m in ("static_factor", "logit")
    ]


@pytest.mark.parametrize("row", range(1, 9))
def test_each_row_of_the_study_finds_the_papers(row):
    settings = settings_of("experiment=paper_table", f"experiment.row={row}")
    bought = 0.75 * np.prod([settings[f"data.{n}"] for n in ("consumers", "trips", "categories")])
    assert published.results(settings)["train_purchases"] == pytest.approx(0.8 * bought, rel=0.01)


@pytest.mark.parametrize(
    "change", ["data.price_shock_sd=0.5", "data.split.method=time", "model.prior_scale=10"]
)
def test_the_papers_values_stay_away_from_other_settings(change):
    assert published.results(settings_of("experiment=paper_table", change)) == {}


@pytest.mark.parametrize("study", published.STUDIES)
def test_a_study_takes_any_model(study):
    for model in MODELS:
        settings = settings_of(f"experiment={study}", f"model={model}")
        assert (settings["model"], settings["tracking.experiment"]) == (model, study)


def test_the_command_writes_what_the_store_holds(cli, uri, tmp_path, capsys):
    for seed, score in enumerate([1.0, 2.0]):
        logged(uri, "a/b", seed, {"log_loss": score}, **{"data.covariates": ["x"]})
    logged(uri, "a/b", 0, {}, "FAILED", **{"data.covariates": ["x", "y"]})
    TrackedRun(uri, "a/b", "not ours").end("FINISHED", [])
    cli("compare", "a/b")
    folder = tmp_path / "outputs/compare/a_b"
    table = pd.read_csv(folder / "comparison.csv").set_index("data.covariates")
    assert table.loc["[x]", ["runs", "log_loss", "log_loss_se"]].tolist() == [2, 1.5, 0.5]
    assert table.loc["[x,y]", ["runs", "failed"]].tolist() == [0, 1]
    assert {path.suffix for path in folder.iterdir()} == {
        *(".csv", ".md", ".tex", ".json", ".png", ".pdf")
    }
    assert "record no config: 1" in capsys.readouterr().out


def test_mistakes_name_their_remedy(cli, uri, tmp_path):
    logged(uri, "broken", 0, {}, "FAILED")
    logged(uri, "sound", 0, {"log_loss": 1.0})
    (tmp_path / "file").touch()
    for arguments, message in {
        ("brokn",): "Name one of: broken",
        ("broken",): "None of the 1 runs",
        ("sound", "--out", "file"): "Choose another folder with --out",
        ("sound", "--uri", "sqlite:///none.db"): "There is no MLflow store",
    }.items():
        with pytest.raises(SystemExit, match=re.escape(message)):
            cli("compare", *arguments)
    assert not (tmp_path / "none.db").exists()


def test_a_study_runs_and_is_compared(cli, uri, tmp_path):
    small = ["data.consumers=20", "data.categories=2", "data.products=3", "inference.draws=20"]
    cli("train", "-m", "experiment=paper_elasticities", "model=static_factor", "seed=0,1", *small)
    cli("compare", "paper_elasticities", "--out", "out")
    (row,) = pd.read_csv("out/comparison.csv").to_dict("records")
    fits = pd.concat(map(pd.read_csv, tmp_path.glob("multirun/*/*/*/elasticities.csv")))
    fits = fits.query("kind == 'average'")
    assert row["runs"] == 2
    assert row["elasticity"] == pytest.approx(fits["mean"].mean())
    assert row["elasticity_width"] == pytest.approx((fits["upper"] - fits["lower"]).mean())
    assert (tmp_path / "out/comparison_elasticities.pdf").is_file()
    (ids,) = json.loads((tmp_path / "out/comparison.json").read_text())["run_ids"]
    assert open_store(uri).get_run(ids["1"]).data.params["seed"] == "1"


def test_random_splits_of_one_file_are_averaged_until_the_file_changes(cli):
    rng = np.random.default_rng(0)
    prices = {f"price.{name}": rng.uniform(1, 2, 60) for name in "ab"}
    wide = pd.DataFrame({"consumer": np.arange(60) // 6, "choice": ["a", "b"] * 30, **prices})
    sweep = ["-m", "model=logit", "data=wide", "data.path=w.csv", "data.split.method=random"]
    for seeds in ("seed=0,1", "seed=2"):
        wide.to_csv("w.csv", index=False)
        cli("train", *sweep, seeds, "inference.max_steps=100", "tracking.experiment=files")
        wide.loc[0, "price.a"] += 0.01
    cli("compare", "files", "--out", "out")
    table = pd.read_csv("out/comparison.csv")
    assert sorted(table["runs"]) == [1, 2]
    assert table["data.fingerprint"].is_unique


def test_rows_are_paired_by_seed_and_show_only_what_was_varied():
    """The seeds differ by far more than the models, and yet one model wins every time."""
    luck, edge = [1.0, 1.5, 2.0], [0.010, 0.012, 0.014]
    runs = [
        Run(f"{model}{seed}", {"model": model, "model.nests": nests}, seed, "FINISHED", 0, scores)
        for model, nests, worse in (("logit", "none", 1), ("hierarchical_factor", "auto", 0))
        for seed in range(3)
        for scores in [{"log_loss": luck[seed] + worse * edge[seed]}]
    ]
    comparison = compare(runs)
    shown = tables.cells(comparison).set_index("model")
    assert list(shown) == ["Runs", "Log loss", "Log loss above the best", "Wins"]
    assert list(shown.loc["logit"])[2:] == ["0.0120 (0.0012)", "0 of 3"]
    figure = comparison_figure(comparison)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == [
        *("Hierarchical factor", "Logit")
    ]
    for axes, column in zip(figure.axes, ["Log loss", "Log loss above the best"], strict=True):
        assert axes.get_title("left").split() == column.split()
        (low, _), (high, _) = axes.containers[0].lines[2][0].get_segments()[1]
        in_table = shown.loc["logit", column].partition("(")[2].rstrip(")")
        assert (high - low) / 2 == pytest.approx(float(in_table), abs=5e-4 * high + 5e-5)


def validated(factors, fold, validation, test=None, scale=1.0):
    metrics = {"validation_log_loss": validation} | ({} if test is None else {"log_loss": test})
    settings = {"model": "static_factor", "model.factors": factors, "model.prior_scale": scale}
    return Run(f"{factors}{fold}", settings, 0, "FINISHED", 0, metrics, fold=fold)


def test_rows_are_ranked_by_validation_and_not_by_the_test():
    table = compare([validated(2, None, 1.2, test=0.5), validated(5, None, 1.1, test=0.9)]).table()
    assert table[["model.factors", "rank", "log_loss"]].to_numpy().tolist() == [
        *(["5", 1, 0.9], ["2", 2, 0.5])
    ]


def test_folds_are_averaged_and_paired():
    losses = {2: [1.2, 2.3, 1.6], 5: [1.0, 2.0, 1.8]}
    runs = [validated(k, n + 1, loss) for k in losses for n, loss in enumerate(losses[k])]
    table = compare(runs).table()
    assert table["validation_log_loss"].tolist() == pytest.approx([1.6, 1.7])
    assert table["validation_log_loss_gap"].tolist() == pytest.approx([0, 0.1])
    assert table[["runs", "wins"]].to_numpy().tolist() == [[3, 2], [3, 1]]
    assert compare([*runs, validated(2, None, 9.0)]).counts["runs"].tolist() == [1, 3, 3]


def test_a_setting_does_not_win_by_failing_on_the_hard_fold():
    failed = replace(validated(2, 2, 0), status="FAILED", metrics={})
    comparison = compare([validated(2, 1, 1.2), failed, validated(5, 1, 1.0), validated(5, 2, 2.0)])
    assert comparison.varied["model.factors"].tolist() == [5, 2]


def test_the_trials_of_a_search_are_dots_with_readable_names():
    trials = [(2, 0.3333333333, 1.3), (2, 0.5, 1.1), (7, 2.0, 1.2)]
    figure = comparison_figure(compare([validated(k, 1, y, scale=s) for k, s, y in trials]))
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels[::2] == ["Factors: 2, Prior scale: 0.5", "Factors: 2, Prior scale: 0.3333"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on PATH")
@pytest.mark.parametrize("name", ["table", "paper"])
def test_the_latex_compiles_alone_and_within_a_paper(name, tmp_path):
    paths = [AWKWARD, "[b", "März " + "long " * 40]
    comparison = compare([run(seed, -seed, data__path=path) for path in paths for seed in (0, 1)])
    (tmp_path / "table.tex").write_text(tables.latex(comparison, tables.notes(comparison)), "utf-8")
    body = r"\input{table}\newpage\begin{table}\input{table}\end{table}"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert f"{name}.pdf ({'1 page' if name == 'table' else '2 pages'}" in log.stdout
    assert name == "paper" or "Overfull" not in log.stdout
