"""From the runs of a sweep to one row for each setting, with means over its seeds and folds."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dyndemand.report import published

CODE, DATA = "version.code", "data.fingerprint"  # settings too, though no config has them
FOLD = "data.split.fold"
COUNTS = ("runs", "unconverged", "failed", "unfinished")
HEADINGS = {
    "validation_log_loss": "Validation log loss",
    "validation_accuracy": "Validation accuracy",
    "validation_backtest_deviance": "Validation deviance",
    "log_loss": "Log loss",
    "backtest_deviance": "Deviance",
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
_TITLES = {
    CODE: "Code version",
    DATA: "Data fingerprint",
    FOLD: "Folds",
    "model.code": "Model version",
}
_FIRST = ("experiment.row", "model", "data", "inference")
_SIZES = tuple(f"data.{size}" for size in published.SIZES)


@dataclass(frozen=True, eq=False)
class Run:
    """`settings` holds all that may change a result, apart from seed and fold, by dotted keys."""

    id: str
    settings: Mapping[str, Any]
    seed: int
    status: str  # MLflow's: FINISHED, FAILED, KILLED, RUNNING or SCHEDULED
    started: int
    metrics: Mapping[str, float] = field(default_factory=dict)
    study: str | None = None
    fold: int | None = None

    @property
    def replicate(self) -> str:
        """What tells it from the other runs of its setting."""
        return f"{self.seed}/{self.fold}" if self.fold else str(self.seed)


@dataclass(frozen=True, eq=False)
class Setting:
    """Runs that differ only in their seed and fold, one for each."""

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
    repeated: int  # runs left out, since their setting, seed and fold were run again

    @property
    def keys(self) -> list[str]:
        """Those that were varied, and not the defaults that come with another model or source."""

        def was_varied(key: str) -> bool:
            group = key.partition(".")[0]
            if group == key or group not in self.varied or key == DATA:
                return True
            return self.varied[key].map(text_of).groupby(self.varied[group]).nunique().max() > 1

        return list(filter(was_varied, self.varied))

    @property
    def criterion(self) -> str:
        """The metric by which rows are ranked. Test purchases choose only if nothing else can."""
        return f"validation_{self.loss}" if self.is_validated else self.loss

    @property
    def is_validated(self) -> bool:
        return f"validation_{self.loss}" in self.mean

    @property
    def loss(self) -> str:
        """Fits of weekly sales have no log loss."""
        names = {name.removeprefix("validation_") for name in self.mean}
        is_of_sales = "backtest_deviance" in names and "log_loss" not in names
        return "backtest_deviance" if is_of_sales else "log_loss"

    @property
    def has_folds(self) -> bool:
        return any(run.fold for each in self.settings for run in each.runs)

    def heading(self, metric: str) -> str:
        if self.is_validated and metric in (self.loss, "accuracy"):
            return f"Test {HEADINGS[metric].lower()}"
        return HEADINGS[metric]

    @property
    def gap_heading(self) -> str:
        return f"{HEADINGS[self.criterion]} above the best"

    @property
    def is_paired(self) -> bool:
        """Whether the `gaps` are shown. The paper's studies keep the paper's columns."""
        return not self.gaps().empty and self.study not in published.STUDIES

    def on_same_data(self, metric: str) -> list[pd.DataFrame]:
        """For each set of rows with the same data: a column for each replicate that all have."""
        values = [
            {run.replicate: run.metrics.get(metric) for run in each.finished}
            for each in self.settings
        ]
        table, sets = pd.DataFrame(values, dtype=float).dropna(how="all"), defaultdict(list)
        keys = [key for key in self.varied if key.startswith("data")]
        for row in table.index:
            sets[tuple(self.varied.loc[row, keys])].append(row)
        return [table.loc[rows].dropna(axis="columns") for rows in sets.values()]

    def by_seed(self, metric: str) -> list[pd.DataFrame]:
        """Those sets that have several rows and several replicates."""
        return [each for each in self.on_same_data(metric) if min(each.shape) > 1]

    def gaps(self) -> pd.DataFrame:
        """Run by run, each row's `criterion` above that of the best row on the same data."""
        parts, name = [], f"{self.criterion}_gap"
        for each in self.by_seed(self.criterion):
            gap = each - each.loc[each.mean(axis=1).idxmin()]
            found = {name: gap.mean(axis=1), f"{name}_se": gap.sem(axis=1)}
            wins = {"wins": (each == each.min()).sum(axis=1), "pairs": each.shape[1]}
            parts.append(pd.DataFrame(found | wins))
        return (pd.concat(parts) if parts else pd.DataFrame()).reindex(self.varied.index)

    def ranks(self) -> pd.Series:
        """By validation, among the rows with the same data, on the replicates that all have."""
        ranks = pd.Series(pd.NA, self.varied.index, "Int64", name="rank")
        for each in self.on_same_data(f"validation_{self.loss}"):
            ranks[each.index] = each.mean(axis=1).rank(method="min").astype("Int64")
        return ranks

    @property
    def shown(self) -> list[str]:
        """The metrics for a page, where there is no room for all."""
        usual = [f"validation_{self.loss}", self.loss, "accuracy", "rmse", "runtime_fit_s"]
        if "log_loss" not in self.mean:
            usual.insert(1, "validation_accuracy" if self.is_validated else "train_log_likelihood")
        if not self.paper.empty:
            usual.insert(-1, "rmse_per_draw")
        wanted = published.STUDIES.get(self.study or "", usual)
        return [metric for metric in wanted if metric in self.mean]

    def table(self) -> pd.DataFrame:
        """Everything: the keys, the counts, METRIC, METRIC_se, METRIC_paper, `gaps` and `ranks`."""
        parts = {"": self.mean, "_se": self.error, "_paper": self.paper}
        numbers = {
            metric + suffix: part[metric]
            for metric in dict.fromkeys([*self.shown, *sorted(self.mean)])
            for suffix, part in parts.items()
            if metric in part
        }
        columns = self.varied.map(text_of), self.counts, pd.DataFrame(numbers), self.gaps()
        return pd.concat([*columns, self.ranks()] if self.is_validated else columns, axis=1)

    def fixed(self) -> dict[str, Any]:
        """The keys with one value in all settings that have them."""
        found = {key: value for each in self.settings for key, value in each.values.items()}
        return {key: found[key] for key in sorted(found) if key not in self.varied}

    def name_of(self, key: str) -> str:
        """The key's last part, unless another key that varied ends in the same."""
        leaf = key.rpartition(".")[2]
        return leaf if sum(other.rpartition(".")[2] == leaf for other in self.varied) == 1 else key

    def title_of(self, key: str) -> str:
        """The key in words, for a figure or a paper."""
        return _TITLES.get(key) or _in_words(self.name_of(key))

    def label(self, row: int, keys: Iterable[str]) -> str:
        """The row's values of these keys, in words."""
        values = {key: self.varied.loc[row, key] for key in keys}
        return ", ".join(
            ("" if key == "model" else f"{self.title_of(key)}: ") + in_words(key, value)
            for key, value in values.items()
            if value is not None
        )


def compare(runs: Sequence[Run]) -> Comparison:
    """Rows are in the order of their keys. With validation, the best on its data comes first."""
    settings = _settings(runs)
    keys = _varied([setting.values for setting in settings])
    settings.sort(key=lambda setting: [_rank(setting.values.get(key)) for key in keys])
    comparison = _compared(runs, settings, keys)
    if not comparison.is_validated:
        return comparison
    ranks = comparison.ranks().fillna(len(settings))

    def place(row: int) -> tuple[Any, ...]:
        of_data = (key for key in keys if key.startswith("data"))
        return *(_rank(settings[row].values.get(key)) for key in of_data), ranks[row]

    return _compared(runs, [settings[row] for row in sorted(ranks.index, key=place)], keys)


def _compared(runs: Sequence[Run], settings: Sequence[Setting], keys: list[str]) -> Comparison:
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


def in_words(key: str, value: Any) -> str:
    """A setting for a figure or a paper. The user's own text stays as it is."""
    if key == "model":
        return _in_words(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return text_of(value)


def _in_words(name: str) -> str:
    words = name.replace("_", " ").replace(".", " ")
    return words[:1].upper() + words[1:]


def _settings(runs: Sequence[Run]) -> list[Setting]:
    """Of the runs of one setting and replicate, the latest that finished counts, or the latest."""
    groups: dict[tuple[Any, ...], dict[tuple[int, int], Run]] = defaultdict(dict)
    for run in sorted(runs, key=lambda run: (run.status == "FINISHED", run.started)):
        groups[frozenset(run.settings.items()), bool(run.fold)][run.seed, run.fold or 0] = run
    settings = []
    for (values, has_folds), own in groups.items():
        folds = {FOLD: tuple(sorted({fold for _, fold in own}))} if has_folds else {}
        settings.append(Setting(dict(values) | folds, [own[each] for each in sorted(own)]))
    return settings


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
