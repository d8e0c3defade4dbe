"""What a run writes of its fitted model."""

from pathlib import Path
from typing import TYPE_CHECKING

from dyndemand.files import write_pieces, write_table
from dyndemand.panel.diagnosis.overview import repeat_rate
from dyndemand.readers.dialect import Dialect
from dyndemand.runs.tracking.pyfunc import add_pyfunc
from dyndemand.runs.tracking.store import TrackedRun

if TYPE_CHECKING:
    from dyndemand.api import Fit

RESULTS = (
    *("model", "coefficients.csv", "terms.csv", "heterogeneity.csv", "predictions.parquet"),
    *("elasticities.csv", "true_elasticities.csv", "elbo.csv", "elbo.png", "report.html"),
    *("incidence.csv", "incidence.parquet", "category_elasticities.csv", "instruments.csv"),
    *("checks.csv", "form.csv", "backtest.csv"),
)


def write_results(fitted: "Fit", source: object, folder: Path, run: TrackedRun) -> None:
    """`source` is the options that loaded the panel."""
    from dyndemand.report.figures import elbo_figure, write_figure
    from dyndemand.report.page import write_report

    fitted.dialect = Dialect.of(source)
    fitted.save(folder / "model")
    add_pyfunc(folder / "model", fitted.panel, fitted.dialect, run.id)
    write_table(folder / "coefficients.csv", fitted.coefficients())
    write_table(folder / "terms.csv", fitted.terms())
    write_table(folder / "heterogeneity.csv", fitted.heterogeneity())
    write_table(folder / "elasticities.csv", fitted.elasticities())
    write_table(folder / "checks.csv", fitted.checks())
    if len(form := fitted.form()):
        write_table(folder / "form.csv", form)
    if fitted.panel.truth is not None:
        true = fitted.elasticities(truth=True)[["category", "product", "kind", "truth"]]
        write_table(folder / "true_elasticities.csv", true)
    write_pieces(folder / "predictions.parquet", fitted.predict_in_pieces())
    if getattr(fitted.model, "incidence", False):
        write_table(folder / "incidence.csv", fitted.incidence())
        write_table(folder / "incidence.parquet", fitted.predict_incidence())
        write_table(folder / "category_elasticities.csv", fitted.category_elasticities())
    if getattr(fitted.model, "quantity", False):
        write_table(folder / "backtest.csv", fitted.backtest())
    if getattr(fitted.model, "instruments", ()):
        write_table(folder / "instruments.csv", fitted.instruments())
    if len(fitted.trace):
        write_table(folder / "elbo.csv", fitted.trace)
        write_figure(folder / "elbo.png", elbo_figure(fitted.trace, run.name))
    write_report(fitted, folder / "report.html", title=run.name)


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
