"""The weeks in which listed products were probably not on the shelf."""

from dyndemand.report.formats import counted, significant
from dyndemand.report.sections.base import Finding, Section, Subject

_MOST_ROWS = 20


def section(subject: Subject) -> Section | None:
    if not getattr(subject.fit.model, "stockouts", False):
        return None
    table = subject.fit.stockouts().merge(subject.products[["category", "product", "name"]])
    lost = table.groupby(["category", "name"], as_index=False).agg(
        weeks=("time", "size"), units=("lost_units", "sum"), revenue=("lost_revenue", "sum")
    )
    rows = list(lost.nlargest(_MOST_ROWS, "revenue").itertuples())
    text = (
        f"is the revenue that products lost in {counted(len(table), 'product-week')} in which they "
        "were listed and probably missing. Their rivals won part of it."
    )
    findings = [Finding("Stock-outs", significant(lost["revenue"].sum()), text)] * bool(rows)
    return Section("stockouts", "Stock-outs", {"rows": rows, "products": len(lost)}, findings)
