"""The model's responses beside those that the price changes in the data show."""

from dyndemand.posterior.checks.judgement import kind_of
from dyndemand.report.formats import counted
from dyndemand.report.sections.base import Finding, Section, Subject


def section(subject: Subject) -> Section | None:
    table = subject.fit.checks()
    if table.empty:
        return None
    table["what"] = [kind_of(check).what for check in table["check"]]
    table["result"] = table["passed"].map({True: "passed", False: "failed"}).fillna(table["note"])
    pooled, rows = table[table["category"].isna()], dict(iter(table.groupby("category")))
    categories = [
        {"name": name, "rows": list(rows[name].itertuples()), "passed": rows[name]["passed"]}
        for name in subject.categories["category"]
        if name in rows
    ]
    passed = pooled["passed"]
    failed = (~passed).sum() or "none"
    text = f"checks against the data's own price changes passed, and {failed} failed."
    if passed.isna().any():
        text += f" There is too little data for {counted(passed.isna().sum(), 'check')}."
    finding = Finding("Checks", f"{passed.sum()} of {len(pooled)}", text)
    content = {"pooled": list(pooled.itertuples()), "categories": categories}
    return Section("checks", "Checks", content, [finding])
