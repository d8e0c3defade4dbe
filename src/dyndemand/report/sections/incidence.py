"""Whether a category is bought at all: how well that is predicted, and how prices move it."""

import numpy as np
import pandas as pd

from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.posterior.incidence_tables import held_out_rates
from dyndemand.report.charts import Axis
from dyndemand.report.formats import below_zero, number
from dyndemand.report.sections.base import Finding, Section, Subject, typical


def section(subject: Subject) -> Section | None:
    if not subject.has_incidence:
        return None
    fit, metrics = subject.fit, subject.fit.metrics()
    table = subject.categories.merge(fit.category_elasticities())
    if not subject.of_stores:
        nesting = fit.incidence().query("term == 'inclusive_value'").set_index("category")
        held_out = held_out_rates(fit._fitted)
        table = table.join(nesting.add_prefix("nesting_").join(held_out), on="category")
    content = {
        "metrics": metrics,
        "categories": list(table.itertuples()),
        "axis": Axis.over([0, table["lower"].min(), table["upper"].max()], steps=4),
    }
    doubts = []
    if metrics.get("incidence_log_loss", 0) >= metrics.get("baseline_incidence_log_loss", np.inf):
        text = (
            "The model predicts which categories are bought no better than each consumer's own "
            "rate does. Add data before relying on category expansion."
        )
        doubts.append(Caveat(text, "poor_incidence"))
    finding = _typical_category(table, "units" if subject.has_quantities else "purchases")
    return Section("incidence", "Category demand", content, [finding], doubts)


def _typical_category(table: pd.DataFrame, sales: str) -> Finding:
    elasticity = typical(table, "mean")
    meaning = f"with all its prices 1% higher, it loses {-elasticity:.1f}% of its {sales}"
    if elasticity >= 0:
        meaning = "it is not negative, so these data do not show what a category's prices do"
    sure = below_zero(table["upper"], "category")
    text = f"is the typical elasticity of a whole category: {meaning}. {sure}"
    return Finding("Category demand", number(elasticity, 1), text)
