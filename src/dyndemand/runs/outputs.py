"""What a run writes of its fitted model."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dyndemand.files import write_pieces, write_table
from dyndemand.panel.diagnosis.overview import repeat_rate
from dyndemand.progress import working
from dyndemand.readers.dialect import Dialect
from dyndemand.runs.tracking.pyfunc import add_pyfunc
from dyndemand.runs.tracking.store import TrackedRun

if TYPE_CHECKING:
    from dyndemand.api import Fit

RESULTS = (
    *("model", "coefficients.csv", "terms.csv", "heterogeneity.csv", "predictions.parquet"),
    *("elasticities.csv", "true_elasticities.csv", "elbo.csv", "elbo.png", "report.html"),
    *("incidence.csv", "incidence.parquet", "category_elasticities.csv", "instruments.csv"),
    *("checks.csv", "form.csv", "backtest.csv", "deal_elasticities.csv", "stockouts.csv"),
    *("cross_category_elasticities.csv", "store_elasticities.csv", "offer_effects.csv"),
    "tests.csv",
)
# The methods of a fit whose tables a model's option adds.
_OF_OPTIONS = {
    "incidence": ("incidence", "category_elasticities"),
    "quantity": ("backtest", "deal_elasticities"),
    "instruments": ("instruments",),
    "stockouts": ("stockouts",),
    "baskets": ("cross_category_elasticities",),
    "stores": ("store_elasticities",),
}
_OF_SALES = ("category_elasticities", "backtest", "deal_elasticities")


def write_results(
    fitted: "Fit", source: object, folder: Path, run: TrackedRun | None
) -> tuple[dict[str, Any], list[str]]:
    """Returns the metrics and the warnings. `source` is the options that loaded the panel."""
    from dyndemand.posterior.incidence_tables import predictions_in_pieces
    from dyndemand.report.figures import elbo_figure, write_figure
    from dyndemand.report.page import write_report

    fitted.dialect, has_cards = Dialect.of(source), fitted.panel.tills is None
    if fitted.totals:
        fitted.totals.dialect = fitted.dialect
    with working("Scoring and saving the model"):
        fitted.save(folder / "model")
        if run and has_cards:
            add_pyfunc(folder / "model", fitted.panel, run.id)
    with working("Writing the tables"):
        for name, table in _tables(fitted):
            write_table(folder / f"{name}.csv", _about(fitted, name).panel.described(table))
        if has_cards:
            write_pieces(folder / "predictions.parquet", fitted.predict_in_pieces())
        if stage := fitted._fitted.incidence:
            write_pieces(folder / "incidence.parquet", predictions_in_pieces(stage, fitted.panel))
    with working("Writing the report"):
        if run and len(fitted.trace):
            write_figure(folder / "elbo.png", elbo_figure(fitted.trace, run.name))
        write_report(fitted, folder / "report.html")
    return fitted.metrics() | study_metrics(fitted), fitted.warnings()


def _about(fitted: "Fit", table: str) -> "Fit":
    return fitted._chain if table in ("elasticities", "tests", *_OF_SALES) else fitted


def _tables(fitted: "Fit") -> Iterator[tuple[str, pd.DataFrame]]:
    for name in ("coefficients", "terms", "heterogeneity", "elasticities", "checks"):
        yield name, getattr(fitted, name)()
    if len(form := fitted.form()):
        yield "form", form
    if fitted.panel.coupons:
        yield "offer_effects", fitted.offer_effects()
    if fitted.panel.truth is not None:
        true = fitted.elasticities(truth=True)
        yield "true_elasticities", true[["category", "product", "kind", "truth"]]
    names = [
        n for key, own in _OF_OPTIONS.items() for n in own if getattr(fitted.model, key, False)
    ]
    for name in dict.fromkeys([*names, *(_OF_SALES if fitted._chain.panel.tills else ())]):
        yield name, getattr(fitted, name)()
    if fitted._chain._estimate.tests is not None:
        yield "tests", fitted.tests()
    if len(fitted.trace):
        yield "elbo", fitted.trace


def study_metrics(fitted: "Fit") -> dict[str, float]:
    """The metrics that the paper's studies need beside the scores."""
    panel = fitted.panel
    metrics: dict[str, float] = {"train_purchases": panel.counts()["train"]}
    if (rate := repeat_rate(panel)) is not None:
        metrics["repeat_rate"] = rate
    if panel.truth is not None:
        table = fitted.elasticities(truth=True).query("kind == 'average'")
        covered = table["truth"].between(table["lower"], table["upper"])
        metrics["elasticity"] = float(table["mean"].mean())
        metrics["elasticity_true"] = float(table["truth"].mean())
        metrics["elasticity_coverage"] = float(covered.mean())
    return metrics
