"""From the runs of a sweep to one row for each setting, with means over its seeds."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dyndemand.report import published

CODE, DATA = "version.code", "data.fingerprint"  # settings too, though no config has them
COUNTS = ("runs", "unconverged", "failed", "unfinished")
HEADINGS = {
    "log_loss": "Log loss",
    "accuracy": "Accuracy",
    "accuracy_per_draw": "Accuracy per draw",
    "rmse": "RMSE",
    "rmse_per_draw": "RMSE per draw",
    "train_log_likelihood": "Training log likelihood",
    "train_purchases": "Observations",
    "runtime_fit_s": "Runtime (s)",
    "repeat_rate": "Repeat rate",
    "switch_rate": "Switch rate",
    "elasticity": "Elasticity",
    "elasticity_true": "True elasticity",
    "elasticity_width": "Interval width",
    "elasticity_coverage": "Covers truth",
    "elasticity_includes_zero": "Covers zero",
}
_FIRST = ("experiment.row", "model", "data", "inference")
_SIZES = tuple(f"data.{size}" for size in published.SIZES)


@dataclass(frozen=True, eq=False)
class Run:
    """`settings` holds all that may change a result, apart from the seed, under dotted keys."""

    id: str
    settings: Mapping[str, Any]
    seed: int
    status: str  # MLflow's: FINISHED, FAILED, KILLED, RUNNING or SCHEDULED
    started: int
    metrics: Mapping[str, float] = field(default_factory=dict)
    study: str | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    """Runs that differ only in their seed, one for each seed."""

    values: Mapping[str, Any]
    runs: Sequence[Run]

    @property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if run.status == "FINISHED"]

    def counts(self) -> dict[str, int]:
        unconverged = sum(run.metrics.get("converged") == 0 for run in self.finished)
        failed = sum(run.status in ("FAILED", "KILLED") for run in self.runs)
        unfinished = len(self.runs) - len(self.finished) - failed
        return dict(zip(COUNTS, (len(self.finished), unconverged, failed, unfinished), strict=True))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each frame has a row for each of `settings`, and a column for each key or metric."""

    settings: Sequence[Setting]
    varied: pd.DataFrame  # the keys that differ, with None where a setting lacks one
    counts: pd.DataFrame
    mean: pd.DataFrame
    error: pd.DataFrame  # the standard error of the mean; NaN for a single run
    paper: pd.DataFrame
    study: str | None
    repeated: int  # runs left out, since their setting and seed were run again

    @property
    def keys(self) -> list[str]:
        """Those that were varied, and not the defaults that come with another model or source."""

        def was_varied(key: str) -> bool:
            group = key.partition(".")[0]
            if group == key or group not in self.varied or key == DATA:
                return True
            return self.varied[key].map(text_of).groupby(self.varied[group]).nunique().max() > 1

        return list(filter(was_varied, self.varied))

    def by_seed(self, metric: str) -> list[pd.DataFrame]:
        """For each set of rows that have the same data: a column for each seed that all have."""
        values = [{run.seed: run.metrics.get(metric) for run in s.finished} for s in self.settings]
        table, sets = pd.DataFrame(values, dtype=float).dropna(how="all"), defaultdict(list)
        for row in table.index:
            sets[self.label(row, (key for key in self.varied if key.startswith("data")))].append(
                row
            )
        found = (table.loc[rows].dropna(axis="columns") for rows in sets.values())
        return [each for each in found if min(each.shape) > 1]

    def paired_error(self, metric: str) -> pd.Series:
        """Without the luck that a seed brings to all its rows, after Cousineau and Morey."""
        error = self.error[metric].copy()
        for each in self.by_seed(metric):
            error[each.index] = (each - each.mean()).sem(axis=1) * (1 - 1 / len(each)) ** -0.5
        return error

    def gaps(self) -> pd.DataFrame:
        """Seed by seed, each row's log loss above that of the best row on the same data."""
        parts = []
        for each in self.by_seed("log_loss"):
            gap = each - each.loc[each.mean(axis=1).idxmin()]
            found = {"log_loss_gap": gap.mean(axis=1), "log_loss_gap_se": gap.sem(axis=1)}
            wins = {"wins": (each == each.min()).sum(axis=1), "pairs": each.shape[1]}
            parts.append(pd.DataFrame(found | wins))
        return (pd.concat(parts) if parts else pd.DataFrame()).reindex(self.varied.index)

    @property
    def shown(self) -> list[str]:
        """The metrics for a page, where there is no room for all."""
        usual = ["log_loss", "accuracy", "rmse", "runtime_fit_s"]
        if "log_loss" not in self.mean:  # nothing was held out
            usual.insert(0, "train_log_likelihood")
        if not self.paper.empty:
            usual.insert(-1, "rmse_per_draw")
        wanted = published.STUDIES.get(self.study or "", usual)
        return [metric for metric in wanted if metric in self.mean]

    def table(self) -> pd.DataFrame:
        """Everything: the keys, the counts, METRIC, METRIC_se and METRIC_paper, and the `gaps`."""
        parts = {"": self.mean, "_se": self.error, "_paper": self.paper}
        numbers = {
            metric + suffix: part[metric]
            for metric in dict.fromkeys([*self.shown, *sorted(self.mean)])
            for suffix, part in parts.items()
            if metric in part
        }
        columns = self.varied.map(text_of), self.counts, pd.DataFrame(numbers), self.gaps()
        return pd.concat(columns, axis=1)

    def fixed(self) -> dict[str, Any]:
        """The keys with one value in all settings that have them."""
        found = {key: value for each in self.settings for key, value in each.values.items()}
        return {key: found[key] for key in sorted(found) if key not in self.varied}

    def name_of(self, key: str) -> str:
        """The key's last part, unless another key that varied ends in the same."""
        leaf = key.rpartition(".")[2]
        return leaf if sum(other.rpartition(".")[2] == leaf for other in self.varied) == 1 else key

    def label(self, row: int, keys: Iterable[str]) -> str:
        values = {key: self.varied.loc[row, key] for key in keys}
        return ", ".join(
            text_of(value) if key == "model" else f"{self.name_of(key)}={text_of(value)}"
            for key, value in values.items()
            if value is not None
        )


def compare(runs: Sequence[Run]) -> Comparison:
    settings = _settings(runs)
    keys = _varied([setting.values for setting in settings])
    settings.sort(key=lambda setting: [_rank(setting.values.get(key)) for key in keys])
    results = [pd.DataFrame([run.metrics for run in each.finished]) for each in settings]
    rows = pd.RangeIndex(len(settings))
    values = [[each.values.get(key) for key in keys] for each in settings]
    studies = {run.study for run in runs}
    return Comparison(
        settings=settings,
        varied=pd.DataFrame(values, rows, keys, dtype=object),
        counts=pd.DataFrame([each.counts() for each in settings]),
        # A mean over only the seeds that have a metric would not be the mean of `runs` runs.
        mean=pd.DataFrame([each.mean(skipna=False).to_dict() for each in results], rows),
        error=pd.DataFrame([each.sem(skipna=False).to_dict() for each in results], rows),
        paper=pd.DataFrame([published.results(each.values) for each in settings], rows),
        study=studies.pop() if len(studies) == 1 else None,
        repeated=len(runs) - sum(len(each.runs) for each in settings),
    )


def text_of(value: Any) -> str:
    """A setting as it is typed in an override."""
    if isinstance(value, tuple):
        return f"[{','.join(map(text_of, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def _settings(runs: Sequence[Run]) -> list[Setting]:
    """Of the runs with one setting and seed, the latest that finished counts, or the latest."""
    groups: dict[frozenset[tuple[str, Any]], dict[int, Run]] = defaultdict(dict)
    for run in sorted(runs, key=lambda run: (run.status == "FINISHED", run.started)):
        groups[frozenset(run.settings.items())][run.seed] = run
    return [
        Setting(dict(values), [by_seed[seed] for seed in sorted(by_seed)])
        for values, by_seed in groups.items()
    ]


def _varied(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """A key has not varied if it is missing only because another model or source lacks it."""

    def varies(key: str) -> bool:
        group = key.partition(".")[0]
        having_key = {each.get(group) for each in settings if key in each}
        return len({each.get(key) for each in settings if each.get(group) in having_key}) > 1

    keys = sorted({key for each in settings for key in each} - {*_FIRST, *_SIZES, DATA, CODE})
    return [key for key in (*_FIRST, *_SIZES, *keys, DATA, CODE) if varies(key)]


def _rank(value: Any) -> tuple[Any, ...]:
    """Orders values of any type: numbers by size, and the paper's models as in the paper."""
    if isinstance(value, int | float):
        return (1, value)
    if isinstance(value, tuple):
        return (2, [_rank(item) for item in value])
    if value in published.MODELS:
        return (3, published.MODELS.index(value))
    return (0,) if value is None else (4, value)
