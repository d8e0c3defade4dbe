"""The curve of price, the nests, wandering taste and demand shocks, by category."""

import pandas as pd

from dyndemand.report.sections.base import Section, Subject


def section(subject: Subject) -> Section | None:
    fit = subject.fit
    if (table := fit.form()).empty:
        return None
    means = table.pivot(index="category", columns="measure", values="mean")
    means = means.loc[subject.categories["category"], table["measure"].unique()]
    unit = "days" if isinstance(fit.panel.purchases.time, pd.DatetimeIndex) else "periods"
    content = {
        "measures": list(means.columns),
        "rows": list(means.itertuples(name=None)),
        "nests": getattr(fit.model, "nests", "none"),
        "unit": unit if fit.panel.clock == "time" else "trips",
    }
    return Section("form", "Form of demand", content)
