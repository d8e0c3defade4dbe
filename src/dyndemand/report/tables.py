"""A comparison as a table for people: Markdown and LaTeX."""

import math
import re
from collections.abc import Callable, Sequence

import pandas as pd

from dyndemand.report import published
from dyndemand.report.comparison import CODE, DATA, HEADINGS, Comparison, text_of

_LATEX = {
    **{sign: "\\" + sign for sign in "$_%&#{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after `\\`, LaTeX would read these as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# An underscore within a word is plain text in Markdown, and most keys have one.
_MARKUP = re.compile(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])")


def cells(comparison: Comparison) -> pd.DataFrame:
    """Text: a mean has its standard error in brackets, and the paper's value in the next column."""
    columns = [
        values.map(text_of).rename(comparison.name_of(key))
        for key, values in comparison.varied[comparison.keys].items()
    ]
    for name, count in comparison.counts.items():
        if name == "runs" or count.any():
            columns.append(count.astype(str).rename(name.capitalize()))
    for metric in comparison.shown:
        mean, error = comparison.mean[metric], comparison.error[metric]
        decimals = 1 if metric == "runtime_fit_s" else _decimals(mean)
        texts = [_estimate(*pair, decimals) for pair in zip(mean, error, strict=True)]
        columns.append(pd.Series(texts, name=HEADINGS[metric]))
        if metric in comparison.paper:
            texts = ["" if pd.isna(value) else f"{value:,g}" for value in comparison.paper[metric]]
            columns.append(pd.Series(texts, name="Paper"))
    if _is_paired(comparison):
        rows = list(comparison.gaps().itertuples(index=False))
        gaps = ["best" if gap == 0 else _estimate(gap, error, 4) for gap, error, *_ in rows]
        wins = ["" if math.isnan(won) else f"{won:.0f} of {pairs:.0f}" for *_, won, pairs in rows]
        columns += [pd.Series(gaps, name="Log loss above the best"), pd.Series(wins, name="Wins")]
    return pd.concat(columns, axis=1)


def _is_paired(comparison: Comparison) -> bool:
    """The paper's studies keep the paper's columns."""
    return not comparison.gaps().empty and comparison.study not in published.STUDIES


def notes(comparison: Comparison) -> list[str]:
    """What a reader must know to trust the table."""
    total = comparison.counts.sum()
    seeds = {tuple(run.seed for run in each.finished) for each in comparison.settings} - {()}
    said = {
        "Means over seeds, with standard errors in brackets where there are two or more.": True,
        f"Finished runs: {total['runs']}. Unconverged, and in the means: {total['unconverged']}. "
        f"Failed or interrupted: {total['failed']}.": True,
        "The last two columns compare runs with the same data and seed.": _is_paired(comparison),
        f"Still running, or killed without notice: {total['unfinished']}.": total["unfinished"],
        f"Left out, since another run has the same setting and seed: {comparison.repeated}.": (
            comparison.repeated
        ),
        "The rows do not all have the same seeds.": len(seeds) > 1,
        "Runs of different versions of the code have rows of their own.": CODE in comparison.varied,
        "Runs on different data have rows of their own.": DATA in comparison.varied,
        published.SOURCE: any(metric in comparison.paper for metric in comparison.shown),
    }
    return [note for note, applies in said.items() if applies]


def markdown(comparison: Comparison, remarks: Sequence[str]) -> str:
    rows = _aligned(comparison, _for_markdown)
    keys = len(comparison.keys)
    rule = ["-" * (len(cell) - 1) + "-:"[place >= keys] for place, cell in enumerate(rows[0])]
    table = "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], rule, *rows[1:]))
    return table + "\n" + "".join(f"{_for_markdown(remark)}\n" for remark in remarks)


def latex(comparison: Comparison, remarks: Sequence[str]) -> str:
    """A bare tabular, so that the user's paper chooses the float, the caption and the size."""
    heading, *body = (" & ".join(row) + r" \\" for row in _aligned(comparison, _for_latex))
    alignment = ("l" * len(comparison.keys)).ljust(cells(comparison).shape[1], "r")
    lines = [
        *(f"% {remark}" for remark in (r"Needs \usepackage{booktabs}.", *remarks)),
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _aligned(comparison: Comparison, escape: Callable[[str], str]) -> list[list[str]]:
    """The heading and the rows, padded so that the source reads as a table too."""
    table, keys = cells(comparison), len(comparison.keys)
    columns = []
    for place, (heading, values) in enumerate(table.items()):
        texts = [escape(" ".join(text.splitlines())) for text in (heading, *values)]
        width = max(map(len, texts))
        columns.append([text.ljust(width) if place < keys else text.rjust(width) for text in texts])
    return [list(row) for row in zip(*columns, strict=True)]


def _for_markdown(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text)


def _for_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in text)
    return re.sub(r"^-(?=\d)", "$-$", escaped)


def _decimals(means: pd.Series) -> int:
    """The same for a whole column. Scores below 1 get four, as in the paper."""
    largest = means.abs().max()
    return 4 if largest < 1 else 3 if largest < 10 else 1 if largest < 1000 else 0


def _estimate(mean: float, error: float, decimals: int) -> str:
    if math.isnan(mean):
        return ""
    return f"{mean:,.{decimals}f}" + ("" if math.isnan(error) else f" ({error:,.{decimals}f})")
