"""HTML for a notebook's cell. Whatever it is given is shown as text, and never run."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

# Jupyter would set whatever stands between two dollar signs as a formula.
_FRAME = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{}</div>'
_LEFT = 'style="text-align:left"'


def view(*parts: str) -> str:
    """The parts come from the functions below."""
    return _FRAME.format("".join(parts))


def facts(title: str, values: Mapping[str, object]) -> str:
    """Those that are empty are left out."""
    shown = {name: f"{v:,}" if isinstance(v, int) else str(v) for name, v in values.items()}
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for name, text in shown.items()
        if text
    )
    return f"<p><b>{escape(title)}</b></p><table>{rows}</table>"


def folded(heading: str, sentences: Iterable[str], *, is_open: bool = False) -> str:
    """A list under a heading that counts it, or nothing if it is empty."""
    items = [f"<li>{escape(sentence)}</li>" for sentence in sentences]
    if not items:
        return ""
    summary = f"<summary>{escape(heading)} ({len(items):,})</summary>"
    return f"<details{' open' if is_open else ''}>{summary}<ul>{''.join(items)}</ul></details>"


def table(cells: pd.DataFrame, note: str) -> str:
    return f"{cells.to_html(escape=True, border=0)}<p>{escape(note)}</p>"
