"""What a command prints when it is done."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dyndemand.panel import Panel
from dyndemand.panel.diagnosis import RECONCILED, WARNING, is_finding, warnings_in
from dyndemand.panel.diagnosis.overview import long_tail, overview
from dyndemand.panel.parts import VALIDATION
from dyndemand.runs.config import Config
from dyndemand.runs.folder import holds
from dyndemand.runs.tracking.address import default_uri, redact
from dyndemand.runs.tracking.store import FinishedRun, TrackedRun

Lines = list[tuple[str, str]]


def of_check(panel: Panel, forecast: Lines) -> str:
    shape = [("" if n else "Shape", line) for n, line in enumerate(overview(panel))]
    warnings = [each for each in (*warnings_in(panel.notes), long_tail(panel)) if each]
    verdict = "The data can be fitted" + (", but read the warnings first." if warnings else ".")
    ending = *_warnings(panel, warnings), ("Check", verdict)
    return _aligned([*_data(panel), *shape, *forecast, *ending])


def of_run(
    config: Config,
    panel: Panel,
    metrics: Mapping[str, Any],
    warnings: Sequence[str],
    folder: Path,
    tracked: TrackedRun,
) -> str:
    return _aligned(
        [
            *_data(panel),
            ("Fit", _fit(config, metrics)),
            *_scores(metrics),
            *_warnings(panel, warnings),
            ("Results", _short(folder)),
            ("", f"open first: {_short(folder / 'report.html')}"),
            *_forecast(config, folder),
            ("MLflow", f"run {tracked.id} in experiment {tracked.experiment}"),
            ("", f"see it with: {_way_to_see(tracked.uri)}"),
        ]
    )


def of_earlier(run: FinishedRun) -> str:
    """Where the results of a run are now."""
    place = _short(run.folder) if holds(run.folder, run.id) else run.artifacts
    return f"{place} (MLflow run {run.id})"


def _forecast(config: Config, folder: Path) -> Lines:
    if not (config.model.counts_units or getattr(config.data, "totals", None)):
        return []
    plan = " plan.csv" * Path("plan.csv").is_file()
    return [("Forecast", f"dyndemand forecast {shlex.quote(_short(folder))}{plan} --out forecast")]


def _short(folder: Path) -> str:
    here = Path.cwd()
    return str(folder.relative_to(here) if folder.is_relative_to(here) else folder)


def _data(panel: Panel) -> Lines:
    counts = panel.counts()
    who, what = ("stores", "weekly rows") if panel.tills else ("consumers", "purchases")
    size = "{consumers:,} " + who + ", {categories:,} categories, {products:,} products"
    held_out = "{test:,} held out"
    if "validation" in counts:
        held_out = "{validation:,} for validation, {test:,} for the test"
    findings = list(filter(is_finding, panel.notes))
    notes = [note for note in panel.notes if not note.startswith((WARNING, RECONCILED))]
    return [
        *(("Warning", warning) for warning in warnings_in(findings)),
        *(("Inputs", note) for note in findings if note.startswith(RECONCILED)),
        ("Data", size.format(**counts)),
        ("", ("{train:,} " + what + " for training, " + held_out).format(**counts)),
        *(("Note", note) for note in notes),
    ]


def _warnings(panel: Panel, warnings: Sequence[str]) -> Lines:
    """Without those that head the summary."""
    above = warnings_in(filter(is_finding, panel.notes))
    return [("Warning", warning) for warning in warnings if warning not in above]


def _fit(config: Config, metrics: Mapping[str, Any]) -> str:
    verdict = "converged" if metrics["converged"] else "NOT converged"
    steps = f" after {metrics['steps']:,} steps" if "steps" in metrics else ""
    method = "{model} by {inference}".format(**config.choices())
    return f"{method}: {verdict}{steps}, {metrics['runtime_fit_s']:.1f} s"


def _choice_scores(heading: str, metrics: Mapping[str, Any]) -> Lines:
    if "log_loss" not in metrics:
        return []
    loss = "log loss {log_loss:.3f} (product shares: {baseline_log_loss:.3f}; lower is better)"
    accuracy = "accuracy {accuracy:.1%} (product shares: {baseline_accuracy:.1%})"
    return [(heading, loss.format(**metrics)), ("", accuracy.format(**metrics))]


def _scores(metrics: Mapping[str, Any]) -> Lines:
    validation = {
        name.removeprefix(VALIDATION): value
        for name, value in metrics.items()
        if name.startswith(VALIDATION)
    }
    lines = _choice_scores("Validated", validation)
    lines += _choice_scores("Test" if validation else "Held out", metrics)
    if not lines and not any("backtest_deviance" in name for name in metrics):
        lines = [("Held out", "nothing, so there are no scores")]
    if "incidence_log_loss" in metrics:
        loss = "log loss {incidence_log_loss:.4f} (own rates: {baseline_incidence_log_loss:.4f})"
        lines.append(("Incidence", loss.format(**metrics)))
    if "backtest_deviance" in metrics:
        ours, plain = metrics["backtest_deviance"], metrics["baseline_backtest_deviance"]
        lines.append(("Backtest", f"deviance of weekly units {ours:.2f} (own means: {plain:.2f})"))
    for name, heading in (
        ("backtest_store_wape", "Stores"),
        ("totals_backtest_store_wape", "Totals"),
    ):
        if name in metrics:
            lines.append(
                (heading, f"a product's held-out week in a store is {metrics[name]:.0%} off")
            )
    if "checks_passed" in metrics:
        checks = "{checks_passed} passed, {checks_failed} failed, {checks_without_power} with too "
        lines.append(("Checks", checks.format(**metrics) + "little data"))
    if "rmse" in metrics:
        rmse = "RMSE of the probabilities {rmse:.4f}, per draw {rmse_per_draw:.4f}"
        lines.append(("Truth", rmse.format(**metrics)))
    return lines


def _way_to_see(uri: str) -> str:
    if uri.startswith(("http", "databricks")):
        return redact(uri)
    if uri == redact(uri) and uri == default_uri():
        return "dyndemand ui"
    return f"dyndemand ui --uri {shlex.quote(redact(uri))}"


def _aligned(lines: Lines) -> str:
    return "\n".join(f"{heading:<10}{text}" for heading, text in lines)
