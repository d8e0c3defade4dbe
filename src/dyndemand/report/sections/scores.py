"""How well held-out purchases are predicted, beside the baseline of product shares."""

from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.panel.parts import VALIDATION
from dyndemand.report.formats import percent
from dyndemand.report.sections.base import Finding, Section, Subject


def section(subject: Subject) -> Section:
    metrics = subject.fit.metrics()
    findings, doubts = [], []
    has_test, has_validation = "log_loss" in metrics, f"{VALIDATION}log_loss" in metrics
    if not has_test:  # a fold is judged by its validation purchases
        metrics = {name.removeprefix(VALIDATION): value for name, value in metrics.items()}
    if "log_loss" in metrics:
        text = (
            "of held-out purchases were the product that the model thought most likely. Always "
            f"guessing the best seller gets {percent(metrics['baseline_accuracy'])}."
        )
        findings.append(Finding("Prediction", percent(metrics["accuracy"]), text))
        if metrics["log_loss"] >= metrics["baseline_log_loss"]:
            text = (
                "The model predicts held-out purchases no better than product shares do. Add "
                "data, or try a simpler model such as logit."
            )
            doubts.append(Caveat(text, "poor_choices"))
    else:
        text = (
            "No purchases were held out, so nothing here shows that the model predicts. Fit once "
            "with data.split.method=time."
        )
        doubts.append(Caveat(text, "untested"))
    content = {"metrics": metrics, "has_test": has_test, "has_validation": has_validation}
    return Section("scores", "Scores", content, findings, doubts)
