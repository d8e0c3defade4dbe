"""What the prices of one category or store do to the others."""

import pandas as pd

from dyndemand.report.formats import number
from dyndemand.report.sections.base import Finding, Section, Subject

_MOST_ROWS = 20


def section(subject: Subject) -> Section | None:
    fit, tables, findings = subject.fit, {}, []
    if getattr(fit.model, "baskets", False):
        tables["category"] = fit.cross_category_elasticities()
    if getattr(fit.model, "stores", False):
        tables["store"] = fit.store_elasticities()
    if not tables:
        return None
    content = {kind: _clearest(table, kind) for kind, table in tables.items()}
    for kind, (rows, _, _) in content.items():
        for row in rows[:1]:
            text = (
                f"is the largest elasticity between two of them: that of the purchases in {kind} "
                f"{row[kind]}, by the prices in {row['price_of']}."
            )
            topic = "Across categories" if kind == "category" else "Across stores"
            findings.append(Finding(topic, number(row["mean"], 2), text))
    title = "Across " + " and ".join("categories" if k == "category" else "stores" for k in tables)
    return Section("across", title, {"tables": content, "metrics": fit.metrics()}, findings)


def _clearest(table: pd.DataFrame, kind: str) -> tuple[list[dict], int, int]:
    """The largest whose intervals leave out 0, how many do, and the number of pairs."""
    table = table[table[kind] != table["price_of"]]
    clear = table[(table["lower"] > 0) | (table["upper"] < 0)]
    largest = clear.sort_values("mean", key=abs, ascending=False).head(_MOST_ROWS)
    return largest.to_dict("records"), len(clear), len(table)
