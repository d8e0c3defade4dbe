"""`Summary`: a fit's regression table, as text, HTML and LaTeX."""

import math
from dataclasses import dataclass

import pandas as pd

from dyndemand import notebook

_NOTE = "Posterior means, with standard deviations in parentheses."
_LINE_WIDTH = 100
_ROW_NAMES = {
    "heterogeneity": "{}, SD over consumers",
    "incidence": "{}, in incidence",
    "elasticity": "Own-price elasticity",
}
_STATISTICS = {
    "consumers": ("Consumers", "{:,}"),
    "stores": ("Stores", "{:,}"),
    "weeks": ("Weeks", "{:,}"),
    "units": ("Units", "{:,}"),
    "products": ("Products", "{:,}"),
    "purchases": ("Purchases", "{:,}"),
    "log_likelihood": ("Log likelihood", "{:z,.1f}"),
    "log_loss": ("Held-out log loss", "{:z.3f}"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `Fit.summary` returns. It prints as a regression table with a column per category.

    Attributes
    ----------
    estimates : DataFrame
        `category, kind, term, mean, sd, lower, upper`. The kinds `coefficient`, `heterogeneity`
        and `elasticity` are means over the category's products, weighted by their purchases. The
        kinds `form` and `incidence` are there if the model has those.
    statistics : DataFrame
        `category, consumers, products, purchases, log_likelihood`, of the training purchases. If
        some are held out, their `log_loss` follows.

    Examples
    --------
    >>> fit.summary().estimates["kind"].unique().tolist()
    ['coefficient', 'form', 'incidence', 'elasticity']
    """

    estimates: pd.DataFrame
    statistics: pd.DataFrame

    def to_latex(self) -> str:
        """The table for a paper. It needs the package `booktabs`.

        Returns
        -------
        str
            A `tabular` environment, in which the names of categories and terms are escaped.

        Examples
        --------
        >>> fit.summary().to_latex().splitlines()[0]
        '\\\\begin{tabular}{lcc}'
        """
        return self._cells().to_latex(escape=True, column_format="l" + "c" * len(self.statistics))

    def __repr__(self) -> str:
        return f"{self._cells().to_string(line_width=_LINE_WIDTH)}\n\n{_NOTE}"

    def _repr_html_(self) -> str:
        return notebook.view(notebook.table(self._cells(), _NOTE))

    def _cells(self) -> pd.DataFrame:
        rows: list[tuple[str, list[str]]] = []
        for (kind, term), own in self.estimates.groupby(["kind", "term"], sort=False):
            pairs = [_rounded(row.mean, row.sd, row.upper > row.lower) for row in own.itertuples()]
            means, deviations = map(list, zip(*pairs, strict=True))
            rows.append((_ROW_NAMES.get(kind, "{}").format(term), means))
            if any(deviations):
                rows.append(("", deviations))
        for column, values in self.statistics.drop(columns="category").items():
            name, pattern = _STATISTICS[column]
            rows.append((name, ["" if pd.isna(v) else pattern.format(v) for v in values]))
        names, cells = zip(*rows, strict=True)
        return pd.DataFrame(cells, list(names), list(map(str, self.statistics["category"])))


def _rounded(mean: float, sd: float, is_uncertain: bool) -> tuple[str, str]:
    """Both to the second digit of the standard deviation, so that any unit of price is legible."""
    if not math.isfinite(mean):
        return "", ""
    if not is_uncertain:
        return f"{mean:z.3g}", ""
    decimals = max(0, 1 - math.floor(math.log10(sd)))
    return f"{mean:z,.{decimals}f}", f"({sd:,.{decimals}f})"
