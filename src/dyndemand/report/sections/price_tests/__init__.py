"""What the price tests showed, beside what the rest of the data predict."""

import pandas as pd

from dyndemand.economics.experiments.table import ALL, LIKELY
from dyndemand.panel import Panel
from dyndemand.report.formats import counted
from dyndemand.report.sections.base import Finding, Section, Subject

_MOST_ROWS = 200


def section(subject: Subject) -> Section | None:
    fit = subject.fit._chain
    if fit._fitted.estimate.tests is None:
        return None
    table = with_names(fit.panel, fit.tests())
    measured, biased = table[table["learnt"]], table[table["chance_of_bias"] > LIKELY]
    content = {
        "tests": [own.to_dict("records") for _, own in table.head(_MOST_ROWS).groupby("test")],
        "is_cut": len(table) > _MOST_ROWS,
        "biased": ", ".join(map(str, biased["category"].unique())),
    }
    text = "with a measured lasting effect, from which the fit has learnt. "
    text += "Where history disagrees, the test wins." if len(biased) else "History agrees overall."
    findings = [Finding("Price tests", counted(len(measured), "result"), text)]
    return Section("price_tests", "Price tests", content, findings if len(measured) else [])


def with_names(panel: Panel, table: pd.DataFrame) -> pd.DataFrame:
    """With a column `name`, which has the category too if there are several."""
    category, product = (table[column].astype("str") for column in ("category", "product"))
    name = panel.described(table).get("description", product).fillna(product)
    if len(panel.catalog.categories) > 1:
        name = name + " (" + category + ")"
    return table.assign(name=name.where(product != ALL, "All of " + category))
