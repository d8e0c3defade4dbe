"""How strong the instruments are, and whether prices follow demand."""

from dyndemand.report.charts import Axis
from dyndemand.report.formats import counted, number
from dyndemand.report.sections.base import Finding, Section, Subject


def section(subject: Subject) -> Section | None:
    if not subject.instruments:
        return None
    table = subject.categories.merge(subject.fit.instruments())
    lower, upper = table["priced_shock_lower"], table["priced_shock_upper"]
    content = {
        "names": subject.instruments,
        "categories": list(table.itertuples()),
        "axis": Axis.over([0, lower.min(), upper.max()], steps=4),
    }
    text = (
        "is the instruments' median F statistic, where less than 10 is weak. Prices clearly move "
        f"with demand shocks in {((lower > 0) | (upper < 0)).sum():,} of "
        f"{counted(len(table), 'category')}."
    )
    finding = Finding("Instruments", number(table["f_statistic"].median()), text)
    return Section("instruments", "Instruments", content, [finding])
