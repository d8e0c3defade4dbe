"""A comparison as a table for people: Markdown and LaTeX."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from dyndemand.report import published
from dyndemand.report.comparison import CODE, DATA, Comparison, in_words, text_of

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
# Within a document, LaTeX has made both of the commands in the first line into one error.
_BEFORE = r"""\ifx\documentclass\usepackage
  \def\dyndemandend{}%
\else
  \documentclass{article}
  \usepackage[landscape,margin=15mm]{geometry}
  \usepackage{graphics}
  \IfFileExists{booktabs.sty}{\usepackage{booktabs}}{}
  \pagestyle{empty}
  \newsavebox{\whole}
  \def\dyndemandend{\end{lrbox}\noindent
    \ifdim\wd\whole>\linewidth\resizebox{\linewidth}{!}{\usebox{\whole}}\else\usebox{\whole}\fi
    \end{document}}
  \begin{document}\begin{lrbox}{\whole}%
\fi
\ifdefined\toprule\else\def\toprule{\hline}\def\midrule{\hline}\def\bottomrule{\hline}\fi"""
# An underscore within a word is plain text in Markdown, and most keys have one.
_MARKUP = re.compile(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])")


def cells(comparison: Comparison, for_paper: bool = False) -> pd.DataFrame:
    """Text: a mean has its standard error in brackets, and the paper's value in the next column.

    Settings are as they are typed, or `for_paper` in words.
    """
    columns = [
        values.map(partial(in_words, key)).rename(comparison.title_of(key))
        if for_paper
        else values.map(text_of).rename(comparison.name_of(key))
        for key, values in comparison.varied[comparison.keys].items()
    ]
    if comparison.is_validated:
        columns.append(comparison.ranks().astype("string").fillna("").rename("Rank"))
    for name, count in comparison.counts.items():
        if name == "runs" or count.any():
            columns.append(count.astype(str).rename(name.capitalize()))
    for metric in comparison.shown:
        mean, error = comparison.mean[metric], comparison.error[metric]
        decimals = 1 if metric == "runtime_fit_s" else _decimals(mean)
        texts = [_estimate(*pair, decimals) for pair in zip(mean, error, strict=True)]
        columns.append(pd.Series(texts, name=comparison.heading(metric)))
        if metric in comparison.paper:
            texts = ["" if pd.isna(value) else f"{value:,g}" for value in comparison.paper[metric]]
            columns.append(pd.Series(texts, name="Paper"))
    if comparison.is_paired:
        rows = list(comparison.gaps().itertuples(index=False))
        gaps = ["best" if gap == 0 else _estimate(gap, error, 4) for gap, error, *_ in rows]
        wins = ["" if math.isnan(won) else f"{won:.0f} of {pairs:.0f}" for *_, won, pairs in rows]
        columns += [pd.Series(gaps, name=comparison.gap_heading), pd.Series(wins, name="Wins")]
    return pd.concat(columns, axis=1)


def notes(comparison: Comparison) -> list[str]:
    """What a reader must know to trust the table."""
    total = comparison.counts.sum()
    seeds = {tuple(run.replicate for run in each.finished) for each in comparison.settings} - {()}
    over, one = "seeds", "seed"
    if comparison.has_folds:
        over, one = "seeds and folds", "seed and fold"
    criterion = comparison.heading(comparison.criterion).lower()
    said = {
        f"Means over {over}, with standard errors in brackets where there are two or more.": True,
        f"Finished runs: {total['runs']}. Unconverged, and in the means: {total['unconverged']}. "
        f"Failed or interrupted: {total['failed']}.": True,
        f"Rows on the same data are ranked by {criterion}.": comparison.is_validated,
        f"The last two columns compare runs with the same data, one {one} at a time. That omits "
        "the luck that they share, so judge a difference by the standard error there.": (
            comparison.is_paired
        ),
        f"Still running, or killed without notice: {total['unfinished']}.": total["unfinished"],
        f"Left out, since another run has the same setting and seed: {comparison.repeated}.": (
            comparison.repeated
        ),
        f"The rows do not all have the same {over}.": len(seeds) > 1,
        "Runs of different versions of the code have rows of their own.": CODE in comparison.varied,
        "Runs on different data have rows of their own.": DATA in comparison.varied,
        published.SOURCE: any(metric in comparison.paper for metric in comparison.shown),
    }
    return [note for note, applies in said.items() if applies]


def markdown(comparison: Comparison, remarks: Sequence[str]) -> str:
    rows = _aligned(cells(comparison), len(comparison.keys), _for_markdown)
    keys = len(comparison.keys)
    rule = ["-" * (len(cell) - 1) + "-:"[place >= keys] for place, cell in enumerate(rows[0])]
    table = "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], rule, *rows[1:]))
    return table + "\n" + "".join(f"{_for_markdown(remark)}\n" for remark in remarks)


def latex(comparison: Comparison, remarks: Sequence[str]) -> str:
    """A document of its own. In the user's paper it is a bare tabular, for their float."""
    table, keys = cells(comparison, for_paper=True), len(comparison.keys)
    heading, *body = (" & ".join(row) + r" \\" for row in _aligned(table, keys, _for_latex))
    alignment = ("l" * keys).ljust(table.shape[1], "r")
    use = r"Compile this file as it is, or \input it into a paper, with or without booktabs."
    lines = [
        *(f"% {remark}" for remark in (use, *remarks)),
        _BEFORE,
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}%",
        r"\dyndemandend",
    ]
    return "\n".join(lines) + "\n"


def _aligned(table: pd.DataFrame, keys: int, escape: Callable[[str], str]) -> list[list[str]]:
    """The heading and the rows, padded so that the source reads as a table too."""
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
