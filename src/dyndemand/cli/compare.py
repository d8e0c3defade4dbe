"""`dyndemand compare`: the tables and figures of a sweep, or what changed between two runs."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyndemand.cli.shared.flags import Commands, add_command, add_import, add_uri
from dyndemand.cli.shared.output_tables import require_apart, writing_to
from dyndemand.errors import InputError, require
from dyndemand.progress import working
from dyndemand.runs.imports import preload
from dyndemand.runs.locate import open_run
from dyndemand.runs.tracking.address import tracking_uri

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from dyndemand.report.comparison import Comparison, Run

_FIGURE = re.compile(r"comparison(_repeats|_elasticities(_\d+)?)?\.(png|pdf)")
_OF_TWO_RUNS = ("plans", "costs", "start", "periods", "draws")
_CHANGED, _PAGE = ("elasticities", "baselines", "plans", "products"), "changes.html"
_PLAN_FILES = (".csv", ".tsv", ".xlsx", ".parquet")
_EXAMPLES = """\
examples:
  dyndemand compare EXPERIMENT
  dyndemand compare EARLIER_RUN LATER_RUN --plans easter.csv summer.csv --costs costs.csv
"""


def register(commands: Commands) -> None:
    purpose = "write the tables and figures of a sweep, or what changed between two runs"
    parser = add_command(commands, "compare", _compare, purpose, _EXAMPLES)
    add = parser.add_argument
    purpose = (
        "the sweep's tracking.experiment, by default that of the latest run; or the earlier run"
    )
    add("experiment", nargs="?", metavar="EXPERIMENT", help=purpose)
    add("later", nargs="?", metavar="LATER_RUN", help="a folder, a run id or an MLflow address")
    add("--out", metavar="FOLDER", help="default: outputs/compare/EXPERIMENT, or outputs/changes")
    add("--plans", nargs="+", metavar="FILE", help="for two runs: saved plans, or their folder")
    add("--costs", metavar="FILE", help="for the plans' margins: category, product, cost")
    add("--start", metavar="DAY", help="default: the first day that neither run has seen")
    add("--periods", type=int, metavar="N", help="weeks; default: as many as hold the plans")
    add("--draws", type=int, metavar="N", help="of each posterior")
    add_uri(parser)
    add_import(parser)


def _compare(arguments: Namespace) -> None:
    if arguments.later is not None:
        _two_runs(arguments)
        return
    for flag in _OF_TWO_RUNS:
        require(
            vars(arguments)[flag] is None,
            f"--{flag} is for two runs. Name both first: dyndemand compare EARLIER_RUN LATER_RUN.",
        )
    _sweep(arguments)


def _two_runs(arguments: Namespace) -> None:
    folder, plans = Path(arguments.out or "outputs/changes"), _plan_files(arguments.plans or [])
    names = [f"changed_{name}" for name in _CHANGED]
    for path in plans.values():
        require_apart(path, "plan", folder, names)
    require_apart(arguments.costs, "costs", folder, names)
    earlier, later = (
        open_run(run, arguments.uri) for run in (arguments.experiment, arguments.later)
    )
    from dyndemand.files import write_table, write_text
    from dyndemand.report.changes import answer, changes_page, details

    options = {name: vars(arguments)[name] for name in ("start", "periods", "draws")}
    with writing_to(folder), working("Comparing the runs"):
        changes = later.changes_since(earlier, plans, arguments.costs, **options)
        for name, table in zip(names, _CHANGED, strict=True):
            write_table(folder / f"{name}.csv", getattr(changes, table))
        write_text(folder / _PAGE, changes_page(later, changes))
    notes = (f"Warning: {note}" for note in changes.notes)
    wrote = f"Wrote {', '.join(f'{name}.csv' for name in names)}, {_PAGE} to {folder}"
    print(answer(changes), *details(changes), *notes, wrote, sep="\n")


def _plan_files(given: list[str]) -> dict[object, Path]:
    """By their names, or by their paths if two have the same name."""
    paths = []
    for path in (Path(each).expanduser() for each in given):
        require(path.exists(), f"There is no plan {path}. Name a plan's file, or a folder of them.")
        found = [path]
        if path.is_dir():
            found = sorted(each for each in path.iterdir() if each.suffix.lower() in _PLAN_FILES)
            require(found, f"The folder {path} holds no plan. Name the plans' files.")
        paths += found
    are_distinct = len({path.stem for path in paths}) == len(paths)
    return {path.stem if are_distinct else str(path): path for path in paths}


def _sweep(arguments: Namespace) -> None:
    preload("dyndemand.runs.tracking.experiments", "dyndemand.report.sweep_figures")
    from dyndemand.report import tables
    from dyndemand.report.comparison import compare
    from dyndemand.runs.tracking.experiments import Store

    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    store = Store(tracking_uri(arguments.uri))
    experiment = arguments.experiment or store.latest_experiment()
    runs, foreign = store.runs(experiment)
    require(
        any(run.status == "FINISHED" for run in runs),
        f"None of the {len(runs) + foreign} runs in {experiment!r} is a finished fit. "
        "Wait for the sweep, or read a run's error.txt in `dyndemand ui`.",
    )
    elasticities = {run.id: store.elasticities(run) for run in runs if _has_elasticities(run)}
    comparison = compare([_with_intervals(run, elasticities.get(run.id)) for run in runs])
    remarks = tables.notes(comparison)
    if foreign:
        remarks.append(f"Left out, since they record no config: {foreign}.")
    figures = _figures(comparison, elasticities)
    folder = Path(arguments.out or Path("outputs", "compare", re.sub(r"[^\w-]", "_", experiment)))
    try:
        _write(folder, comparison, remarks, figures)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder with --out."
        ) from error
    table = tables.cells(comparison).to_string(index=False)
    if not arguments.experiment:
        print(f"The latest run is in the experiment {experiment!r}.\n")
    print(table, "", *remarks, f"Tables and figures are in {folder}", sep="\n")


def _write(
    folder: Path, comparison: Comparison, remarks: list[str], figures: dict[str, Figure]
) -> None:
    from dyndemand.files import remove, write_json, write_table, write_text
    from dyndemand.report import tables
    from dyndemand.report.figures import write_figure

    write_table(folder / "comparison.csv", comparison.table())
    write_text(folder / "comparison.md", tables.markdown(comparison, remarks))
    write_text(folder / "comparison.tex", tables.latex(comparison, remarks))
    rows = [{run.replicate: run.id for run in each.finished} for each in comparison.settings]
    write_json(folder / "comparison.json", {"fixed": comparison.fixed(), "run_ids": rows})
    for path in folder.iterdir():
        if _FIGURE.fullmatch(path.name):  # an earlier comparison's would pass for this one's
            remove(path)
    for name, figure in figures.items():
        for suffix in ("png", "pdf"):
            write_figure(folder / f"{name}.{suffix}", figure)


def _has_elasticities(run: Run) -> bool:
    finished = run.status == "FINISHED"
    return finished and run.study == "paper_elasticities" and "elasticity_true" in run.metrics


def _with_intervals(run: Run, elasticities: pd.DataFrame | None) -> Run:
    """Add what the paper claims about the intervals: their width, and whether they include zero."""
    if elasticities is None:
        return run
    lower, upper = elasticities["lower"], elasticities["upper"]
    added = {
        "elasticity_width": (upper - lower).mean(),
        "elasticity_includes_zero": ((lower <= 0) & (upper >= 0)).mean(),
    }
    return replace(run, metrics={**run.metrics, **added})


def _figures(comparison: Comparison, found: dict[str, pd.DataFrame]) -> dict[str, Figure]:
    """Each seed has products of its own, so elasticities are shown for one simulated panel."""
    from dyndemand.report import sweep_figures
    from dyndemand.report.comparison import CODE

    figures = {"comparison": sweep_figures.comparison_figure(comparison)}
    if "repeat_rate" in comparison.shown:
        figures["comparison_repeats"] = sweep_figures.repeats_figure(comparison)
    of_data = [key for key in comparison.varied if key.startswith("data") or key == CODE]
    of_fit = [key for key in comparison.keys if key not in of_data]
    fits: dict[str, dict[int, dict[str, Any]]] = defaultdict(lambda: defaultdict(dict))
    for row, setting in enumerate(comparison.settings):
        data, fit = comparison.label(row, of_data), comparison.label(row, of_fit) or "Estimate"
        for run in setting.finished:
            if run.id in found:
                fits[data][run.seed][fit] = found[run.id]
    for number, (data, by_seed) in enumerate(fits.items(), start=1):
        seed = max(sorted(by_seed), key=lambda seed: len(by_seed[seed]))  # first with most fits
        name = "comparison_elasticities" + (f"_{number}" if number > 1 else "")
        title = ", ".join(filter(None, [f"Seed {seed}", data]))
        figures[name] = sweep_figures.elasticities_figure(by_seed[seed], title)
    return figures
