"""How well held-out purchases are predicted, beside the baseline of product shares."""

from dyndemand.report.formats import percent
from dyndemand.report.sections.base import Finding, Section, Subject


def section(subject: Subject) -> Section:
    metrics = subject.fit.metrics()
    findings, doubts = [], []
    if "log_loss" in metrics:
        text = (
            "of held-out purchases were the product that the model thought most likely. Always "
            f"guessing the best seller gets {percent(metrics['baseline_accuracy'])}."
        )
        findings.append(Finding("Prediction", percent(metrics["accuracy"]), text))
        if metrics["log_loss"] >= metrics["baseline_log_loss"]:
            doubts.append(
                "The model predicts held-out purchases no better than product shares do. Add "
                "data, or try a simpler model such as logit."
            )
    else:
        doubts.append(
            "No purchases were held out, so nothing here shows that the model predicts. Fit once "
            "with data.split.method=time."
        )
    return Section("scores", "Scores", {"metrics": metrics}, findings, doubts)
