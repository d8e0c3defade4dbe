"""Putting a benchmark's table into the manual, so that no figure is copied by hand.

A page marks the place with the lines `<!-- table: NAME -->` and `<!-- end of table -->`.
"""

import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import dyndemand

ROOT = Path(__file__).resolve().parents[1]
_NUMBER = re.compile(r"[-+−]?\d|$")


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns of numbers are set to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    columns = zip(*cells, strict=True)
    rule = ["--:" if all(map(_NUMBER.match, column)) else "---" for column in columns]
    lines = ["| " + " | ".join(row) + " |" for row in (header, *cells)]
    lines.insert(1, "|" + "|".join(rule) + "|")
    return "\n".join(lines)


def publish(
    name: str, header: Sequence[str], rows: Iterable[Sequence[object]], docs: Path = ROOT / "docs"
) -> None:
    """Print the table, and write it to its page with the command that measured it."""
    table = markdown(header, rows)
    print(f"\n{table}\n", flush=True)
    source = f"*Measured with `{_command()}`, in version {dyndemand.__version__}.*"
    place = re.compile(rf"(<!-- table: {re.escape(name)} -->\n).*?(<!-- end of table -->)", re.S)
    for page in sorted(docs.glob("*.md")):
        text = page.read_text(encoding="utf-8")
        if found := place.search(text):
            before, after = text[: found.end(1)], text[found.start(2) :]
            page.write_text(f"{before}\n{table}\n\n{source}\n\n{after}", encoding="utf-8")
            return
    sys.exit(f"No page in {docs} has a place for the table {name}. Add its two marks to one.")


def _command() -> str:
    script = Path(sys.argv[0]).resolve()
    shown = script.relative_to(ROOT).as_posix() if script.is_relative_to(ROOT) else script.name
    return shlex.join(["python", shown, *sys.argv[1:]])
